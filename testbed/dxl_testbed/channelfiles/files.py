"""Reading any channel file, and writing our own."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dxl_testbed.channelfiles.axes import parse_axes, parse_select
from dxl_testbed.channelfiles.channelset import NORMALIZE, ChannelSet, count_of
from dxl_testbed.channelfiles.contents import Array, Numbers, Stated, Struct
from dxl_testbed.channelfiles.entries import ENTRIES, GAINS, doubt_of_entries
from dxl_testbed.channelfiles.formats import open_file
from dxl_testbed.channelfiles.selection import read_selection
from dxl_testbed.channelfiles.variables import find_variable
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.limits import MAX_AGENTS, MAX_CHANNEL_ENTRIES

MAX_ENTRY = 1e15
"""An SNR of 300 dB: far beyond any radio, and far below where sums of squares overflow."""

_FORMAT_KEY = "dxl_channels_format"
_OWN_AXES = {
    1: ("time", "rx", "tx"),
    11: ("time", "subcarrier", "rx", "tx"),
    12: ("sample", "rx", "tx"),
    13: ("sample", "subcarrier", "rx", "tx"),
    14: ("subcarrier", "rx", "tx"),
}


def read_channels(
    path: Path | str | Sequence[Path | str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    select: str | None = None,
    columns: str | None = None,
    entries: str | None = None,
    skip_silent: bool = False,
    normalize: bool = False,
) -> ChannelSet:
    """Read the users' channels from a file of any supported format, or from several.

    `variable` names the array, `axes` its axes ("user,subcarrier,rx,tx"), `select` the part to
    read ("subcarrier=10,user=0:8") and `columns` those of a table. `entries` is amplitude, power,
    db or loss-db. `skip_silent` leaves out users without a path, and `normalize` divides the rest
    by their rms entry.
    Raises InputError, in one line, for whatever is wrong with the files or the options.
    """
    names = parse_axes(axes) if axes and axes.strip() else None
    picks, channels = parse_select(select or ""), None
    paths = [path] if isinstance(path, Path | str) else path
    real_users: list[Numbers] = []
    try:
        for path in paths:
            with open_file(Path(path), Stated(columns, entries, names is not None)) as root:
                name, node = find_variable(root, variable, names)
                own = _own_axes(root)
                if own and entries in GAINS:
                    raise InputError(
                        "dxl's own files, and arrays from Python, always hold amplitudes h; "
                        f"leave out {ENTRIES}"
                    )
                if own and name == "H_*":  # H_0, H_1, ... are read as one array over users
                    own = ("user", *own)
                found = read_selection(name, node, names or own, picks, entries or "amplitude")
            if not own and not any(user.imag.any() for user in found.users):
                real_users += found.users
            found = replace(found, notes=root.notes + found.notes)
            channels = _joined(channels, found) if channels else found
        assert channels is not None
        how = f" as {GAINS[entries]}, with no phases" if entries in GAINS else ""
        doubt = doubt_of_entries(real_users, entries)
        channels = replace(channels, source=channels.source + how, doubt_of_entries=doubt)
        return _scaled(_without_silent(channels) if skip_silent else channels, normalize)
    except InputError as error:
        # Names come from the file, and may hold line ends or a terminal's control codes.
        message = "".join(c if c.isprintable() else " " for c in f"{path}: {error}")
        raise InputError(message) from error.__cause__


def write_channels(path: Path, channels: ChannelSet) -> None:
    """Save an .npz that `read_channels` gives back bit for bit, with no options."""
    band = ("subcarrier",) if channels.subcarriers > 1 else ()
    arrays = marks(("sample" if channels.independent else "time", *band, "rx", "tx"))
    arrays |= {f"H_{number}": user for number, user in enumerate(channels.users)}
    with Path(path).open("wb") as file:
        np.savez(file, **arrays)


def marks(axes: tuple[str, ...]) -> dict[str, Any]:
    """Return what to save beside H_0, H_1, ... so that their axes need not be named."""
    return {_FORMAT_KEY: np.array(next(code for code in _OWN_AXES if _OWN_AXES[code] == axes))}


def _own_axes(root: Struct) -> tuple[str, ...] | None:
    if _FORMAT_KEY not in root.fields:
        return None
    mark = root.fields[_FORMAT_KEY]()
    if not isinstance(mark, Array) or mark.shape or mark.read(()).item() not in _OWN_AXES:
        raise InputError(f"its {_FORMAT_KEY} is unknown: a newer dxl wrote it; upgrade dxl-testbed")
    return _OWN_AXES[mark.read(()).item()]


def _joined(before: ChannelSet, more: ChannelSet) -> ChannelSet:
    users = before.users + more.users
    if users[0].shape[:-1] != users[-1].shape[:-1] or before.guard_band != more.guard_band:
        raise InputError(
            f"it has {more.describe(0)}, which does not fit the files before it: all need the "
            "same receive antennas, subcarriers and instants"
        )
    if len(users) > MAX_AGENTS or sum(user.size for user in users) > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"the files are over {MAX_AGENTS:,} users or {MAX_CHANNEL_ENTRIES:,} entries"
        )
    source = before.source.removesuffix(" and other files") + " and other files"
    notes = tuple(dict.fromkeys(before.notes + more.notes))
    return replace(before, users=users, source=source, notes=notes)


def _without_silent(channels: ChannelSet) -> ChannelSet:
    if not (heard := tuple(user for user in channels.users if user.any())):
        raise InputError("the channel is all zeros for every user of the selection")
    silent = len(channels.users) - len(heard)
    source = f"{channels.source}, less {count_of(silent, 'silent user')}"
    return replace(channels, users=heard, source=source)


def _scaled(channels: ChannelSet, normalize: bool) -> ChannelSet:
    if not normalize and channels.peak() > MAX_ENTRY:
        raise InputError(
            f"entries reach {channels.peak():.3g}, over the limit of {MAX_ENTRY:g}; "
            f"rescale them with {NORMALIZE}"
        )
    return channels.normalized() if normalize else channels

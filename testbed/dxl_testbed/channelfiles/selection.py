"""Reading the selected part of a variable, and putting its axes in order."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dxl_testbed.channelfiles.axes import AXES, MEANINGFUL, SELECT, Picks, as_runs, role, show_picks
from dxl_testbed.channelfiles.channelset import ChannelSet
from dxl_testbed.channelfiles.contents import Array, Node, Numbers, join_parts
from dxl_testbed.channelfiles.entries import ENTRIES, GAINS, NO_LINK, advise, as_amplitudes
from dxl_testbed.channelfiles.pieces import Piece, find_pieces
from dxl_testbed.errors import InputError

_SPARE_ENTRIES = 2**22  # that may be read beyond a list's own, to read it at once
_JUNK_OVER_MEDIAN = 5  # a subcarrier under Rayleigh fading is so strong once in 30 million


def read_selection(
    name: str, node: Node, axes: tuple[str, ...] | None, picks: Picks, entries: str
) -> ChannelSet:
    """Return the users' channels, from the variable `name` whose axes are called `axes`."""
    pieces = find_pieces(name, node, axes, picks)
    first, notes = pieces[0], list(_doubts(pieces, entries))
    if "complex" in first.indices and entries in GAINS:
        raise InputError(f"{GAINS[entries]} have no complex axis; check {AXES} and {ENTRIES}")
    if "complex" in first.indices and any(piece.array.is_complex for piece in pieces):
        raise InputError(f"the numbers are complex already, so {AXES} cannot have a complex axis")
    # A block has every axis in the order of their names. Users in cells get one each.
    blocks: dict[int, tuple[dict[str, Sequence[int]], Numbers]] = {}
    for piece in pieces:
        user = piece.cells.get("user")
        if (user or 0) not in blocks:
            own = {} if user is None else {"user": [piece.indices["user"][user]]}
            indices = dict(piece.indices) | own
            kind = float if "complex" in indices else complex
            blocks[user or 0] = indices, np.zeros(list(map(len, indices.values())), kind)
        chosen = [at for axis, at in piece.indices.items() if axis not in piece.cells]
        place = tuple(0 if axis == "user" else at for axis, at in piece.cells.items())
        with np.errstate(over="ignore", invalid="ignore"):
            blocks[user or 0][1][place] = _read(piece.array, chosen)
    parts = [blocks[user] for user in sorted(blocks)]
    if entries in GAINS:
        parts = [(indices, as_amplitudes(block, entries)) for indices, block in parts]
    parts, guard_band = _without_guard_bands(parts, notes)
    for indices, block in parts:
        _check_finite(block, indices, entries)
    notes += _doubts_of_values(parts)
    layout = " × ".join(f"{role(axis)} {length}" for axis, length in first.lengths.items())
    return ChannelSet(
        tuple(user for indices, block in parts for user in _in_order(block, list(indices))),
        source=f"{name} ({layout})",
        notes=tuple(notes),
        independent=first.count("sample") > 1,
        guard_band=guard_band,
        entries=entries,
    )


def _read(array: Array, chosen: list[Sequence[int]]) -> Numbers:
    """Read the `chosen` indices along each axis of an array.

    Formats read rising slices. A list is taken out of one, or else read in halves.
    """
    covers = [
        (at if at.step > 0 else at[::-1]) if isinstance(at, range) else range(min(at), max(at) + 1)
        for at in chosen
    ]
    if math.prod(map(len, covers)) > math.prod(map(len, chosen)) + _SPARE_ENTRIES:
        axis = max(range(len(chosen)), key=lambda n: len(covers[n]) / len(chosen[n]))
        halves = chosen[axis][: len(chosen[axis]) // 2], chosen[axis][len(chosen[axis]) // 2 :]
        parts = [_read(array, [*chosen[:axis], half, *chosen[axis + 1 :]]) for half in halves]
        return np.concatenate(parts, axis)
    padded = (covers + [range(1)] * len(array.shape))[: len(array.shape)]
    index = tuple(slice(r[0], r[-1] + 1, r.step if len(r) > 1 else 1) for r in padded)
    values = np.asarray(array.read(index)).reshape(list(map(len, covers)))
    for axis, (at, cover) in enumerate(zip(chosen, covers, strict=True)):
        if at != cover:
            values = values.take(list(map(cover.index, at)), axis)
    return values


Part = tuple[dict[str, Sequence[int]], Numbers]


def _without_guard_bands(parts: list[Part], notes: list[str]) -> tuple[list[Part], tuple[int, ...]]:
    """Return the parts without the subcarriers that are NaN throughout, and those subcarriers."""
    band = parts[0][0].get("subcarrier", ())
    if len(band) < 2:
        return parts, ()
    axis = list(parts[0][0]).index("subcarrier")
    others = tuple(n for n in range(len(parts[0][0])) if n != axis)
    empty = np.all([np.isnan(block).all(others) for _, block in parts], axis=0)
    if silent := np.count_nonzero(~np.any([block.any(others) for _, block in parts], axis=0)):
        notes.append(f"{silent} subcarriers are zero throughout, and count in the mean rate")
    if empty.all() or not empty.any():
        return parts, ()
    guard_band = np.array(band)[empty].tolist()
    left_out = show_picks({"subcarrier": as_runs(guard_band)})
    notes.append(
        f"{empty.sum()} of {len(band)} subcarriers are NaN throughout, and left out: {left_out}"
    )
    kept = {"subcarrier": np.array(band)[~empty].tolist()}
    rest = [(indices | kept, block.compress(~empty, axis)) for indices, block in parts]
    return rest, tuple(guard_band)


def _in_order(block: Numbers, axes: list[str]) -> Numbers:
    """Rearrange a block as (user, instant, subcarrier, rx, tx).

    The axis of subcarriers is left out if there is only one.
    """
    groups = [[n for n, axis in enumerate(axes) if role(axis) == kept] for kept in MEANINGFUL]
    order = [n for group in groups for n in group]
    parts, users, times, samples, band, rows, columns = (
        math.prod(block.shape[n] for n in group) for group in groups
    )
    band_axis = (band,) if band > 1 else ()
    shape = (parts, users, times * samples, *band_axis, rows, columns)
    block = np.moveaxis(block, order, range(len(order))).reshape(shape)
    return join_parts(*block) if parts == 2 else np.ascontiguousarray(block[0])


def _check_finite(values: Numbers, indices: dict[str, Sequence[int]], entries: str) -> None:
    finite = np.isfinite(values)
    if finite.all():
        return
    place = np.unravel_index(finite.argmin(), finite.shape)
    where = (
        f"{axis}={chosen[int(at)]}"
        for (axis, chosen), at in zip(indices.items(), place, strict=True)
    )
    others = finite.size - np.count_nonzero(finite) - 1
    no_link = f", or write {NO_LINK[entries]} for no link" if entries in NO_LINK else ""
    if np.isinf(values[place].real) and not values.imag.any():
        kind = "db" if values[place].real < 0 or entries == "loss-db" else "loss-db"
        no_link += f", or if that is no link among {GAINS[kind]}, {advise(kind)}"
    raise InputError(
        f"the entry at {','.join(where)} (from 0) is "
        + ("NaN" if np.isnan(values[place]) else "infinite")
        + (f", and {others:,} more are NaN or infinite" if others else "")
        + f"; leave {'them' if others else 'it'} out with {SELECT}{no_link}"
    )


def _doubts_of_values(parts: list[Part]) -> Iterator[str]:
    indices, blocks = parts[0][0], [block for _, block in parts]
    band = np.array(indices.get("subcarrier", ()))
    if len(band) < 4:
        return
    others = tuple(n for n, axis in enumerate(indices) if axis != "subcarrier")
    with np.errstate(over="ignore"):
        levels = np.sum([abs(block).mean(others) for block in blocks], axis=0)
    is_junk = levels / _JUNK_OVER_MEDIAN > np.median(levels[levels > 0] if levels.any() else 0)
    if 0 < is_junk.sum() <= len(band) / 4:
        junk = [b.compress(is_junk, list(indices).index("subcarrier")) for b in blocks]
        time = list(indices).index("time") if len(indices.get("time", ())) > 1 else None
        is_constant = time is not None and not any(np.diff(j, axis=time).any() for j in junk)
        rest = show_picks({"subcarrier": as_runs(band[~is_junk].tolist())})
        looks = "constant and far above the rest" if is_constant else "far above the rest"
        yield (
            f"{is_junk.sum()} subcarriers are {looks}, "
            f'as the null ones of a capture are; leave them out with --select "{rest}" '
            "(scenario: channel.select)"
        )


def _doubts(pieces: list[Piece], entries: str) -> Iterator[str]:
    first = pieces[0]
    if "rx" in first.cells and sum(length > 1 for length in first.array.shape) > 1:
        yield f"each cell was read as a pair of antennas; if it is a matrix, check {AXES}"
    if (
        entries in GAINS
        or "complex" in first.lengths
        or any(piece.array.is_complex for piece in pieces)
    ):
        return
    for axis, length in first.lengths.items():
        if length == 2 and (
            role(axis) not in MEANINGFUL or (axis == "subcarrier" and first.count(axis) == 1)
        ):
            yield (
                f"the numbers are real and axis {axis} has length 2: if it holds (real, imag), "
                f"call it complex in {AXES}"
            )

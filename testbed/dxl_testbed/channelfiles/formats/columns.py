"""What the columns of a table are: as the user states, or as their names and values show."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dxl_testbed.channelfiles.contents import Array, Numbers, Stated, in_memory, join_parts
from dxl_testbed.channelfiles.entries import ENTRIES, NO_LINK, advise
from dxl_testbed.channelfiles.formats.headers import (
    ANTENNA,
    DECIBELS,
    INDICES,
    LEVEL,
    PHASE,
    are_alike,
    named_roles,
    paired_parts,
)
from dxl_testbed.channelfiles.formats.numerals import parse_number
from dxl_testbed.errors import InputError

COLUMNS = "--columns (scenario: channel.columns)"

_POLAR = (
    "magnitudes with phases are not read, so save h = magnitude * exp(1j * phase), with the "
    "phase in radians and the magnitude not in dB"
)
_HOW = f"state the columns with {COLUMNS}, as in skip,h,... or re,im,... or rx,tx,re,im"
_NO_ENTRY = re.compile(
    r"(?:rx|tx|user|ue|row|col|column|ant|antenna|subcarrier|tone|packet)"
    r"[ _]?(?:id|idx|index|ant|no)"
    r"|rx|user|ue|row|subcarrier|id|idx|index|(?:time|freq|rssi|snr).*"
    r"|(?:.*[^a-z])?(?:im|imag|imaginary)(?:[^a-z].*)?"
)


@dataclass
class Row:
    """A line of a table. `margin` empty columns and `labels` have been taken off its left."""

    line: int
    cells: list[str]
    margin: int = 0
    labels: int = 0


def numbers(rows: list[Row], roles: list[str]) -> Numbers:
    """Parse the cells into a complex array (rows, columns), with 0 where the role is skip."""
    cells = [
        [0 if role == "skip" else parse_number(c) for c, role in zip(r.cells, roles, strict=True)]
        for r in rows
    ]
    for row, values in zip(rows, cells, strict=True):
        if None not in values:
            continue
        column = values.index(None)
        cell, fix = row.cells[column], "write entries such as 1.5, 1+2i or (1+2j)"
        wordy = [all(value is None for value in each) for each in zip(*cells, strict=True)]
        if wordy[column] and not all(wordy):
            words = ["skip" if is_wordy else r for is_wordy, r in zip(wordy, roles, strict=True)]
            if _are_roles(words):
                stated = ",".join(["skip"] * row.labels + words)
                fix = f"to skip it, give --columns {stated} (scenario: channel.columns)"
        what = f"{cell[:40]!r} is not a number" if cell else "an entry is empty"
        place = row.margin + row.labels + column + 1
        raise InputError(f"line {row.line}: {what} (column {place}); {fix}")
    return np.array(cells, complex)


def likely_roles(header: list[str], width: int) -> list[str]:
    """Guess each column's role from the header. It is an entry, unless its name says otherwise."""
    return [role or "h" for role in named_roles(header)] or ["h"] * width


def counts(cells: list[str]) -> bool:
    """Say whether the cells count up, as 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(start + n) for n in range(len(cells))] for start in (0, 1))


def by_statement(rows: list[Row], stated: list[str]) -> Array:
    """Read a table whose columns have the roles that the user has `stated`.

    Each is h, re, im, skip or an axis. A last `...` repeats the entry that comes before it.
    """
    width = len(rows[0].cells)
    roles = _spelt_out(stated, width)
    whole, real, imaginary = ([n for n, r in enumerate(roles) if r == w] for w in ("h", "re", "im"))
    axes = [word for word in roles if word in INDICES]
    if len(roles) != width or not _are_roles(roles):
        raise InputError(
            f"{COLUMNS} needs a word for each of the {width} columns: h for an entry or else re "
            f"and im for its parts, skip, or an index ({', '.join(INDICES)})"
        )
    values = numbers(rows, roles)
    if values[:, real + imaginary].imag.any():
        raise InputError(f"the numbers are complex already, so {COLUMNS} cannot have re and im")
    entries = (
        values[:, whole] if whole else join_parts(values.real[:, real], values.real[:, imaginary])
    )
    return (
        _by_index(entries, {a: values.real[:, roles.index(a)] for a in axes})
        if axes
        else in_memory(entries, matlab=True)
    )


def _spelt_out(stated: list[str], width: int) -> list[str]:
    roles = [word for word in stated if word != "..."]
    if stated[-1:] != ["..."]:
        return roles
    ends_in_a_pair = roles[-2:] in (["re", "im"], ["im", "re"])
    return (roles + (roles[-2:] if ends_in_a_pair else roles[-1:]) * width)[:width]


def _are_roles(roles: list[str]) -> bool:
    """Say whether these words describe a table: known ones, with entries or else their parts."""
    return (
        set(roles) <= {"h", "re", "im", "skip", *INDICES}
        and ("h" in roles) != ("re" in roles)
        and roles.count("re") == roles.count("im")
        and all(roles.count(axis) < 2 for axis in INDICES)
    )


def _by_index(entries: Numbers, indices: dict[str, Numbers]) -> Array:
    """Make an array from a long table, in which each row says where its entries belong."""
    places = [np.unique(column, return_inverse=True)[1] for column in indices.values()]
    shape = [int(place.max()) + 1 for place in places]
    across = ("tx",) if entries.shape[1] > 1 else ()
    if (
        not len(entries) == len(np.unique(places, axis=1).T) == np.prod(shape, dtype=float)
        or set(across) & indices.keys()
    ):
        raise InputError(
            f"the table needs one row for each mix of {', '.join(indices)}; check {COLUMNS}"
        )
    array = np.empty((*shape, entries.shape[1]), complex)
    array[tuple(places)] = entries
    return replace(in_memory(array if across else array[..., 0]), axes=(*indices, *across))


def doubts_of_statement(header: list[str], stated: list[str]) -> Iterator[str]:
    """Tell of the first column whose name contradicts the role that the user has stated."""
    roles = _spelt_out(stated, len(header))
    columns = list(zip(header, named_roles(header), roles, strict=False))
    has_phases = any(PHASE.fullmatch(name) and role != "skip" for name, _, role in columns)
    for number, (name, named, role) in enumerate(columns, 1):
        is_lone_part = (named, role) == ("re", "h") and "im" not in header
        if role == "skip" or {named, role} == {"time", "sample"} or is_lone_part:
            continue
        said = f"{COLUMNS} reads column {number} as {role}, but the header calls it {name[:30]!r}"
        if role not in INDICES and PHASE.fullmatch(name):
            yield f"{said}; {_POLAR}"
            return
        if named not in ("", role) and not (has_phases and named == "h"):
            words = _by_header(header, [role == "skip" for role in roles])
            yield said + (f"; if the header is right, give --columns {words}" if words else "")
            return


def _by_header(header: list[str], is_skipped: list[bool]) -> str:
    """Return the `columns` that the header implies, or "" if it leaves any column open."""
    named = zip(named_roles(header), is_skipped, strict=False)
    roles = ["skip" if skip else role for role, skip in named]
    roles = roles if "im" in roles else ["h" if role == "re" else role for role in roles]
    return ",".join(roles) if _are_roles(roles) else ""


def _check_names(header: list[str], labels: int, entries: str | None) -> None:
    """Refuse a header that names a column as anything but entries of the stated kind."""
    if any(map(PHASE.fullmatch, header)):
        name = next(n for n in header if LEVEL.fullmatch(n) or PHASE.fullmatch(n))
        raise InputError(f"column {name!r} does not hold entries of a matrix; {_POLAR}")
    if are_alike(header) and header and DECIBELS.fullmatch(header[0]):
        if entries in NO_LINK:
            return
        raise InputError(
            f"column {header[0]!r} is in dB; for gains {advise('db')}, and for losses loss-db"
        )
    if are_alike(header) and header and LEVEL.fullmatch(header[0]):
        if entries:
            return
        raise InputError(
            f"column {header[0]!r} holds levels with no phases; say with {ENTRIES} which they "
            "are: amplitude, power, db or loss-db"
        )
    for name in header:
        if _NO_ENTRY.fullmatch(name) or LEVEL.fullmatch(name) or DECIBELS.fullmatch(name):
            how = _HOW
            if words := _by_header([""] * labels + header, [True] * labels + [False] * len(header)):
                how = f"if the header is right, give --columns {words} (scenario: channel.columns)"
            raise InputError(f"column {name!r} does not hold entries of a matrix; {how}")


def by_guess(
    rows: list[Row], header: list[str], notes: list[str], stated: Stated, *, has_warned: bool
) -> Array:
    """Read a table whose columns the user has not stated.

    Columns are antennas, or parts of them if their names say so. Any doubt goes to `notes`.
    `has_warned` says that one about a column of row numbers is there already.
    """
    values = numbers(rows, likely_roles(header, len(rows[0].cells)))
    is_real = not values.imag.any()
    if is_real and (pairs := paired_parts(header)):
        real, imaginary = (values.real[:, list(columns)] for columns in zip(*pairs, strict=True))
        if any(name.startswith(("rx", "time", "freq", "sub", "user")) for name in header):
            notes.append(f"each pair of columns was read as a transmit antenna; otherwise {_HOW}")
        return in_memory(join_parts(real, imaginary), matlab=True)
    _check_names(header, rows[0].labels, stated.entries)
    doubts = [
        f"the name {name[:30]!r} is not understood"
        for name in ([] if stated.has_axes and header[1:] and are_alike(header) else header)
        if not ANTENNA.fullmatch(name)
    ]
    if not are_alike(header):
        doubts.append("the columns have unlike names")
    if not has_warned:
        doubts += _odd_columns(values)
    if doubts:
        notes.append(
            f"{doubts[0]}, and each column was read as a transmit antenna; otherwise {_HOW}"
        )
    return in_memory(values.real if is_real else values, matlab=True)


def _odd_columns(values: Numbers) -> Iterator[str]:
    if min(values.shape) < 2 or not np.isfinite(values).all() or abs(values).max() > 1e150:
        return
    is_whole = (values == values.round()).all(axis=0) & (values.real >= 0).all(axis=0)
    usual = np.quantile(abs(values), 0.25, method="lower")
    for number in np.flatnonzero(~values.imag.any(axis=0))[:256].tolist():
        column = values.real[:, number]
        steps = np.diff(column)
        is_even = len(steps) > 1 and np.allclose(steps, steps[0], 1e-4, 0)
        is_large = abs(column).min() > 50 * usual > 0
        is_rising = (steps > 0).all() and (is_even or is_large or len(steps) > 5 or not column[0])
        if (
            is_rising
            or values.imag.any()
            or (is_whole[number] and column.any() and not is_whole.all())
        ):
            yield f"column {number + 1} looks like an index, a time or a frequency"

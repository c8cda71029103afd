"""What the columns of a table are: as the user states, or as their names and values show."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dxl_testbed.channelfiles.axes import MEANINGFUL
from dxl_testbed.channelfiles.contents import PARTS, Array, Numbers, in_memory, join_parts
from dxl_testbed.channelfiles.formats.numerals import parse_number
from dxl_testbed.errors import InputError

COLUMNS = "--columns (scenario: channel.columns)"

_INDICES = MEANINGFUL[1:]
_HOW = f"state the columns with {COLUMNS}, as in skip,h,... or re,im,... or rx,tx,re,im"
_ANTENNA = re.compile(r"(?:tx|t|h|g|ant|antenna|tx.?ant\w*?|col|column|c|v|var|x)?[ _.-]?[0-9]*")
_NO_ENTRY = re.compile(
    r"(?:rx|tx|user|ue|row|col|column|ant|antenna|subcarrier|tone|packet)"
    r"[ _]?(?:id|idx|index|ant|no)"
    r"|rx|user|ue|row|subcarrier|id|idx|index|(?:time|freq|rssi|snr).*"
    r"|(?:.*[^a-z])?(?:im|imag|imaginary|abs|mag|magnitude|amplitude|phase|angle|db)(?:[^a-z].*)?"
)
_ALTERNATING = re.compile(
    r"(?:(?:\S*[^a-z ])?(?:re|real|i)(?:[^a-z ]\S*)? "
    r"(?:\S*[^a-z ])?(?:im|imag|q)(?:[^a-z ]\S*)? )+"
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
            stated = ",".join(["skip"] * row.labels + words)
            fix = f"to skip it, give --columns {stated} (scenario: channel.columns)"
        what = f"{cell[:40]!r} is not a number" if cell else "an entry is empty"
        place = row.margin + row.labels + column + 1
        raise InputError(f"line {row.line}: {what} (column {place}); {fix}")
    return np.array(cells, complex)


def likely_roles(header: list[str], width: int) -> list[str]:
    """Guess each column's role, h, re or im, from the header.

    Each column is an entry, unless its name is that of a part and another has its twin's.
    """
    roles = ["h"] * width
    for real, imaginary in max((_twins(header, *words) for words in PARTS), key=len):
        roles[real], roles[imaginary] = "re", "im"
    return roles


def counts(cells: list[str]) -> bool:
    """Say whether the cells count up, as 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(start + n) for n in range(len(cells))] for start in (0, 1))


def by_statement(rows: list[Row], stated: list[str]) -> Array:
    """Read a table whose columns have the roles that the user has `stated`.

    Each is h, re, im, skip or an axis. A last `...` repeats the entry that comes before it.
    """
    width, roles = len(rows[0].cells), [word for word in stated if word != "..."]
    if stated[-1:] == ["..."]:
        ends_in_a_pair = roles[-2:] in (["re", "im"], ["im", "re"])
        last_entry = roles[-2:] if ends_in_a_pair else roles[-1:]
        roles = (roles + last_entry * width)[:width]
    whole, real, imaginary = ([n for n, r in enumerate(roles) if r == w] for w in ("h", "re", "im"))
    axes = [word for word in roles if word in _INDICES]
    if (
        len(roles) != width
        or not set(roles) <= {"h", "re", "im", "skip", *_INDICES}
        or bool(whole) == bool(real)
        or len(real) != len(imaginary)
        or len(set(axes)) < len(axes)
    ):
        raise InputError(
            f"{COLUMNS} needs a word for each of the {width} columns: h for an entry or else re "
            f"and im for its parts, skip, or an index ({', '.join(_INDICES)})"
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


def by_guess(values: Numbers, header: list[str], notes: list[str], *, has_warned: bool) -> Array:
    """Read a table whose columns the user has not stated.

    Columns are antennas, or parts of them if their names say so. Any doubt goes to `notes`.
    `has_warned` says that one about a column of row numbers is there already.
    """
    is_real = not values.imag.any()
    if is_real and (pairs := _pairs(header)):
        real, imaginary = (values.real[:, list(columns)] for columns in zip(*pairs, strict=True))
        if any(name.startswith(("rx", "time", "freq", "sub", "user")) for name in header):
            notes.append(f"each pair of columns was read as a transmit antenna; otherwise {_HOW}")
        return in_memory(join_parts(real, imaginary), matlab=True)
    for name in filter(_NO_ENTRY.fullmatch, header):
        is_stated = set(header) <= {"h", "re", "im", *_INDICES}
        how = f"if the header is right, give {COLUMNS} {','.join(header)}" if is_stated else _HOW
        raise InputError(f"column {name!r} does not hold entries of a matrix; {how}")
    doubts = [
        f"the name {name[:30]!r} is not understood"
        for name in header
        if not _ANTENNA.fullmatch(name)
    ]
    if len({name.rstrip("0123456789") for name in header}) > 1:
        doubts.append("the columns have unlike names")
    if not has_warned:
        doubts += _odd_columns(values)
    if doubts:
        notes.append(
            f"{doubts[0]}, and each column was read as a transmit antenna; otherwise {_HOW}"
        )
    return in_memory(values.real if is_real else values, matlab=True)


def _pairs(header: list[str]) -> list[tuple[int, int]]:
    """Pair each entry's real and imaginary column, if the names differ only by such a word."""
    for words in PARTS:
        if 2 * len(pairs := _twins(header, *words)) == len(header):
            return pairs
    alternate = len(header) <= 512 and _ALTERNATING.fullmatch(
        "".join(f"{name.replace(' ', '_')} " for name in header)
    )
    return [(n, n + 1) for n in range(0, len(header), 2)] if alternate else []


def _twins(header: list[str], real: str, imaginary: str) -> list[tuple[int, int]]:
    """Pair the columns whose names differ only in having `real` or `imaginary` in them."""
    pairs, free = [], dict(enumerate(header[:512]))
    for column, name in enumerate(header[:512]):
        twins = [name[: m.start()] + imaginary + name[m.end() :] for m in re.finditer(real, name)]
        twin = next((n for n in free if free[n] in twins), None)
        if column in free and twin is not None:
            pairs.append((column, twin))
            del free[column], free[twin]
    return pairs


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

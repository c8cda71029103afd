"""What a file holds, whatever its format: a tree whose numbers are read only on demand."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dxl_testbed.errors import InputError

MAX_DEPTH = 16
"""Cells, structs and groups within one another."""
PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
"""What the real and the imaginary part are called, in fields, variables and columns."""
MAX_ITEMS = 500_000
"""Arrays, cells and fields that are looked at in one file."""
MAX_UNPACKED_BYTES = 2**30
"""Whatever can only be unpacked whole: a variable of a MATLAB v5 to v7 file, an HDF5 chunk."""

Shape: TypeAlias = tuple[int, ...]
Index: TypeAlias = tuple[slice, ...]
"""One slice an axis, each with a start, a stop and a positive step, and none empty."""
Numbers: TypeAlias = NDArray[Any]


@dataclass(frozen=True)
class Array:
    """An array is a file's block of numbers, with the axes in the order that their author sees."""

    shape: Shape
    is_complex: bool
    read: Callable[[Index], Numbers]
    matlab: bool = False
    """MATLAB and Octave drop trailing axes of length 1, and add them to make two."""
    axes: tuple[str, ...] = ("rx", "tx")
    """Its axes, unless the user names them."""


@dataclass(frozen=True)
class Cell:
    """A cell array, a struct array or a run of numbered variables."""

    shape: Shape
    item: Callable[[Shape], "Node"]
    squeezed: bool = False
    """A row or a column, whose author may count two axes where there is one here."""


@dataclass(frozen=True)
class Struct:
    """This node holds named things: it is a struct, a group or a whole file."""

    fields: Mapping[str, Callable[[], "Node"]]
    notes: tuple[str, ...] = ()
    """What the user should know of how the file was understood."""


@dataclass(frozen=True)
class Other:
    """This node is something that is not read.

    `what` completes "H is ...", and `fix` says what to do.
    """

    what: str
    may_be_channel: bool = False
    """If so, no other variable is taken for the channel merely because this one is unreadable."""
    fix: str = ""


@dataclass(frozen=True)
class Stated:
    """This is what the user has said of a file, as far as the reading of a table depends on it."""

    columns: str | None = None
    entries: str | None = None
    has_axes: bool = False


Node: TypeAlias = Array | Cell | Struct | Other

TEXT = Other("text, not numbers")
LOGICAL = Other("true/false values, not numbers")


class Budget:
    """This counts what a walk through a file visits, so that no file makes it endless."""

    def __init__(self) -> None:
        self._items = 0

    def spend(self, items: int, depth: int = 0) -> None:
        self._items += items
        if depth > MAX_DEPTH:
            raise InputError(
                f"cells, structs or groups are nested more than {MAX_DEPTH} deep, the limit; "
                "save the channel as a variable of its own"
            )
        if self._items > MAX_ITEMS:
            raise InputError(
                f"more than {MAX_ITEMS:,} cells, fields or variables, the limit; "
                "save the channel as one array"
            )


def show_shape(shape: Shape) -> str:
    return "×".join(map(str, shape)) or "a single number"


def ready(node: Node) -> Callable[[], Node]:
    """Wrap a node that is at hand as a field of a `Struct`."""
    return lambda: node


def in_memory(values: Numbers, *, matlab: bool = False) -> Array:
    return Array(values.shape, np.iscomplexobj(values), values.__getitem__, matlab)


def matlab_cell(shape: Shape, item: Callable[[int], Node]) -> Cell:
    """Make a cell array from its items in column-major order. A row or a column has one axis."""
    count = math.prod(shape)
    if count in (0, max(shape, default=1)):
        return Cell((count,), lambda at: item(at[0]), squeezed=True)
    return Cell(shape, lambda at: item(int(np.ravel_multi_index(at, shape, order="F"))))


def sparse(
    shape: Shape, is_complex: bool, entries: Callable[[], tuple[Numbers, Numbers, Numbers]]
) -> Array:
    """Make a matrix from the rows, columns and values of its nonzero entries."""

    def read(index: Index) -> Numbers:
        *positions, values = entries()
        inside = np.ones(len(values), bool)
        places, lengths = [], []
        for position, part, length in zip(positions, index, shape, strict=True):
            if len(position) and not 0 <= position.min() <= position.max() < length:
                raise InputError("the file is damaged: a sparse matrix has entries outside it")
            place, between = np.divmod(position.astype(np.int64) - part.start, part.step)
            lengths.append(len(range(length)[part]))
            inside &= (between == 0) & (place >= 0) & (place < lengths[-1])
            places.append(place)
        dense = np.zeros(lengths, values.dtype)
        dense[tuple(place[inside] for place in places)] = values[inside]
        return dense

    return Array(shape, is_complex, read, matlab=True)


def compressed_columns(
    starts: Numbers, rows: Numbers, values: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """Return the rows, columns and values of a sparse matrix that is stored by column.

    Column n has the entries from starts[n] to starts[n + 1].
    """
    counts: Numbers = np.diff(starts.astype(np.int64))
    if starts[0] or (counts < 0).any() or starts[-1] > min(len(rows), len(values)):
        raise InputError("the file is damaged: the columns of a sparse matrix are out of order")
    columns = np.repeat(np.arange(len(counts)), counts)
    return rows[: len(columns)], columns, values[: len(columns)]


def join_parts(real: Numbers, imaginary: Numbers) -> Numbers:
    """Return real + j·imaginary, without the arithmetic that would spread a NaN or lose a sign."""
    values = np.empty(real.shape, complex)
    values.real, values.imag = real, imaginary
    return values


def compound_parts(dtype: np.dtype[Any]) -> Sequence[str] | None:
    """Return the names of the real and the imaginary field, if the type is such a pair."""
    names = {name.lower(): name for name in dtype.names or ()}
    for pair in PARTS:
        if set(pair) == set(names) and all(dtype[name].kind in "iuf" for name in names.values()):
            return [names[part] for part in pair]
    return None


def typed(shape: Shape, dtype: np.dtype[Any], read: Callable[[Index], Numbers]) -> Array | Other:
    """Return the node for stored values of a NumPy type."""
    if parts := compound_parts(dtype):

        def read_pairs(index: Index) -> Numbers:
            pairs = read(index)
            return join_parts(pairs[parts[0]], pairs[parts[1]])

        return Array(shape, True, read_pairs)
    if dtype.kind in "iufc":
        return Array(shape, dtype.kind == "c", read)
    if dtype.names:
        return Other(
            f"records of ({', '.join(dtype.names[:8])})",
            fix="save complex numbers, or name the two fields real and imag",
            may_be_channel=len(shape) > 1,
        )
    return {"b": LOGICAL, "S": TEXT, "U": TEXT}.get(dtype.kind, Other("not numbers"))

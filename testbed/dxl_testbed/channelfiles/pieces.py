"""Which stored arrays a selection has. Every size is checked before any number is read."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from dxl_protocol.wire.messages import MAX_SUBCARRIERS, MAX_TRANSMIT_ANTENNAS
from dxl_testbed.channelfiles.axes import (
    AXES,
    SELECT,
    Picks,
    as_runs,
    check_picks,
    pick,
    role,
    show_picks,
)
from dxl_testbed.channelfiles.contents import Array, Budget, Cell, Node, Other, Shape, show_shape
from dxl_testbed.channelfiles.variables import VARIABLE, count_axes, summary
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.limits import MAX_AGENTS, MAX_CHANNEL_ENTRIES, MAX_RECEIVE_ANTENNAS

_LIMITS = (
    ("user", "users", MAX_AGENTS),
    ("rx", "receive antennas", MAX_RECEIVE_ANTENNAS),
    ("tx", "transmit antennas", MAX_TRANSMIT_ANTENNAS),
    ("subcarrier", "subcarriers", MAX_SUBCARRIERS),
)


@dataclass(frozen=True)
class Piece:
    """A piece is one stored array, with its place in the selection."""

    array: Array
    cells: Mapping[str, int]
    """For each axis that is a cell index: the array's place in the selection."""
    indices: Mapping[str, Sequence[int]]
    """For every axis, in the order of their names: the file's indices that are selected."""
    lengths: Mapping[str, int]

    def count(self, meaning: str) -> int:
        return math.prod(len(at) for axis, at in self.indices.items() if role(axis) == meaning)

    def where(self) -> str:
        return ",".join(f"{axis}={self.indices[axis][at]}" for axis, at in self.cells.items())


def find_pieces(name: str, node: Node, axes: tuple[str, ...] | None, picks: Picks) -> list[Piece]:
    pieces = []
    for piece in _Walk(name, node, axes, picks).pieces(node, {}, {}, {}):
        _check_limits(piece, picks)
        pieces.append(piece)
    _check_alike(pieces, picks)
    if isinstance(node, Cell) and node.squeezed:
        _check_cell_axes(name, pieces)
    return pieces


class _Walk:
    """This gives the names of the axes to the cells of a variable, and then to its arrays."""

    def __init__(self, name: str, top: Node, axes: tuple[str, ...] | None, picks: Picks) -> None:
        self._name, self._top, self._picks, self._budget = name, top, picks, Budget()
        self._named = axes is not None
        self._axes = axes or (top.axes if isinstance(top, Array) else ("user", "rx", "tx"))

    def pieces(
        self,
        node: Node,
        cells: dict[str, int],
        indices: dict[str, Sequence[int]],
        lengths: dict[str, int],
    ) -> Iterator[Piece]:
        if not isinstance(node, Array | Cell) or 0 in node.shape:
            raise self._no_numbers(node, {axis: indices[axis][at] for axis, at in cells.items()})
        left = self._axes[len(cells) :]
        if isinstance(node, Array):
            node = _as_column(node) if len(left) == 1 else node
            shape = _fitted(node, len(left))
            # Antennas that are part cells and part array are more likely names in the wrong order.
            antennas = [any(role(axis) in ("rx", "tx") for axis in some) for some in (cells, left)]
            if len(shape) != len(left) or all(antennas):
                raise self._misfit()
            check_picks(self._picks, self._axes)
        else:
            shape, left = node.shape, left[: len(node.shape)]
            if len(left) < len(shape):
                raise self._misfit()
        lengths = lengths | dict(zip(left, shape, strict=True))
        indices = indices | {axis: pick(axis, lengths[axis], self._picks) for axis in left}
        if isinstance(node, Array):
            yield Piece(node, cells, indices, lengths)
            return
        self._budget.spend(math.prod(len(indices[axis]) for axis in left), len(cells))
        for places in itertools.product(*(range(len(indices[axis])) for axis in left)):
            here = dict(zip(left, places, strict=True))
            item = node.item(tuple(indices[axis][at] for axis, at in here.items()))
            yield from self.pieces(item, cells | here, indices, lengths)

    def _no_numbers(self, node: Node, place: Mapping[str, int]) -> InputError:
        if not isinstance(node, Other):
            node = Other("empty" if isinstance(node, Array | Cell) else "a struct")
        if place:
            at = ",".join(f"{axis}={index}" for axis, index in place.items())
            fixes = "; ".join(filter(None, (node.fix, f"pick other cells with {SELECT}")))
            return InputError(f"{self._name} at {at} is {node.what}; {fixes}")
        fix = node.fix or f"choose the channel with {VARIABLE}"
        return InputError(f"{self._name} is {node.what}; {fix}")

    def _misfit(self) -> InputError:
        needed, given = count_axes(self._top), ",".join(map(role, self._axes))
        what, order = f"{self._name} is {summary(self._top)}", ""
        if isinstance(self._top, Cell):
            order = "; the index of the cells comes first, as in user,rx,tx"
        if not self._named:
            return InputError(
                f"{what}, and axes are never guessed: name all {needed} in order with {AXES}, from "
                f"user, rx, tx, subcarrier, time, sample and names of your own{order}"
            )
        if order and "user" in self._axes[:1] and needed > len(self._axes):
            outer = {f"outer{n}": 0 for n in range(1, needed - len(self._axes) + 1)}
            order = (
                f"; the index of the cells comes first, so for the first outer cell give --axes "
                f'{",".join(outer)},{given} --select "{show_picks({**outer, **self._picks})}"'
            )
        return InputError(f"{what} and has {needed} axes, but {AXES} is {given}{order}")


def _as_column(array: Array) -> Array:
    """Turn a MATLAB row into a column.

    A vector is a row or a column in MATLAB, and has one axis either way.
    """
    if not array.matlab or len(array.shape) != 2 or array.shape[0] != 1:
        return array
    return replace(array, shape=array.shape[::-1], read=lambda at: array.read(at[::-1]).T)


def _fitted(array: Array, wanted: int) -> Shape:
    """Return the shape with as many trailing ones as MATLAB would let its author assume."""
    if array.matlab and set(array.shape[wanted:]) <= {1}:
        return (*array.shape, *[1] * wanted)[:wanted]
    return array.shape


def _check_limits(piece: Piece, picks: Picks) -> None:
    for axis, noun, limit in _LIMITS:
        if (count := piece.count(axis)) > limit:
            fewer = (
                f"::{_stride(axis, count / limit, picks)}" if axis == "subcarrier" else f"0:{limit}"
            )
            raise InputError(
                f"{count:,} {noun} are over the limit of {limit:,}; "
                f"check {AXES}, or pick fewer with {SELECT}, such as {axis}={fewer}"
            )
    sizes = {
        axis: piece.count(axis) for axis in ("subcarrier", "time", "sample", "user", "rx", "tx")
    }
    if sizes["time"] > 1 < sizes["sample"]:
        raise InputError(
            f"time and sample cannot both be kept: pick one index of either with {SELECT}"
        )
    if (excess := math.prod(sizes.values()) / MAX_CHANNEL_ENTRIES) > 1:
        axis = max(("subcarrier", "time", "sample", "user"), key=sizes.__getitem__)
        raise InputError(
            f"{' × '.join(f'{name} {size}' for name, size in sizes.items() if size > 1)} is over "
            f"the limit of {MAX_CHANNEL_ENTRIES:,} entries; pick fewer with {SELECT}, such as "
            f"{axis}=::{_stride(axis, sizes[axis] / max(sizes[axis] // excess, 1), picks)}"
        )


def _stride(axis: str, excess: float, picks: Picks) -> int:
    return math.ceil(excess * abs(int(getattr(picks.get(axis), "step", None) or 1)))


def _check_alike(pieces: list[Piece], picks: Picks) -> None:
    """Refuse pieces whose shapes do not fit together.

    Only the number of transmit antennas may differ, and only between users.
    """
    first, by_user = pieces[0], dict[int, Piece]()
    for piece in pieces:
        if piece.cells.keys() != first.cells.keys():
            raise InputError(
                f"the cells at {first.where()} and {piece.where()} are nested differently"
            )
        own = by_user.setdefault(piece.cells.get("user", 0), piece)
        for axis, chosen in piece.indices.items():
            expected = len((own if role(axis) == "tx" else first).indices[axis])
            if len(chosen) != expected:
                raise InputError(
                    f"axis {axis} has {len(chosen)} values at {piece.where()} but {expected} "
                    f"before, and only tx may differ, between users. {_shapes(pieces, picks)}"
                )


def _shapes(pieces: list[Piece], picks: Picks) -> str:
    """Return which cells have which shape, and how to keep the commonest."""
    first, places = pieces[0], defaultdict[Shape, list[int]](list)
    varied = [axis for axis in first.cells if len(first.indices[axis]) > 1]
    if len(varied) != 1:
        return f"Check the order in {AXES}, or pick a common part with {SELECT}"
    (axis,) = varied
    for piece in pieces:
        places[piece.array.shape].append(piece.indices[axis][piece.cells[axis]])
    common = sorted(places.items(), key=lambda item: -len(item[1]))
    told = (f"{show_shape(s)} at {show_picks({axis: as_runs(at)})[:80]}" for s, at in common[:4])
    kept = show_picks({**picks, axis: as_runs(common[0][1])})
    return (
        f'The cells are {"; ".join(told)}. Check {AXES}, or keep the commonest: --select "{kept}"'
    )


def _check_cell_axes(name: str, pieces: list[Piece]) -> None:
    """Refuse names of axes that could be meant in two ways for a cell array.

    One name too many may be for the cell array's axis of length 1, or for a dropped one.
    """
    own = [axis for axis in pieces[0].indices if axis not in pieces[0].cells]
    if own and own[0] not in ("rx", "tx") and all(len(p.array.shape) < len(own) for p in pieces):
        raise InputError(
            f"{name} has fewer axes than are named, and {own[0]} could belong to the cells or to "
            f"their arrays; take the axis of length 1 ({own[0]} or {own[-1]}) out of {AXES}"
        )

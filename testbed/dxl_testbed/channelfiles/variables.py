"""Finding the channel among the variables of a file."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from dxl_testbed.channelfiles.axes import nearest
from dxl_testbed.channelfiles.contents import (
    MAX_DEPTH,
    PARTS,
    Array,
    Budget,
    Cell,
    Node,
    Other,
    Shape,
    Struct,
    join_parts,
    show_shape,
)
from dxl_testbed.errors import InputError

VARIABLE = "--variable (scenario: channel.variable)"
_LISTED = 20
_SAMPLED_CELLS = 64


def find_variable(root: Struct, wanted: str | None, axes: Sequence[str] | None) -> tuple[str, Node]:
    """Return the name and node of the variable `wanted`, or else of the only possible channel."""
    if wanted is None or not wanted.strip():
        return _only_candidate(_catalogue(root, lambda _: True), axes)
    if "," in wanted and wanted not in root.fields:
        names = [name.strip() for name in wanted.split(",")]
        return ",".join(names), _stack([_named(root, name, None)[1] for name in names])
    return _named(root, wanted.strip(), axes)


def count_axes(node: Node, depth: int = 0) -> int:
    if isinstance(node, Cell) and 0 not in node.shape and depth < MAX_DEPTH:
        return len(node.shape) + count_axes(_first(node), depth + 1)
    return len(node.shape) if isinstance(node, Array) else 0


def summary(node: Node, depth: int = 0) -> str:
    """Describe a node's shape in a few words."""
    if isinstance(node, Array):
        return show_shape(node.shape)
    if isinstance(node, Cell):
        if not math.prod(node.shape):
            return "no cells"
        inner = summary(_first(node), depth + 1) if depth < MAX_DEPTH else "cells"
        noun = "cell" if node.shape == (1,) else "cells"
        return f"{show_shape(node.shape)} {noun} of {inner}"
    return node.what.split(",")[0] if isinstance(node, Other) else "a struct"


def _named(root: Struct, wanted: str, axes: Sequence[str] | None) -> tuple[str, Node]:
    name = wanted if wanted in root.fields else wanted.strip("/").replace("/", ".")
    # Other variables stay unopened: one of them may be huge, or damaged.
    found = _catalogue(root, lambda field: name == field or name.startswith(f"{field}."))
    if name not in found:
        found = _catalogue(root, lambda _: True)
    for spelling in (name, f"{name}_*"):
        if spelling in found:
            return spelling, found[spelling]
    inside = {key: node for key, node in found.items() if key.startswith(f"{name}.")}
    if inside:
        return _only_candidate(inside, axes)
    if re.search(r"[({\[]", name):
        raise InputError(
            f"{VARIABLE} takes no index: name the cell array's index in --axes, "
            "and pick it with --select"
        )
    raise InputError(
        f"no variable {name!r} for {VARIABLE}; the file holds {_listing(found)}"
        + nearest(name, list(found))
    )


def _only_candidate(found: dict[str, Node], axes: Sequence[str] | None) -> tuple[str, Node]:
    merged = _merged(found)
    candidates = {
        name: node for name, node in found.items() if name not in merged and _may_be_channel(node)
    }
    if "H_*" in candidates and "H" not in candidates:
        return "H_*", found["H_*"]
    # Frequencies, positions in time and settings are often saved beside the channel.
    for keep, beside in ((_is_complex_matrix, _is_real_vector), (_has_several, _is_scalar)):
        if any(map(keep, candidates.values())):
            candidates = {name: node for name, node in candidates.items() if not beside(node)}
    fitting = {
        name: node for name, node in candidates.items() if count_axes(node) == len(axes or ())
    }
    # A real array that happens to fit is not taken in place of a complex one that does not.
    has_complex = [any(map(_is_complex, each.values())) for each in (fitting, candidates)]
    if axes and len(fitting) == 1 and has_complex[0] == has_complex[1]:
        candidates = fitting
    if len(candidates) == 1:
        return next(iter(candidates.items()))
    if candidates:
        raise InputError(
            f"several variables could be the channel: {_listing(candidates)}; "
            f"choose with {VARIABLE}"
        )
    raise InputError(f"no array of numbers in the file, which holds {_listing(found)}")


def _catalogue(root: Struct, opened: Callable[[str], bool]) -> dict[str, Node]:
    """Return every variable by its dotted name, with numbered runs and (real, imag) pairs added."""
    top = Struct({name: field for name, field in root.fields.items() if opened(name)})
    found: dict[str, Node] = {}
    for name, node in _walk("", top, Budget(), 0):
        clash = Other("the name of two variables", may_be_channel=True, fix="rename one")
        found[name] = clash if name in found else node
    for name, (real, imaginary) in _pairs(found).items():
        found.setdefault(name, _paired(found[real], found[imaginary]))
    for name, members in _runs(found).items():
        found.setdefault(name, _stack([found[member] for member in members]))
    return found


def _walk(name: str, node: Node, budget: Budget, depth: int) -> Iterator[tuple[str, Node]]:
    budget.spend(1, depth)
    fields: dict[str, Callable[[], Node]] = {}
    if isinstance(node, Struct):
        fields = dict(node.fields)
    elif isinstance(node, Cell):
        leaves = list(_sample(node, budget, depth))
        structs = [leaf for leaf in leaves if isinstance(leaf, Struct)]
        fields = {key: partial(_field, node, key) for leaf in structs for key in leaf.fields}
        if not structs or any(map(_may_be_channel, leaves)):
            yield name, node
    else:
        yield name, node
    for key, field in fields.items():
        yield from _walk(f"{name}.{key}" if name else key, field(), budget, depth + 1)


def _sample(node: Node, budget: Budget, depth: int) -> Iterator[Node]:
    """Yield what a few evenly spaced cells hold, through any nesting."""
    budget.spend(1, depth)
    if not isinstance(node, Cell):
        yield node
        return
    count = math.prod(node.shape)
    for number in range(0, count, count // _SAMPLED_CELLS + 1):
        yield from _sample(node.item(_place(number, node.shape)), budget, depth + 1)


def _place(number: int, shape: Shape) -> Shape:
    return tuple(number // math.prod(shape[:axis]) % shape[axis] for axis in range(len(shape)))


def _field(node: Node, key: str) -> Node:
    """Return the field `key` of a struct, or of every struct in a cell array."""
    if isinstance(node, Cell):
        return replace(node, item=lambda at: _field(node.item(at), key))
    if isinstance(node, Struct) and key in node.fields:
        return node.fields[key]()
    return Other(f"without a field {key}")


def _first(cell: Cell) -> Node:
    return cell.item((0,) * len(cell.shape))


def _stack(nodes: Sequence[Node]) -> Cell:
    return Cell((len(nodes),), lambda at: nodes[at[0]])


def _runs(found: dict[str, Node]) -> dict[str, list[str]]:
    """Group numbered variables under one name, as H_0, H_1, ... under `H_*`.

    The numbers must run from 0 or 1 without a gap.
    """
    numbered = defaultdict(list)
    for name in found:
        if match := re.fullmatch(r"(.+)_([0-9]{1,9})", name):
            numbered[f"{match[1]}_*"].append((int(match[2]), name))
    runs = {}
    for name, members in numbered.items():
        numbers, names = zip(*sorted(members), strict=True)
        start = 1 if numbers[0] == 1 and len(numbers) > 1 else 0
        if numbers == tuple(range(start, start + len(numbers))):
            runs[name] = list(names)
    return runs


def _pairs(found: dict[str, Node]) -> dict[str, tuple[str, str]]:
    """Pair real and imaginary parts under one name, as H_real and H_imag under `H`.

    The other usual spellings are found too.
    """
    spellings = {name.lower(): name for name in found}
    pairs = {}
    for (name, node), (real, imaginary) in itertools.product(found.items(), PARTS):
        before, after = name[: -len(real)], name[len(real) :]
        for stem, spelt, other in (
            (before, before + real, before + imaginary),
            (after, real + after, imaginary + after),
        ):
            twin = spellings.get(other.lower()) if spelt.lower() == name.lower() else None
            if not twin or not _are_parts(node, found[twin]):
                continue
            # A bare r and i, or scalars I and Q, are more likely the rest of a workspace.
            if len(real) > 1 or (name.lower() != "r" and _has_several(node)):
                pairs[stem.strip("_.") or f"{name}+{twin}"] = (name, twin)
    return pairs


def _are_parts(real: Node, imaginary: Node) -> bool:
    if isinstance(real, Array) and isinstance(imaginary, Array):
        return real.shape == imaginary.shape and not (real.is_complex or imaginary.is_complex)
    return isinstance(real, Cell) and isinstance(imaginary, Cell) and real.shape == imaginary.shape


def _paired(real: Node, imaginary: Node) -> Node:
    if _are_parts(real, imaginary):
        if isinstance(real, Cell) and isinstance(imaginary, Cell):
            return replace(real, item=lambda at: _paired(real.item(at), imaginary.item(at)))
        if isinstance(real, Array) and isinstance(imaginary, Array):
            return Array(
                real.shape,
                True,
                lambda index: join_parts(real.read(index), imaginary.read(index)),
                real.matlab,
            )
    return Other("a real and an imaginary part that do not match", may_be_channel=True)


def _merged(found: dict[str, Node]) -> set[str]:
    """Return the variables that are only a part of another."""
    groups = [*_runs(found).values(), *_pairs(found).values()]
    return {name for group in groups for name in group}


def _may_be_channel(node: Node) -> bool:
    if isinstance(node, Cell):
        return any(map(_may_be_channel, _sample(node, Budget(), 0)))
    if isinstance(node, Array):
        return 0 not in node.shape
    return isinstance(node, Other) and node.may_be_channel


def _long_axes(node: Node) -> int:
    """Count the axes of more than one value, a cell array's own and its items' together."""
    if isinstance(node, Cell):
        inner = max(map(_long_axes, _sample(node, Budget(), 0)), default=0)
        return inner + sum(length > 1 for length in node.shape)
    return sum(length > 1 for length in node.shape) if isinstance(node, Array) else 2


def _is_complex(node: Node) -> bool:
    return any(isinstance(leaf, Array) and leaf.is_complex for leaf in _sample(node, Budget(), 0))


def _is_complex_matrix(node: Node) -> bool:
    return _is_complex(node) and _long_axes(node) > 1


def _is_real_vector(node: Node) -> bool:
    return not _is_complex(node) and _long_axes(node) <= 1


def _has_several(node: Node) -> bool:
    return _long_axes(node) > 0


def _is_scalar(node: Node) -> bool:
    return not _is_complex(node) and _long_axes(node) == 0


def _listing(found: dict[str, Node]) -> str:
    merged = _merged(found)
    names = [name for name in found if name not in merged]
    shown = [f"{name} ({summary(found[name])})" for name in names[:_LISTED]]
    if len(names) > _LISTED:
        shown.append(f"{len(names) - _LISTED} more")
    return ", ".join(shown) or "nothing"

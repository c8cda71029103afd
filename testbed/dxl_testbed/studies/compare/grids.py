"""A learner's parameters are chosen among the values that it declares, or that --tune gives."""

import inspect
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dxl_agents.learner_spec import LearnerSpec
from dxl_protocol.wire.fields import PARAMETERS, WireError
from dxl_testbed.errors import InputError

MAX_GRIDS, MAX_VALUES, MAX_KEYS = 10, 100, 6
MOST_TRIED_WHOLE = 12

_ATTRIBUTE = "parameter_grid"
_STRIDES = (-3, -1, 1, 3)

Parameters = dict[str, Any]
Place = tuple[int, ...]
"""A place is a mix of a grid's values, as the index of each."""


@dataclass(frozen=True, slots=True)
class ParameterGrid:
    """A parameter grid has the `values` that each parameter may take.

    A search tries every mix of them, unless it has a `start`.
    """

    values: dict[str, list[Any]]
    start: Place | None = None

    def at(self, place: Place) -> Parameters:
        return {key: each[n] for (key, each), n in zip(self.values.items(), place, strict=True)}

    def first_places(self) -> list[Place]:
        """List the mixes that a search tries first."""
        if self.start is not None:
            return [self.start, *self.around(self.start)]
        return list(itertools.product(*(range(len(each)) for each in self.values.values())))

    def beside(self, place: Place) -> list[Place]:
        """List the mixes that differ by one place in one value."""
        return [each for each in self.around(place) if math.dist(each, place) == 1]

    def around(self, place: Place) -> Iterator[Place]:
        """Yield the mixes that are a short or long stride away in one value, or one away in two."""
        axes = range(len(place))
        moves = [{axis: stride} for axis in axes for stride in _STRIDES]
        for pair in itertools.combinations(axes, 2):
            moves += [dict(zip(pair, s, strict=True)) for s in itertools.product((-1, 1), repeat=2)]
        lasts = [len(each) - 1 for each in self.values.values()]
        for move in moves:
            yield tuple(min(max(place[a] + move.get(a, 0), 0), lasts[a]) for a in axes)


def declared_grids(spec: LearnerSpec) -> list[ParameterGrid]:
    """Return the grids that a learner's class declares.

    A subclass with a constructor of its own inherits none.
    """
    for owner in getattr(spec.factory, "__mro__", (spec.factory,)):
        names = getattr(owner, "__dict__", {})
        if _ATTRIBUTE in names:
            try:
                return _read_grids(names[_ATTRIBUTE], _defaults_of(spec))
            except ValueError as error:
                raise InputError(f"{spec.choice.label}.{_ATTRIBUTE}: {error}") from None
        if "__init__" in names:
            break
    return []


def takes(spec: LearnerSpec, key: str) -> bool:
    """Say whether the learner can be built with a parameter of this name."""
    try:
        inspect.signature(spec.factory).bind_partial(1, **{key: None})
    except TypeError:
        return False
    return True


def _defaults_of(spec: LearnerSpec) -> Parameters:
    parameters = inspect.signature(spec.factory).parameters
    return {name: parameter.default for name, parameter in parameters.items()}


def _read_grids(declared: object, defaults: Parameters) -> list[ParameterGrid]:
    """Parse a class's `parameter_grid`. A large grid starts nearest to the `defaults`."""
    tables = [declared] if isinstance(declared, Mapping) else declared or []
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise ValueError('it must be a table such as {"step": [0.1, 1, 10]}, or a list of tables')
    if len(tables) > MAX_GRIDS or any(len(table) > MAX_KEYS for table in tables):
        raise ValueError(f"it takes at most {MAX_GRIDS} tables of {MAX_KEYS} parameters")
    grids = []
    for table in filter(None, tables):
        values = {key: _read_values(key, each) for key, each in table.items()}
        start = tuple(_nearest(each, defaults.get(key)) for key, each in values.items())
        is_small = math.prod(map(len, values.values())) <= MOST_TRIED_WHOLE
        grids.append(ParameterGrid(values, None if is_small else start))
    return grids


def _read_values(key: str, declared: object) -> list[Any]:
    """Parse the values that are declared for one parameter. Numbers are sorted."""
    is_list = isinstance(declared, Sequence | np.ndarray) and not isinstance(declared, str)
    values = list(itertools.islice(declared, MAX_VALUES + 1)) if is_list else []  # type: ignore[call-overload]
    if not 0 < len(values) <= MAX_VALUES:
        raise ValueError(f"{key!r} needs a list of 1 to {MAX_VALUES} values")
    values = [
        each.tolist() if isinstance(each, np.generic | np.ndarray) else each for each in values
    ]
    try:
        for each in values:
            PARAMETERS.read({key: each})
    except WireError:
        raise ValueError(f"{key!r} takes numbers, texts, booleans or lists of them") from None
    return sorted(values) if are_numbers(values) else values


def are_numbers(values: Sequence[Any]) -> bool:
    return all(type(each) in (int, float) for each in values)


def _nearest(values: list[Any], default: object) -> int:
    """Return the index of the value that is nearest to the default, or else of the middle one."""
    if are_numbers(values) and isinstance(default, int | float):
        return min(range(len(values)), key=lambda index: abs(values[index] - default))
    return next((n for n, each in enumerate(values) if each is default), len(values) // 2)

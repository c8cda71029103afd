"""State that simulated agents share through a class, which real processes could not share."""

import logging
import pickle
from collections import deque
from collections.abc import Iterable, Iterator
from types import FunctionType, ModuleType
from typing import NamedTuple

import numpy as np

from dxl.learners import BUILT_IN
from dxl_agents.learner_spec import LearnerSpec

_SHARED = "Simulated agents share that class, and real ones do not"
_MOST_OBJECTS = 100_000  # of one attribute
_PLAIN = (int, float, complex, str, bytes, type(None))


class _Seen(NamedTuple):
    """An object within an attribute, and its content if it can change in place.

    Holding the object keeps a new one from taking its place in memory.
    """

    value: object
    content: object

    def is_same_as(self, other: "_Seen") -> bool:
        is_same_object = self.value is other.value or isinstance(self.value, _PLAIN)
        return is_same_object and self.content == other.content


class ClassState:
    """The attributes of these learners' classes and of their bases, as they are now.

    Each agent has its own copy of a learner's file, so the classes that are defined there stay as
    they are. Those that are imported, installed or given from Python exist only once.
    """

    def __init__(self, specs: Iterable[LearnerSpec]) -> None:
        self._classes = {
            owner: spec.choice.label
            for spec in specs
            # A partial has its class as `func`.
            for owner in getattr(getattr(spec.factory, "func", spec.factory), "__mro__", ())
            if owner is not object and owner not in BUILT_IN.values()
        }
        self._before = {owner: _attributes(owner) for owner in self._classes}

    def warnings(self) -> list[str]:
        """Return a warning for each class whose attributes have changed since this was made."""
        found = []
        for owner, label in self._classes.items():
            before, after = self._before[owner], _attributes(owner)
            changed = [
                f"{owner.__name__}.{name}"
                for name in before | after
                if not _are_same(before.get(name, []), after.get(name, []))
            ]
            if changed:
                found.append(
                    f"{', '.join(changed)} changed during the run. {_SHARED}: if {label} does more "
                    "with it than log, these figures will not hold live. Keep an agent's state "
                    "on self"
                )
        return found


def tells_of_shared_state(warnings: str) -> bool:
    """Say whether one of `ClassState`'s warnings is in this text."""
    return _SHARED in warnings


def _are_same(before: list[_Seen], after: list[_Seen]) -> bool:
    return len(before) == len(after) and all(map(_Seen.is_same_as, before, after))


def _attributes(owner: type) -> dict[str, list[_Seen]]:
    """Return what a class's attributes hold now, by their names.

    Its methods are left out: a stored class of release 1.1 renews them each time that it loads.
    """
    return {
        name: list(_within(value))
        for name, value in vars(owner).items()
        if not (name.startswith("__") or isinstance(value, FunctionType))
    }


def _within(attribute: object) -> Iterator[_Seen]:
    """Yield the attribute and all that it holds, nearest first."""
    waiting, visited = deque([attribute]), set[int]()
    while waiting and len(visited) < _MOST_OBJECTS:
        value = waiting.popleft()
        if isinstance(value, _PLAIN):
            yield _Seen(value, repr(value))
        elif id(value) not in visited:
            visited.add(id(value))
            parts = _parts(value)
            yield _Seen(value, _content(value) or len(parts))
            waiting.extend(parts)


def _content(value: object) -> bytes:
    """Return what an array or a random generator holds, which has no parts that Python can see."""
    if isinstance(value, np.ndarray):
        return hash(value.tobytes()).to_bytes(8, signed=True)
    if isinstance(value, np.random.Generator):
        return pickle.dumps(value.bit_generator.state)
    return b""


def _parts(value: object) -> list[object]:
    if isinstance(value, dict):
        return [*value.keys(), *value.values()]
    if isinstance(value, list | tuple | set | deque):
        return list(value)
    if isinstance(value, type | ModuleType | logging.Logger):  # these are no agent's state
        return []
    return list(getattr(value, "__dict__", {}).values())

"""The `axes` and `select` options."""

import difflib
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from dxl_testbed.errors import InputError

MEANINGFUL = ("complex", "user", "time", "sample", "subcarrier", "rx", "tx")
"""Axes that are kept; `complex` has length 2, the real and the imaginary part."""

AXES = "--axes (scenario: channel.axes)"
SELECT = "--select (scenario: channel.select)"
MAX_LISTED = 100_000

Pick: TypeAlias = int | slice
Picks: TypeAlias = Mapping[str, Pick | list[Pick]]

_NAME = r"[^\W\d][\w-]*"
_NUMBER = r"\s*([+-]?[0-9]{1,18})?\s*"
_PICK = re.compile(rf"{_NUMBER}(?:(:){_NUMBER}(?::{_NUMBER})?)?")


def parse_axes(text: str) -> tuple[str, ...]:
    """Split the `axes` option into names, and mark a repeated one with a prime.

    `"User, rx, rx, tx"` gives `("user", "rx", "rx′", "tx")`.
    """
    names = re.findall(r"[^\s,;]+", text.lower().strip().strip("()[]"))
    if not names or not all(re.fullmatch(_NAME, name) for name in names):
        raise InputError(f"{AXES} takes names such as user,rx,tx, not {text!r}")
    for name in names:
        if names.count(name) > 1 and name not in ("rx", "tx"):
            raise InputError(f"{AXES} names {name} twice; give each axis a name of its own")
    if "rx" not in names and "tx" not in names and len(set(names) - set(MEANINGFUL)) > 1:
        raise InputError(f"{AXES} must call the antenna axes rx and tx, but has {','.join(names)}")
    return tuple(name + "′" * names[:n].count(name) for n, name in enumerate(names))


def role(axis: str) -> str:
    """Return what an axis means: its name without the primes that mark a repeat."""
    return axis.rstrip("′")


def parse_select(text: str) -> Picks:
    """Parse the `select` option into the indices that it picks on each axis.

    `"time=3,user=[2,5:8]"` gives `{"time": 3, "user": [2, slice(5, 8)]}`.
    """
    picks: dict[str, Pick | list[Pick]] = {}
    for term in filter(str.strip, re.findall(r"(?:\[[^\[\]]*\]|[^,;])+", text.lower())):
        name, _, value = (part.strip() for part in term.partition("="))
        is_list = value.startswith("[") and value.endswith("]")
        found = list(map(_PICK.fullmatch, value[1:-1].split(",") if is_list else [value]))
        matches = [match for match in found if match and (match[1] or match[2])]
        if len(matches) < len(found) or not re.fullmatch(_NAME, name):
            raise InputError(
                f"{SELECT} takes name=index, name=start:stop:step or name=[2,3,6], "
                f"such as subcarrier=10,user=0:8, not {term.strip()[:60]!r}"
            )
        if name in picks:
            raise InputError(f"{SELECT} picks {name} twice")
        if any(match[4] and not int(match[4]) for match in matches):
            raise InputError(f"{SELECT} has a step of 0 for {name}")
        items: list[Pick] = [
            slice(*(int(m[n]) if m[n] else None for n in (1, 3, 4))) if m[2] else int(m[1])
            for m in matches
        ]
        picks[name] = items if len(items) > 1 else items[0]
    return picks


def show_picks(picks: Picks) -> str:
    def shown(item: Pick | list[Pick]) -> str:
        if isinstance(item, slice):
            parts = (item.start, item.stop, item.step)
            return ":".join("" if part is None else str(part) for part in parts).removesuffix(":")
        return f"[{','.join(map(shown, item))}]" if isinstance(item, list) else str(item)

    return ",".join(f"{name}={shown(item)}" for name, item in picks.items())


def as_runs(indices: Sequence[int]) -> list[Pick]:
    """Shorten a list of indices: three or more in a row become a slice."""
    groups = itertools.groupby(enumerate(indices), lambda pair: pair[1] - pair[0])
    runs = ([index for _, index in pairs] for _, pairs in groups)
    return [each for r in runs for each in ([slice(r[0], r[-1] + 1)] if len(r) > 2 else r)]


def check_picks(picks: Picks, names: Sequence[str]) -> None:
    for name in picks:
        if name not in names:
            raise InputError(
                f"{SELECT} picks {name}, but the axes are {','.join(map(role, names))}"
                + (nearest(name, names) or f"; name it in {AXES}")
            )
        if f"{name}′" in names:
            raise InputError(f"{SELECT} cannot tell which {name} is meant; rename one in {AXES}")
    if "complex" in picks:
        raise InputError(f"the complex axis is always read whole; take it out of {SELECT}")


def pick(name: str, length: int, picks: Picks) -> Sequence[int]:
    """Return the indices that are read along one axis."""
    chosen = picks.get(name, slice(None))
    if length == 0:
        raise InputError(f"axis {name} is empty")
    if isinstance(chosen, list):
        parts = [_range(name, length, item) for item in chosen]
        indices: Sequence[int] = [index for part in parts for index in part[:MAX_LISTED]]
        if len(set(indices)) < sum(map(len, parts)):
            raise InputError(f"{SELECT} lists a {name} twice, or a run of over {MAX_LISTED:,}")
    else:
        indices = _range(name, length, chosen)
    if name == "complex" and length != 2:
        raise InputError(
            f"the complex axis holds (real, imag) and must have length 2, not {length}; "
            f"check {AXES}"
        )
    if role(name) not in MEANINGFUL and len(indices) > 1:
        raise InputError(
            f"axis {name} has {len(indices)} values: pick one with {SELECT}, such as {name}=0. Or "
            f"say in {AXES} what it is: user, subcarrier, time, or sample for independent draws"
            + nearest(name, MEANINGFUL)
        )
    return indices


def _range(name: str, length: int, chosen: Pick) -> range:
    if isinstance(chosen, int):
        if not -length <= chosen < length:
            raise InputError(
                f"{SELECT} picks {name}={chosen}, but that axis runs from 0 to {length - 1}"
            )
        chosen = slice(chosen, chosen + 1 or None)
    if not (indices := range(length)[chosen]):
        raise InputError(
            f"{SELECT} picks nothing of {name}, which runs from 0 to {length - 1}; "
            "a slice is start:stop:step, as in Python"
        )
    return indices


def nearest(word: str, known: Sequence[str]) -> str:
    """Return the end of a message that offers the likeliest spelling, if there is one."""
    spellings = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), spellings, n=1, cutoff=0.7)
    return f"; did you mean {spellings[close[0]]}?" if close else ""

"""Things in plots and pages are called as they were declared, or as `--label` says."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from dxl_agents.learner_spec import LearnerChoice
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.values import Label, Time, seconds, shown
from dxl_testbed.runs.measuring.terms import names_of_label
from dxl_testbed.scenario.documents import parse_value
from dxl_testbed.scenario.labels import Key

MAX_LABEL = 60

_OLD_AND_NEW = re.compile(r"((?:\[.*\]|\{.*\}|[^=])+)=(.+)", re.DOTALL)
_WITH_UNIT = re.compile(r"(.*?)( \([^()]*\))?", re.DOTALL)


class Names:
    """This holds the names that `--label` gives.

    Call it with a text to get what is shown in its place.
    """

    def __init__(self, options: Iterable[str] = ()) -> None:
        self._new: dict[str, str] = {}
        self._used: set[str] = set()
        for option in options:
            match = _OLD_AND_NEW.fullmatch(option.strip())
            if not match:
                raise InputError(f"--label takes OLD=NEW, as in dxl=DXL, not {shown(option)}")
            if len(match[2].strip()) > MAX_LABEL:
                raise InputError(f"--label: a label has at most {MAX_LABEL} characters")
            self._new[match[1].strip()] = match[2].strip()

    def __call__(self, text: str, *others: str) -> str:
        """Return what is shown in place of `text`.

        `others` are more names for the same thing. A unit stays, unless the new text has one.
        """
        parts = _WITH_UNIT.fullmatch(text)
        assert parts is not None
        name, unit = parts.groups("")
        keys = names_of_label(name) if self._new else ()
        for old in (text, *others, *keys, name):
            if new := self._new.get(old):
                self._used.add(old)
                return new if old == text or new.endswith(")") else new + unit
        return text

    def warnings(self) -> list[str]:
        """Warn of each label that renamed nothing. Ask when everything has been drawn."""
        unused = (old for old in self._new if old not in self._used)
        return [f"--label renamed nothing: no plot shows {shown(old)}" for old in unused]


def by_shortest_name(given: Iterable[Path]) -> dict[str, Path]:
    """Name each file or folder once, by the shortest ending that tells it from the others."""
    paths = list(dict.fromkeys(path.resolve() for path in given))
    depth = 1
    while len({path.parts[-depth:] for path in paths}) < len(paths):
        depth += 1
    return {"/".join(path.parts[-depth:]): path for path in paths}


class Varied(NamedTuple):
    """This is a varied key and its values, as a plot shows them.

    If they are numbers, they have `places` on an axis called `axis`.
    """

    axis: str
    legend: str
    texts: dict[str, str]
    places: dict[str, float] | None


def show_values(key: Key, values: Sequence[str], names: Names) -> Varied:
    """Name a key and its values, and place them on an axis if they are numbers."""
    numbers, legend = _numbers(key, values), names(key.label.title, key.name)
    if numbers is None:
        texts = [_text(key, value) for value in values]
        distinct = texts if len(set(texts)) == len(texts) else values
        named = {value: names(text, value) for value, text in zip(values, distinct, strict=True)}
        return Varied(legend, legend, named, None)
    factor, unit, texts = 1.0, key.label.unit, list(values)
    if isinstance(key.kind, Time):
        factor, unit = (1e-9, "s") if max(numbers) > 10**9 else (1e-6, "ms")
        texts = [seconds(number / 1e9) for number in numbers]
    elif unit == "bit/s":
        factor, unit = 1e-3, "kbit/s"
        texts = [f"{number:.0f}" for number in numbers]
    elif unit:
        texts = [f"{number:g}" for number in numbers]
    return Varied(
        names(Label(key.label.name, unit).title, key.name),
        legend,
        {value: names(text, value) for value, text in zip(values, texts, strict=True)},
        {value: factor * number for value, number in zip(values, numbers, strict=True)},
    )


def show_keys(keys: Sequence[Key], points: Iterable[Sequence[str]], names: Names) -> list[Varied]:
    """Name each key and its values, for points that each have a value for every key."""
    columns = (list(dict.fromkeys(column)) for column in zip(*points, strict=True))
    return [show_values(key, values, names) for key, values in zip(keys, columns, strict=True)]


def _numbers(key: Key, values: Sequence[str]) -> list[float] | None:
    """Read the values as numbers, or return None unless all of them are."""
    try:
        return [float(key.kind.read(parse_value(value))) for value in values]
    except (ValueError, TypeError):
        return None


def _text(key: Key, value: str) -> str:
    """Word a value. A table reads as its name or kind, and then its other keys."""

    def words(name: str, each: object) -> str:
        if isinstance(each, dict):
            told = ((k, words(f"{name}.{k}", v)) for k, v in each.items())
            return ", ".join(v if k in ("name", "kind", "model") else f"{k} {v}" for k, v in told)
        if isinstance(each, list):
            return " / ".join(words(name, item) for item in each)
        return LearnerChoice.parse(str(each)).name if name == "learner.name" else str(each)

    parsed = parse_value(value)
    return (words(key.name, parsed) or "none") if isinstance(parsed, str | list | dict) else value

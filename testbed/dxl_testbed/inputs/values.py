"""The kinds of value in a scenario: their limits, and how they are read and saved."""

import difflib
import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pydantic import BaseModel, ConfigDict
from pydantic_core import core_schema

from dxl_testbed.inputs.limits import MAX_AGENTS

_UNITS_NS = {"h": 3600 * 10**9, "min": 60 * 10**9, "s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_SPELLINGS = {
    **dict.fromkeys(("", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("msec", "millisecond", "milliseconds"), "ms"),
    **dict.fromkeys(("µs", "μs", "usec", "microsecond", "microseconds"), "us"),
    **dict.fromkeys(("m", "mins", "minute", "minutes"), "min"),
    **dict.fromkeys(("hr", "hour", "hours"), "h"),
}
_QUANTITY = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,3})?)\s*(\D*)")
MS = _UNITS_NS["ms"]
RATE = "bit/s/Hz"
BIT_RATES = {"bit": 1.0, "kbit": 1e3, "mbit": 1e6, "gbit": 1e9}
UNIT_ADVICE = 'A bare number is in seconds: for milliseconds, write "50ms"'


def shown(value: object) -> str:
    """Return a value's `repr` for a message, cut to 60 characters."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def nearest(word: str, choices: Iterable[str]) -> str | None:
    close = difflib.get_close_matches(word.lower()[:100], list(choices), 1, 0.55)
    return close[0] if close else None


def format_duration(duration_ns: int) -> str:
    for unit in ("s", "ms", "us"):
        if duration_ns % _UNITS_NS[unit] == 0:
            return f"{duration_ns // _UNITS_NS[unit]}{unit}"
    return f"{duration_ns}ns"


def seconds(time: float) -> str:
    """Format a time in seconds for people to read."""
    return f"{time * 1000:.3g} ms" if 0 < time < 0.9995 else f"{time:.4g} s"


def slot_ranges(slots: Iterable[int]) -> str:
    """Format rising numbers as `0-2, 5, 6`."""
    parts = []
    for _, pairs in itertools.groupby(enumerate(slots), lambda pair: pair[1] - pair[0]):
        run = [str(slot) for _, slot in pairs]
        parts += [f"{run[0]}-{run[-1]}"] if len(run) > 2 else run
    return ", ".join(parts)


def quantity(value: object) -> tuple[Decimal, str] | None:
    """Split a value into a number and the unit typed after it. Returns None if it is no number."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    match = _QUANTITY.fullmatch(str(value).strip().lower().replace("−", "-")[:100])
    return (Decimal(match[1]), match[2]) if match else None


@dataclass(frozen=True)
class Label:
    """This is what a plot calls a key.

    A time's unit is chosen there, and {fault} is a fault's kind.
    """

    name: str
    unit: str = ""

    @property
    def title(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


class Table(BaseModel):
    """A table is a group of scenario keys.

    Each is a field, annotated with its `Kind` and `Label`.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Kind:
    """A kind says how one sort of scenario value is read, checked and saved.

    `read` takes what was typed, or raises ValueError. `write` gives what reads as the value.
    """

    def read(self, value: object) -> Any:
        raise NotImplementedError

    def write(self, value: Any) -> Any:
        return value

    def __get_pydantic_core_schema__(self, *_: object) -> core_schema.CoreSchema:
        writer = core_schema.plain_serializer_function_ser_schema(self.write)
        return core_schema.no_info_plain_validator_function(self.read, serialization=writer)


@dataclass(frozen=True)
class Time(Kind):
    """This kind is a time in nanoseconds, read from seconds or from text with a unit.

    `forever` allows that word, as None.
    """

    low: int = 0
    high: int = 10_000 * _UNITS_NS["h"]
    forever: bool = False

    def read(self, value: object) -> int | None:
        if self.forever and str(value).strip().lower() in ("forever", "inf"):
            return None
        number, unit = quantity(value) or (None, "")
        unit = _SPELLINGS.get(unit, unit)
        if number is None or unit not in _UNITS_NS:
            raise ValueError(f'{shown(value)} is no time: write "10 ms", "1.5 s" or 0.01 (seconds)')
        result = round(number * _UNITS_NS[unit])
        if not self.low <= result <= self.high:
            limits = f"{format_duration(self.low)} to {format_duration(self.high)}"
            raise ValueError(f"must be from {limits}, not {shown(value)}")
        return result

    def write(self, value: int | None) -> str:
        return "forever" if value is None else format_duration(value)


class Real(Kind):
    """This kind is a number from `low` to `high`.

    Each keyword is a unit that may follow it, with its factor.
    """

    def __init__(self, low: float, high: float, **units: float) -> None:
        self.low, self.high, self.units = low, high, {"": 1.0, **units}

    def read(self, value: object) -> float:
        number, unit = quantity(value) or (None, "")
        factor = self.units.get(
            {"%": "percent"}.get(unit, unit.removesuffix("/s").replace("/", ""))
        )
        result = math.nan if number is None or factor is None else float(number) * factor
        if not self.low <= result <= self.high:
            limits = f"{self.low:g} to {self.high:g}"
            known = ", ".join(filter(None, self.units))
            hint = f" (its units are {known})" if known and number and factor is None else ""
            if unit == "dbm" and "db" in self.units:
                hint = " (a power in dBm goes in agents.power_dbm or --power-dbm)"
            raise ValueError(f"must be a number from {limits}, not {shown(value)}{hint}")
        return result


@dataclass(frozen=True)
class Whole(Kind):
    """This kind is a whole number from `low` to `high`."""

    low: int
    high: int

    def read(self, value: object) -> int:
        number, unit = quantity(value) or (None, "")
        if number is None or unit or not self.low <= number <= self.high or number != int(number):
            limits = f"{self.low} to {self.high:,}"
            raise ValueError(f"must be a whole number from {limits}, not {shown(value)}")
        return int(number)


class Choice(Kind):
    """This kind is one of a few words, typed in upper or lower case."""

    def __init__(self, *choices: str) -> None:
        self.choices = choices

    def read(self, value: object) -> str:
        word = value.strip().lower() if isinstance(value, str) else ""
        spellings = {choice.lower(): choice for choice in self.choices}
        if word not in spellings:
            close = nearest(word, spellings)
            hint = f" (did you mean {spellings[close]}?)" if close else ""
            raise ValueError(f"{shown(value)} is not one of {', '.join(self.choices)}{hint}")
        return spellings[word]


class Flag(Kind):
    """This kind is true or false, which may also be typed as yes or no, on or off, 1 or 0."""

    def read(self, value: object) -> bool:
        word = str(value).strip().lower()
        if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            raise ValueError(f"must be true or false, not {shown(value)}")
        return word in ("true", "yes", "on", "1")


@dataclass(frozen=True)
class Text(Kind):
    """This kind is text that is not blank.

    With `parts`, a list stands for its items with commas between.
    """

    parts: bool = False

    def read(self, value: object) -> str:
        if self.parts and isinstance(value, list) and value:
            return ",".join(map(Text().read, value))
        if not isinstance(value, str) or not value.strip() or len(value) > 4000 or "\0" in value:
            raise ValueError(f"must be text in quotes, not {shown(value)}")
        return value.strip()


@dataclass(frozen=True)
class OneOrMore(Kind):
    """This kind is one value of the kind `each`, or a tuple of them."""

    each: Kind

    def read(self, value: object) -> Any:
        if value == []:
            raise ValueError("the list is empty")
        read = self.each.read
        return tuple(map(read, value)) if isinstance(value, list) else read(value)

    def write(self, value: Any) -> Any:
        values = list(map(self.each.write, value if isinstance(value, tuple) else [value]))
        return values[0] if len(set(values)) == 1 else values


class PerAgent(OneOrMore):
    """This kind is one value for all agents, or a tuple with one for each."""


class Slots(Kind):
    """This kind names some agents, by number or as ranges such as 0-2. It reads `all` as None."""

    def read(self, value: object) -> tuple[int, ...] | None:
        if isinstance(value, str) and value.strip().lower() == "all":
            return None
        if isinstance(value, str):
            value = value.split(",")
        items = value if isinstance(value, list) else [value]
        if not 0 < len(items) <= MAX_AGENTS:
            raise ValueError(f"the list must have from 1 to {MAX_AGENTS:,} items")
        slots: set[int] = set()
        for item in items:
            ends = re.fullmatch(r"\s*(\d+)\s*[-–]\s*(\d+)\s*", str(item))
            first, last = map(Whole(0, MAX_AGENTS - 1).read, ends.groups() if ends else [item] * 2)
            if first > last:
                raise ValueError(f"the range {shown(item)} runs backwards")
            slots.update(range(first, last + 1))
        return tuple(sorted(slots))

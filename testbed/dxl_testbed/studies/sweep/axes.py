"""Parse what a sweep varies: its scenarios, and the keys and values of `--vary`."""

import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from dxl_testbed.errors import InputError
from dxl_testbed.inputs.values import quantity
from dxl_testbed.scenario import Source
from dxl_testbed.scenario.documents import parse_value
from dxl_testbed.views.labels import by_shortest_name

MAX_POINTS = 10_000

Axes = dict[str, dict[str, Any]]
"""Axes have each varied key's values, by the text that stands for each in tables."""


def read_axes(options: Sequence[str]) -> Axes:
    """Return the axes of `--vary`."""
    listed = parse_axes(options).items()
    return {key: {text: parse_value(text) for text in texts} for key, texts in listed}


def name_scenarios(paths: Sequence[Path]) -> dict[str, Source]:
    """Name a sweep's scenario files. With none it has the built-in scenario."""
    if len(paths) < 2:
        return {"": paths[0] if paths else None}
    named = by_shortest_name(paths)
    if len(named) < len(paths):
        raise InputError("a scenario is named twice")
    short = {name.removesuffix(".toml"): path for name, path in named.items()}
    return dict(short if len(short) == len(named) else named)


def parse_axes(options: Sequence[str], flag: str = "--vary") -> dict[str, list[str]]:
    """Return the keys and values in `KEY=A,B`. Commas in brackets or quotes are part of a value."""
    axes: dict[str, list[str]] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        items, depth = [""], 0
        for piece in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
            if piece in ("[", "{"):
                depth += 1
            elif piece in ("]", "}"):
                depth -= 1
            if piece == "," and not depth:
                items.append("")
            else:
                items[-1] += piece
        values = [value for item in items for value in _expand(item.strip())]
        if not key or not all(values):
            raise InputError(f"{flag} takes KEY=A,B, as in learner.step=1,10, not {option!r}")
        if key in axes or len(set(values)) < len(values):
            raise InputError(f"{flag} repeats {key}, or one of its values")
        axes[key] = values
    return axes


def _expand(item: str) -> list[str]:
    """Return the values of FIRST:LAST:STEP, with both ends. Anything else is one value."""
    parts = [part for part in map(quantity, item.split(":")) if part is not None]
    if len(parts) != 3 or item.count(":") != 2:
        return [item]
    first, last, step = (number for number, _ in parts)
    units = {unit for number, unit in parts if unit or number}
    if len(units) > 1:
        raise InputError(f"the range {item} needs one unit throughout, as in 10ms:50ms:10ms")
    steps = (last - first) / step if step else Decimal(0)
    if steps < 1:
        raise InputError(
            f"the range {item} has under two values: write FIRST:LAST:STEP, as in 2:10:2"
        )
    if steps >= MAX_POINTS:
        raise InputError(f"the range {item} has more than {MAX_POINTS:,} values")
    unit = units.pop()
    return [f"{(first + n * step).normalize():f}{unit}" for n in range(int(steps) + 1)]

"""Parse the keys and values of `--vary`."""

import re
from collections.abc import Sequence
from decimal import Decimal

from dxl_testbed.errors import InputError
from dxl_testbed.inputs.values import quantity

MAX_POINTS = 10_000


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

"""Turn what a Python caller gives to a study into what its command would be given."""

import functools
import json
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from dxl_testbed.errors import InputError
from dxl_testbed.scenario.documents import plain

Words = str | Iterable[str] | None
"""Words are one text, several, or none."""


def listed(words: Words) -> list[str]:
    return [words] if isinstance(words, str) else list(words or ())


def label_options(labels: Mapping[str, str] | None) -> list[str]:
    """Write new names by old ones as `--label` takes them."""
    return [f"{old}={new}" for old, new in (labels or {}).items()]


def check_count(name: str, count: object, most: int) -> None:
    """Raise InputError unless this argument is a whole number from 1 to `most`."""
    if not (isinstance(count, numbers.Integral) and 1 <= int(count) <= most):
        raise InputError(f"{name} takes a whole number from 1 to {most:,}, not {count!r}")


def as_text(value: Any, *, is_inner: bool = False) -> str:
    """Write a value as it would be typed after `--vary`. A class goes by its name."""
    if isinstance(value, functools.partial):
        given = ", ".join(f"{key}={each!r}" for key, each in value.keywords.items())
        return f"{as_text(value.func)}({given})"
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__))
    value = plain(value)
    if isinstance(value, dict):
        return "{" + ",".join(f"{k}={as_text(v, is_inner=True)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(as_text(item, is_inner=True) for item in value) + "]"
    if isinstance(value, bool) or (is_inner and isinstance(value, str)):
        return json.dumps(value, ensure_ascii=False)
    return f"{value:.15g}" if isinstance(value, float) else str(value)

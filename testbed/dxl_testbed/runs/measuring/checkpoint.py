"""The format of checkpoint.json, from which the analysis of an unfinished run can go on.

It has the fields of `Position`, and under `course` those of all the course's parts side by side.
A field's name is therefore part of the format, and a new field needs a default.
"""

import json
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from dxl_testbed.runs.measuring.course import Course
from dxl_testbed.runs.older_runs import upgraded_checkpoint

_PARTS = ("rule", "schedule", "shortfall", "convergence", "recoveries")
_ADAPTERS: dict[type, TypeAdapter[Any]] = {}


@dataclass(slots=True)
class Position:
    """This is how far an analysis has come: its last broadcast, last `row`, and broadcast count."""

    seq: int = -1
    row: int = -1
    broadcasts: int = 0


def pack_checkpoint(position: Position, course: Course) -> bytes:
    fields: dict[str, Any] = {}
    for name in _PARTS:
        fields |= _plain(getattr(course, name))
    return json.dumps({"course": fields} | _plain(position)).encode()


def unpack_checkpoint(data: bytes, course: Course) -> Position:
    """Put the stored state into `course`. A damaged checkpoint raises, and changes nothing."""
    stored = upgraded_checkpoint(json.loads(data))
    position: Position = _adapter(Position).validate_python(stored)
    kinds = {name: type(getattr(course, name)) for name in _PARTS}
    parts = {name: _adapter(kind).validate_python(stored["course"]) for name, kind in kinds.items()}
    for name, part in parts.items():
        setattr(course, name, part)
    return position


def _plain(part: object) -> dict[str, Any]:
    fields: dict[str, Any] = _adapter(type(part)).dump_python(part, mode="json")
    return fields


def _adapter(kind: type) -> TypeAdapter[Any]:
    """Return pydantic's adapter for a type.

    Building one takes milliseconds, so each is built on first use and kept.
    """
    if kind not in _ADAPTERS:
        _ADAPTERS[kind] = TypeAdapter(kind)
    return _ADAPTERS[kind]

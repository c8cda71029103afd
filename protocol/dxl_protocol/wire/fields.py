"""These are the kinds of value in a message, each with the check that guards it.

A message is a dataclass whose fields are annotated with a `Field`. `record` turns such a class
into a reader and a writer of msgpack maps.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, get_type_hints


class WireError(ValueError):
    """The peer sent something unusable. `reason` is the name under which it is counted."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(detail or reason)
        self.reason = reason


@dataclasses.dataclass(frozen=True, slots=True)
class Field:
    """A field is one kind of value on the wire.

    Attributes:
        read: Checks a value from the wire and returns it as Python has it, or raises WireError.
        write: Turns a value into what msgpack takes. With None it goes as it is.
        limits: The least and the greatest value, or every choice.
        sparse: Whether it is left out of a message at its default.
    """

    read: Callable[[Any], Any]
    write: Callable[[Any], Any] | None = None
    limits: tuple[Any, ...] = ()
    sparse: bool = False


def added(field: Field) -> Field:
    """Mark a field that came after release 1.0. It is left out at its default."""
    return dataclasses.replace(field, sparse=True)


def integer(low: int = 0, high: int = 2**62) -> Field:
    def read(value: Any) -> int:
        if type(value) is int and low <= value <= high:
            return value
        raise WireError("malformed", f"expected an integer from {low} to {high}")

    return Field(read, limits=(low, high))


def _read_flag(value: Any) -> bool:
    if type(value) is bool:
        return value
    raise WireError("malformed", "expected true or false")


FLAG = Field(_read_flag)


def number(low: float, high: float) -> Field:
    def read(value: Any) -> float:
        if type(value) in (int, float) and low <= value <= high:
            return float(value)
        raise WireError("malformed", f"expected a number from {low} to {high}")

    return Field(read, limits=(low, high))


def octets(length: int) -> Field:
    def read(value: Any) -> bytes:
        if type(value) is bytes and len(value) == length:
            return value
        raise WireError("malformed", f"expected {length} bytes")

    return Field(read)


def text(longest: int) -> Field:
    """Return a field of printable text, so that no peer can send control codes to a terminal."""

    def read(value: Any) -> str:
        if type(value) is str and len(value) <= longest and value.isprintable():
            return value
        raise WireError("malformed", f"expected at most {longest} printable characters")

    return Field(read)


def one_of(*choices: str) -> Field:
    def read(value: Any) -> str:
        if type(value) is str and value in choices:
            return value
        raise WireError("malformed", f"expected one of {', '.join(choices)}")

    return Field(read, limits=choices)


def sequence(item: Field) -> Field:
    def read(value: Any) -> tuple[Any, ...]:
        if type(value) is not list:
            raise WireError("malformed", "expected an array")
        return tuple(map(item.read, value))

    write = item.write
    return Field(read, None if write is None else lambda values: list(map(write, values)))


def _read_parameters(value: Any) -> dict[str, Any]:
    if type(value) is dict and len(value) <= 64:
        for name, entry in value.items():
            items = entry if type(entry) is list else [entry]
            if type(name) is not str or not all(map(_is_plain, items)):
                break
        else:
            return value
    raise WireError("malformed", "expected at most 64 numbers, texts, booleans or lists of them")


def _is_plain(value: Any) -> bool:
    return type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value))


PARAMETERS = Field(_read_parameters)


def record(cls: Any) -> Field:
    """Return the field that holds a dataclass as a map.

    Unknown keys are ignored, and a missing or nil one takes its default.
    """
    hints = get_type_hints(cls, include_extras=True)
    readers, writers = [], []
    for field in dataclasses.fields(cls):
        kind: Field = hints[field.name].__metadata__[0]
        unsent = field.default if kind.sparse else None  # the value that is left off the wire
        readers.append((field.name, kind.read, field.default))
        writers.append((field.name, kind.write, unsent))

    def read(value: Any) -> Any:
        if type(value) is not dict:
            raise WireError("malformed", "expected a map")
        arguments = []
        for name, read_field, default in readers:
            entry = value.get(name)
            if entry is not None:
                arguments.append(read_field(entry))
            elif default is dataclasses.MISSING:
                raise WireError("malformed", f"{name} is missing")
            else:
                arguments.append(default)
        return cls(*arguments)

    def write(instance: Any) -> dict[str, Any]:
        content = {}
        for name, write_field, unsent in writers:
            entry = getattr(instance, name)
            if entry is not None and (unsent is None or entry != unsent):
                content[name] = entry if write_field is None else write_field(entry)
        return content

    return Field(read, write)

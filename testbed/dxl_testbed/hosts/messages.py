"""These messages pass between the launcher and a host, over the login's input and output.

A host is trusted with no more than its agents are, so they are msgpack and are checked.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, get_args

from dxl_protocol.wire import fields
from dxl_protocol.wire.fields import Field, WireError, integer, octets, record, sequence, text

GREETING = b"dxl-host-line-1 "
"""Each end starts with this, its release and a line end. A login's scripts may talk before that."""

PING_S = 0.25
SILENCE_S = 9
"""After so long without a byte, each end takes the other for gone."""

MAX_CODE_BYTES = 32 * 2**20
MAX_ERROR_LINES, MAX_ERROR_LINE = 100, 1000


def _read_code(value: Any) -> bytes:
    if type(value) is not bytes:
        raise WireError("malformed", "expected bytes")
    return value


Count = Annotated[int, integer()]
Key = Annotated[str, text(40)]

# From the launcher.


@dataclass(frozen=True, slots=True)
class Keys:
    """These are the fields of `ClientKeys`."""

    receiver: Key
    public: Key
    secret: Key = field(repr=False)


@dataclass(frozen=True, slots=True)
class LearnerFile:
    """This is a user's file, with the path that it has on the launcher's machine."""

    path: Annotated[str, text(4096)]
    code: Annotated[bytes, Field(_read_code)] = field(repr=False)


@dataclass(frozen=True, slots=True)
class Seat:
    """A seat is one agent to start. A user's learner is the class `learner` in a `file`."""

    slot: Count
    agent: Annotated[bytes, octets(16)]
    life: Count
    file: Annotated[int | None, integer()] = None
    learner: Annotated[str, text(1000)] = ""


@dataclass(frozen=True, slots=True)
class Begin:
    """This has a host, which the results call `name`, start its agents for the run numbered `run`.

    They reach the receiver's `port` through the tunnel, or directly if there is a `receiver`. If
    that listens `everywhere`, the address from which the login came is tried first.
    """

    run: Count
    name: Annotated[str, text(255)]
    seats: Annotated[tuple[Seat, ...], sequence(record(Seat))]
    files: Annotated[tuple[LearnerFile, ...], sequence(record(LearnerFile))]
    port: Annotated[int, integer(1, 65534)]
    receiver: Annotated[str, text(255)] = ""
    everywhere: Annotated[bool, fields.FLAG] = False
    keys: Annotated[Keys | None, record(Keys)] = None


@dataclass(frozen=True, slots=True)
class Dismiss:
    """This has a host end its agents."""


@dataclass(frozen=True, slots=True)
class Pong:
    """A pong returns a ping's time."""

    sent_ns: Count


# From a host.


@dataclass(frozen=True, slots=True)
class Ping:
    """A ping is a host's sign of life, with the time on its own clock."""

    sent_ns: Count


@dataclass(frozen=True, slots=True)
class RoundTrip:
    """This is one round trip on the way that the run's traffic takes."""

    run: Count
    time_ns: Count


@dataclass(frozen=True, slots=True)
class Unreachable:
    """A host cannot reach the receiver directly, and goes on trying."""

    run: Count
    cause: Annotated[str, text(MAX_ERROR_LINE)]


@dataclass(frozen=True, slots=True)
class Done:
    """A host's agents have ended, with the lines of their `error` if they failed."""

    run: Count
    error: Annotated[tuple[str, ...], sequence(text(MAX_ERROR_LINE))] = ()
    bad_input: Annotated[bool, fields.FLAG] = False


Message = Begin | Dismiss | Pong | Ping | RoundTrip | Unreachable | Done

_FIELDS: dict[str, Any] = {cls.__name__: record(cls) for cls in get_args(Message)}


def as_map(message: Message) -> dict[str, Any]:
    name = type(message).__name__
    return {"type": name, **_FIELDS[name].write(message)}


def from_map(content: dict[str, Any]) -> Message | None:
    """Read a message, or return None for one of a later release. Raises WireError if malformed."""
    known = _FIELDS.get(str(content.get("type")))
    message: Message | None = known and known.read(content)
    return message

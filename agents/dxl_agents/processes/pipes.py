"""What a supervisor, its fork server and its agents tell each other, and how it crosses a pipe.

Records are pickled: the pipes are private, and both ends are this installation.
"""

import contextlib
import os
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from dxl_agents.agent import Event, Identity
from dxl_agents.learner_spec import LearnerChoice
from dxl_protocol.transport.address import Address
from dxl_protocol.transport.keys import ClientKeys

_PIECE_BYTES = 224  # as a line, within the 512 bytes that every POSIX pipe writes whole


@dataclass(frozen=True, slots=True)
class Setup:
    """A fork server's first record: what all its agents have in common."""

    address: Address
    keys: ClientKeys | None


@dataclass(frozen=True, slots=True)
class Start:
    index: int
    identity: Identity
    learner: LearnerChoice | None


@dataclass(frozen=True, slots=True)
class Signal:
    index: int
    action: Literal["kill", "pause", "resume"]


@dataclass(frozen=True, slots=True)
class Reap:
    """Report the agents whose processes have ended."""


@dataclass(frozen=True, slots=True)
class Spawned:
    """The only record for an agent that is spawned, and so inherits nothing."""

    setup: Setup
    start: Start
    parent: int


@dataclass(frozen=True, slots=True)
class Report:
    index: int
    event: Event


@dataclass(frozen=True, slots=True)
class Exited:
    index: int


Record = Setup | Start | Signal | Reap | Spawned | Report | Exited


def write_record(pipe: int, record: Record) -> None:
    """Agents share a pipe, so a record goes in short lines, each of which names its writer."""
    data = pickle.dumps(record)
    for offset in range(0, len(data), _PIECE_BYTES):
        piece = data[offset : offset + _PIECE_BYTES].hex()
        os.write(pipe, f"{os.getpid()} {offset} {len(data)} {piece}\n".encode())


def read_records(pipe: Iterable[bytes]) -> Iterator[Record]:
    """Each record that arrives whole. One whose writer dies halfway is left out."""
    unfinished: dict[bytes, bytearray] = {}
    for line in pipe:
        with contextlib.suppress(ValueError):  # a line cut short, or a library's stray print
            writer, offset, size, piece = line.split()
            unfinished.setdefault(writer, bytearray())[int(offset) :] = bytes.fromhex(
                piece.decode()
            )
            if len(unfinished[writer]) == int(size):
                yield pickle.loads(unfinished.pop(writer))

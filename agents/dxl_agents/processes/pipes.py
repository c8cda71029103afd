"""A supervisor, its fork server and its agents send each other these records through pipes.

Records are pickled: the pipes are private, and both ends are this installation.
"""

import contextlib
import os
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from dxl_agents.events import Event, Identity
from dxl_agents.learner_spec import LearnerChoice
from dxl_protocol.transport.address import Address
from dxl_protocol.transport.keys import ClientKeys

_PIECE_BYTES = 224  # as a line, within the 512 bytes that every POSIX pipe writes whole


@dataclass(frozen=True, slots=True)
class Setup:
    """This is a fork server's first record: what all its agents have in common."""

    address: Address
    keys: ClientKeys | None
    host: str
    offers: tuple[Path, ...]


@dataclass(frozen=True, slots=True)
class Start:
    """This command starts the agent `index`, with the `learner` that its host chose, if any."""

    index: int
    identity: Identity
    learner: LearnerChoice | None


@dataclass(frozen=True, slots=True)
class Signal:
    """This command kills, pauses or resumes the process of the agent `index`."""

    index: int
    action: Literal["kill", "pause", "resume"]


@dataclass(frozen=True, slots=True)
class Reap:
    """This command asks for an `Exited` for each agent whose process has ended."""


@dataclass(frozen=True, slots=True)
class Spawned:
    """This is the only record for an agent that is spawned, and so inherits nothing."""

    setup: Setup
    start: Start
    parent: int


@dataclass(frozen=True, slots=True)
class Report:
    """A report carries an event from the agent `index` to its supervisor."""

    index: int
    event: Event


@dataclass(frozen=True, slots=True)
class Exited:
    """This record says that the process of the agent `index` has ended."""

    index: int


Record = Setup | Start | Signal | Reap | Spawned | Report | Exited


def write_record(pipe: int, record: Record) -> None:
    """Write a record in short lines that each name their writer, since agents share a pipe."""
    data = pickle.dumps(record)
    for offset in range(0, len(data), _PIECE_BYTES):
        piece = data[offset : offset + _PIECE_BYTES].hex()
        os.write(pipe, f"{os.getpid()} {offset} {len(data)} {piece}\n".encode())


def read_records(pipe: Iterable[bytes]) -> Iterator[Record]:
    """Yield each record that arrives whole. One whose writer dies halfway is left out."""
    unfinished: dict[bytes, bytearray] = {}
    for line in pipe:
        with contextlib.suppress(ValueError):  # a line cut short, or a library's stray print
            writer, offset, size, piece = line.split()
            content = bytes.fromhex(piece.decode())
            so_far = unfinished.setdefault(writer, bytearray())
            so_far[int(offset) :] = content  # a piece at 0 replaces a record that was cut short
            if len(so_far) == int(size):
                yield pickle.loads(unfinished.pop(writer))

"""The recording's format: records in segment files, each file opening with the whole state.

A record is its length, that length's complement and a CRC-32 (4 bytes each, little-endian), then
a msgpack array. Each CRC continues from the one before, so a missing record shows too.
Records are appended ten times a second, to segments of about 8 MB named by their first broadcast.

    ["opening", 1, about, broadcasts, changes]
        Starts a segment, with the broadcasts so far and a change for each slot of the run.
    ["opening", 2, about, broadcasts, changes, subcarriers]
        Does the same for a run with subcarriers, whose X are stacks. A flat run has version 1.
    ["sample", seq, value, changes]
        Is a broadcast's value, and what reached the medium since the last one, in order.
    ["status", map]
        Has counts, agents, faults and outages. It comes up to four times a second, and before
        a sample when a fault has changed.
    ["closing", ended]
        Is the end.

A change is a slot and its X as row-major little-endian complex128, or nil when it goes off the
air. Only a slot's last change between two broadcasts is kept. A slot belongs to the run from its
first change. One whose agent has left on purpose is listed again, with nil, after the changes.

While a run goes on, checkpoint.json and decoded_rates.csv beside the segments hold its totals.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
import numpy as np

from dxl.matrices import Matrix
from dxl_receiver.status import Sample, Status
from dxl_testbed.errors import InputError, RunError
from dxl_testbed.runs.folder import RECORDING

FLAT_FORMAT, BAND_FORMAT = 1, 2

_HEADER = struct.Struct("<III")
_MAX_RECORD_BYTES = 2**30


class DamageError(RunError):
    """The recording is not as it was written."""


@dataclass(frozen=True, slots=True)
class Provenance:
    """This says where a run came from. `started` is UTC in ISO 8601; a simulation has none."""

    mode: str
    started: str | None
    versions: dict[str, str]


@dataclass(frozen=True, slots=True)
class Opening:
    """An opening starts a segment with the state after `broadcasts` broadcasts.

    It has a change for each slot that belongs to the network.
    """

    provenance: Provenance
    broadcasts: int
    changes: list[tuple[int, Matrix | None]]
    subcarriers: int = 1


@dataclass(frozen=True, slots=True)
class Closing:
    """A closing is a recording's last record. `ended` is `completed`, `interrupted` or `failed`."""

    ended: str


Record = Opening | Sample | Status | Closing


def segment_path(folder: Path, first_seq: int) -> Path:
    return folder / RECORDING / f"{first_seq:014d}.dxl"


def segments(folder: Path) -> list[Path]:
    return sorted((folder / RECORDING).glob("[0-9]" * 14 + ".dxl"))


def pack(record: Record, crc: int) -> tuple[bytes, int]:
    """Return the record's bytes after one whose CRC was `crc`, and its own CRC."""
    content: list[Any]
    if isinstance(record, Sample):
        changes = _pack_changes(record.changes) + [(slot, None) for slot in record.left]
        content = ["sample", record.seq, record.value, changes]
    elif isinstance(record, Opening):
        changes = _pack_changes(record.changes)
        content = ["opening", FLAT_FORMAT, asdict(record.provenance), record.broadcasts, changes]
        if record.subcarriers > 1:
            content = ["opening", BAND_FORMAT, *content[2:], record.subcarriers]
    elif isinstance(record, Closing):
        content = ["closing", record.ended]
    else:
        content = ["status", record.plain()]
    body = msgpack.packb(content, buf_size=16384)
    crc = zlib.crc32(body, crc)
    return _HEADER.pack(len(body), len(body) ^ 0xFFFFFFFF, crc) + body, crc


class Reader:
    """This reads a recording, also while it is being written, from the segment that holds `seq`."""

    def __init__(self, folder: Path, seq: int = 0) -> None:
        self._folder = folder
        self._seq = seq
        self._path: Path | None = None
        self._position = self._crc = 0
        self._subcarriers = 1

    def read(self) -> Iterator[Record]:
        """Yield the whole records that have come since the last call."""
        while True:
            # Listed first: a segment that has a successor will not grow.
            paths = segments(self._folder)
            if self._path is None:
                begun = [path for path in paths if int(path.stem) <= self._seq] or paths[:1]
                if not begun:
                    return
                self._path = begun[-1]
            later = [path for path in paths if path > self._path]
            try:
                with self._path.open("rb") as file:
                    yield from self._read_segment(file, whole=bool(later))
            except FileNotFoundError:
                pass  # dropped under the cap on disk
            except OSError as error:
                raise RunError(f"cannot read {self._path}: {error.strerror}") from None
            if not later:
                return
            self._path, self._position, self._crc = later[0], 0, 0

    def _read_segment(self, file: BinaryIO, *, whole: bool) -> Iterator[Record]:
        file.seek(self._position)
        while header := file.read(_HEADER.size):
            if len(header) < _HEADER.size or not any(header):  # a power cut can leave zeros
                break
            length, complement, crc = _HEADER.unpack(header)
            if length ^ complement != 0xFFFFFFFF or length > _MAX_RECORD_BYTES:
                raise self._damage("its length is wrong")
            body = file.read(length)
            if len(body) < length:
                break
            if zlib.crc32(body, self._crc) != crc:
                raise self._damage("its checksum is wrong")
            try:
                record = _unpack(self._subcarriers, *msgpack.unpackb(body))
            except InputError:
                raise
            except (ValueError, TypeError, KeyError, ZeroDivisionError):
                raise self._damage("its content is not a record") from None
            self._position += _HEADER.size + length
            self._crc = crc
            if isinstance(record, Opening):
                self._subcarriers = record.subcarriers
            yield record
        if header and whole:
            raise self._damage("it is cut short")

    def _damage(self, problem: str) -> DamageError:
        return DamageError(
            f"the record at byte {self._position} of {self._path} is altered: {problem}"
        )


def _pack_changes(changes: list[tuple[int, Matrix | None]]) -> list[tuple[int, bytes | None]]:
    return [
        (slot, None if matrix is None else matrix.astype("<c16", copy=False).tobytes())
        for slot, matrix in changes
    ]


def _unpack_changes(
    changes: list[tuple[int, bytes | None]], subcarriers: int
) -> list[tuple[int, Matrix | None]]:
    def covariance(data: bytes) -> Matrix:
        size = math.isqrt(len(data) // 16 // subcarriers)
        stack = np.frombuffer(data, "<c16").reshape(subcarriers, size, size)
        return stack if subcarriers > 1 else stack.reshape(size, size)

    return [(slot, None if data is None else covariance(data)) for slot, data in changes]


def _unpack(subcarriers: int, kind: str, *fields: Any) -> Record:
    if kind == "sample":
        seq, value, changes = fields
        once = len(dict(changes))  # the slots that left follow, for a second time
        left = tuple(slot for slot, _ in changes[once:])
        return Sample(int(seq), float(value), _unpack_changes(changes[:once], subcarriers), left)
    if kind == "opening":
        if fields[0] not in (FLAT_FORMAT, BAND_FORMAT):
            raise InputError(f"this run has format {fields[0]}: upgrade dxl-testbed to read it")
        _, provenance, broadcasts, changes, band = (
            fields if fields[0] == BAND_FORMAT else (*fields, 1)
        )
        return Opening(Provenance(**provenance), broadcasts, _unpack_changes(changes, band), band)
    if kind == "closing":
        return Closing(*fields)
    if kind != "status":
        raise ValueError(kind)
    return Status.model_validate(*fields)

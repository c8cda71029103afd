"""Append a run's records to disk from a thread, so that the disk never delays a broadcast."""

import threading
from collections import deque
from pathlib import Path
from typing import BinaryIO

from dxl.matrices import Matrix
from dxl_receiver.status import Sample, Status
from dxl_testbed.errors import RunError
from dxl_testbed.outputs.writing import write_failure
from dxl_testbed.runs.recording.records import (
    Closing,
    Opening,
    Provenance,
    Record,
    pack,
    segment_path,
)
from dxl_testbed.scenario import Experiment

SEGMENT_BYTES = 8 * 10**6
MAX_BACKLOG_BYTES = 128 * 2**20
_FLUSH_INTERVAL_S = 0.1


class Recorder:
    """A recorder appends a run's records to the segment files in its folder.

    `failure` is set if the recording cannot go on. What was written before stays readable. With
    `recording.max_mb`, the oldest segments are dropped to stay under it. A `blocking` recorder
    waits for a slow disk, as a simulation can.
    """

    def __init__(
        self, folder: Path, provenance: Provenance, experiment: Experiment, *, blocking: bool
    ) -> None:
        self.failure: RunError | None = None
        self._folder = folder
        self._provenance, self._subcarriers = provenance, experiment.subcarriers
        max_mb = experiment.scenario.recording.max_mb
        self._blocking = blocking
        self._cap = None if max_mb is None else int(max_mb * 1e6)
        self._segment_bytes = min(SEGMENT_BYTES, (self._cap or 2**62) // 8)
        self._members: dict[int, Matrix | None] = {}
        self._status: Status | None = None
        self._broadcasts = self._crc = self._room = self._queued = 0
        self._queue: deque[bytes | Path] = deque()
        # The writing side.
        self._lock = threading.Lock()
        self._file: BinaryIO | None = None
        self._sizes: dict[Path, int] = {}
        self._written = 0
        self._closed = threading.Event()
        self._open_segment(0)
        self.flush()
        self._thread = threading.Thread(target=self._keep_flushing, daemon=True)
        self._thread.start()

    def add(self, record: Sample | Status) -> None:
        if self.failure is not None:
            return
        if isinstance(record, Sample):
            if self._room <= 0 and record.seq:
                self._open_segment(record.seq)
            self._members.update(record.changes)
            for slot in record.left:
                del self._members[slot]
            self._broadcasts += 1
        else:
            self._status = record
        self._append(record)
        if self._queued - self._written > MAX_BACKLOG_BYTES:
            if self._blocking:
                self.flush()
            else:
                self.failure = RunError(f"the disk under {self._folder} is too slow for this run")

    def close(self, ended: str) -> None:
        if self.failure is None:
            self._append(Closing(ended))
        self._closed.set()
        self._thread.join()
        self.flush()
        if self._file is not None:
            self._file.close()

    def _open_segment(self, seq: int) -> None:
        self._queue.append(segment_path(self._folder, seq))
        self._crc, before = 0, self._queued
        changes = list(self._members.items())
        self._append(Opening(self._provenance, self._broadcasts, changes, self._subcarriers))
        if self._status is not None:
            self._append(self._status)
        self._room = max(self._segment_bytes, self._queued - before)

    def _append(self, record: Record) -> None:
        data, self._crc = pack(record, self._crc)
        self._queue.append(data)
        self._queued += len(data)
        self._room -= len(data)

    def _keep_flushing(self) -> None:
        while not self._closed.wait(_FLUSH_INTERVAL_S):
            self.flush()

    def flush(self) -> None:
        """Write what has been added, now."""
        with self._lock:
            try:
                pending: list[bytes] = []
                for _ in range(len(self._queue)):
                    item = self._queue.popleft()
                    if isinstance(item, bytes):
                        pending.append(item)
                        continue
                    self._write(pending)
                    if self._file is not None:
                        self._file.close()
                    self._file = item.open("xb", buffering=0)
                    self._sizes[item] = 0
                self._write(pending)
            except OSError as error:
                self.failure = self.failure or write_failure(self._folder, error)
                if self._file is not None:
                    self._file.close()
                self._file = None  # nothing may follow a torn record
                self._queue = deque(maxlen=0)

    def _write(self, pending: list[bytes]) -> None:
        data = memoryview(b"".join(pending))
        pending.clear()
        if self._file is None or not data:
            return
        self._sizes[next(reversed(self._sizes))] += len(data)
        while self._cap and len(self._sizes) > 2 and sum(self._sizes.values()) > self._cap:
            oldest = next(iter(self._sizes))
            try:
                oldest.unlink(missing_ok=True)
            except PermissionError:
                break  # Windows keeps a file that a reader has open; the next write tries again
            del self._sizes[oldest]
        self._written += len(data)
        while data:
            data = data[self._file.write(data) :]

"""How far the figures of a live run are behind the run itself."""

import sys
import time
from pathlib import Path

from dxl_receiver.status import Sample
from dxl_testbed.runs.recording.records import Reader

_NOTICEABLE_S = 2.0


class Lag:
    """This tells how far a live run's figures are behind the run itself.

    Call `find_time_0` until it has found that. Any thread may ask how far a figure is `behind`.
    """

    def __init__(self, folder: Path, period_ns: int) -> None:
        self._reader, self._period_ns = Reader(folder, sys.maxsize), period_ns
        self._time_0: float | None = None

    def find_time_0(self) -> None:
        """Work out when the run began, taking the newest broadcast on disk as made just now."""
        if self._time_0 is None:
            samples = (record for record in self._reader.read() if isinstance(record, Sample))
            newest = max((sample.seq for sample in samples), default=None)
            if newest is not None:
                self._time_0 = time.monotonic() - newest * self._period_ns / 1e9

    def behind(self, time_s: float) -> int:
        """Return the whole seconds by which a figure of that time in the run is behind.

        It is 0 unless a user would notice.
        """
        if self._time_0 is None:
            return 0
        late = time.monotonic() - self._time_0 - time_s - self._period_ns / 1e9
        return round(late) if late >= _NOTICEABLE_S else 0

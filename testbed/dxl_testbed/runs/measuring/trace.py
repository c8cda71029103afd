"""Values over a run's time, in memory and in a CSV file."""

from array import array
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dxl_testbed.errors import InputError
from dxl_testbed.outputs.writing import write_whole, writing
from dxl_testbed.runs.measuring.metrics import TRACED
from dxl_testbed.runs.older_runs import in_column_order, in_every_release
from dxl_testbed.runs.result import Columns
from dxl_testbed.scenario import Experiment

MAX_ROWS = 100_000
MAX_AGENT_ROWS = 1000
MAX_AGENT_RATES = 250_000

_FEWEST_AGENT_ROWS = 25
_GOLDEN = (5**0.5 - 1) / 2


class Trace:
    """A table with a row for each `every` broadcasts, which drops half its rows at `most`.

    On a moving channel the row's place among its broadcasts varies, so that it cannot fall in step
    with a channel that repeats. A stored trace keeps its own `names`, which have those `needed`.
    """

    def __init__(
        self,
        experiment: Experiment,
        names: list[str],
        needed: Collection[str],
        every: int,
        most: int,
    ) -> None:
        self.names = ["time", *names]
        self.last_seq = -1
        self._needed = {"time", *needed}
        self._period_ns = experiment.period_ns
        self._every, self._most = every, most
        self._scatter = experiment.moves
        self._values = array("d")
        self._rows_saved: int | None = None  # None while the file must be written anew

    @classmethod
    def of_metrics(cls, experiment: Experiment) -> "Trace":
        every, needed = experiment.scenario.recording.trace_every, in_every_release(TRACED)
        is_plain = experiment.goal.is_plain
        names = [name for name, each in TRACED.items() if not (each.same_as and is_plain)]
        needed += [name for name in names if TRACED[name].same_as]
        return cls(experiment, in_column_order(names), needed, every, MAX_ROWS)

    @classmethod
    def of_agents(cls, experiment: Experiment) -> "Trace":
        """Make an empty trace of each slot's own rate."""
        names = [f"agent_{slot}" for slot in range(len(experiment.sizes))]
        most = min(MAX_AGENT_ROWS, MAX_AGENT_RATES // len(names))
        every, duration = experiment.scenario.recording.trace_every, experiment.scenario.duration
        rows = -(-(duration or 1) // (every * experiment.period_ns))
        # A row costs as much as a certificate, so there is one for every fourth of those.
        stride = max(-(-rows // most), min(rows // _FEWEST_AGENT_ROWS, 4))
        return cls(experiment, names, names, every * stride, most + 1)  # and the last broadcast

    def __len__(self) -> int:
        return len(self._values) // len(self.names)

    def spacing(self, seq: int) -> int:
        """Return how many broadcasts there are to a row, by the time of broadcast `seq`."""
        return self._every << (seq // (self._every * self._most)).bit_length()

    def is_due(self, seq: int, last_row: int) -> bool:
        every = self.spacing(seq)
        block, place = divmod(seq, every)
        offset = int(block * _GOLDEN % 1 * every) if self._scatter else 0
        return block > last_row // every and place >= offset

    def add(self, seq: int, values: Mapping[str, float]) -> None:
        if len(self) >= self._most:
            self._values = array("d", self._table()[::2].tobytes())
            self._rows_saved = None
        row = {"time": seq * self._period_ns / 1e9, **values}
        self._values.extend(row.get(name, np.nan) for name in self.names)
        self.last_seq = seq

    def columns(self) -> Columns:
        return dict(zip(self.names, self._table().T.copy(), strict=True))

    def last(self) -> dict[str, float]:
        return dict(zip(self.names, self._values[-len(self.names) :], strict=True))

    def load(self, path: Path) -> None:
        """Take the rows of a file, less a last one that was cut short."""
        try:
            header, *lines = path.read_text("ascii").split("\n")
            if not lines:  # a power cut can leave it empty
                return
            names = header.split(",")
            rows = [[float(cell) for cell in line.split(",")] for line in lines[:-1]]
            if not self._needed <= set(names) or any(len(row) != len(names) for row in rows):
                raise ValueError
            self.names, self._values = names, array("d", (value for row in rows for value in row))
            self.last_seq = round(self.last()["time"] * 1e9 / self._period_ns) if rows else -1
        except FileNotFoundError:
            return
        except (OSError, ValueError, OverflowError):
            raise InputError(f"{path} is not as it was written: remove it, or restore it") from None

    def save(self, path: Path) -> None:
        forms = ("%d" if n in TRACED and TRACED[n].form == "d" else "%r" for n in self.names)
        line = ",".join(forms) + "\n"
        text = "".join(line % tuple(row) for row in self._table()[self._rows_saved or 0 :].tolist())
        if self._rows_saved is None:
            write_whole(path, f"{','.join(self.names)}\n{text}".encode())
        elif text:
            with writing(path.parent), path.open("ab") as file:
                file.write(text.encode())
        self._rows_saved = len(self)

    def _table(self) -> NDArray[np.float64]:
        return np.frombuffer(self._values).reshape(-1, len(self.names))

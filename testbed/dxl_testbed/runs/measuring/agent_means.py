"""Each agent's decoded rate as a mean over the run's second half."""

from pathlib import Path

import numpy as np

from dxl.matrices import Matrix
from dxl.mimo import quickly_decoded_rates
from dxl_testbed.runs.measuring.evaluator import Instant
from dxl_testbed.runs.measuring.trace import MAX_ROWS, Trace
from dxl_testbed.scenario import Experiment

_MOST_RATES = 2_500_000
_EARLY_STRIDE = 8  # rows


class AgentMeans:
    """This keeps each slot's decoded rate at the rows of the trace, as far as they fit in memory.

    The first half of a run is needed only if the run is cut short, so it has every eighth row.
    """

    def __init__(self, experiment: Experiment) -> None:
        names = [f"agent_{slot}" for slot in range(len(experiment.sizes))]
        every = experiment.scenario.recording.trace_every
        self._rates = Trace(
            experiment, names, names, every, min(MAX_ROWS, _MOST_RATES // len(names))
        )
        self._half = (experiment.scenario.duration or 0) // experiment.period_ns // 2
        self._early_spacing = _EARLY_STRIDE * every

    def take_row(self, instant: Instant, *, is_last: bool) -> None:
        """Take a broadcast that is a row of the trace."""
        seq, last = instant.seq, self._rates.last_seq
        is_wanted = seq >= self._half or last < 0 or seq - last >= self._early_spacing
        if seq > last and (is_last or (is_wanted and self._rates.is_due(seq, last))):
            rates = instant.decoded_by(quickly_decoded_rates)
            self._rates.add(seq, dict(zip(self._rates.names[1:], rates, strict=True)))

    def at(self, times: Matrix) -> list[float] | None:
        """Return each slot's mean over these times in seconds, or None if the rows begin later."""
        known, *rates = self._rates.columns().values()
        if not len(times) or not len(known) or known[0] > times[0]:
            return None
        return [float(np.interp(times, known, each).mean()) for each in rates]

    def save(self, path: Path) -> None:
        self._rates.save(path)

    def load(self, path: Path) -> None:
        self._rates.load(path)

"""A run's results. Users get them as `api.Result`, which can also draw itself."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dxl.matrices import Matrix

Columns = dict[str, NDArray[np.float64]]


@dataclass(frozen=True, slots=True, repr=False)
class Result:
    """A run's results, as in its folder. Rates are in bit/s/Hz and times in seconds.

    Attributes:
        summary: The content of summary.json.
        trace: Each column of trace.csv as an array.
        channels: Each slot's true H at the last broadcast, N × M_k, or F × N × M_k.
        covariances: Each slot's Q then, M_k × M_k, with its power as trace; zero off the air.
            With subcarriers it is F × M_k × M_k, and that is the mean trace.
        folder: Where the run is stored, if anywhere.
        agent_rates: Each column of agent_rates.csv: `time`, and `agent_0`, `agent_1` and so on.
    """

    summary: dict[str, Any]
    trace: Columns
    channels: list[Matrix]
    covariances: list[Matrix]
    folder: Path | None = None
    agent_rates: Columns = field(default_factory=dict)

    def __repr__(self) -> str:
        names = ("sum_rate", "network_capacity", "capacity", "uniform_rate", "gap")
        figures = ", ".join(f"{n}={self.summary[n]:.6g}" for n in names if n in self.summary)
        return f"<Result of {len(self.channels)} agents: {figures}>"

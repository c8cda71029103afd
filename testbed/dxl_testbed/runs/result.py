"""A run's results as inner code has them. Users get them as `api.Result`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dxl.matrices import Matrix
from dxl_testbed.runs.summary import Summary

Columns = dict[str, NDArray[np.float64]]
"""A table, as an array for each column's name."""


@dataclass(frozen=True, slots=True)
class RunResult:
    """A run's results. `summary_json` is its `summary` just as summary.json has it.

    The other fields are those of `api.Result`.
    """

    summary: Summary
    summary_json: dict[str, Any]
    trace: Columns
    channels: list[Matrix]
    covariances: list[Matrix]
    folder: Path | None = None
    agent_rates: Columns = field(default_factory=dict)

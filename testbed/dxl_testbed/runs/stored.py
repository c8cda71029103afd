"""Results from a run's folder, whether the run has ended, was killed or is still going."""

import json
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dxl_testbed.errors import InputError
from dxl_testbed.runs.folder import AGENT_RATES, RESULT, SUMMARY, TRACE, open_run_folder
from dxl_testbed.runs.measuring.analysis import Analysis
from dxl_testbed.runs.measuring.trace import Trace
from dxl_testbed.runs.recording.records import Reader
from dxl_testbed.runs.result import RunResult
from dxl_testbed.runs.summary import Summary
from dxl_testbed.scenario import Experiment


class Follower:
    """The analysis of a folder, which picks up at its checkpoint. It writes nothing."""

    def __init__(self, folder: Path, experiment: Experiment | None = None) -> None:
        self.analysis = Analysis(experiment or open_run_folder(folder))
        self._reader = Reader(folder, self.analysis.resume(folder))

    def catch_up(self, *, within_s: float = math.inf) -> bool:
        """Take the records written since the last call. False if the time ran out first."""
        until = time.monotonic() + within_s
        for record in self._reader.read():
            self.analysis.take(record)
            if time.monotonic() > until:
                return False
        return True


def load_summary(folder: Path) -> tuple[Summary, dict[str, Any]]:
    """Return a run's summary, and the content of the file that it was read from."""
    try:
        summary: dict[str, Any] = json.loads((folder / SUMMARY).read_bytes())
        if summary["format"] != 1:
            raise ValueError(f"it has format {summary['format']}, so upgrade dxl-testbed")
        return Summary.read(summary), summary
    except Exception as error:  # json and pydantic each have their own
        raise InputError(f"cannot read {SUMMARY} in {folder}: {error}") from None


def load_result(folder: Path) -> RunResult:
    """Return the results of a stored run.

    For one that was killed, they are worked out to its end.
    """
    experiment = open_run_folder(folder)
    if not (folder / SUMMARY).exists():
        follower = Follower(folder, experiment)
        follower.catch_up()
        return replace(follower.analysis.result(), folder=folder)
    trace, rates = Trace.of_metrics(experiment), Trace.of_agents(experiment)
    trace.load(folder / TRACE)
    rates.load(folder / AGENT_RATES)
    summary, content = load_summary(folder)
    try:
        with np.load(folder / RESULT) as arrays:
            channels, covariances = (
                [arrays[f"{name}_{k}"] for k in range(len(experiment.sizes))] for name in "HQ"
            )
    except Exception as error:  # zipfile and NumPy each have their own
        raise InputError(f"cannot read {RESULT} in {folder}: {error}") from None
    agent_rates = rates.columns() if (folder / AGENT_RATES).exists() else {}
    return RunResult(summary, content, trace.columns(), channels, covariances, folder, agent_rates)

"""A sweep keeps a run's details beside its row: its trace, its agents' figures and its faults."""

import io
import zipfile
from array import array
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dxl_receiver.status import Sample
from dxl_testbed.errors import InputError
from dxl_testbed.runs.measuring.metrics import AGENT_METRICS
from dxl_testbed.runs.result import Columns, RunResult
from dxl_testbed.scenario import Experiment
from dxl_testbed.views.plots.curves import shaded_spans, windows

TRACES = "traces"


class UpdateCount:
    """This notes the number of updates at each sample of a run that it is given.

    A recording has these counts only four times a second.
    """

    def __init__(self) -> None:
        self.seqs, self.counts = array("q"), array("q")

    def take(self, sample: Sample) -> None:
        self.seqs.append(sample.seq)
        self.counts.append(sample.updates)


class Details(NamedTuple):
    """A run's details are its trace, its agents' figures and the times of its faults.

    `trace` also has `updates` per agent. `faults` has a row of start and stop for each span.
    """

    trace: Columns
    agents: Columns
    faults: NDArray[np.float64]


def pack_details(result: RunResult, experiment: Experiment, updates: UpdateCount) -> bytes:
    """Return a run's details as the content of an .npz file.

    Agents that have left, and slots that nobody took, have no figures.
    """
    run = result.summary
    seqs = np.rint(result.trace["time"] * 1e9 / experiment.period_ns)
    per_agent = np.interp(seqs, updates.seqs, updates.counts) / len(experiment.started_slots)
    spans = shaded_spans(windows(run.faults, (), run.duration), run.duration)
    arrays: dict[str, Any] = {**result.trace, "updates": per_agent, "faults": spans}
    for metric in AGENT_METRICS:
        figures = [getattr(agent, metric.name) for agent in run.agents if agent.in_network]
        arrays[f"agents.{metric.name}"] = np.array(figures, float)
    np.savez_compressed(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def details_name(run: str) -> str:
    """Return the name of a run's details within its sweep's folder."""
    return f"{TRACES}/{run}.npz"


def has_details(folder: Path, run: str) -> bool:
    return zipfile.is_zipfile(folder / details_name(run))


def unpack_details(packed: bytes) -> Details:
    """Read back what `pack_details` made."""
    with np.load(io.BytesIO(packed)) as stored:
        trace = dict(stored)
    ones = np.ones(len(trace["agents.rate"]))  # up to release 1.2: each weight, and the power used
    agents = {metric.name: trace.pop(f"agents.{metric.name}", ones) for metric in AGENT_METRICS}
    return Details(trace, agents, trace.pop("faults").reshape(-1, 2))


def read_details(folder: Path, run: str) -> Details:
    """Read the details of the named run from its sweep's folder."""
    path = folder / details_name(run)
    try:
        return unpack_details(path.read_bytes())
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise InputError(f"cannot read {path} ({error}): remove it, and run again") from None

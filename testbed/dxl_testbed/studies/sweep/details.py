"""A sweep keeps a run's details beside its row: its trace, its agents' figures and its faults."""

import io
import zipfile
from array import array
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dxl_receiver.plan import Presence
from dxl_receiver.status import Sample
from dxl_testbed.errors import InputError
from dxl_testbed.runs.measuring.metrics import AGENT_METRICS
from dxl_testbed.runs.result import Columns, RunResult
from dxl_testbed.scenario import Experiment
from dxl_testbed.views.plots.curves import shaded_spans, windows

TRACES = "traces"
AGENT_KEYS = [key for metric in AGENT_METRICS for key in metric.keys]
_OF_SUMMARY = ["slot", "learner", "receiver", "in_network", "on_air", "updates", *AGENT_KEYS]
AGENT_COLUMNS = [*_OF_SUMMARY, "stayed"]
OVER_SECOND_HALF = {key for metric in AGENT_METRICS for key in metric.keys if key != metric.name}
"""These figures of an agent are means over the second half of its run."""

_AGENTS = "agents."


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

    `trace` also has `updates` per agent. `agents` has those of `AGENT_COLUMNS` that the run's
    release knew, for every agent that took part. `faults` has the start and stop of each span.
    `bandwidth_mhz` comes from the run's row, and is NaN where it is not known.
    """

    trace: Columns
    agents: dict[str, NDArray[Any]]
    faults: NDArray[np.float64]
    bandwidth_mhz: float = np.nan

    def of_members(self, key: str) -> NDArray[np.float64]:
        """Return a figure of the agents that belong to the network when it is taken.

        For a mean, that is throughout: the time before an agent joins is no time without service.
        """
        members = "stayed" if key in OVER_SECOND_HALF else "in_network"
        return self.agents[key][self.agents.get(members, slice(None))]


def pack_details(result: RunResult, experiment: Experiment, updates: UpdateCount) -> bytes:
    """Return a run's details as the content of an .npz file."""
    run = result.summary
    seqs = np.rint(result.trace["time"] * 1e9 / experiment.period_ns)
    per_agent = np.interp(seqs, updates.seqs, updates.counts) / len(experiment.started_slots)
    spans = shaded_spans(windows(run.faults, (), run.duration), run.duration)
    arrays: dict[str, Any] = {**result.trace, "updates": per_agent, "faults": spans}
    agents = [agent for agent in run.agents if agent.in_network or agent.joined is not None]
    for key in _OF_SUMMARY:
        kind = float if key in AGENT_KEYS else {"learner": str, "in_network": bool}.get(key)
        arrays[_AGENTS + key] = np.array([getattr(agent, key) for agent in agents], kind)
    staying = _staying_slots(experiment.attendance, round(run.duration * 1e9))
    stayed = [agent.in_network and agent.slot in staying for agent in agents]
    arrays[_AGENTS + "stayed"] = np.array(stayed, bool)
    np.savez_compressed(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def _staying_slots(attendance: Iterable[Presence], duration_ns: int) -> set[int]:
    """Return the slots that have an agent for all of a run's second half."""
    until: dict[int, int] = {}
    for each in sorted(attendance, key=lambda each: each.start_ns):
        stop_ns = duration_ns if each.stop_ns is None else each.stop_ns
        for slot in each.slots:
            if each.start_ns <= (reached := until.get(slot, duration_ns // 2)):
                until[slot] = max(reached, stop_ns)
    return {slot for slot, reached in until.items() if reached >= duration_ns}


def details_name(run: str) -> str:
    """Return the name of a run's details within its sweep's folder."""
    return f"{TRACES}/{run}.npz"


def has_details(folder: Path, run: str, of_agents: Iterable[str] = ()) -> bool:
    """Say whether a run's details are there, with these columns `of_agents`."""
    try:
        with zipfile.ZipFile(folder / details_name(run)) as stored:
            return {f"{_AGENTS}{key}.npy" for key in of_agents} <= set(stored.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def unpack_details(packed: bytes) -> Details:
    """Read back what `pack_details` made."""
    with np.load(io.BytesIO(packed)) as stored:
        trace = dict(stored)
    names = [name for name in trace if name.startswith(_AGENTS)]
    agents = {name.removeprefix(_AGENTS): trace.pop(name) for name in names}
    return Details(trace, agents, trace.pop("faults").reshape(-1, 2))


def read_details(folder: Path, run: str) -> Details:
    """Read the details of the named run from its sweep's folder."""
    path = folder / details_name(run)
    try:
        return unpack_details(path.read_bytes())
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise InputError(f"cannot read {path} ({error}): remove it, and run again") from None

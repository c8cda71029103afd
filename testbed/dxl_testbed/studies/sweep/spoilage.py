"""Whether a live run is still the experiment that its sweep asked for."""

import contextlib
import json
from pathlib import Path
from typing import Any

from dxl_testbed.runs.folder import SUMMARY
from dxl_testbed.runs.measuring.wording import describe_agents, describe_outage
from dxl_testbed.runs.summary import Summary
from dxl_testbed.scenario import Experiment
from dxl_testbed.studies.sweep.grid import Run, unpacked

_STALLED_S, _STALLED_SHARE = 0.5, 0.1
_MOST_NAMED = 3


def spoilage(run: Summary, experiment: Experiment) -> str:
    """What spoiled it, if anything did. A slow machine and short stalls of the receiver do not."""
    stalled = sum((each.stop or 0) - each.start for each in run.outages if not each.agents)
    is_long = stalled > max(_STALLED_S, _STALLED_SHARE * run.duration)
    causes = [describe_outage(each) for each in run.outages if each.agents or is_long]
    if missing := _missing(run, experiment):
        causes.insert(0, f"{describe_agents(missing)} left or came late")
    return "; ".join(causes[:_MOST_NAMED])


def was_spoiled(row: dict[str, Any], run: Run, out: Path) -> bool:
    """Of a live run that release 1.1 kept without judging it, as far as its folder tells."""
    if "folder" in row and "spoiled" not in row:
        with contextlib.suppress(OSError, ValueError), unpacked(run) as experiment:
            stored = json.loads((out / row["folder"] / SUMMARY).read_bytes())
            return bool(spoilage(Summary.read(stored), experiment))
    return False


def _missing(run: Summary, experiment: Experiment) -> list[int]:
    """The slots that were empty for a time. An agent that leaves in good order makes no outage."""
    due: dict[int, float] = {}  # when the stay that lasts to the end begins
    for slots, start_ns, stop_ns in sorted(experiment.attendance, key=lambda each: each.start_ns):
        if start_ns / 1e9 < run.duration and (stop_ns is None or stop_ns / 1e9 >= run.duration):
            due |= dict.fromkeys(slots, start_ns / 1e9)
    lease_s, missing = experiment.scenario.agents.lease / 1e9, []
    for slot, start in sorted(due.items()):
        agent = run.agents[slot]
        has_left = not agent.in_network and agent.joined is not None and agent.joined >= start
        came = agent.joined if agent.in_network else run.duration
        if has_left or (came is not None and came - start > lease_s):
            missing.append(slot)
    return missing

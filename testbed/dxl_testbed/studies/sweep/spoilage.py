"""Judge whether a live run is still the experiment that its sweep asked for.

A run is its scenario, its channels, the code that ran and the faults that struck. The sweep sets
the first two. Hosts and operators can change the others, so those are read from the recording.
"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from dxl_receiver.status import Status
from dxl_testbed.errors import InputError, RunError
from dxl_testbed.runs.measuring.wording import (
    describe_agents,
    describe_fault,
    describe_learners,
    describe_outage,
    name_fault,
)
from dxl_testbed.runs.recording.records import DamageError, Reader
from dxl_testbed.runs.stored import load_summary
from dxl_testbed.runs.summary import Summary
from dxl_testbed.scenario import Experiment
from dxl_testbed.studies.sweep.grid import Row, Run, unpacked
from dxl_testbed.studies.sweep.lineup import Code, Lineup, entrants_in, entrants_of
from dxl_testbed.version import __version__

_STALLED_S, _STALLED_SHARE = 0.5, 0.1
_MOST_NAMED = 3


class Inspector:
    """An inspector judges the live runs of the sweep in `out`.

    Show it those that were done earlier first.
    """

    def __init__(self, out: Path, runs: Sequence[Run]) -> None:
        self._out = out
        inputs = (path for run in runs for each in run.inputs.values() for path in each.paths)
        self._lineup = Lineup([*(path.parent for path in inputs), Path.cwd()])

    def judged(self, row: Row, run: Run) -> Row:
        """Return the row, with `entrants`, and with the cause under `spoiled` if there is one."""
        if "folder" not in row:  # a simulation
            return row
        if "entrants" not in row:
            try:
                row = row | self._findings(self._out / row["folder"], run)
            except (InputError, RunError) as error:
                # A row of an earlier release needs no folder, unless a host chose its learner.
                is_known = row["version"] != __version__ and not row.get("substituted")
                return row if is_known else row | {"spoiled": f"what ran is not known: {error}"}
        entrants = entrants_in(row)
        missing = [Code(name, "") for name in run.missing_learners]
        causes = [*self._lineup.objections(entrants, missing)[:_MOST_NAMED], row["spoiled"]]
        if not any(causes):
            self._lineup.add(entrants)
        return row | {"spoiled": "; ".join(filter(None, causes))}

    def _findings(self, folder: Path, run: Run) -> Row:
        """Read from a run's folder who ran in it, and what spoiled it."""
        (summary, _), status = load_summary(folder), _last_status(folder)
        with unpacked(run) as experiment:
            entrants = entrants_of(experiment, status.agents)
        causes = [*_changes_of_learner(status), spoilage(summary, experiment)]
        return {
            "entrants": [each.model_dump(mode="json") for each in entrants],
            "learners_used": describe_learners(status.agents),
            "substituted": any(each.is_substitute for each in entrants),
            "spoiled": "; ".join(filter(None, causes)),
        }


def spoilage(run: Summary, experiment: Experiment) -> str:
    """Name the faults and outages that spoiled a run. A slow machine and short stalls do not."""
    causes = list(_changed_faults(run, experiment))
    if missing := _missing(run, experiment):
        causes.append(f"{describe_agents(missing)} left or came late")
    causes += [f"the login to {host.name} was lost" for host in run.hosts if host.losses]
    stalled = sum((each.stop or 0) - each.start for each in run.outages if not each.agents)
    is_long = stalled > max(_STALLED_S, _STALLED_SHARE * run.duration)
    causes += [describe_outage(each) for each in run.outages if each.agents or is_long]
    return "; ".join(causes[:_MOST_NAMED])


def _changed_faults(run: Summary, experiment: Experiment) -> Iterator[str]:
    """Say what operators did, unless it would have acted only after the run's end."""
    for fault in run.faults:
        has_begun = fault.observed.start is not None
        if fault.by_operator:
            if has_begun:
                yield f"an operator started {describe_fault(fault.asked)}"
            continue
        planned = experiment.faults[fault.number]
        was_due = planned.start_ns / 1e9 < run.duration
        was_called_off = was_due and not has_begun and fault.state == "over"
        if was_called_off or fault.asked.stop_ns != planned.stop_ns:
            yield f"an operator lifted {name_fault(planned)} before its time"


def _changes_of_learner(status: Status) -> Iterator[str]:
    """Say which agents changed their learner during the run.

    An agent that restarts reads its learner's file again.
    """
    if slots := [agent.slot for agent in status.agents if agent.other_learners]:
        yield f"{describe_agents(slots)} changed learners, or a learner's file, during the run"


def _last_status(folder: Path) -> Status:
    """Read a run's last status. It has the origin of each learner, which summary.json lacks."""
    statuses = [each for each in Reader(folder, sys.maxsize).read() if isinstance(each, Status)]
    if not statuses:
        raise DamageError(f"{folder} has no recording")
    return statuses[-1]


def _missing(run: Summary, experiment: Experiment) -> list[int]:
    """List the slots that were empty for a time.

    An agent that leaves in good order makes no outage.
    """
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

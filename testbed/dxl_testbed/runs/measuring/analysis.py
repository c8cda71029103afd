"""Turn a run's records into its results.

The same analysis follows a live run, a simulation, and the folder of a run that was killed.
"""

import contextlib
import copy
import functools
import io
import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from dxl.matrices import Matrix
from dxl_receiver.status import Sample, Status
from dxl_testbed.outputs.writing import write_whole
from dxl_testbed.runs.folder import AGENT_RATES, CHECKPOINT, RESULT, SUMMARY, TRACE
from dxl_testbed.runs.measuring.course import Course
from dxl_testbed.runs.measuring.evaluator import Evaluator, Instant
from dxl_testbed.runs.measuring.fault_figures import FaultFigures
from dxl_testbed.runs.measuring.metrics import METRICS, TRACED, measure
from dxl_testbed.runs.measuring.staying import hold_time
from dxl_testbed.runs.measuring.trace import Trace
from dxl_testbed.runs.measuring.warnings import error_warnings, run_warnings
from dxl_testbed.runs.older_runs import (
    in_every_release,
    recovery_waited_for_agents,
    tells_who_left,
    touch_was_enough,
    upgraded_checkpoint,
)
from dxl_testbed.runs.recording.records import Closing, DamageError, Opening, Provenance, Record
from dxl_testbed.runs.result import Columns, Result
from dxl_testbed.runs.summary import FORMAT, AgentSummary, Summary
from dxl_testbed.scenario import Experiment


@dataclass(slots=True)
class _Checkpoint:
    """All that the analysis knows after broadcast `seq`, beyond its traces and the recording."""

    course: Course
    seq: int = -1
    row: int = -1
    broadcasts: int = 0


class Analysis:
    """Give it records in order with `take`. `status` and `now` are the newest of their kind.

    A driver may add `warnings` that the records do not show.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.evaluator = Evaluator(experiment)
        self.trace = Trace.of_metrics(experiment)
        self.agent_rates = Trace.of_agents(experiment)
        self.provenance: Provenance | None = None
        self.status: Status | None = None
        self.now = Instant(self.evaluator, 0, 0.0)
        self.broadcasts = 0
        self.ended: str | None = None
        self.warnings: list[str] = []
        still = not (experiment.moves or experiment.model.ergodic)
        hold = hold_time(experiment, ())
        self._done = _Checkpoint(Course(experiment.period_ns, still, experiment.moves, hold))
        self._noted: Status | None = None

    @property
    def time(self) -> float:
        """That of the newest broadcast, in seconds."""
        return self.now.seq * self.experiment.period_ns / 1e9

    def take(self, record: Record) -> None:
        if isinstance(record, Sample):
            changed = self._apply(record.changes, record.left)
            self.now = Instant(self.evaluator, record.seq, record.value)
            self.broadcasts += 1
            if record.seq > self._done.seq:
                self._measure(self.now, changed)
        elif isinstance(record, Opening):
            absent = set(range(len(self.experiment.sizes))) - dict(record.changes).keys()
            self._apply(record.changes, tuple(absent))
            self.provenance, self.broadcasts = record.provenance, record.broadcasts
            course = self._done.course
            course.touch_is_enough = touch_was_enough(record.provenance, moves=course.moves)
            course.waits_for_agents = recovery_waited_for_agents(record.provenance)
            is_full = tells_who_left(record.provenance)
            if record.broadcasts > self._done.broadcasts or not is_full:
                course.whole = False
            if not is_full and not len(self.trace):
                self.trace.names = ["time", *in_every_release(self.trace.names)]
        elif isinstance(record, Closing):
            self.ended = record.ended
        else:
            self.status = record

    def checkpoint(self, folder: Path) -> None:
        """Write what another process needs to go on from here."""
        self.trace.save(folder / TRACE)
        self.agent_rates.save(folder / AGENT_RATES)
        write_whole(folder / CHECKPOINT, _checkpoints().dump_json(self._done))

    def resume(self, folder: Path) -> int:
        """Take up a folder's checkpoint, if it has one. Returns the last broadcast it covers."""
        with contextlib.suppress(
            OSError, ValueError, LookupError, TypeError
        ):  # first, as it is written last
            stored = upgraded_checkpoint(json.loads((folder / CHECKPOINT).read_bytes()))
            self._done = _checkpoints().validate_python(stored)
        self.load_traces(folder)
        if self.trace.last_seq < self._done.row:  # the trace was removed, or cut by a power failure
            self._done = Analysis(self.experiment)._done
        return self._done.seq

    def load_traces(self, folder: Path) -> None:
        self.trace.load(folder / TRACE)
        if len(self.trace):  # otherwise both are made anew
            self.agent_rates.load(folder / AGENT_RATES)

    def result(self) -> Result:
        """The results so far, with the last broadcast as each trace's last row."""
        now, course, medium = self.now, copy.deepcopy(self._done.course), self.evaluator.medium
        if self.broadcasts:
            course.see(now)
            course.cut_short()
            self._add_rows(now, metrics=True, agents=True)
        trace, sizes, powers = self.trace.columns(), self.experiment.sizes, self.experiment.powers
        return Result(
            self._summary(trace, course).plain(),
            trace,
            [medium.channels(now.seq)[..., k, :, :m].copy() for k, m in enumerate(sizes)],
            [powers[k] * medium.covariances[..., k, :m, :m] for k, m in enumerate(sizes)],
            agent_rates=self.agent_rates.columns(),
        )

    def save(self, folder: Path) -> Result:
        """Write the results. summary.json comes last, and so marks a folder that is whole."""
        result = self.result()
        self.checkpoint(folder)
        arrays: dict[str, Any] = {f"H_{k}": h for k, h in enumerate(result.channels)}
        arrays |= {f"Q_{k}": q for k, q in enumerate(result.covariances)}
        if self.experiment.band:  # so that it can be read as a channel file with no options
            from dxl_testbed.channelfiles import marks

            arrays |= marks(("subcarrier", "rx", "tx"))
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        write_whole(folder / RESULT, buffer.getvalue())
        write_whole(folder / SUMMARY, json.dumps(result.summary, indent=2).encode() + b"\n")
        (folder / CHECKPOINT).unlink()
        return replace(result, folder=folder)

    def _measure(self, now: Instant, changed: bool) -> None:
        done, seq = self._done, now.seq
        if self.status is not None and self.status is not self._noted:
            self._noted = self.status
            begun = [f.asked for f in self.status.faults if f.observed.start is not None]
            done.course.hold = hold_time(self.experiment, begun)
            done.course.note_faults(self.status.faults, seq)
        if changed:
            done.course.note_event(seq)
        if is_row := self.trace.is_due(seq, done.row):
            done.row = seq
        done.course.take(now, self.status.faults if self.status else (), is_row=is_row)
        done.seq, done.broadcasts = seq, self.broadcasts
        agents = self.agent_rates.is_due(seq, self.agent_rates.last_seq)
        self._add_rows(now, metrics=is_row, agents=agents)

    def _add_rows(self, now: Instant, *, metrics: bool, agents: bool) -> None:
        if metrics and now.seq > self.trace.last_seq:
            self.trace.add(now.seq, measure(now))
        if agents and now.seq > self.agent_rates.last_seq:
            names = self.agent_rates.names[1:]
            self.agent_rates.add(now.seq, dict(zip(names, now.own_rates, strict=True)))

    def _summary(self, trace: Columns, course: Course) -> Summary:
        source, status, now = self.provenance, self.status, self.now
        if source is None or status is None:
            raise DamageError("the recording is empty: the run ended before it wrote anything")
        times = trace["time"]
        lasted = times[-1] + self.experiment.period_ns / 1e9 if len(times) else 0.0
        late = times >= min(lasted / 2 - 1e-10, times[-1]) if len(times) else times > 0
        metrics: dict[str, Any] = {k: value for k, value in measure(now).items() if k in trace}
        for name in [name for name in metrics if TRACED[name].mean]:
            metrics[f"mean_{name}"] = float(trace[name][late].mean()) if len(times) else 0.0
        resolution: dict[str, float | None] = {"means": course.seconds(self.trace.spacing(now.seq))}
        if course.whole:
            metrics |= {metric.name: metric.over(course) for metric in METRICS if metric.over}
            reached = course.convergence
            resolution["shortfall"] = course.seconds(course.widest)
            within = course.seconds(reached.first - reached.before) if reached else None
            resolution["time_to_converge"] = within
        # The last status may be from just after the last broadcast, which the metrics describe.
        on_air, members = self.evaluator.transmitting.tolist(), self.evaluator.members.tolist()
        links, cell = self.experiment.links, self.experiment.scenario.cell
        agents = [
            AgentSummary(
                **dict(agent) | {"on_air": on_air[agent.slot]},
                decoded_rate=now.decoded_rates[agent.slot],
                rate=now.own_rates[agent.slot],
                snr_db=snr if math.isfinite(snr := links.snr_db[agent.slot]) else None,
                position_m=links.drop.positions_m[agent.slot].tolist() if links.drop else None,
                in_network=members[agent.slot] if tells_who_left(source) else None,
            )
            for agent in status.agents
        ]
        figures = FaultFigures(status.faults, course, now.members, now.off_air)
        faults = figures.summaries()
        warnings = [] if self.ended == "failed" else error_warnings(status)
        warnings += run_warnings(
            self.experiment, status, source.mode == "live", now.solution, metrics
        )
        return Summary(
            **dict(status) | {"broadcasts": self.broadcasts, "faults": faults, "agents": agents},
            format=FORMAT,
            mode=source.mode,
            ended=self.ended or "killed",
            started=source.started,
            duration=round(float(lasted), 9),
            metrics=metrics,
            why_no_convergence=figures.why_no_convergence() if course.whole else None,
            resolution=resolution,
            subcarriers=self.experiment.subcarriers,
            bandwidth_mhz=links.bandwidth_mhz,
            sites_m=list(map(list, cell.sites_m)) if cell else None,
            resumed=any(agent.score != "fresh" for agent in agents),
            capacity_gap=now.solution.gap,
            ergodic_draws=self.evaluator.ergodic_draws,
            warnings=warnings + self.warnings,
            versions=source.versions,
        )

    def _apply(self, changes: list[tuple[int, Matrix | None]], left: tuple[int, ...]) -> bool:
        try:
            return self.evaluator.apply(changes, left)
        except (IndexError, ValueError, TypeError):
            raise DamageError("the recording does not fit the agents in scenario.toml") from None


@functools.cache
def _checkpoints() -> TypeAdapter[_Checkpoint]:
    return TypeAdapter(_Checkpoint)

"""Turn a run's records into its results.

The same analysis follows a live run, a simulation, and the folder of a run that was killed.
"""

import contextlib
import copy
import io
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dxl.matrices import Matrix
from dxl_receiver.status import Sample, Status
from dxl_testbed.outputs.writing import write_whole
from dxl_testbed.runs.folder import AGENT_RATES, CHECKPOINT, DECODED_RATES, RESULT, SUMMARY, TRACE
from dxl_testbed.runs.measuring.agent_means import AgentMeans
from dxl_testbed.runs.measuring.checkpoint import Position, pack_checkpoint, unpack_checkpoint
from dxl_testbed.runs.measuring.course import Course
from dxl_testbed.runs.measuring.evaluator import Evaluator, Instant
from dxl_testbed.runs.measuring.metrics import measure
from dxl_testbed.runs.measuring.staying import hold_time
from dxl_testbed.runs.measuring.summarising import Findings
from dxl_testbed.runs.measuring.trace import Trace
from dxl_testbed.runs.older_runs import (
    in_every_release,
    recovery_waited_for_agents,
    tells_who_left,
    touch_was_enough,
)
from dxl_testbed.runs.recording.records import Closing, DamageError, Opening, Provenance, Record
from dxl_testbed.runs.result import RunResult
from dxl_testbed.runs.summary import Summary
from dxl_testbed.scenario import Experiment


class Analysis:
    """This takes a run's records in order, and keeps its traces and its course up to date.

    Attributes:
        status: The receiver's newest status.
        instant: The figures of the newest broadcast.
        broadcasts: How many there have been.
        ended: How the run ended, once its recording says so.
        warnings: Those that a driver adds, because the records do not show them.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.evaluator = Evaluator(experiment)
        self.trace = Trace.of_metrics(experiment)
        self.agent_rates = Trace.of_agents(experiment)
        self.provenance: Provenance | None = None
        self.status: Status | None = None
        self.instant = Instant(self.evaluator, 0, 0.0)
        self.broadcasts = 0
        self.ended: str | None = None
        self.warnings: list[str] = []
        self._course = Course(experiment)
        self._agent_means = AgentMeans(experiment)
        self._measured = Position()
        self._status_in_course: Status | None = None

    @property
    def time(self) -> float:
        """The time of the newest broadcast, in seconds."""
        return self.instant.seq * self.experiment.period_ns / 1e9

    def take(self, record: Record) -> None:
        if isinstance(record, Sample):
            is_event = self._apply(record.changes, record.left)
            self.instant = Instant(self.evaluator, record.seq, record.value)
            self.broadcasts += 1
            if record.seq > self._measured.seq:  # a checkpoint may cover it already
                self._measure(self.instant, is_event)
        elif isinstance(record, Opening):
            self._open(record)
        elif isinstance(record, Closing):
            self.ended = record.ended
        else:
            self.status = record

    def checkpoint(self, folder: Path) -> None:
        """Write what another process needs to go on from here."""
        self.trace.save(folder / TRACE)
        self.agent_rates.save(folder / AGENT_RATES)
        self._agent_means.save(folder / DECODED_RATES)
        write_whole(folder / CHECKPOINT, pack_checkpoint(self._measured, self._course))

    def resume(self, folder: Path) -> int:
        """Take up a folder's checkpoint, if it has one. Returns the last broadcast it covers."""
        # It is written last and so read first, or it could be ahead of the traces that are read.
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            self._measured = unpack_checkpoint((folder / CHECKPOINT).read_bytes(), self._course)
        self.load_traces(folder)
        if self.trace.last_seq < self._measured.row:  # it was removed, or cut by a power failure
            self._course, self._measured = Course(self.experiment), Position()
        else:
            self._agent_means.load(folder / DECODED_RATES)
        return self._measured.seq

    def load_traces(self, folder: Path) -> None:
        self.trace.load(folder / TRACE)
        if len(self.trace):  # otherwise both are made anew
            self.agent_rates.load(folder / AGENT_RATES)

    def result(self) -> RunResult:
        """Return the results so far, with the last broadcast as each trace's last row."""
        instant, medium, summary = self.instant, self.evaluator.medium, self._summary()
        sizes, powers = self.experiment.sizes, self.experiment.powers
        return RunResult(
            summary,
            summary.plain(),
            self.trace.columns(),
            [medium.channels(instant.seq)[..., k, :, :m].copy() for k, m in enumerate(sizes)],
            [powers[k] * medium.covariances[..., k, :m, :m] for k, m in enumerate(sizes)],
            agent_rates=self.agent_rates.columns(),
        )

    def save(self, folder: Path) -> RunResult:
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
        write_whole(folder / SUMMARY, json.dumps(result.summary_json, indent=2).encode() + b"\n")
        (folder / CHECKPOINT).unlink()
        (folder / DECODED_RATES).unlink()
        return replace(result, folder=folder)

    def _open(self, opening: Opening) -> None:
        """Take the state with which a segment of the recording begins, and its release's rules."""
        absent = set(range(len(self.experiment.sizes))) - dict(opening.changes).keys()
        self._apply(opening.changes, tuple(absent))
        source, course = opening.provenance, self._course
        self.provenance, self.broadcasts = source, opening.broadcasts
        course.rule.touch_is_enough = touch_was_enough(source, moves=self.experiment.moves)
        course.recoveries.waits_for_agents = recovery_waited_for_agents(source)
        if opening.broadcasts > self._measured.broadcasts or not tells_who_left(source):
            course.convergence.whole = False
        if not tells_who_left(source) and not len(self.trace):
            self.trace.names = ["time", *in_every_release(self.trace.names)]

    def _measure(self, instant: Instant, is_event: bool) -> None:
        course, measured, seq = self._course, self._measured, instant.seq
        if self.status is not None and self.status is not self._status_in_course:
            self._status_in_course = self.status
            begun = [f.asked for f in self.status.faults if f.observed.start is not None]
            course.rule.hold = hold_time(self.experiment, begun)
            course.note_faults(self.status.faults, seq)
        if is_event:
            course.note_event(seq)
        if is_row := self.trace.is_due(seq, measured.row):
            measured.row = seq
            self._agent_means.take_row(instant, is_last=False)
        course.take(instant, is_row=is_row)
        measured.seq, measured.broadcasts = seq, self.broadcasts
        agents = self.agent_rates.is_due(seq, self.agent_rates.last_seq)
        self._add_rows(instant, metrics=is_row, agents=agents)

    def _add_rows(self, instant: Instant, *, metrics: bool, agents: bool) -> None:
        if metrics and instant.seq > self.trace.last_seq:
            self.trace.add(instant.seq, measure(instant))
        if agents and instant.seq > self.agent_rates.last_seq:
            names = self.agent_rates.names[1:]
            self.agent_rates.add(instant.seq, dict(zip(names, instant.own_rates, strict=True)))

    def _summary(self) -> Summary:
        if self.provenance is None or self.status is None:
            raise DamageError("the recording is empty: the run ended before it wrote anything")
        course = copy.deepcopy(self._course)  # the run may go on
        if self.broadcasts:
            course.end(self.instant)
            self._agent_means.take_row(self.instant, is_last=True)
            self._add_rows(self.instant, metrics=True, agents=True)
        findings = Findings(
            self.experiment,
            self.provenance,
            self.status,
            self.evaluator,
            self.instant,
            course,
            self.trace,
            self._agent_means,
        )
        return findings.summary(self.ended, self.broadcasts, self.warnings)

    def _apply(self, changes: list[tuple[int, Matrix | None]], left: tuple[int, ...]) -> bool:
        try:
            return self.evaluator.apply(changes, left)
        except (IndexError, ValueError, TypeError):
            raise DamageError("the recording does not fit the agents in scenario.toml") from None

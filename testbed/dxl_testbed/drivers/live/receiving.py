"""A live receiver with its recording, its notices and its stored scenario."""

import hashlib
import os
import re
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from dxl_agents.agent import Finished
from dxl_protocol.transport.address import Address
from dxl_protocol.transport.keys import ReceiverKeys
from dxl_receiver.plan import EXPERIMENT_BYTES
from dxl_receiver.receiver import Receiver
from dxl_receiver.status import Sample, Status
from dxl_testbed.console.compose import is_under_compose
from dxl_testbed.drivers.live.as_run import as_run, with_end
from dxl_testbed.drivers.live.hosted_agents import HostedAgents
from dxl_testbed.drivers.live.notices import Notices
from dxl_testbed.drivers.live.options import LiveOptions
from dxl_testbed.drivers.outcome import failure_of, how_it_ended, provenance_of_run
from dxl_testbed.errors import InputError, RunError
from dxl_testbed.outputs.writing import write_whole
from dxl_testbed.runs.measuring.warnings import error_warnings, port_advice
from dxl_testbed.runs.measuring.wording import describe_fault
from dxl_testbed.runs.recording.recorder import Recorder
from dxl_testbed.scenario import Experiment
from dxl_testbed.scenario.model import RecordingTable
from dxl_testbed.scenario.saving import SCENARIO, learner_copies, scenario_text

_STORE_EVERY_S = 2.0


class TooFewAgentsError(RunError):
    """An `exact` run has started with fewer agents than it needs. `joined` says how many came."""

    def __init__(self, needed: int, joined: int, causes: list[str]) -> None:
        shortage = f"this run needs {needed} agents, and only {joined} have come"
        super().__init__("; ".join([*causes, shortage]))
        self.joined = joined


class Receiving:
    """This holds a live run's receiver, and records and reports what it does.

    Serve `receiver`, call `attend` now and then, and `close` it at the end.
    """

    def __init__(
        self,
        experiment: Experiment,
        options: LiveOptions,
        folder: Path,
        address: Address,
        keys: ReceiverKeys | None,
        hosted: HostedAgents | None = None,
    ) -> None:
        self._hosted = hosted
        self.plan = replace(experiment.plan(), fresh=options.fresh or options.exact)
        if options.exact:
            self.plan = replace(self.plan, presence=experiment.attendance)
        self.recorder = Recorder(folder, provenance_of_run("live"), experiment, blocking=False)
        self.receiver = Receiver(
            self.plan,
            experiment.medium(),
            self._record,
            time.perf_counter_ns(),
            run=_experiment_id(experiment) + os.urandom(8 - EXPERIMENT_BYTES),
            secret=keys.secret.encode() if keys else b"",
            operators=keys.operators if keys else None,
            port=address.port,
        )
        self._experiment = self._stored = experiment
        self._folder, self._exact, self._on_sample = folder, options.exact, options.on_sample
        says_waiting = options.exact or not options.quiet
        self._notices = Notices(experiment, address, quiet=options.quiet, says_waiting=says_waiting)
        self._writer = ThreadPoolExecutor(1)
        self._storing: Future[None] | None = None
        self._next_store = 0.0
        self._obstacle: Exception | None = None
        self._unread: Status | None = None
        self._has_started = False
        self.lasted_s = 0.0
        self._record(self.receiver.status(0))

    def attend(self) -> bool:
        """Show notices and store the scenario, between broadcasts.

        Returns False if the run cannot go on.
        """
        receiver, status, self._unread = self.receiver, self._unread, None
        if receiver.started_at is None:
            self._notices.waiting(receiver.agents_on_air)
            status = receiver.status(0) if receiver.has_new_errors else None
            if status:
                self.recorder.add(self._with_hosts(status))
                if is_under_compose():  # its agents are all alike, so no other will do better
                    self._obstacle = InputError(f"no agent could learn: {status.errors[0]}")
        elif not self._has_started:
            self._has_started = True
            if self._exact and receiver.agents_at_start < self.plan.present:
                came, causes = receiver.agents_at_start, error_warnings(receiver.status(0))
                causes += self._hosted.absences() if self._hosted else []
                self._obstacle = TooFewAgentsError(self.plan.present, came, causes)
        if status is not None and not receiver.failed:
            self._notices.follow(status)
            if (
                self._has_started
                and status.errors
                and not any(a.joined is not None for a in status.agents)
            ):
                return False
            if status.time >= self._next_store:  # a run that is killed has this much
                self._next_store = status.time + _STORE_EVERY_S
                self._store(self._as_run(status))
        return not (self.recorder.failure or self._obstacle)

    def close(self, outcome: Finished | None) -> Exception | None:
        """End the recording. Returns what the run failed with, if it did."""
        receiver = self.receiver
        status = receiver.status(time.perf_counter_ns())
        self.lasted_s = status.time
        failure = failure_of(outcome) or self._obstacle or self._failure(status)
        if unstored := self._store_at_last(with_end(self._as_run(status), status)):
            receiver.note_error(str(unstored))
            failure = failure or unstored
        if failure and not (receiver.failed or str(failure) in status.errors):
            receiver.note_error(str(failure))
        self.recorder.add(self._with_hosts(receiver.status(time.perf_counter_ns())))
        self.recorder.close(how_it_ended(receiver.over, failure))
        return failure

    def _failure(self, status: Status) -> RunError | None:
        if self.receiver.failed:
            return RunError(status.errors[-1])
        # A run that is stopped at once has had no chance.
        had_time = status.time > 2 + 20 * max(self._experiment.periods_ns) / 1e9
        if any(agent.updates for agent in status.agents):
            return None
        if status.errors and self._has_started:
            return RunError(f"no agent could learn: {status.errors[0]}")
        if not (self.receiver.over or had_time):
            return None
        if all(agent.joined is None for agent in status.agents):
            if self._hosted:
                return RunError("; ".join(["no agent joined", *self._hosted.absences()]))
            ports = f"{status.port} and {(status.port or 0) + 1}"
            return RunError(f"no agent joined: start `dxl agent`, and open ports {ports} to it")
        if struck := [f for f in status.faults if f.observed.injected]:
            return RunError(f"no agent ever updated, under {describe_fault(struck[0].asked)}")
        return RunError(f"no agent ever updated. {port_advice(status)}")

    def _record(self, record: Sample | Status) -> None:
        if isinstance(record, Status):
            self._unread = record = self._with_hosts(record)
        self.recorder.add(record)
        if isinstance(record, Sample) and self._on_sample:
            self._on_sample(record)

    def _with_hosts(self, status: Status) -> Status:
        return status.model_copy(update={"hosts": self._hosted.hosts()}) if self._hosted else status

    def _as_run(self, status: Status) -> Experiment:
        return as_run(self._experiment, self.receiver.faults(), self.receiver.presence(), status)

    def _store_at_last(self, experiment: Experiment) -> RunError | None:
        if self._storing:
            self._storing.exception()  # waits, so that one which failed is tried again
        self._store(experiment)
        self._writer.shutdown()
        error = self._storing.exception() if self._storing else None
        return RunError(f"{SCENARIO} does not describe what happened: {error}") if error else None

    def _store(self, experiment: Experiment) -> None:
        def told(each: Experiment) -> tuple[object, ...]:
            return each.scenario, each.faults, each.presence, each.learners

        error = self._storing.exception() if self._storing and self._storing.done() else None
        if error:
            self._notices.unstored(error)
        if error or told(experiment) != told(self._stored):
            self._stored, path = experiment, self._folder / SCENARIO
            copies = learner_copies(self._experiment)  # those that the folder was given
            self._storing = self._writer.submit(
                lambda: write_whole(path, scenario_text(experiment, copies).encode())
            )


def _experiment_id(experiment: Experiment) -> bytes:
    """Return the bytes that name this experiment in a run's id.

    They are the same for runs that differ only in their length, and in what they record or wait
    for.
    """
    scenario = experiment.scenario
    receiver = scenario.receiver.model_copy(update={"join_timeout": 0})
    same = {"duration": None, "recording": RecordingTable.model_construct(), "receiver": receiver}
    text = scenario_text(replace(experiment, scenario=scenario.model_copy(update=same)))
    digest = hashlib.sha256(re.sub(r"(?m)^#.*\n", "", text).encode())
    for user in experiment.file.users if experiment.file else ():
        digest.update(user.tobytes())
    return digest.digest()[:EXPERIMENT_BYTES]

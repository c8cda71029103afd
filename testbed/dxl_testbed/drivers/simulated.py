"""Run an experiment in virtual time."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path

from dxl_agents.global_random import seeded_globals
from dxl_agents.learner_spec import LearnerChoice, LearnerSpec
from dxl_receiver.status import Sample, Status
from dxl_testbed.drivers.network import Network
from dxl_testbed.drivers.outcome import failure_of, how_it_ended, provenance_of_run
from dxl_testbed.drivers.shared_state import ClassState
from dxl_testbed.drivers.stopwatch import Stopwatch
from dxl_testbed.errors import InputError
from dxl_testbed.runs.folder import create_run_folder
from dxl_testbed.runs.measuring.analysis import Analysis
from dxl_testbed.runs.recording.recorder import Recorder
from dxl_testbed.runs.recording.records import Closing, Opening
from dxl_testbed.runs.result import RunResult
from dxl_testbed.scenario import Experiment, check_learners

_WATCH_INTERVAL_S = 0.1


def simulate_experiment(
    experiment: Experiment,
    *,
    save: bool = False,
    out: Path | None = None,
    given: Mapping[LearnerChoice, LearnerSpec] | None = None,
    watch: Callable[[Analysis], bool] = lambda _: True,
    on_sample: Callable[[Sample], None] | None = None,
    stopwatch: Stopwatch | None = None,
) -> RunResult:
    """Run an experiment in virtual time, and return its results.

    With `save`, the run goes to `out` or a new folder under runs/. `watch` is called ten times a
    second of real time, and stops the run by returning False.
    """
    if experiment.scenario.duration is None:
        raise InputError("a simulation needs an end: set duration, as in --set duration=10s")
    with seeded_globals(experiment.scenario.seed):
        specs = check_learners(experiment, given)
        if stopwatch is not None:
            specs = list(map(stopwatch.timing, specs))
        return _simulate(experiment, specs, save, out, watch, on_sample)


def values_of(experiment: Experiment) -> list[float]:
    """Simulate a run that ends, and return its objective's value at each broadcast.

    Each value is on that broadcast's own channel.
    """
    values = []

    def record(item: Sample | Status) -> None:
        if isinstance(item, Sample):
            values.append(item.value)

    with seeded_globals(experiment.scenario.seed):
        specs = check_learners(experiment)
        network = Network(experiment.plan(), experiment.medium(), record, specs)
        while network.outcome is None:
            network.step()
    if failure := failure_of(network.outcome):
        raise failure
    return values


def _simulate(
    experiment: Experiment,
    specs: list[LearnerSpec],
    save: bool,
    out: Path | None,
    watch: Callable[[Analysis], bool],
    on_sample: Callable[[Sample], None] | None,
) -> RunResult:
    provenance, analysis = provenance_of_run("simulated"), Analysis(experiment)
    analysis.take(Opening(provenance, 0, []))
    folder = create_run_folder(experiment, out) if save else None
    recorder = folder and Recorder(folder, provenance, experiment, blocking=True)

    def record(item: Sample | Status) -> None:
        analysis.take(item)
        if recorder:
            recorder.add(item)
        if on_sample and isinstance(item, Sample):
            on_sample(item)

    medium = experiment.medium(analysis.evaluator.channels)
    class_state = ClassState(specs)
    network = Network(experiment.plan(), medium, record, specs)
    ended, next_watch = "failed", 0.0
    try:
        while network.outcome is None:
            network.step()
            if (now := time.monotonic()) >= next_watch:
                next_watch = now + _WATCH_INTERVAL_S
                if folder and recorder:
                    recorder.flush()  # first: the trace must never be ahead of the recording
                    if recorder.failure:
                        break
                    analysis.checkpoint(folder)
                if not watch(analysis):
                    break
        if failure := failure_of(network.outcome):
            network.receiver.note_error(str(failure))
        ended = how_it_ended(network.receiver.over, failure)
        record(network.receiver.status(network.now))
    finally:
        if recorder:
            recorder.close(ended)
    if recorder and recorder.failure:
        raise recorder.failure
    analysis.take(Closing(ended))
    analysis.warnings += class_state.warnings()
    result = analysis.save(folder) if folder else analysis.result()
    if failure:
        raise failure
    return result

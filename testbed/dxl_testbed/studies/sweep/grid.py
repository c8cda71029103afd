"""Pack a sweep's runs so that a worker on any host can do them, and do them there."""

import contextlib
import hashlib
import itertools
import math
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from dxl_agents.learner_spec import LearnerChoice, LearnerSource, digest_of
from dxl_testbed.drivers.simulated import simulate_experiment, values_of
from dxl_testbed.drivers.stopwatch import Stopwatch
from dxl_testbed.errors import InputError, RunError
from dxl_testbed.hosts.listing import Host, check_counts, stated_count
from dxl_testbed.runs.measuring.metrics import BACKHAUL_METRICS, METRICS, why_no_slowest_recovery
from dxl_testbed.runs.measuring.wording import describe_learners, describe_placement
from dxl_testbed.runs.result import RunResult
from dxl_testbed.scenario import Experiment, Source, load_experiment
from dxl_testbed.scenario.labels import Key, describe_keys
from dxl_testbed.scenario.loading import check_learner
from dxl_testbed.scenario.pickled import check_python
from dxl_testbed.scenario.saving import CHANNELS, learner_copies, save_experiment
from dxl_testbed.studies.sweep.axes import MAX_POINTS, Axes
from dxl_testbed.studies.sweep.details import UpdateCount, pack_details
from dxl_testbed.version import __version__
from dxl_testbed.views.captions import (
    Conditions,
    conditions_of,
    shared_conditions,
    split_conditions,
)

MAX_RUNS = 200_000
SCENARIO = "scenario"

Row = dict[str, Any]
"""A row has a run's figures by column, with what else its sweep must remember of it."""


class Input(NamedTuple):
    """An input is a file of a scenario: the user's `paths`, and the `digest` of the run's copy."""

    paths: tuple[Path, ...]
    digest: str


@dataclass(frozen=True, slots=True)
class Run:
    """A run is one scenario on one seed, with all that a worker needs to do it.

    `values` name its point, as they were typed. `files` is the scenario's folder, and `name` a
    digest of it. `inputs` are the user's files by the name of their copy, and `missing_learners`
    the classes whose file only the agents' hosts have. A trial measures just its value, which
    takes far less time. A run that `times_learner` has that one's CPU time and calls in its row.
    One `has_region` if its two agents share one receiver at full power.
    """

    values: tuple[str, ...]
    seed: int
    files: dict[str, bytes]
    name: str
    slots: int
    seconds: float
    inputs: dict[str, Input]
    missing_learners: tuple[str, ...]
    is_trial: bool = False
    times_learner: bool = False
    version: str = __version__
    has_region: bool = False


class Grid(NamedTuple):
    """A grid is all the runs of a sweep: every mix of its keys' values, on every seed.

    `conditions` are those that its points share, and `by_scenario` has the others that are shared
    within each of several scenarios. `join_timeout_s` is the points' longest.
    """

    keys: list[Key]
    runs: list[Run]
    conditions: Conditions
    warnings: list[str]
    join_timeout_s: float
    by_scenario: dict[str, Conditions]


def make_grid(
    scenarios: Mapping[str, Source],
    settings: list[tuple[str, Any]],
    axes: Axes,
    seeds: int,
    *,
    live: bool,
    has_agents: bool,
    hosts: Sequence[Host] = (),
    is_bound: bool = False,
) -> Grid:
    """Load and pack every point of a sweep. A mistake at any point shows before any run.

    Several `scenarios`, by their names, are one more varied key. Runs on other `hosts`, or by
    another route, are other runs.
    """
    if SCENARIO in axes:
        raise InputError(f"{SCENARIO} is no key: to vary it, name several scenarios")
    axes = {SCENARIO: dict(scenarios), **axes}
    points = math.prod(map(len, axes.values()))
    if points > MAX_POINTS or points * seeds > MAX_RUNS:
        raise InputError(f"a sweep takes at most {MAX_POINTS:,} points and {MAX_RUNS:,} runs")
    if "seed" in axes and seeds > 1:
        raise InputError("--vary seed and --seeds contradict each other: give one")
    packer = Packer(live=live, placement=repr([*map(str, hosts), is_bound]) if hosts else "")
    most_agents = join_timeout_ns = 0
    runs: list[Run] = []
    conditions: dict[str, list[Conditions]] = {name: [] for name in scenarios}
    implied_widths: set[float] = set()
    skipped = int(len(scenarios) == 1)  # one scenario is no key
    keys = list(axes)[skipped:]
    warnings: list[str] = []
    faults: set[tuple[str, ...]] = set()
    learners: dict[LearnerChoice, None] = {}
    for point in itertools.product(*axes.values()):
        name, values = point[0], point[skipped:]
        (_, scenario), *varied = (
            (key, axes[key][text]) for key, text in zip(axes, point, strict=True)
        )
        try:
            experiment = load_experiment(scenario, [*settings, *varied], stated_count(hosts))
            _check(experiment, has_agents=has_agents)
        except InputError as error:
            where = ", ".join(f"{key}={value}" for key, value in zip(keys, values, strict=True))
            raise InputError(f"with {where}: {error}" if where else str(error)) from None
        first = experiment.scenario.seed
        runs += packer.runs(experiment, values, range(first, first + seeds))
        conditions[name].append(conditions_of(experiment))
        given, width = experiment.scenario, experiment.links.bandwidth_mhz
        if width and given.agents.power_dbm is not None and given.receiver.bandwidth_mhz is None:
            implied_widths.add(width)
        warnings += experiment.warnings
        most_agents = max(most_agents, len(experiment.started_slots))
        join_timeout_ns = max(join_timeout_ns, experiment.scenario.receiver.join_timeout)
        learners |= dict.fromkeys(experiment.learners)
        faults.add(tuple(fault.kind for fault in experiment.faults))
    if hosts:
        check_counts(hosts, most_agents)
    warnings += _check_missing(list(learners))
    kinds = faults.pop() if len(faults) == 1 else ()
    warnings += _check_noise(implied_widths)
    each = {name: _conditions(own, [*axes, "seed"]) for name, own in conditions.items()}
    shared, by_scenario = split_conditions(each)
    return Grid(
        describe_keys(keys, kinds),
        runs,
        shared,
        list(dict.fromkeys(warnings)),
        join_timeout_ns / 1e9,
        by_scenario,
    )


def _conditions(of_points: list[Conditions], varied: list[str]) -> Conditions:
    """Return what these points share, and their bandwidths if other keys make those differ."""
    shared, key = shared_conditions(of_points, varied), "receiver.bandwidth_mhz"
    widths = list(dict.fromkeys(each[key] for each in of_points if key in each))
    return shared | {key: widths} if len(widths) > 1 and key not in varied else shared


def _check_noise(widths: set[float]) -> list[str]:
    """Warn if these bandwidths, which the user has not stated, give the points unlike noise."""
    low, high = min(widths, default=1), max(widths, default=1)
    if math.isclose(low, high):
        return []
    return [
        "channel.subcarriers, with channel.spacing_khz, also sets the bandwidth, here from "
        f"{low:g} to {high:g} MHz, so the noise differs by {10 * math.log10(high / low):.1f} dB "
        "between points. To hold the noise, set receiver.bandwidth_mhz. To hold the band too, "
        "give each number of subcarriers a scenario with a spacing to match"
    ]


class Packer:
    """A packer makes runs of experiments. Those with the same channels share one copy of them."""

    def __init__(self, *, live: bool = False, placement: str = "") -> None:
        self._live = live
        self._placement = placement.encode()
        self._contents: dict[bytes, bytes] = {}

    def runs(
        self,
        experiment: Experiment,
        values: tuple[str, ...],
        seeds: Iterable[int],
        *,
        is_trial: bool = False,
    ) -> list[Run]:
        """Make a run of the experiment for each seed."""
        with tempfile.TemporaryDirectory(prefix="dxl-") as folder:
            save_experiment(experiment, Path(folder))
            saved = {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}
        files = {name: self._contents.setdefault(data, data) for name, data in saved.items()}
        digest = hashlib.sha256(b"".join([*files.values(), self._placement])).hexdigest()[:20]
        if self._live:
            digest += "-live"
        if is_trial:
            digest += "-trial"
        slots, seconds = len(experiment.sizes), (experiment.scenario.duration or 0) / 1e9
        inputs = _inputs(experiment, files)
        missing = tuple(
            dict.fromkeys(each.label for each in experiment.learners if each.is_missing)
        )
        has_region = slots == 2 and experiment.goal.is_certified and not experiment.has_prices
        run = Run(values, 0, files, digest, slots, seconds, inputs, missing, is_trial)
        return [
            replace(run, seed=seed, name=f"{digest}-{seed}", has_region=has_region)
            for seed in seeds
        ]


def _inputs(experiment: Experiment, files: dict[str, bytes]) -> dict[str, Input]:
    """Return the user's files among a run's `files`, by the name of their copy."""
    originals = {str(copy): [path] for path, copy in learner_copies(experiment).items()}
    originals[CHANNELS] = experiment.channel_paths
    return {
        name: Input(tuple(paths), digest_of(files[name]))
        for name, paths in originals.items()
        if name in files
    }


def _check_missing(learners: list[LearnerChoice]) -> list[str]:
    """Warn of the files that only hosts have. Refuse one whose class a name cannot identify."""
    warnings = []
    for missing in (each for each in learners if each.is_missing):
        if any(each != missing and each.label == missing.label for each in learners):
            raise InputError(
                f"{missing.file} is not here, so the sweep could not tell which {missing.label} "
                "a host has run: copy it here"
            )
        warnings.append(f"{missing.file} is not here, so the hosts' copies cannot be checked")
    return warnings


class Done(NamedTuple):
    """A run that is done has its row by column, and its packed details."""

    row: Row
    details: bytes


def perform(run: Run) -> Done:
    """Simulate the run. This is what a worker does."""
    if run.version != __version__:
        raise RunError(f"this worker has dxl-testbed {__version__}: install {run.version}")
    with unpacked(run) as experiment:
        if run.is_trial:
            values = values_of(experiment)
            means = {"second_half": fmean(values[len(values) // 2 :]), "whole_run": fmean(values)}
            return Done(means | {"version": __version__}, b"")
        updates = UpdateCount()
        stopwatch = Stopwatch() if run.times_learner else None
        result = simulate_experiment(experiment, on_sample=updates.take, stopwatch=stopwatch)
        row = row_of(result)
        if stopwatch is not None:
            row |= {"learner_cpu": stopwatch.cpu_ns / 1e9, "learner_calls": stopwatch.calls}
        return Done(row, pack_details(result, experiment, updates))


@contextlib.contextmanager
def unpacked(run: Run) -> Iterator[Experiment]:
    """Load the run's experiment, from a temporary folder that lasts as long as the context."""
    with tempfile.TemporaryDirectory(prefix="dxl-") as folder:
        for name, data in run.files.items():
            Path(folder, Path(name).name).write_bytes(data)
        try:
            yield load_experiment(folder, [("seed", run.seed)])
        except (InputError, RunError) as error:
            raise RunError(str(error).replace(folder, ".")) from None


def row_of(result: RunResult) -> Row:
    """Return the figures and remarks that a sweep keeps of a result."""
    summary = result.summary
    row = summary.metrics | {
        m.name: m.gather(summary) for m in (*METRICS, *BACKHAUL_METRICS) if m.gather
    }
    row["resolution"] = max(filter(None, summary.resolution.values()))
    if summary.hosts:
        medians = (host.round_trip.median for host in summary.hosts if host.round_trip)
        row |= {
            "hosts": describe_placement(summary.hosts),
            "round_trip": max(medians, default=None),
        }
    return row | {
        "objective": summary.objective,
        "value_unit": summary.value_unit,
        "bandwidth_mhz": summary.bandwidth_mhz,
        "certified": summary.certified,
        "why_no_convergence": summary.why_no_convergence,
        "why_no_recovery": why_no_slowest_recovery(summary),
        "within_lease": any(fault.within_lease for fault in summary.faults),
        "warnings": "; ".join(summary.warnings),
        "version": __version__,
        "mode": summary.mode,
        "learners_used": describe_learners(summary.agents),
    }


def _check(experiment: Experiment, *, has_agents: bool) -> None:
    """Raise InputError if a sweep cannot run the experiment.

    A user's learner is only looked for here: whatever it raises is a failure of its own runs.
    """
    if experiment.scenario.duration is None:
        raise InputError("a sweep needs runs that end: set duration")
    for slot, choice in experiment.distinct_learners:
        check_python(choice)
        is_found = choice.file is not None and choice.file.is_file()
        if choice.source is LearnerSource.BUILT_IN or (has_agents and not is_found):
            check_learner(experiment, slot)

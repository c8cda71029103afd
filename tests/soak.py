"""Everything at once, at random, in the simulator: `python tests/soak.py FIRST COUNT`.

Each seed's scenario is run twice over. At full pace, the default learner and the faults are judged.
With fewer broadcasts, where every one can be examined, so are the recording and the figures.

A seed draws a network, fading, subcarriers, noise, a clock, lasting and passing faults, churn,
and for half the seeds weights, `[energy]` or both. A quarter have several receivers, with faults on
their backhaul. Their learner is held only to uniform, and only if they cooperate.

In both runs, there is no outage. No agent is on the air while absent or dead, nor for more than a
lease while paused. Each fault's observed figures agree with what was asked. Each skew and rate
limit is also run alone, as other faults change what it is seen to do.

In the first, every covariance is feasible. From 200 to 400 updates after the last change, the
default learner's mean value is at most one point below uniform. On a static channel with exact
feedback it is at 99% of the optimum. A newcomer that loss keeps out counts once it is on the air.

In the second, the recording replays, and the stored scenario gives the same bits. A crash costs at
least the optimum that it takes away, and no fault recovers while its agents are held. Shortfalls
and times agree with support/readings.py, and the decoded rates add up to the sum rate. The last
value agrees with support/objectives.py.

In short runs of the same network, each kind of noise changes each adaptive learner's answers.
"""

import sys
import tempfile
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

from dxl.learners import BUILT_IN
from dxl.optimum import search
from dxl.weighted import full_power
from dxl_receiver.status import Sample
from dxl_testbed import simulate
from dxl_testbed.drivers.network import Network
from dxl_testbed.runs.measuring import evaluator as evaluating
from dxl_testbed.runs.measuring.evaluator import Evaluator, Instant
from dxl_testbed.runs.recording.records import Reader
from dxl_testbed.runs.replay import replay
from dxl_testbed.scenario import check_learners, load_experiment
from support.objectives import stored_value
from support.radio import (
    check_nobody_recovers_while_held,
    check_the_dead_add_nothing,
    check_what_crashes_cost,
)
from support.random_scenarios import PERIOD_S, coarsely, random_scenario
from support.readings import Log, Reading, check_observed, check_who_is_on_the_air

FEW_BROADCASTS = 150
FEW_DRAWS = (32, 32)  # of an ergodic channel: the figures must agree on any sample
# The figures must agree with any planner.
HASTY = {"ROUGH_ROUNDS": 1, "DRAWS": 0, "WMMSE_ROUNDS": 0, "FINALISTS": 1, "FINAL_ROUNDS": 1}
ERGODIC_INSTANTS = 10
NOISY_BROADCASTS = 8


class LearnerFailure(AssertionError):
    """The testbed is right, and the default learner did badly."""


class Outcome(NamedTuple):
    """Means over the last 200 updates. Under fading, `best` is just the larger of the other two."""

    rate: float
    uniform: float
    best: float

    @property
    def points_over_uniform(self):
        return 100 * (self.rate - self.uniform) / self.best


def is_covariance(x, may_save):
    return (
        abs(x - x.conj().mT).max() < 1e-9
        and (0 if may_save else 1) - 1e-9 < x.trace(0, -2, -1).sum().real < 1 + 1e-9
        and np.linalg.eigvalsh(x).min() > -1e-9
    )


def check_faults(experiment, log, status):
    assert not {"infeasible", "non_finite", "malformed"} & set(status["messages"]["dropped"])
    assert not status["outages"], status["outages"]
    check_who_is_on_the_air(experiment, log)
    check_the_dead_add_nothing(experiment, log)
    check_observed(experiment, status["faults"])


def run_to_the_end(experiment, record, channels=None):
    """Returns the receiver's last status."""
    medium = experiment.medium(channels)
    network = Network(experiment.plan(), medium, record, check_learners(experiment))
    while network.outcome is None:
        network.step()
    assert network.outcome.error is None, network.outcome.error
    return network.receiver.status(network.now).plain()


def uniform_value(now, objective):
    """On the channel of this instant, or on the same sample of draws as its ergodic rate."""
    even = full_power(now.problem).reshape(now.covariances.shape)
    return objective.certify(now.problem, even).value


def measure(scenario):
    """Bursts of loss can keep a newcomer off the air for seconds, which is no learner's doing.

    If one has had under 100 updates when the mean begins, the 400 count from when it came on.
    """
    outcome, log = _measure_the_end(scenario)
    on_air, update_s = log.on_air, scenario["agents"]["period"]
    arrivals = [seq for seq in range(1, len(on_air)) if on_air[seq] - on_air[seq - 1]]
    last_s = PERIOD_S * max(arrivals, default=0)
    if last_s + 300 * update_s <= scenario["duration"]:
        return outcome
    return _measure_the_end(scenario | {"duration": last_s + 400 * update_s})[0]


def _measure_the_end(scenario):
    """Under `fast` fading it takes ergodic rates: the mean of a run's own draws is mostly luck."""
    experiment, rates, log = load_experiment(scenario), [], Log()
    still = "model" not in scenario["channel"]
    evaluator, may_save = Evaluator(experiment), experiment.has_prices
    first = round((scenario["duration"] - 200 * scenario["agents"]["period"]) / PERIOD_S)
    stride = (round(scenario["duration"] / PERIOD_S) - first) // ERGODIC_INSTANTS

    def record(item):
        log.take(item)
        if isinstance(item, Sample):
            assert all(x is None or is_covariance(x, may_save) for _, x in item.changes)
            evaluator.apply(item.changes, item.left)
            if item.seq >= first and not (evaluator.ergodic_draws and item.seq % stride):
                now = Instant(evaluator, item.seq, item.value)
                rates.append((now.value, uniform_value(now, evaluator.objective)))

    check_faults(experiment, log, run_to_the_end(experiment, record, evaluator.channels))
    staying = {s for each in experiment.presence if each.stop_ns is None for s in each.slots}
    assert log.on_air[-1] == staying, "agents are missing"
    rate, even = np.mean(rates, axis=0).tolist()
    best = Instant(evaluator, 0, rate).optimum if still else max(rate, even)
    return Outcome(rate, even, best), log


def check_figures(scenario, folder):
    """Of a scenario whose trace has every broadcast."""
    experiment, log, run = load_experiment(scenario), Log(), simulate(scenario, out=folder)
    replay(folder)
    again = simulate(folder)
    for each in (run, again):  # keys that have no effect are warned of, and not stored
        each.summary["warnings"] = sorted(set(each.summary["warnings"]) - set(experiment.warnings))
    np.testing.assert_equal((again.summary, again.trace), (run.summary, run.trace))
    for record in Reader(folder).read():
        log.take(record)
    check_faults(experiment, log, run.summary)
    check_what_crashes_cost(experiment, log, run)
    check_nobody_recovers_while_held(experiment, log, run.summary)
    decoded = sum(agent["decoded_rate"] for agent in run.summary["agents"])
    assert np.isclose(decoded, run.summary["sum_rate"], 1e-8, 0), "decoded rates do not add up"
    if not experiment.model.ergodic:
        assert np.isclose(run.summary["value"], stored_value(run), 1e-6, 0), "the value is wrong"
    reading = Reading(experiment, run.trace, log)
    figures = {
        "shortfall": (run.summary["shortfall"], reading.shortfall()),
        "time_to_converge": (run.summary["time_to_converge"], reading.time_to_converge()),
    }
    for fault in run.summary["faults"]:
        name = f"of fault {fault['number']}"
        figures[f"the recovery {name}"] = fault["time_to_recover"], reading.time_to_recover(fault)
        figures[f"the shortfall {name}"] = fault["shortfall"], reading.shortfall_of(fault)
        assert (fault["time_to_recover"] is None) == bool(fault["why_no_recovery"]), fault
    for name, pair in figures.items():
        is_same = pair == (None, None) or (None not in pair and np.isclose(*pair, 1e-9, 1e-8))
        assert is_same, f"{name} is {pair[0]}, but the trace gives {pair[1]}"


def check_faults_alone(scenario):
    """What a skew or a rate limit is seen to do depends on whatever else strikes its agents."""
    for fault in scenario["faults"]:
        if fault["kind"] in ("skew", "bandwidth"):
            lasts = fault["stop"] - fault["start"]
            alone = {"faults": [fault | {"start": 0.1, "stop": 0.1 + lasts}], "presence": []}
            alone |= {"duration": lasts + 1, "learner": {"name": "uniform"}}
            experiment = load_experiment(scenario | alone)
            check_observed(experiment, run_to_the_end(experiment, lambda _: None)["faults"])


def check_noise_reaches_learners(scenario):
    """Each built-in learner that adapts to this network gives other answers under much noise.

    A rule that only ever answers all or nothing shows no noise.
    """
    antennas = scenario["receiver"]["antennas"]
    noises = {"gradient_error": 5, "pilot_error": 2}
    has_rivals = "count" in scenario["receiver"]
    if (
        antennas > 1 and not has_rivals
    ):  # otherwise the precision is a number, whose size need not matter
        noises["signal_samples"] = antennas + 2
    agents = scenario["agents"] | {"clock": "broadcast"}
    calm = scenario | {"duration": NOISY_BROADCASTS * PERIOD_S, "agents": agents}
    calm |= {"faults": [], "presence": []}

    def answers(name, feedback):
        experiment = load_experiment(calm | {"learner": {"name": name}, "feedback": feedback})
        records = []
        run_to_the_end(experiment, records.append)
        samples = (each for each in records if isinstance(each, Sample))
        return np.array(
            [np.concatenate([x.ravel() for _, x in sorted(s.changes)]) for s in samples]
        )

    has_prices = load_experiment(calm).has_prices
    for name in (name for name in BUILT_IN if not (name == "track" and has_prices)):
        exact = answers(name, {})
        is_saturated = np.minimum(abs(exact[1:]), abs(exact[1:] - 1)).max() < 1e-9
        if abs(exact - exact[0]).max() > 1e-6 and not is_saturated:
            for key, much in noises.items():
                moved = abs(answers(name, {key: much}) - exact).max()
                assert moved > 1e-9, f"{key} does not reach {name}"


def soak(seed):
    """Raises AssertionError if the seed fails."""
    scenario = random_scenario(seed)
    with (
        tempfile.TemporaryDirectory() as scratch,
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        with (
            mock.patch.object(evaluating, "_ERGODIC_DRAWS", FEW_DRAWS),
            mock.patch.multiple(search, **HASTY),
        ):
            check_figures(coarsely(scenario, FEW_BROADCASTS), Path(scratch, "run"))
        check_faults_alone(scenario)
        check_noise_reaches_learners(scenario)
        outcome = measure(scenario)
    if outcome.points_over_uniform < -1 and "cooperation" not in scenario["receiver"]:
        raise LearnerFailure(f"{outcome.points_over_uniform:.2f} points over uniform")
    is_easy = not (
        scenario["feedback"] or "model" in scenario["channel"] or "count" in scenario["receiver"]
    )
    if is_easy and outcome.rate < 0.99 * outcome.best:
        raise LearnerFailure(f"{outcome.rate / outcome.best:.2%} of the optimum")
    return outcome


def _verdict(seed):
    """Who is at fault, if anyone, and what to say."""
    repeat = f"Repeat: make soak FIRST={seed} SEEDS=1"
    try:
        return None, soak(seed).points_over_uniform
    except LearnerFailure as failure:
        return "learner", f"Seed {seed}: the learner has {failure}. {repeat}"
    except Exception:
        return "testbed", f"{traceback.format_exc()}Seed {seed} failed. {repeat}"


def main(first, count):
    failed, points = Counter(), []
    with ProcessPoolExecutor() as pool:
        for done, (culprit, said) in enumerate(pool.map(_verdict, range(first, first + count)), 1):
            if culprit:
                failed[culprit] += 1
                print(said, flush=True)
            else:
                points.append(said)
            if done % 100 == 0:
                print(f"{done} of {count} seeds", flush=True)
    print(f"The testbed failed on {failed['testbed']}, and the learner on {failed['learner']}.")
    if points:
        print(f"On the others it is a median of {np.median(points):.1f} points over uniform.")
    print(f"{len(points)} passed, {failed.total()} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

"""Everything at once, at random, in the simulator: `python tests/soak.py FIRST COUNT`.

Each seed draws a network, its fading, noise, clock, delay and loss, some passing faults, and agents
that come or go after a long calm. Every covariance must be feasible. From 200 to 400 updates after
the last change, the default learner's mean rate must be at most one point below uniform. Where
nothing stands in its way, it must be at 99% of capacity.
"""

import random
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from dxl.mimo import measure as sum_rate
from dxl.mimo import uniform_covariances
from dxl_protocol.wire.faults import KINDS
from dxl_receiver.status import Sample
from dxl_testbed.drivers.network import Network
from dxl_testbed.runs.measuring.evaluator import Evaluator, Instant
from dxl_testbed.scenario import check_learners, load_experiment

PERIOD_S = 0.01
LEASE_S = 2.0


class Outcome(NamedTuple):
    """Means over the last 200 updates. Under fading, `best` is just the larger of the other two."""

    rate: float
    uniform: float
    best: float

    @property
    def points_over_uniform(self):
        return 100 * (self.rate - self.uniform) / self.best


def random_scenario(seed):
    rng = random.Random(seed)
    count, antennas, snr_db = rng.randint(1, 6), rng.randint(1, 8), rng.uniform(-20, 40)
    clock = rng.choice(["poisson", "periodic", "broadcast", "broadcast", "turns"])
    update_s = PERIOD_S * {"turns": count, "broadcast": 1}.get(clock, rng.choice([1, 2]))
    calm_s = max(update_s * (2000 if rng.random() < 0.05 else 200), 3)
    stays, change = rng.randint(1, count), rng.choice(["stop", "start"])
    presence = [{"agents": f"0-{stays - 1}"}]
    presence += [{"agents": f"{stays}-{count - 1}", change: calm_s}] * (stays < count)
    lasting = [
        {"kind": "delay", "delay": rng.uniform(0, 0.1), "distribution": _distribution(rng)},
        {"kind": "loss", "probability": rng.uniform(0, 0.4), "burst": rng.choice([1, 4])},
    ]
    noises = {
        "gradient_error": rng.choice([0.15, 0.5, 1]),
        "signal_samples": rng.choice([antennas + 4, 20, 200]),
        "pilot_error": rng.choice([0.05, 0.15, 0.5]),
    }
    fading = rng.choice([{}, {}, {}, {"model": "fast"}, {"model": "jakes"}])
    if fading == {"model": "jakes"}:
        fading["speed_kmh"] = 10 ** rng.uniform(-1, 1.5)
    return {
        "seed": seed,
        "duration": calm_s + 400 * update_s,
        "receiver": {"antennas": antennas, "period": PERIOD_S},
        "agents": {
            "antennas": [rng.randint(1, 6) for _ in range(count)],
            "power_db": [snr_db + rng.uniform(-10, 10) for _ in range(count)],
            "clock": clock,
            "period": update_s,
            "lease": LEASE_S,
        },
        "channel": {"correlation": rng.choice([0, 0.9]), "rician_k": rng.choice([0, 0, 5])}
        | fading,
        "feedback": {key: value for key, value in noises.items() if rng.random() < 0.4},
        "presence": presence,
        "faults": [fault | {"link": _link(rng)} for fault in lasting if rng.random() < 0.4]
        + [_passing_fault(rng, count, calm_s) for _ in range(rng.randint(0, 3))],
    }


def _link(rng):
    return rng.choice(["down", "up", "both"])


def _distribution(rng):
    return rng.choice(["uniform", "exponential", "pareto"])


def _passing_fault(rng, count, calm_s):
    kind, delay = rng.choice(list(KINDS)), rng.uniform(0, 0.4)
    start = rng.uniform(0, calm_s - 1)
    values = {
        "link": _link(rng),
        "probability": rng.uniform(0, 0.9),
        "burst": rng.choice([1, 10, 30]),
        "delay": delay,
        "jitter": rng.uniform(0, delay),
        "distribution": _distribution(rng),
        "bandwidth": 10 ** rng.uniform(5, 7),
        "queue": rng.randint(1, 8),
        "rate": 5 ** rng.uniform(-1, 1),
    }
    return {
        "kind": kind,
        "agents": rng.sample(range(count), rng.randint(1, count)),
        "start": start,
        "stop": min(start + rng.uniform(0.001, 2 * LEASE_S), calm_s - 0.5),
        **{key: values[key] for key in KINDS[kind]},
    }


def is_covariance(x):
    return (
        abs(x - x.conj().mT).max() < 1e-9
        and abs(x.trace(0, -2, -1).sum() - 1) < 1e-9
        and np.linalg.eigvalsh(x).min() > -1e-9
    )


def measure(scenario):
    experiment, rates = load_experiment(scenario), []
    evaluator, still = Evaluator(experiment), "model" not in scenario["channel"]
    first = round((scenario["duration"] - 200 * scenario["agents"]["period"]) / PERIOD_S)
    uniform = uniform_covariances(experiment.sizes, max(experiment.sizes))

    def record(item):
        if not isinstance(item, Sample):  # the receiver must never have had to drop a covariance
            assert not {"infeasible", "non_finite", "malformed"} & set(item.messages.dropped)
            return
        assert all(x is None or is_covariance(x) for _, x in item.changes), "infeasible"
        evaluator.apply(item.changes, item.left)
        if item.seq >= first:
            even = uniform * evaluator.on_air[:, None, None]
            rates.append((item.sum_rate, sum_rate(evaluator.medium.gains(item.seq), even)[0]))

    network = Network(experiment.plan(), experiment.medium(), record, check_learners(experiment))
    while network.outcome is None:
        network.step()
    record(network.receiver.status(network.now))
    assert network.outcome.error is None, network.outcome.error
    staying = [s for each in experiment.presence if each.stop_ns is None for s in each.slots]
    assert np.flatnonzero(evaluator.on_air).tolist() == staying, "agents are missing"
    rate, even = np.mean(rates, axis=0).tolist()
    return Outcome(rate, even, Instant(evaluator, 0, rate).capacity if still else max(rate, even))


def soak(seed):
    """Raises AssertionError if the seed fails."""
    scenario = random_scenario(seed)
    outcome = measure(scenario)
    assert outcome.points_over_uniform >= -1, (
        f"{outcome.points_over_uniform:.2f} points over uniform"
    )
    if not (scenario["feedback"] or "model" in scenario["channel"]):
        assert outcome.rate >= 0.99 * outcome.best, f"{outcome.rate / outcome.best:.2%} of capacity"
    return outcome


def _failure(seed):
    try:
        soak(seed)
    except Exception:
        return f"{traceback.format_exc()}Seed {seed} failed. Repeat: make soak FIRST={seed} SEEDS=1"
    return None


def main(first, count):
    failed = 0
    with ProcessPoolExecutor() as pool:
        for done, failure in enumerate(pool.map(_failure, range(first, first + count)), 1):
            failed += failure is not None
            if failure or done % 100 == 0:
                print(failure or f"{done} of {count} seeds", flush=True)
    print(f"{count - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

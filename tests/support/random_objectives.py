"""Networks with weights or `[energy]` drawn at random, and how the learner does on them.

A trial takes a seed and a kind of objective. It gives a percent of the optimum, or under fading
the points by which the learner is above uniform power.
"""

import random

import numpy as np

from dxl.weighted import full_power
from dxl_testbed.drivers.simulated import values_of
from dxl_testbed.runs.measuring.evaluator import Evaluator
from dxl_testbed.scenario import load_experiment

KINDS_OF_OBJECTIVE = ("weights", "energy", "both")
PERIOD_S = 0.01


def with_objective(scenario, kind, rng):
    """The same scenario with weights a hundredfold apart, with circuits, or with both."""
    agents = scenario["agents"]
    if kind in ("weights", "both"):
        weights = [round(10 ** rng.uniform(-1, 1), 3) for _ in agents["antennas"]]
        scenario = scenario | {"agents": agents | {"weight": weights}}
    if kind in ("energy", "both"):
        circuit = {"circuit_db": rng.uniform(-20, 20)}
        if "cell" in scenario:
            circuit = {"circuit_dbm": rng.uniform(0, 30)}
        scenario |= {"energy": circuit | {"amplifier_efficiency": rng.choice([1, 0.5, 0.2])}}
    return scenario


def network(seed, kind, learner=None, *, fewest=1, band=None):
    """Up to 8 agents at −10 to 40 dB, or in a cell, who update at each broadcast or on timers."""
    rng = random.Random(f"objective {seed}")
    count, snr_db = rng.randint(fewest, 8), rng.uniform(-10, 40)
    clock = rng.choice(["broadcast", "broadcast", "poisson", "periodic"])
    agents = {"antennas": [rng.randint(1, 4) for _ in range(count)], "clock": clock}
    agents |= {} if clock == "broadcast" else {"period": PERIOD_S}
    subcarriers = rng.choice([4, 16, 64])
    is_wide = rng.random() < 0.3 if band is None else band
    scenario = {
        "seed": seed,
        "receiver": {"antennas": rng.randint(1, 8), "period": PERIOD_S},
        "agents": agents,
        "channel": {"subcarriers": subcarriers if is_wide else 1},
        "learner": {"name": learner} if learner else {},
    }
    scenario["channel"]["correlation"] = rng.choice([0, 0, 0.8])
    if rng.random() < 0.25:
        scenario["cell"] = {"radius_m": rng.choice([100, 250, 1000])}
    else:
        agents["power_db"] = [snr_db + rng.uniform(-6, 6) for _ in range(count)]
    return with_objective(scenario, kind, rng)


def _run(scenario, updates):
    """Each broadcast's value, and an evaluator whose members are those who stay."""
    experiment = load_experiment(scenario | {"duration": (updates + 1) * PERIOD_S})
    evaluator = Evaluator(experiment)
    staying = {s for each in experiment.attendance if each.stop_ns is None for s in each.slots}
    evaluator.members[list(staying)] = True
    return np.array(values_of(experiment)), evaluator


def _share(scenario, updates, last=1):
    values, evaluator = _run(scenario, updates)
    return 100 * values[-last:].mean() / evaluator.optimum(0, evaluator.members).value


def flat(*which):
    return _share(network(*which, band=False), 100)


def wideband(*which):
    return _share(network(*which, band=True), 100)


def noisy(*which):
    return _share(network(*which) | {"feedback": {"gradient_error": 0.5}}, 300, last=20)


def late(*which):
    delay = {"kind": "delay", "delay": 10 * PERIOD_S, "link": "down"}
    return _share(network(*which) | {"faults": [delay]}, 310, last=20)


def churn(seed, *which):
    """Half leave after 200 updates, or as many join."""
    scenario = network(seed, *which, fewest=2)
    count, change = len(scenario["agents"]["antennas"]), ["stop", "start"][seed % 2]
    halves = f"0-{count // 2 - 1}", f"{count // 2}-{count - 1}"
    presence = [{"agents": halves[0]}, {"agents": halves[1], change: 200 * PERIOD_S}]
    return _share(scenario | {"presence": presence}, 300)


def moving(seed, *which):
    """At 0.3 to 100 km/h, over the last 200 of 400 updates."""
    scenario = network(seed, *which)
    speed = 10 ** random.Random(f"speed {seed}").uniform(-0.5, 2)
    scenario["channel"] |= {"model": "jakes", "speed_kmh": speed}
    values, evaluator = _run(scenario, 400)
    problems = [evaluator.problem(seq, evaluator.members) for seq in range(200, 401)]
    uniform = [evaluator.objective.certify(each, full_power(each)).value for each in problems]
    optima = [evaluator.objective.optimum(each, 1e-3).value for each in problems[::20]]
    return 100 * (values[200:] - uniform).mean() / np.mean(optima)


TRIALS = {each.__name__: each for each in (flat, wideband, noisy, late, churn, moving)}

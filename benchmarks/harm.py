"""The default learner against the uniform rate, with real agents and over a run's whole course."""

import functools
import itertools
import random
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import dxl_testbed
from support.places import EXAMPLES
from support.random_scenarios import in_a_cell, random_network

SEEDS, DROPS = range(1000, 1100), range(1000, 1200)


def _course(scenario):
    """At each broadcast: points of capacity over uniform, and percent of capacity."""
    with warnings.catch_warnings(action="ignore"):
        trace = dxl_testbed.simulate(scenario).trace
    rate, uniform, best = (trace[name] for name in ("sum_rate", "uniform_rate", "capacity"))
    on_air = best > 0
    return 100 * (rate - uniform)[on_air] / best[on_air], 100 * rate[on_air] / best[on_air]


def _worst(name, figures):
    seed = min(figures, key=figures.get)
    return (
        f"{name}: at worst {figures[seed]:.2f} (seed {seed}), "
        f"median {np.median([*figures.values()]):.2f}, of {len(figures)}"
    )


def _report(scenarios):
    with ProcessPoolExecutor() as pool:
        courses = dict(zip(scenarios, pool.map(_course, scenarios.values()), strict=True))
    over = {seed: points for seed, (points, _) in courses.items()}
    yield _worst("points over uniform, lowest instant", {s: over[s].min() for s in over})
    if any(scenario["feedback"]["pilot_error"] for scenario in scenarios.values()):
        later = {seed: points[len(points) // 3 :] for seed, points in over.items()}
        yield _worst("from 50 updates on, lowest instant", {s: later[s].min() for s in over})
        yield _worst("from 50 updates on, mean", {s: later[s].mean() for s in over})
    for name, is_flat in (("flat", True), ("with subcarriers", False)):
        seeds = [s for s in scenarios if (scenarios[s]["channel"]["subcarriers"] == 1) == is_flat]
        yield _worst(f"% of capacity at the end, {name}", {s: courses[s][1][-1] for s in seeds})


def _exact(seed):
    return random_network(seed, 50)


def _delayed(seed):
    return random_network(
        seed, 25, delay_s=random.Random(seed).choice([0.01, 0.03, 0.1, 0.25, 0.5])
    )


def _noisy_pilots(seed):
    error = random.Random(seed).choice([0.15, 0.3, 0.5, 0.5])
    return random_network(seed, 150, pilot_error=error, top_db=40)


KINDS = {"exact": _exact, "delayed": _delayed, "noisy pilots": _noisy_pilots}


def on_random_networks():
    """auto on networks of any shape, SNR and clock."""
    for name, kind in KINDS.items():
        yield from (f"{name}: {line}" for line in _report({seed: kind(seed) for seed in SEEDS}))


def in_cells():
    """The same shapes and clocks, over drops with one site and with four."""
    for sites, (name, kind) in itertools.product((1, 4), KINDS.items()):
        drops = {seed: in_a_cell(kind(seed), sites) for seed in DROPS}
        yield from (f"sites {sites}, {name}: {line}" for line in _report(drops))


def two_updates_in_cells():
    """auto after 2 synchronous updates of the built-in 25 agents, over the same drops."""
    built_in = {"duration": 0.03, "receiver": {"antennas": 5}, "agents": {"clock": "broadcast"}}
    for sites in (1, 4):
        drops = [in_a_cell(built_in | {"seed": seed}, sites) for seed in DROPS]
        with ProcessPoolExecutor() as pool:
            shares = [percent[-1] for _, percent in pool.map(_course, drops)]
        yield f"sites {sites}: mean {np.mean(shares):.2f}%, at worst {min(shares):.2f}%"


def _updates_below_uniform(learner, strongest, seed):
    """Count each agent's updates from the drop-out until the rate stays within a point of uniform.

    The agents stay away for 25 updates, and the run ends with it.
    """
    example, update_s = EXAMPLES / "cell.toml", 0.04
    keys = {"seed": seed, "learner.name": learner, "duration": 3, "recording.trace_every": 1}
    with warnings.catch_warnings(action="ignore"):
        if strongest:
            drop = dxl_testbed.simulate(example, set=keys | {"duration": 0.02, "faults": []})
            lost = np.argsort([agent["snr_db"] for agent in drop.summary["agents"]])[-3:].tolist()
            keys["faults"] = [{"kind": "partition", "agents": lost, "start": 1, "stop": 3}]
        trace = dxl_testbed.simulate(example, set=keys).trace
    time, on_air = trace["time"], trace["agents_on_air"]
    start = time[1:][np.diff(on_air) < 0][0]
    is_below = trace["uniform_rate"] - trace["sum_rate"] > 0.01 * trace["capacity"]
    ends = time[is_below & (time >= start)] + time[1] - time[0]
    return (max(ends, default=start) - start) / update_s


def after_a_partition():
    """Updates spent over a point below uniform when three agents of examples/cell.toml are lost."""
    for strongest, learner in itertools.product((False, True), ("auto", "waterfill")):
        work = functools.partial(_updates_below_uniform, learner, strongest)
        with ProcessPoolExecutor() as pool:
            counts = list(pool.map(work, DROPS[:50]))
        lost = "the strongest three" if strongest else "agents 0 to 2"
        yield f"{lost}, {learner}: mean {np.mean(counts):.1f}, at worst {max(counts):.2f}"

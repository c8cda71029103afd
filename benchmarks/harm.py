"""The default learner against the uniform rate, with real agents and over a run's whole course."""

import random
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import dxl_testbed
from support.random_scenarios import random_network

SEEDS = range(1000, 1100)


def _course(scenario):
    """At each broadcast: points of capacity over uniform, and percent of capacity."""
    with warnings.catch_warnings(action="ignore"):
        trace = dxl_testbed.simulate(scenario).trace
    rate, uniform, best = (trace[name] for name in ("sum_rate", "uniform_rate", "capacity"))
    on_air = best > 0
    return 100 * (rate - uniform)[on_air] / best[on_air], 100 * rate[on_air] / best[on_air]


def _courses(scenarios):
    with ProcessPoolExecutor() as pool:
        return dict(zip(SEEDS, pool.map(_course, scenarios), strict=True))


def _worst(name, figures):
    seed = min(figures, key=figures.get)
    return (
        f"{name}: at worst {figures[seed]:.2f} (seed {seed}), "
        f"median {np.median([*figures.values()]):.2f}, of {len(figures)}"
    )


def _lowest_and_last(courses):
    yield _worst("lowest instant, points over uniform", {s: c[0].min() for s, c in courses.items()})
    for name, is_flat in (("flat", True), ("with subcarriers", False)):
        seeds = [
            s for s in SEEDS if (random_network(s, 1)["channel"]["subcarriers"] == 1) == is_flat
        ]
        yield _worst(f"% of capacity at the end, {name}", {s: courses[s][1][-1] for s in seeds})


def exact():
    """auto for 50 exact updates, on random networks of any shape, SNR and clock."""
    yield from _lowest_and_last(_courses([random_network(seed, 50) for seed in SEEDS]))


def delayed():
    """The same networks with 10 to 500 ms of delay each way, for 25 updates and 5 round trips."""
    delays = {seed: random.Random(seed).choice([0.01, 0.03, 0.1, 0.25, 0.5]) for seed in SEEDS}
    yield from _lowest_and_last(_courses([random_network(s, 25, delay_s=delays[s]) for s in SEEDS]))


def pilots():
    """The same up to 40 dB, for 150 updates with 15 to 50% pilot error."""
    errors = {seed: random.Random(seed).choice([0.15, 0.3, 0.5, 0.5]) for seed in SEEDS}
    courses = _courses([random_network(s, 150, pilot_error=errors[s], top_db=40) for s in SEEDS])
    later = {seed: over[len(over) // 3 :] for seed, (over, _) in courses.items()}
    yield _worst("mean from 50 updates on", {seed: over.mean() for seed, over in later.items()})
    yield _worst("lowest instant from then on", {seed: over.min() for seed, over in later.items()})
    yield from _lowest_and_last(courses)

"""Weighted rates and energy efficiency: the planner, the default learner and the CPU."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from statistics import median

import numpy as np

from capacity import timed
from dxl.energy import EnergyEfficiency
from dxl.mimo import pad
from dxl.objective import Problem
from dxl.weighted import WeightedRate
from dxl_testbed import simulate
from support.networks import paper_network
from support.objectives import cvxpy_optimum, random_problem
from support.random_objectives import KINDS_OF_OBJECTIVE, TRIALS

SEEDS = range(100, 150)  # no constant was chosen on these


def _optimum(channels, weights, costs):
    rate, everyone = WeightedRate(weights), np.ones(len(weights), bool)
    objective = rate if costs is None else EnergyEfficiency(rate, *costs, 1)
    sizes = [h.shape[-1] for h in channels]
    return objective.optimum(Problem(pad(channels), sizes, everyone, everyone, False), 1e-6)


def _errors(seed, kind):
    problem = random_problem(seed, kind)
    ours, theirs = _optimum(*problem), cvxpy_optimum(*problem)
    return abs(ours.value - theirs), ours.value + ours.gap < theirs * (1 - 1e-12)


def planner():
    """The optimum beside CVXPY's on 50 random problems of each kind, and its time at K = 25."""
    with ProcessPoolExecutor() as pool:
        for kind in KINDS_OF_OBJECTIVE:
            errors, too_low = zip(*pool.map(_errors, SEEDS, repeat(kind)), strict=True)
            yield f"{kind}: within {max(errors):.1e}; the gap is too low in {sum(too_low)}"
    cvxpy_optimum(*random_problem(0, "both"))  # its imports are not timed
    channels, ones = paper_network(100, 25), np.ones(25)
    for kind, problem in {
        "25 weights": (channels, np.linspace(0.5, 3, 25), None),
        "energy": (channels, ones, (ones, ones / 10)),
    }.items():
        ours = median(timed(_optimum, *problem)[0] for _ in range(5))
        theirs = timed(cvxpy_optimum, *problem)[0]
        yield f"{kind}: {ours * 1e3:.1f} ms; CVXPY {theirs:.1f} s, {theirs / ours:.0f}×"


def default_learner():
    """The default learner's percent of the optimum on 50 networks: the mean, and the worst."""
    with ProcessPoolExecutor() as pool:
        for name, trial in TRIALS.items():
            found = {
                kind: list(pool.map(trial, SEEDS, repeat(kind))) for kind in KINDS_OF_OBJECTIVE
            }
            cells = (
                f"{kind} {np.mean(each):.2f} ({min(each):.2f})" for kind, each in found.items()
            )
            yield f"{name}: {', '.join(cells)}"


def cpu_of(settings):
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        simulate(set=settings)
    return time.process_time() - start


def simulation():
    """The CPU of the built-in network's simulation over the plain one's; medians of 3 rounds."""
    cases = {"25 weights": {"agents.weight": np.linspace(0.5, 3, 25)}, "energy": {"energy": {}}}
    for channel in ({}, {"channel.model": "jakes"}):
        rounds = [[cpu_of(channel | each) for each in ({}, *cases.values())] for _ in range(3)]
        plain, *others = np.median(rounds, axis=0)
        ratios = (f"{name} {cpu / plain:.2f}×" for name, cpu in zip(cases, others, strict=True))
        yield f"{channel.get('channel.model', 'static')}: plain {plain:.1f} s; {', '.join(ratios)}"

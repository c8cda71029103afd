"""The default learners against capacity."""

import copy
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import dxl
import dxl_testbed
from dxl.estimators import perturb_gradient
from support.networks import Loop, gradients_of, multipath, paper_network, rayleigh
from support.places import EXAMPLES

SEEDS = range(1, 11)

NOISES = [{"eta": 0.5}, {"eta": 1}, {"samples": 20}, {"pilot_error": 0.15}]


def _over_seeds(work, cases, seeds=lambda _: SEEDS):
    """Each case with its results, as (seeds, ...)."""
    with ProcessPoolExecutor() as pool:
        jobs = [[pool.submit(work, case, seed) for seed in seeds(case)] for case in cases]
        for case, futures in zip(cases, jobs, strict=True):
            yield case, np.array([future.result() for future in futures])


def _tracked(settings, seed):
    settings = {"seed": seed, "recording.trace_every": 5, **settings}
    with warnings.catch_warnings(action="ignore"):  # some channels are too fast on purpose
        summary = dxl_testbed.simulate(EXAMPLES / "tracking.toml", set=settings).summary
    return [summary[f"mean_{name}_rate"] / summary["mean_capacity"] for name in ("sum", "uniform")]


def two_updates():
    """auto after 2 synchronous updates on the paper's networks."""
    for users in (10, 25, 50, 100):
        shares = [Loop(dxl.Auto, paper_network(seed, users)).run(2).share() for seed in SEEDS]
        yield f"K={users}: mean {np.mean(shares):.2%}"


class Wide(NamedTuple):
    subcarriers: int
    users: int
    antennas: int
    size: int
    snr_db: float


def _network(cell, seed, times=1):
    if isinstance(cell, Wide):
        sizes = [cell.size] * cell.users * times
        return multipath(seed, cell.subcarriers, cell.antennas, sizes, cell.snr_db)
    users, antennas, size, snr_db, spread_db = cell
    users *= times
    return rayleigh(seed, antennas, [size] * users, snr_db - np.linspace(0, spread_db, users))


def _best_from_noise(channels, seed):
    """What 500 gradients at η = 100% can tell a lone user at low SNR, whose rate is linear in X."""
    rng, (gradient,) = (
        np.random.default_rng(seed),
        gradients_of(channels, [0 * channels[0].T @ channels[0]]),
    )
    beam = np.linalg.eigh(sum(perturb_gradient(gradient, 1, rng) for _ in range(500)))[1][:, -1:]
    return dxl.sum_rate(channels, [beam @ beam.conj().T]) / dxl.sum_capacity(channels).capacity


def _grid_cell(cell, seed):
    """Shares of capacity at the end of three runs, and then their deepest dips below uniform."""
    channels = _network(cell, seed)
    best = dxl.sum_capacity(channels)
    feedback = ((50, {}), (500, {"eta": 1}), (500, {"late": 10}))
    loops = [Loop(dxl.Auto, channels, seed=seed, **kind).run(n) for n, kind in feedback]
    dips = [best.uniform_rate - loop.lowest_rate for loop in loops]
    return np.array([*(loop.rate() for loop in loops), *dips]) / best.capacity


def grid():
    """auto on (K, N, M, dB, dB between users): the worst seed, and every cell under the mark.

    Networks of 10 users get 3 seeds, and larger ones 1.
    """
    cells = [
        (users, antennas, size, snr_db, spread_db)
        for users, antennas, size, snr_db, spread_db in itertools.product(
            (1, 2, 10), (1, 4, 64), (2, 8), (-30, 0, 20, 60), (0, 50)
        )
        if users > 1 or not spread_db
    ]
    cells += [(10, 4, 1, 0, 0), (100, 1, 2, -30, 50), (100, 16, 4, 60, 50), (100, 64, 8, 0, 0)]
    cells += [(1000, 5, 4, 20, 50)]
    results = dict(_over_seeds(_grid_cell, cells, lambda cell: SEEDS[: max(30 // cell[0], 1)]))
    yield from _worst_cells(results, (0.999, 0.995, 0.995))


def wide_grid():
    """The same with subcarriers, on 60 cells drawn at random and the corners; 1 seed for each."""
    axes = [(2, 8, 32, 256), (1, 2, 4, 10, 30), (1, 2, 4, 8), (1, 2, 4, 8), (-20, 0, 20, 40)]
    drawn = np.random.default_rng(16).permutation(list(itertools.product(*axes))).tolist()
    corners = itertools.product(*((axis[0], axis[-1]) for axis in axes))
    affordable = [cell for cell in drawn if cell[0] * cell[1] * cell[3] <= 4096]
    cells = sorted({Wide(*cell) for cell in [*affordable[:60], *corners]})
    results = dict(_over_seeds(_grid_cell, cells, lambda cell: [1 + cells.index(cell)]))
    yield from _worst_cells(results, (0.998, 0.99, 0.995))


def _worst_cells(results, marks):
    cells = list(results)
    for column, name in enumerate(("50 exact", "500 at η = 100%", "500 that are 10 late")):
        worst = {cell: shares[:, column].min() for cell, shares in results.items()}
        missed = [cell for cell in cells if worst[cell] < marks[column]]
        dips = np.array([100 * shares[:, 3 + column].max() for shares in results.values()])
        yield (
            f"{name}: worst {min(worst.values()):.3%}; "
            f"{len(cells) - len(missed)} of {len(cells)} cells have {marks[column]:.1%}; "
            f"{(dips > 1).sum()} dip over 1 point below uniform, by at most {dips.max():.2f}"
        )
        for cell in missed:
            line = f"  {cell}: worst {worst[cell]:.2%}, mean {results[cell][:, column].mean():.2%}"
            if column == 1 and cell[3] == -30:
                limit = min(_best_from_noise(_network(cell, seed)[:1], seed) for seed in SEEDS)
                line += f"; the strongest user's mean gradient gives it at worst {limit:.2%}"
            yield line


def _churn_case(case, seed):
    cell, noise = case
    channels = _network(cell, seed, times=2)
    users = len(channels) // 2
    left = Loop(dxl.Auto, channels[:users], seed=seed, **noise).run(10_000)
    joined = copy.deepcopy(left)
    left.keep(users // 2)
    joined.join(channels[users:])
    return [loop.run(updates).share() for loop in (left, joined) for updates in (50, 150)]


def churn():
    """auto 50 and 200 updates after half leave, or as many join, following 10,000 calm ones."""
    cells = [(2, 4, 4, 20, 0), (4, 4, 4, 20, 0), (8, 5, 4, 0, 0)]
    exact = [((2, 16, 8, 60, 0), {}), ((2, 2, 2, -30, 0), {}), ((4, 8, 4, 40, 50), {})]
    yield from _worst_churn([*itertools.product(cells, NOISES), *exact])


def wide_churn():
    """The same with subcarriers."""
    yield from _worst_churn(
        list(itertools.product([Wide(16, 4, 2, 2, 20), Wide(64, 4, 4, 2, 0)], NOISES))
    )


def _worst_churn(cases):
    for case, shares in _over_seeds(_churn_case, cases):
        worst = (f"{s.min():.2%} (seed {SEEDS[s.argmin()]})" for s in shares.T)
        yield "{}: leaving {}, then {}; joining {}, then {}".format(case, *worst)


def tracking():
    """track on the paper's tracking network, over the second half of 3 s."""
    cases = [{"channel.speed_kmh": speed} for speed in (5, 30, 50, 70, 90, 120)]
    cases.append({"channel.speed_kmh": 30, "feedback.pilot_error": 0.1})
    cases.append({"channel.speed_kmh": 5, "channel.subcarriers": 32, "channel.profile": "EVA"})
    for case, results in _over_seeds(_tracked, cases):
        ours, uniform = results.T
        yield (
            f"{case}: mean {ours.mean():.2%}, worst {ours.min():.2%} of capacity; "
            f"at worst {(ours / uniform).min():.2%} of uniform"
        )

"""Each objective by the words of docs/objectives.md, and its optimum by CVXPY.

Nothing here is shared with the product. A channel H and a covariance Q are as in a `Result`.
"""

import itertools
import tomllib
import warnings

import numpy as np

from support.networks import multipath, rayleigh, received
from support.rivals import Rivals


def rates_of(channels, covariances, order):
    """Each user's rate when they are decoded in this order."""
    rates = np.zeros(len(channels))
    for place, user in enumerate(order):
        left = [(channels[k], covariances[k]) for k in order[place + 1 :]]
        noise = received(*zip(*left, strict=True)) if left else np.eye(channels[0].shape[-2])
        signal = channels[user] @ covariances[user] @ channels[user].conj().mT
        gains = np.linalg.eigvals(np.linalg.solve(noise, signal)).real
        rates[user] = np.log1p(gains).sum(axis=-1).mean() / np.log(2)
    return rates


def weighted_rate(channels, covariances, weights):
    return np.dot(weights, rates_of(channels, covariances, np.argsort(weights)))


def sent(covariance):
    return covariance.trace(0, -2, -1).real.mean()


def stored_value(result):
    """The value at the end of a stored run, from its scenario.toml and its last H and Q."""
    scenario, summary = tomllib.loads((result.folder / "scenario.toml").read_text()), result.summary
    count, energy = len(result.channels), scenario.get("energy")
    weights = np.broadcast_to(scenario["agents"].get("weight", 1), count)
    homes = np.array([agent["receiver"] for agent in summary["agents"]])
    rivals = Rivals(result.channels, homes, scenario["receiver"].get("count", 1), weights)
    rate = rivals.value(result.covariances)
    if energy is None:
        return rate
    members = [agent["in_network"] for agent in summary["agents"]]
    amplifiers = sum(map(sent, result.covariances)) / energy["amplifier_efficiency"]
    if "circuit_db" in energy:
        circuits = 10 ** (np.broadcast_to(energy["circuit_db"], count) / 10)
        return rate / (amplifiers + circuits @ members)
    mhz, figure = summary["bandwidth_mhz"], scenario["receiver"]["noise_figure_db"]
    noise_w = 10 ** ((-174 + figure - 30) / 10) * mhz * 1e6
    circuits_w = 10 ** ((np.broadcast_to(energy["circuit_dbm"], count) - 30) / 10)
    return rate * mhz / (amplifiers * noise_w + circuits_w @ members)


def random_problem(seed, kind):
    """Channels at power 1, weights, and each user's drain and circuit, or None without energy."""
    rng = np.random.default_rng([seed, 39])
    count, antennas = rng.integers(1, 7), rng.integers(1, 6)
    sizes, snr_db = rng.integers(1, 4, count), rng.uniform(-10, 25)
    channels = rayleigh(seed, antennas, sizes, snr_db + rng.uniform(-5, 5, count))
    if seed % 5 == 4:
        channels = multipath(seed, 3, antennas, sizes, snr_db)
    weights = np.ones(count) if kind == "energy" else 10 ** rng.uniform(-0.7, 0.7, count)
    costs = 10 ** rng.uniform(-0.5, 0.5, count), 10 ** rng.uniform(-2, 0, count)
    return channels, weights, None if kind == "weights" else costs


def cvxpy_optimum(channels, weights, costs=None):
    """The best value that CVXPY's covariances reach, by Dinkelbach's method if there are costs."""
    import cvxpy as cp

    bands = [h.reshape(-1, *h.shape[-2:]) for h in channels]
    band, antennas = bands[0].shape[:2]
    scale = max(1.0, sum(np.mean(abs(h) ** 2) for h in channels))
    xs = [[cp.Variable((h.shape[-1],) * 2, hermitian=True) for _ in h] for h in bands]
    used = [sum(cp.real(cp.trace(x)) for x in own) / band for own in xs]
    levels, rate = [*sorted(set(weights), reverse=True), 0], 0
    with warnings.catch_warnings(action="ignore"):
        for level, following in itertools.pairwise(levels):
            users = np.flatnonzero(weights >= level)
            for f in range(band):
                signal = sum(bands[k][f] / scale @ xs[k][f] @ bands[k][f].conj().T for k in users)
                rate += (level - following) / band * cp.log_det(np.eye(antennas) / scale + signal)
        price = cp.Parameter(nonneg=True, value=0)
        drawn = 0 if costs is None else costs[0] @ cp.hstack(used)
        limits = [*(x >> 0 for own in xs for x in own), *(each <= 1 for each in used)]
        problem, best = cp.Problem(cp.Maximize(rate - price * drawn), limits), 0
        while True:
            problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
            found = [_feasible(np.array([x.value for x in own])) for own in xs]
            value = weighted_rate(bands, found, weights)
            if costs is None:
                return value
            value /= costs[0] @ list(map(sent, found)) + costs[1].sum()
            if value < best * (1 + 1e-7):
                return max(value, best)
            best, price.value = value, value * np.log(2)


def _feasible(stack):
    values, modes = np.linalg.eigh(stack)
    covariance = (modes * values.clip(0)[..., None, :]) @ modes.conj().mT
    return covariance / max(sent(covariance), 1)

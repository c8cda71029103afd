"""Several receivers by the words of docs/receivers.md, with two yardsticks for the planner.

Nothing here is shared with the product. A user's channel has the rows of all receivers, in order.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from support.networks import gaussian


class Rivals(NamedTuple):
    """Each user's channel at power 1, its receiver among so many, and its weight."""

    channels: list
    homes: np.ndarray
    count: int
    weights: np.ndarray

    def link(self, user, receiver):
        return np.split(self.channels[user], self.count, axis=-2)[receiver]

    def interferers(self, user):
        """Those that are not yet subtracted when it is decoded, the lightest first."""
        rank = [(self.weights[k], k) for k in range(len(self.homes))]
        is_left = (self.homes != self.homes[user]) | [each > rank[user] for each in rank]
        return np.flatnonzero(is_left)

    def noise(self, user, covariances):
        links = ((self.link(k, self.homes[user]), covariances[k]) for k in self.interferers(user))
        antennas = self.channels[0].shape[-2] // self.count
        return sum((h @ q @ h.conj().mT for h, q in links), np.eye(antennas))

    def rates(self, covariances):
        rates = []
        for user, q in enumerate(covariances):
            h = self.link(user, self.homes[user])
            ratios = np.linalg.solve(self.noise(user, covariances), h @ q @ h.conj().mT)
            rates.append(np.log1p(np.linalg.eigvals(ratios).real).sum(axis=-1).mean() / np.log(2))
        return np.array(rates)

    def value(self, covariances):
        return self.weights @ self.rates(covariances)


def random_rivals(seed, *, single_antennas=False):
    """Two to four receivers at 0 to 30 dB, with cross links from 10 dB weaker to 3 dB stronger."""
    rng = np.random.default_rng([seed, 40])
    count = rng.integers(2, 5)
    each, antennas = (1, 1) if single_antennas else (rng.choice([1, 1, 2, 3]), rng.integers(1, 5))
    homes, snr_db, cross_db = (
        np.arange(count * each) % count,
        rng.uniform(0, 30),
        rng.uniform(-10, 3),
    )
    channels = []
    for home in homes:
        gains_db = snr_db + cross_db * (np.arange(count) != home).repeat(antennas)[:, None]
        size = 1 if single_antennas else rng.integers(1, 4)
        channels.append(10 ** (gains_db / 20) * gaussian(rng, count * antennas, size))
    weights = 10 ** rng.uniform(-0.3, 0.3, len(homes)) if seed % 3 == 2 else np.ones(len(homes))
    return Rivals(channels, homes, count, weights)


def exhaustive_optimum(network):
    """For single-antenna links: the best powers on a grid, and then the best near those."""
    gains = abs(np.hstack(network.channels)) ** 2

    def value(powers):
        own = powers * gains.diagonal()
        return np.log2(1 + own / (1 + powers @ gains.T - own)) @ network.weights

    levels = np.append(0, np.logspace(-3.5, 0, 22))
    grid = np.array(list(itertools.product(levels, repeat=len(gains))))
    best = grid[np.argsort(value(grid))[-5:]]
    return max(-minimize(lambda p: -value(p), x, bounds=[(0, 1)] * len(x)).fun for x in best)


def central_wmmse(network, rounds=1000):
    """Shi, Razaviyayn, Luo and He's algorithm from full power, with successive decoding."""
    users = range(len(network.homes))
    beams = [np.eye(h.shape[-1]) / h.shape[-1] ** 0.5 for h in network.channels]
    links = [[network.link(k, c) for c in range(network.count)] for k in users]
    hit = [[j for j in users if j == k or k in network.interferers(j)] for k in users]
    last = 0
    for done in range(rounds):
        covariances, pulls, costs = [b @ b.conj().T for b in beams], [], []
        if done % 20 == 0:
            if (value := network.value(covariances)) < last * (1 + 1e-7):
                break
            last = value
        for k in users:
            seen = links[k][network.homes[k]] @ beams[k]
            noise = network.noise(k, covariances)
            receiver = np.linalg.solve(noise + seen @ seen.conj().T, seen)
            pulls.append(
                network.weights[k] * np.linalg.solve(noise, seen)
            )  # the receiver, weighted
            costs.append(pulls[k] @ receiver.conj().T)
        for k in users:
            reached = [(links[k][network.homes[j]], costs[j]) for j in hit[k]]
            values, modes = np.linalg.eigh(sum(h.conj().T @ cost @ h for h, cost in reached))
            pull = modes.conj().T @ links[k][network.homes[k]].conj().T @ pulls[k]
            values, powers, multiplier = values.clip(1e-14), (abs(pull) ** 2).sum(axis=1), 0
            while (used := (powers / (values + multiplier) ** 2).sum()) > 1 + 1e-10:
                slope = (powers / (values + multiplier) ** 3).sum()
                multiplier += used * (used**0.5 - 1) / slope
            beams[k] = modes @ (pull / (values + multiplier)[:, None])
    return network.value([b @ b.conj().T for b in beams])

"""Random networks, their optimum by other means, and learners joined by a plain loop."""

import warnings

import numpy as np

import dxl
from dxl.estimators import estimate_gradient, perturb_gradient


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def hermitian(rng, dim):
    matrix = gaussian(rng, dim, dim)
    return (matrix + matrix.conj().T) / 2


def random_covariance(rng, dim):
    root = gaussian(rng, dim, dim)
    return root @ root.conj().T / np.vdot(root, root).real


def rayleigh(seed, antennas, sizes, snr_db=0.0):
    rng, amplitudes = np.random.default_rng(seed), 10 ** (np.asarray(snr_db) / 20)
    amplitudes = np.broadcast_to(amplitudes, len(sizes))
    return [a * gaussian(rng, antennas, size) for a, size in zip(amplitudes, sizes, strict=True)]


def multipath(seed, subcarriers, antennas, sizes, snr_db=0.0):
    """Six equal taps, with delays that make the band about five coherence bandwidths wide."""
    rng, turns = (
        np.random.default_rng(seed),
        np.outer(range(subcarriers), range(6)) / max(subcarriers, 8),
    )
    response = 10 ** (snr_db / 20) * np.exp(-2j * np.pi * turns) / np.sqrt(6)
    return [np.tensordot(response, gaussian(rng, 6, antennas, size), 1) for size in sizes]


def paper_network(seed, users):
    return rayleigh(seed, 5, np.random.default_rng([seed, 1]).integers(2, 7, users))


def uniform(channels):
    return [np.eye(h.shape[-1]) / h.shape[-1] + np.zeros((*h.shape[:-2], 1, 1)) for h in channels]


def received(channels, covariances):
    """Of stacks too, where a covariance has its power as mean trace."""
    signal = sum(h @ q @ h.conj().mT for h, q in zip(channels, covariances, strict=True))
    return np.eye(signal.shape[-1]) + signal


def rate_of(channels, covariances):
    return np.linalg.slogdet(received(channels, covariances))[1].mean() / np.log(2)


def gradients_of(channels, covariances):
    precision = np.linalg.inv(received(channels, covariances))
    products = (h.conj().T @ precision @ h for h in channels)
    return [(v + v.conj().T) / 2 for v in products]


def water_filling_rate(channel):
    """One user's capacity at power 1, in closed form."""
    gains = np.linalg.svd(channel, compute_uv=False) ** 2
    gains = gains[gains > 1e-25 * gains[0]]
    for used in range(len(gains), 0, -1):
        level = (1 + (1 / gains[:used]).sum()) / used
        if level > 1 / gains[used - 1]:
            return np.log2(level * gains[:used]).sum()
    return 0.0


def cvxpy_problem(channels, tau=0.0):
    """Maximise log det W + τ·entropy. Returns the problem, its variables, and nats to add.

    Solvers go wrong at high SNR unless W is divided by the mean gain.
    """
    import cvxpy as cp

    antennas = len(channels[0])
    scale = max(1.0, sum(np.mean(abs(h) ** 2) for h in channels))
    xs = [cp.Variable((h.shape[1],) * 2, hermitian=True) for h in channels]
    with warnings.catch_warnings(action="ignore"):
        signal = sum(h / scale @ x @ h.conj().T for h, x in zip(channels, xs, strict=True))
        objective = cp.log_det(np.eye(antennas) / scale + signal)
        if tau:
            objective += tau * sum(cp.von_neumann_entr(x) for x in xs)
        limits = [limit for x in xs for limit in (x >> 0, cp.real(cp.trace(x)) == 1)]
        return cp.Problem(cp.Maximize(objective), limits), xs, antennas * np.log(scale)


def cvxpy_capacity(channels):
    problem, _, offset = cvxpy_problem(channels)
    with warnings.catch_warnings(action="ignore"):
        return (problem.solve("CLARABEL") + offset) / np.log(2)


class Loop:
    """Synchronous updates, on broadcasts `late` periods old and with each kind of noise.

    Learners are told what agents tell them, and no sooner: tests/testbed/test_no_harm.py compares.
    """

    def __init__(self, rule, channels, *, eta=0.0, late=0, samples=0, pilot_error=0.0, seed=0):
        self.samples, self.pilot_error = samples, pilot_error
        self.rule, self.eta, self.late = rule, eta, late
        self.channels, self.learners, self.covariances, self._answers = [], [], [], []
        self._rng, self._broadcasts, self._time = np.random.default_rng(seed), [], 0
        self.join(channels)
        self.lowest_rate = self.rate()

    def join(self, channels):
        self.channels += channels
        self.learners += [self.rule(h.shape[-1]) for h in channels]
        self.covariances += uniform(channels)
        self._answers += [0] * len(channels)

    def keep(self, count):
        del self.channels[count:], self.learners[count:], self.covariances[count:]
        del self._answers[count:]

    def run(self, updates):
        while updates:
            signal = received(self.channels, self.covariances)
            rate = np.linalg.slogdet(signal)[1].mean() / np.log(2)
            self.lowest_rate = min(self.lowest_rate, rate)
            if self.samples:
                draws = np.linalg.cholesky(signal) @ gaussian(
                    self._rng, *signal.shape[:-1], self.samples
                )
                signal = draws @ draws.conj().mT / (self.samples - signal.shape[-1])
            on_air = dict(enumerate(zip(self.covariances, self._answers, strict=True)))
            self._broadcasts.append((np.linalg.inv(signal), on_air))
            if len(self._broadcasts) > self.late:
                self._update(*self._broadcasts.pop(0))
                updates -= 1
        return self

    def rate(self):
        return rate_of(self.channels, self.covariances)

    def share(self):
        return self.rate() / dxl.sum_capacity(self.channels).capacity

    def _update(self, precision, on_air):
        precision, band = (precision + precision.conj().mT) / 2, precision[..., 0, 0].size
        for k, (h, learner) in enumerate(zip(self.channels, self.learners, strict=True)):
            if k not in on_air:
                continue
            (covariance, answers), pilots = on_air[k], h[None]
            if self.pilot_error:
                error = self.pilot_error * np.linalg.norm(h) / h.size**0.5
                pilots = h + error * gaussian(self._rng, 2, *h.shape)
            gradient = estimate_gradient(pilots, precision)
            if self.eta:
                gradient = perturb_gradient(gradient, self.eta, self._rng)
            self.covariances[k] = band * learner.update(
                dxl.Observation(
                    gradient,
                    covariance / band,
                    self._time,
                    1 + self.late if self._answers[k] >= self.late else 1,
                    precision,
                    pilots,
                    self._answers[k] - answers,
                )
            )
            self._answers[k] += 1
        self._time += 1

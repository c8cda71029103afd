"""Random convex problems for `minimize`, with CVXPY's optimum and a tuned rival.

A point is one vector, which holds the entries of each block of X in turn.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import special

import dxl


class Loss(NamedTuple):
    """A loss is a convex function of one number, given for NumPy and for CVXPY."""

    value: Callable
    slope: Callable
    expression: Callable


TINY = 1e-30  # keeps a likelihood finite where a bold rival has reached the boundary
LOSSES = {
    "logistic": Loss(lambda t: np.logaddexp(0, t), special.expit, cp.logistic),
    "hinge": Loss(
        lambda t: np.maximum(1 + t, 0), lambda t: 1.0 * (t > -1), lambda t: cp.pos(1 + t)
    ),
    "quartic": Loss(lambda t: t**4, lambda t: 4 * t**3, lambda t: cp.power(t, 4)),
    "squares": Loss(np.square, lambda t: 2 * t, cp.square),
    "huber": Loss(lambda t: 2 * special.huber(1, t), lambda t: 2 * np.clip(t, -1, 1), cp.huber),
    "absolute": Loss(np.abs, np.sign, cp.abs),
    "likelihood": Loss(
        lambda t: -np.log(np.maximum(t, TINY)),
        lambda t: -1 / np.maximum(t, TINY),
        lambda t: -cp.log(t),
    ),
    "linear": Loss(lambda t: t, np.ones_like, lambda t: t),
}
NOISES = ("exact", "sampled", "gaussian", "heavy", "skewed", "rare")
RIVAL_STEPS = 2.0 ** np.arange(-13, 9)  # in units of 1 / the size of the first exact gradient
TUNING_RUNS = (1, 2, 3)


@dataclass(frozen=True)
class Problem:
    """A problem is to minimise scale · mean(weights · loss(tr(AX) − offsets)) over the samples A.

    Attributes:
        samples: Each row is a sample A, laid out as a point.
        batch: How many samples a gradient draws. With 0 it has them all.
        level: The size of the added noise, in units of the exact gradient at the start.
        chance: How often a skewed noise takes its large value, or a rare gradient comes.
    """

    seed: int
    dims: list[int]
    loss: str
    samples: np.ndarray
    offsets: np.ndarray
    weights: np.ndarray
    scale: float
    noise: str
    batch: int
    level: float
    chance: float
    steps: int

    def start(self):
        return join([np.eye(dim) / dim for dim in self.dims])

    def value(self, points):
        losses = LOSSES[self.loss].value((points @ self.samples.conj().T).real - self.offsets)
        return self.scale * (self.weights * losses).mean(axis=-1)

    def gradient(self, points, chosen=slice(None)):
        """Return the mean gradient of the chosen samples."""
        samples = self.samples[chosen]
        slopes = LOSSES[self.loss].slope((points @ samples.conj().T).real - self.offsets[chosen])
        return self.scale / len(samples) * (self.weights[chosen] * slopes) @ samples

    def first_size(self):
        """Return the norm of the exact gradient at the start, less its multiples of I."""
        blocks = split(self.gradient(self.start()), self.dims)
        return np.linalg.norm(join([v - v.trace() / len(v) * np.eye(len(v)) for v in blocks]))

    def oracle(self, run=0):
        """Return an unbiased gradient. All oracles of one run make the same draws."""
        rng = np.random.default_rng([self.seed, 1 + run])
        is_complex = np.iscomplexobj(self.samples)
        size = self.level * self.first_size()

        def direction():
            point = join([_hermitian(rng, dim, is_complex) for dim in self.dims])
            return point / np.linalg.norm(point)

        skew = direction() / np.sqrt(self.chance * (1 - self.chance))

        def noisy(points):
            chosen = rng.integers(len(self.samples), size=self.batch) if self.batch else slice(None)
            gradient = self.gradient(points, chosen)
            match self.noise:
                case "gaussian":
                    return gradient + size * rng.normal() * direction()
                case "heavy":
                    return gradient + size * rng.standard_t(2.5) * direction()
                case "skewed":
                    return gradient + size * ((rng.random() < self.chance) - self.chance) * skew
                case "rare":
                    return gradient * (rng.random() < self.chance) / self.chance
            return gradient

        return noisy


def join(blocks):
    return np.concatenate([block.reshape(*block.shape[:-2], -1) for block in blocks], axis=-1)


def split(points, dims):
    ends = np.cumsum(np.square(dims))
    return [
        points[..., end - dim**2 : end].reshape(*points.shape[:-1], dim, dim)
        for dim, end in zip(dims, ends, strict=True)
    ]


def _normal(rng, shape, is_complex):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)


def _hermitian(rng, dim, is_complex):
    matrix = _normal(rng, (dim, dim), is_complex)
    return matrix + matrix.conj().T


def _covariance(rng, dim, rank, is_complex):
    root = _normal(rng, (dim, rank), is_complex)
    return root @ root.conj().T / np.vdot(root, root).real


def _samples(rng, dim, count, is_complex, is_positive):
    """Return dense or rank-one matrices, whose axes may differ tenfold in gain."""
    gains = np.logspace(0, -rng.choice([0, 0.5]), dim)
    matrices = [
        _covariance(rng, dim, 1, is_complex) if is_positive else _hermitian(rng, dim, is_complex)
        for _ in range(count)
    ]
    return np.outer(gains, gains) * matrices


def random_problem(seed):
    """Draw the shape, loss, data, sizes of the samples, scale, noise and number of steps."""
    rng = np.random.default_rng([seed, 0])
    loss, noise = str(rng.choice(list(LOSSES))), str(rng.choice(NOISES))
    blocks, is_complex = rng.choice([1, 1, 1, 1, 2, 3]), rng.random() < 0.4
    dims = rng.integers(2, 9 if blocks == 1 else 5, blocks).tolist()
    count, is_positive = int(30 * 10 ** rng.random()), loss == "likelihood" or rng.random() < 0.3
    samples = join([_samples(rng, dim, count, is_complex, is_positive) for dim in dims])
    ranks = dims if rng.random() < 0.5 else [rng.integers(1, dim) for dim in dims]
    truth = join([_covariance(rng, *each, is_complex) for each in zip(dims, ranks, strict=True)])
    weights = [
        np.ones(count),
        rng.lognormal(sigma=rng.uniform(0.5, 2), size=count),
        rng.choice([1, 1e-6], count),
    ][rng.integers(3)]

    centre = join([np.eye(dim) / dim for dim in dims])
    at_centre, at_truth = (samples.conj() @ centre).real, (samples.conj() @ truth).real
    signal = at_truth - at_centre
    errors = rng.choice([0, 0.1, 0.5]) * signal.std() * rng.normal(size=count)
    gains = np.full(count, 10 ** rng.uniform(-0.3, 1) / signal.std())
    if loss == "likelihood":
        weights, offsets = weights * at_truth / at_centre, np.zeros(count)
    elif loss in ("logistic", "hinge", "linear"):
        gains, offsets = -np.sign(signal + errors) * gains, at_centre
    else:
        offsets = at_truth + errors
    return Problem(
        seed,
        dims,
        loss,
        gains[:, None] * samples,
        gains * offsets,
        weights / weights.mean(),
        scale=10 ** rng.uniform(-8, 8),
        noise=noise,
        batch=int(rng.choice({"exact": [0], "sampled": [1, 1, 8]}.get(noise, [0, 0, 1, 8]))),
        level=10 ** rng.uniform(-1.5, 0.7),
        chance=10 ** rng.uniform(-1.5, -0.7),
        steps=int(rng.choice([1000, 2000])),
    )


def cvxpy_minimum(problem):
    kind = "hermitian" if np.iscomplexobj(problem.samples) else "symmetric"
    blocks = [cp.Variable((dim, dim), **{kind: True}) for dim in problem.dims]
    products = problem.samples.conj() @ cp.hstack([cp.vec(x, order="C") for x in blocks])
    traces = cp.real(products) if kind == "hermitian" else products
    losses = LOSSES[problem.loss].expression(traces - problem.offsets)
    limits = [limit for x in blocks for limit in (x >> 0, cp.trace(x) == 1)]
    program = cp.Problem(cp.Minimize(problem.weights @ losses / len(problem.weights)), limits)
    with warnings.catch_warnings(action="ignore"):
        try:
            return problem.scale * program.solve("CLARABEL")
        except cp.SolverError:
            return problem.scale * program.solve("SCS", eps=1e-7)


def _exponentials(scores):
    values, vectors = np.linalg.eigh(scores)
    shares = special.softmax(values, axis=-1)
    return (vectors * shares[:, None]) @ vectors.conj().mT


def rival_values(problem, run):
    """Return what plain exponentiated gradient ends with, in each of its forms.

    It has each of RIVAL_STEPS, both as a constant and falling as 1/√n. Its answer is either the
    last iterate or the mean of the second half.
    """
    oracle, sizes = problem.oracle(run), RIVAL_STEPS / problem.first_size()
    points = np.tile(problem.start(), (2 * len(sizes), 1))
    scores, total, half = np.zeros_like(points), 0, problem.steps // 2
    for step in range(1, problem.steps + 1):
        rates = np.concatenate([sizes, sizes * np.sqrt(half / step)])
        scores = scores - rates[:, None] * oracle(points)
        points = join([_exponentials(block) for block in split(scores, problem.dims)])
        if step > half:
            total = total + points
    return problem.value(np.concatenate([points, total / (problem.steps - half)]))


def minimize_value(problem):
    oracle = problem.oracle()
    found = dxl.minimize(
        lambda xs, _: split(oracle(join(xs)), problem.dims), problem.dims, steps=problem.steps
    )
    return problem.value(join(found.x))


class Outcome(NamedTuple):
    """An outcome says how `minimize` did on one problem.

    It is close to a rival if its excess over the minimum is at most twice the rival's, or at most
    1% of the start's. The rival meets the same draws as `minimize`.

    Attributes:
        share: Its excess, as a share of the start's.
        is_close_to_tuned: The rival has the form that did best on average in the TUNING_RUNS.
        is_close_to_luckiest: The rival has the form that did best on those very draws.
    """

    share: float
    is_close_to_tuned: bool
    is_close_to_luckiest: bool


def outcome_of(seed):
    problem = random_problem(seed)
    minimum = cvxpy_minimum(problem)
    excess = minimize_value(problem) - minimum
    share = excess / (problem.value(problem.start()) - minimum)
    if share <= 0.01:
        return Outcome(share, True, True)
    rivals = rival_values(problem, run=0) - minimum
    tuned = sum(rival_values(problem, run) for run in TUNING_RUNS).argmin()
    return Outcome(share, excess <= 2 * rivals[tuned], excess <= 2 * rivals.min())

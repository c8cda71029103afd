"""The weighted sum rate at one receiver, at full power."""

import functools

import numpy as np

from dxl.matrices import Matrix, adjoint, identity
from dxl.mimo import LN2, uniform_covariances
from dxl.objective import Certified, Estimator, Feedback, Mask, Measurement, Optimum, Problem
from dxl.optimum.ascent import Slope, Summit, climb
from dxl.stages import Stages

MIN_WEIGHT, MAX_WEIGHT = 1e-6, 1e6

_ROUND_OFF = 1e-14


class WeightedRate:
    """This objective is Σ w_k R_k in bit/s/Hz, for each slot's `weights`.

    The receiver decodes the lightest first, which is the best order and makes the value concave.
    """

    def __init__(self, weights: Matrix) -> None:
        self.weights = weights
        self._stages = Stages(weights)
        groups = self._stages.users()
        self._groups = groups if len(groups) > 1 else [None]

    def measure(
        self, gains: Matrix, covariances: Matrix, members: Mask, estimate: Estimator
    ) -> Measurement:
        nats, inverses = self._stages.measure(gains, covariances)
        precisions = np.moveaxis(self._stages.precisions(estimate(inverses)), -3, 0)
        return Measurement(nats / LN2, tuple(map(Feedback, precisions, self._groups)))

    def certify(self, problem: Problem, covariances: Matrix) -> Certified:
        band = by_subcarrier(covariances)
        slope = self.surface(problem)(band)
        return Certified(slope.value / LN2, _gap(slope, band) / LN2)

    def optimum(self, problem: Problem, tolerance: float) -> Optimum:
        best = self.summit(problem, tolerance)
        uniform = self.surface(problem)(full_power(problem))
        return Optimum(best.value / LN2, best.gap / LN2, uniform.value / LN2)

    def decoding_order(self, problem: Problem, snr_db: Matrix) -> list[int]:
        """The lighter goes first, then the higher mean SNR, and then the lower slot."""
        weights = self.weights[problem.transmitting]
        order: list[int] = np.lexsort((-snr_db.round(9), weights)).tolist()
        return order

    def summit(self, problem: Problem, tolerance: float) -> Summit:
        """Find the best covariances. Their value and gap are in nats."""
        return climb(self.surface(problem), _gap, full_power(problem), tolerance / 10)

    def surface(self, problem: Problem) -> "functools.partial[Slope]":
        """Return the value in nats and its gradient, as a function of (F, K, M, M) covariances."""
        weights, gains = self.weights[problem.transmitting], problem.gains
        draws = len(gains) if problem.is_ergodic else 1
        gains = np.ascontiguousarray(gains).reshape(draws, -1, *gains.shape[-3:])
        return functools.partial(_slope, gains, weights, Stages(weights))


def by_subcarrier(covariances: Matrix) -> Matrix:
    """Return a network's covariances as (F, K, M, M), also on a flat channel."""
    return covariances.reshape(-1, *covariances.shape[-3:])


def full_power(problem: Problem) -> Matrix:
    """Return the covariances with which all spread their whole power evenly, as (F, K, M, M)."""
    has_band = problem.gains.ndim > 3 + problem.is_ergodic
    even = uniform_covariances(problem.sizes, problem.gains.shape[-1])
    return even[None].repeat(problem.gains.shape[-4] if has_band else 1, axis=0)


def tangent(slope: Slope, covariances: Matrix) -> tuple[Matrix, Matrix]:
    """Return each user's λ_max(G†P̄G), with room for round-off, and its tr(X G†P̄G)."""
    tops = np.linalg.eigvalsh(slope.gains)[..., -1].max(axis=0)
    held = (covariances.conj() * slope.gains).real.sum(axis=(2, 3)).mean(axis=0)
    return tops * (1 + _ROUND_OFF), held


def _gap(slope: Slope, covariances: Matrix) -> float:
    """Return the most that the tangent plane can rise: Σ w_k·(λ_max(V_k) − tr(X_k V_k))."""
    tops, held = tangent(slope, covariances)
    return max(float(slope.weights @ (tops - held)), 0.0)


def _slope(gains: Matrix, weights: Matrix, stages: Stages, covariances: Matrix) -> Slope:
    """Take the means over the draws of (D, F, K, N, M) gains."""
    nats, inverses = stages.measure(gains, covariances)
    precisions = stages.precisions(inverses)
    if len(stages.weights) > 1:
        precisions = precisions.take(stages.of_user, axis=-3)
    own = (adjoint(gains) @ (precisions @ gains)).mean(axis=0)
    return Slope(nats, weights, own, 0 * identity(own.shape[-1]))

"""Exponential learning for any objective, about whose scale and curvature nothing is known."""

import math

import numpy as np

from dxl.general.outliers import Outliers
from dxl.learners.interface import Observation
from dxl.matrices import Matrix, clipped_exp_map, inner, spectral_norm, split_trace

DEPTH = 36.0
FADING = 6
SAFETY = 2 / 3  # steps are stable while B is above half of the curvature
SURPRISE = 2.0
DOUBTED_DEPTH = 3.0


class RecentMean:
    """This is a mean over the last half to three quarters of the values.

    The n-th value has a weight of about n to the given power. Older values have none at all, so
    that even a huge one is forgotten.
    """

    def __init__(self, power: int = 0) -> None:
        self._power, self._count = power, 0
        self._used, self._next = (0.0, 0.0), (0.0, 0.0)  # each is a sum, and its weight

    def add(self, value: float) -> float:
        """Take the next value, and return the mean."""
        self._count += 1
        if self._count > 2 and self._count.bit_count() == 1:
            self._used, self._next = self._next, (0.0, 0.0)
        kept = self._count / (self._count + self._power)
        self._used, self._next = (
            (kept * total + value, kept * weight + 1) for total, weight in (self._used, self._next)
        )
        return self._used[0] / self._used[1]


class General:
    """This is `minimize`'s "auto": Y ← Y + D/B, where D is the gradient less its multiple of I.

    At the n-th update, B is what mirror descent needs for the noise σ and the curvature L:

        B = max(σ·√(n / (1 + ‖Y‖₂)), SAFETY·L, lag·‖D‖₂, B′·n / (n + FADING/lag²))

    A prime marks the update before, and ΔX and ΔY are its moves. σ² is the `RecentMean` of
    ‖D − D′‖₂², and L is that of tr(ΔX·(D′ − D)) over that of tr(ΔX·ΔY). Y's largest eigenvalue is
    0, so ‖Y‖₂ is how far it has come, and steps are short until there is evidence for going far.
    The last two terms only keep Y and B from jumping, before a gradient that is `lag` updates old
    can show the effect.

    The one special case is a gradient far larger than those before it. It may be a fault, so
    `Outliers` scales it down. Or it may be a rare sample that the steps so far knew nothing of, so
    above SURPRISE·B′ it also shrinks Y to a norm of DOUBTED_DEPTH, which shorter steps can undo.
    """

    def __init__(self, dim: int) -> None:
        self._score: Matrix = np.zeros((dim, dim))  # Y
        self._covariance: Matrix = np.eye(dim) / dim  # X
        self._move = self._direction = self._score  # ΔX and D′
        self._caution = 0.0  # B
        self._updates = 0
        self._variance = RecentMean()
        self._bend, self._length = RecentMean(FADING), RecentMean(FADING)
        self._outliers = Outliers()

    def update(self, observation: Observation) -> Matrix:
        direction, level = split_trace(observation.gradient)
        size = spectral_norm(direction)
        if size <= 1e-15 * abs(level) * len(direction) or size < 1e-150:
            return self._covariance
        self._updates += 1
        n, weight = self._updates, self._outliers.weight(size)
        direction, size = weight * direction, weight * size
        variance = self._variance.add(spectral_norm(direction - self._direction) ** 2)
        reach, lag = spectral_norm(self._score), max(observation.horizon, 1)
        caution = max(
            math.sqrt(variance * n / (1 + reach)),
            SAFETY * self._curvature(direction),
            size * lag,
            self._caution * n / (n + FADING / lag**2),
        )
        if size > SURPRISE * self._caution and reach > DOUBTED_DEPTH:
            self._score = self._score * (DOUBTED_DEPTH / reach)
        self._score, covariance = clipped_exp_map(self._score + direction / caution, DEPTH)
        self._move = covariance - self._covariance
        self._covariance, self._direction, self._caution = covariance, direction, caution
        return covariance

    def _curvature(self, direction: Matrix) -> float:
        """Take the gradient that the last move led to, and return L."""
        bend = self._bend.add(inner(self._move, self._direction - direction))
        length = self._length.add(inner(self._move, self._direction) / (self._caution or 1))
        return bend / length if length > 1e-300 else 0.0

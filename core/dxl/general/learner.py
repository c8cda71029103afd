"""Exponential learning for any objective, about whose scale and curvature nothing is known."""

import math
from collections import deque

import numpy as np

from dxl.general.outliers import Outliers, Scatter
from dxl.learners.interface import Observation
from dxl.matrices import Matrix, clipped_exp_map, inner, spectral_norm, split_trace, squared_norm

LONGEST_MOVE = 3.0
DEPTH = 36.0
CAUTION = 2.0
FADING = 3.0
TOO_SHORT = 12  # updates in a row
FIRST_REVIEW = 8
LEAST_CAUTION = 0.3  # of the scatter
DOUBTED_DEPTH = 6.0

_ROUND_OFF = 1e-13


class General:
    """Y ← Y + D/B, where D is the gradient less its multiple of I. It is `minimize`'s "auto".

    B starts at ‖D‖₂. It does so again at update FIRST_REVIEW, if gradients have fallen a
    hundredfold by then. Outliers are scaled down, and B is never below ‖D‖₂/LONGEST_MOVE.

    Let ΔX be the last move, and D′ the gradient that made it. Then r = tr(ΔX·D) / tr(ΔX·D′) is 1
    after a step that was too short, and negative after an overshoot. At the n-th update:

        B ← B + CAUTION·max(tr(ΔX·(D′ − D″)), 0)   so that under noise B grows as √n
        B ← B·n / (n + FADING)     if r > 0         so that no early gradient counts for ever
        B ← B·0.7                  after TOO_SHORT times r > 1/2
        B ← B·min(1 − r, 4)        after 3 + log₁₀ n times r < −1, or once their product is 10·n

    With exact gradients such runs find the best step, and each overshoot makes the next run of
    short steps wait four times as long. Skewed noise makes them too, between its rare samples. So B
    is never below LEAST_CAUTION times the `Scatter`: in the end it grows as √n whatever the next
    sample is, and every sample counts alike. When one gradient more than doubles B, the steps
    before were too bold, and Y is cut off at DOUBTED_DEPTH so that shorter ones can undo them.
    """

    def __init__(self, dim: int) -> None:
        self._score: Matrix = np.zeros((dim, dim))  # Y
        self._covariance: Matrix = np.eye(dim) / dim  # X
        self._move = self._direction = self._score  # ΔX and D′
        self._caution = 0.0  # B
        self._too_short, self._patience = 0, TOO_SHORT
        self._too_long: list[float] = []
        self._outliers, self._scatter = Outliers(), Scatter()
        self._sizes: deque[float] = deque(maxlen=FIRST_REVIEW // 2)
        self._updates = 0

    def update(self, observation: Observation) -> Matrix:
        direction, level = split_trace(observation.gradient)
        size = math.sqrt(squared_norm(direction))
        if size <= 1e-15 * abs(level) * len(direction) or size < 1e-150:
            return self._covariance
        self._updates += 1
        self._judge_last_step(direction, size, max(observation.horizon, 1))
        weight = self._outliers.weight(size)
        self._sizes.append(size)
        if self._updates == FIRST_REVIEW and self._caution > 100 * max(self._sizes):
            self._caution = 0.0  # the first gradients were not typical
            self._scatter.forget()
        direction = weight * direction
        self._make_room(direction, weight * size)
        self._score, covariance = clipped_exp_map(self._score + direction / self._caution, DEPTH)
        self._move = covariance - self._covariance
        if self._updates > 1:
            self._caution += CAUTION * max(inner(self._move, direction - self._direction), 0)
        self._covariance, self._direction = covariance, direction
        return covariance

    def _make_room(self, direction: Matrix, size: float) -> None:
        """Raise B to what this gradient, and the scatter with it, call for."""
        before = self._caution
        if size > LONGEST_MOVE * before:
            longest = spectral_norm(direction)
            self._caution = max(before or longest, longest / LONGEST_MOVE)
        scatter = self._scatter.add(direction - self._direction, size)
        self._caution = max(self._caution, LEAST_CAUTION * scatter)
        if self._caution > 2 * before > 0:
            self._score, _ = clipped_exp_map(self._score, DOUBTED_DEPTH)

    def _judge_last_step(self, direction: Matrix, size: float, lag: float) -> None:
        """A gradient that is `lag` updates old cannot yet show an overshoot."""
        promised, n = inner(self._move, self._direction), self._updates
        ratio = inner(self._move, direction) / promised if promised > 1e-300 else 0.0
        self._too_short = self._too_short + 1 if ratio > 0.5 else 0
        self._too_long = [*self._too_long[-20:], -ratio] if ratio < -1 else []
        if len(self._too_long) >= 3 + math.log10(n) or math.prod(self._too_long) > 10 * n:
            self._caution *= min(1 - ratio, 4)
            self._patience = min(4 * self._patience, 2**62)
        elif ratio > 0 and size < LONGEST_MOVE * self._caution * math.sqrt(len(direction)):
            if self._too_short >= self._patience * lag:
                self._caution *= 0.7
            elif size > _ROUND_OFF * self._caution:
                self._caution *= n / (n + FADING / lag**2)

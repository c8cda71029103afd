"""The default learner where power has a price."""

import math
from collections import deque

import numpy as np

from dxl.estimators import PilotAverage
from dxl.learners.interface import Observation
from dxl.learners.stability import Fading, Pace, network_load
from dxl.matrices import Matrix, adjoint, compose, identity, inner

LEAST_CAUTION, LOAD_CAUTION, MOVING_CAUTION = 0.02, 0.6, 15.0
SIZE_WEIGHT = 0.3
BRAKING, AGREEMENT, RELEASE, MOST_BRAKE = 0.5, 0.3, 0.1, 100.0
SEED = 1e-4
FULL = 0.999  # of its power, from which an agent counts as using all
_ANSWERS_KEPT = 256


class Scaled:
    """Each mode's power grows or shrinks by its gain less its price, measured against their sum.

    It has nothing to tune. docs/learners.md gives the equations, whose symbols are marked here.
    """

    wideband = priced = True

    def __init__(self, dim: int) -> None:
        self._covariance: Matrix | None = None  # X
        self._size: Matrix | None = None  # H
        self._brake = _Brake()
        self._pace = Pace()
        self._fading = Fading()
        self._pilots = PilotAverage()

    def update(self, observation: Observation) -> Matrix:
        before = observation.covariance if self._covariance is None else self._covariance
        self._brake.note_answer()
        if not self._pace.has_news(observation):
            return before
        unit = identity(before.shape[-1], complex)
        price = 0 * before if observation.price is None else observation.price
        gain = self._pilots.refine(
            observation.gradient + price, observation.pilots, observation.precision
        )
        level = inner(before, gain - price)
        is_full = observation.price is None or (level > 0 and _trace(before) > FULL)
        level = level if is_full else 0.0  # μ
        direction = gain - price - level * unit  # D
        distance, gained, paid = _absolute(np.array([direction, gain, price]))
        steepness = gained + paid + abs(level) * unit
        if (scale := float(abs(steepness).max())) < 1e-100:
            return before
        # The mean leaves this update out, or a draw that is large by chance would count for less.
        size = steepness if self._size is None else self._size
        moved = 1.0 if self._size is None else self._pilots.moved  # m
        self._size = size + SIZE_WEIGHT * (steepness - size)
        size = size + 1e-9 * max(scale, float(abs(size).max())) * unit

        load = network_load(observation.precision)  # ℓ
        caution = LEAST_CAUTION + load * (LOAD_CAUTION + self._pace.lag - 1)
        caution += MOVING_CAUTION * moved**2 + self._brake.value  # c
        inverse, metric = np.linalg.inv(np.array([distance + caution * size, size]))
        change, seed = unit + inverse @ direction, metric * (load / metric[..., 0].size)
        after = change @ before @ adjoint(change) + seed * (
            SEED / (1 + caution) / (1 + _trace(seed))
        )
        after = (after + adjoint(after)) / 2
        used = _trace(after)
        if self._fading.is_fast(self._pilots.moved):
            # Steps along independent draws add up to a random beam, unless X is held near even.
            even = unit / (before.size // len(unit))
            on_air = observation.covariance / (_trace(observation.covariance) or 1)
            self._fading.note_gain(inner(on_air - even, direction) / float(abs(size).max()))
            after += self._fading.wariness / (1 + caution) * (used * even - after)
        self._covariance = after / used if is_full or used > 1 else after
        self._brake.follow(direction, metric, before, observation.pending)
        return self._covariance


class _Brake:
    """The brake b grows unless the step that has just come on the air proves to be right."""

    def __init__(self) -> None:
        self.value = 0.0
        self._directions: deque[Matrix | None] = deque([None], _ANSWERS_KEPT)  # of each answer

    def note_answer(self) -> None:
        """Make room for this answer's direction, which is the last one's if it takes no step."""
        self._directions.append(self._directions[-1])

    def follow(self, direction: Matrix, metric: Matrix, covariance: Matrix, pending: int) -> None:
        """Compare this answer's direction with that of the answer on the air."""
        directions = self._directions
        directions[-1] = direction
        earlier = directions[-2 - pending] if 2 + pending <= len(directions) else None
        if earlier is None:
            return
        then, now = metric @ earlier @ covariance, metric @ direction @ covariance
        lengths = inner(earlier, then) * inner(direction, now)
        cosine = inner(earlier, now) / math.sqrt(lengths) if lengths > 0 else 1.0
        released = RELEASE * self.value * max(cosine - 2 * AGREEMENT, 0)
        self.value = min(max(self.value + BRAKING * (AGREEMENT - cosine) - released, 0), MOST_BRAKE)


def _absolute(stack: Matrix) -> Matrix:
    """Return the matrices with the signs of their eigenvalues dropped."""
    values, modes = np.linalg.eigh(stack)
    return compose(abs(values), modes)


def _trace(stack: Matrix) -> float:
    return float(stack.trace(0, -2, -1).real.sum())

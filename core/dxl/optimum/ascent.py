"""Climb any smooth objective over covariances, by L-BFGS on their square roots.

With X_k = B_k B_k† / (‖B_k‖² + s_k²) there is no constraint left. s_k is the root of the power that
a user saves, and 0 where it may save none. A price makes some directions thousands of times steeper
than others, so each step is scaled by an estimate of the curvature, which is renewed as X moves.
SciPy's L-BFGS takes no such scaling.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dxl.matrices import Matrix, adjoint, compose, factor, inner

_MEMORY = 12
_STEPS_IN_A_ROUND = 4
_MAX_ROUNDS, _MAX_IDLE_ROUNDS = 750, 40
_MAX_BACKTRACKS = 25
_ROUND_OFF = 1e-11  # of a value
_LEAST_CURVATURE = 1e-7  # of a user's steepest direction


class Slope(NamedTuple):
    """This is an objective's `value` at some covariances, and its gradient there.

    User k's gradient is `weights`[k]·(`gains`[k] − `prices`[k]), where a gain is G†P̄G. Both arrays
    are (F, K, M, M), and each subcarrier counts 1/F.
    """

    value: float
    weights: Matrix
    gains: Matrix
    prices: Matrix


class Summit(NamedTuple):
    """A summit is the best `value` that a climb reached, with its `gap` and its `covariances`."""

    value: float
    gap: float
    covariances: Matrix


Surface = Callable[[Matrix], Slope]
Certificate = Callable[[Slope, Matrix], float]


def climb(
    surface: Surface,
    gap_of: Certificate,
    start: Matrix,
    tolerance: float,
    most_rounds: int = _MAX_ROUNDS,
) -> Summit:
    """Climb from `start`, (F, K, M, M), until the gap is within the relative `tolerance`.

    A user may save power only if it does so at the start. If round-off keeps the gap above the
    tolerance, the result has the least one that was reached.
    """
    value, bound, best = -math.inf, math.inf, start
    idle, least_gap = 0, math.inf
    for rounds, point in enumerate(_rounds(surface, _roots(start), start)):
        slope = point.slope
        bound = min(bound, slope.value + (gap := gap_of(slope, point.covariances)))
        idle = 0 if gap < 0.9 * least_gap or slope.value > value * (1 + 1e-9) else idle + 1
        least_gap = min(gap, least_gap)
        if slope.value >= value:
            value, best = slope.value, point.covariances
        if gap <= tolerance * value or idle > _MAX_IDLE_ROUNDS or rounds >= most_rounds:
            break
    return Summit(value, max(bound - value, 0.0), best)


class _Point:
    """A point is a place on the surface. Each row of `roots` has one user's B, and then its s."""

    def __init__(self, surface: Surface, roots: Matrix, shape: tuple[int, ...]) -> None:
        self.roots, self.shape = roots, shape
        self.sizes = (roots.real**2 + roots.imag**2).sum(axis=1)
        blocks = _blocks(roots, shape)
        self.covariances = blocks @ adjoint(blocks) * (shape[0] / self.sizes)[:, None, None]
        self.slope = slope = surface(self.covariances)
        self.net = slope.gains - slope.prices
        self.levels = _traces(self.covariances, self.net).mean(axis=0)  # μ
        rises = _rows(self.net @ blocks, 0) - self.levels[:, None] * roots
        self.gradient = rises * (2 * slope.weights / self.sizes)[:, None]

    def scaling(self) -> Callable[[Matrix], Matrix]:
        """Return the inverse of an estimate of the curvature here, as a function.

        A mode's curvature is its distance from the level μ, plus its gain and its price by the
        share of a stream that the user holds. A whole step then ends a mode that is losing, and
        doubles one that is gaining.
        """
        slope, levels = self.slope, self.levels
        values, modes = np.linalg.eigh(self.net)
        whole = slope.gains + slope.prices
        loads = np.minimum(_traces(self.covariances, whole), 1)
        floors = _LEAST_CURVATURE * abs(slope.gains).max(axis=(0, 2, 3)) + 1e-200
        distances = abs(values - levels[:, None]) + floors[:, None]
        inverses = np.linalg.inv(compose(distances, modes) + loads[..., None, None] * whole)
        # Where most power is saved, B alone should move: s could only do the same.
        saved = self.roots[:, -1].real ** 2 / self.sizes
        of_saving = abs(levels) + saved * abs(whole).max(axis=(0, 2, 3)) + 1e-200
        factors = (self.sizes / (2 * slope.weights))[:, None]

        def scaled(rows: Matrix) -> Matrix:
            result = _rows(inverses @ _blocks(rows, self.shape), rows[:, -1] / of_saving)
            result *= factors
            return result

        return scaled


def _rounds(surface: Surface, roots: Matrix, start: Matrix) -> Iterator[_Point]:
    """Yield the start, and then the point after each few steps."""
    point = _Point(surface, roots, start.shape)
    history: deque[tuple[Matrix, Matrix, float]] = deque(maxlen=_MEMORY)
    while True:
        yield point
        scaled = point.scaling()
        for _ in range(_STEPS_IN_A_ROUND):
            following = _along(surface, point, _direction(point.gradient, history, scaled))
            if following is None:
                history.clear()
                break
            move, change = following.roots - point.roots, point.gradient - following.gradient
            if (curvature := inner(move, change)) > 0:
                history.append((move, change, curvature))
            point = following


def _direction(
    gradient: Matrix,
    history: deque[tuple[Matrix, Matrix, float]],
    scaled: Callable[[Matrix], Matrix],
) -> Matrix:
    """Return L-BFGS's step, by Nocedal's two loops."""
    direction, shares = gradient, []
    for move, change, curvature in reversed(history):
        shares.append(inner(move, direction) / curvature)
        direction = direction - shares[-1] * change
    direction = scaled(direction)
    if history:
        _, change, curvature = history[-1]
        direction *= curvature / inner(change, scaled(change))
    for (move, change, curvature), share in zip(history, reversed(shares), strict=True):
        direction += (share - inner(change, direction) / curvature) * move
    return direction


def _along(surface: Surface, point: _Point, direction: Matrix) -> _Point | None:
    """Return a higher point in this direction, if there is one.

    Near the top, a rise is lost in round-off. The slope then tells that a step is not too long.
    """
    # Each user is held back alone. One that hardly counts could otherwise hold back all.
    moves = (direction.real**2 + direction.imag**2).sum(axis=1) / point.sizes
    direction = direction / np.sqrt(np.maximum(moves, 1))[:, None]
    length, rate, value = 1.0, inner(direction, point.gradient), point.slope.value
    for _ in range(_MAX_BACKTRACKS if rate > 0 else 0):
        trial = _Point(surface, point.roots + length * direction, point.shape)
        rise = trial.slope.value - value
        is_level = abs(rise) < _ROUND_OFF * value and inner(direction, trial.gradient) > -0.8 * rate
        if rise >= 1e-4 * length * rate or is_level:
            return trial
        length *= max(0.1, length * rate / (2 * (length * rate - rise)))
    return None


def _roots(covariances: Matrix) -> Matrix:
    saved = 1 - covariances.trace(0, 2, 3).real.mean(axis=0)
    return _rows(factor(covariances / len(covariances)), np.sqrt(np.where(saved > 1e-9, saved, 0)))


def _blocks(rows: Matrix, shape: tuple[int, ...]) -> Matrix:
    """Return the users' B as (F, K, M, M)."""
    return rows[:, :-1].reshape(shape[1], shape[0], *shape[2:]).swapaxes(0, 1)


def _rows(blocks: Matrix, savings: Matrix | float) -> Matrix:
    """Return a row for each user, with its B and then its s."""
    rows = np.empty((blocks.shape[1], blocks[:, 0].size + 1), complex)
    rows[:, :-1], rows[:, -1] = blocks.swapaxes(0, 1).reshape(len(rows), -1), savings
    return rows


def _traces(covariances: Matrix, matrices: Matrix) -> Matrix:
    """Return each tr(XA), as (F, K)."""
    traces: Matrix = (covariances.conj() * matrices).real.sum(axis=(2, 3))
    return traces

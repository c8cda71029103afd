"""The sum capacity of one set of channels, with its certificate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dxl.matrices import Matrix, adjoint, compose, pour
from dxl.mimo import LN2, gap_from, side_by_side, uniform_covariances, whiten
from dxl.optimum.newton import LEAST_REACH, proximal_steps
from dxl.optimum.waterfilling import water_filling_rounds

TOLERANCE = 1e-6

_FEW_DIMENSIONS = 4  # saving no more than these is not worth a decomposition
_EIGENVALUE_ERROR = 1e-14  # as a share of the largest
_FEWEST_ROUNDS = 8
_TRUST_IN_PACE = 0.6
_HEAD_STEPS = 4
_REACH_AFTER_HEAD_START = 100.0
_MAX_ROUNDS, _MAX_STEPS = 1000, 200
_MAX_IDLE_STEPS = 8  # steps in a row that may gain nothing before round-off is to blame


@dataclass(frozen=True, slots=True)
class Capacity:
    """This is a certified sum capacity, with the covariances that reach it.

    Rates are in bit/s/Hz. The true capacity lies between `capacity` and `capacity + gap`.

    Attributes:
        capacity: The sum rate that `covariances` achieve.
        gap: The certificate at `covariances`.
        covariances: Each user's Q, M_k × M_k, with its power as trace. With subcarriers it is
            F × M_k × M_k, and that is the mean trace.
        uniform_rate: The sum rate when each user spreads its power evenly.
        converged: Whether the gap is within the tolerance that was asked for.
    """

    capacity: float
    gap: float
    covariances: list[Matrix] = field(repr=False)
    uniform_rate: float
    converged: bool


def solve(gains: Matrix, sizes: Sequence[int], tolerance: float = TOLERANCE) -> Capacity:
    """Find the capacity of padded `gains`, flat or by subcarrier.

    Its covariances have mean trace 1. Under 1 bit/s/Hz the tolerance is taken as relative, so weak
    channels get their digits too.
    """
    band = gains.reshape(-1, *gains.shape[-3:])
    count, users, antennas, width = band.shape
    if users == 1 and width <= antennas and (alone := _alone(gains, sizes[0], tolerance)):
        return alone
    uniform = uniform_covariances(sizes, width)
    # Only the directions that a channel reaches matter, at either end.
    small, basis = band, None
    if width > antennas:
        basis, triangles = np.linalg.qr(adjoint(band))
        small = adjoint(triangles)
    elif users * width < antennas - _FEW_DIMENSIONS:
        triangle = np.asarray(np.linalg.qr(side_by_side(band), mode="r"))
        small = triangle.reshape(count, -1, users, width).swapaxes(1, 2)
    start = uniform if basis is None else uniform_covariances(np.minimum(sizes, antennas), antennas)
    first = _Guess(small, start[None].repeat(count, axis=0))
    uniform_rate = first.rate if basis is None else whiten(band, uniform)[0]
    best = _climb(first, tolerance)
    found = best.covariances if basis is None else basis @ best.covariances @ adjoint(basis)
    if (silent := ~band.any(axis=(0, 2, 3))).any():
        found[:, silent] = uniform[silent]
    found = ((found + adjoint(found)) / 2).reshape(*gains.shape[:-2], width, width)
    covariances = [found[..., k, :size, :size] for k, size in enumerate(sizes)]
    rate = max(best.rate, uniform_rate)
    return Capacity(rate, best.gap, covariances, uniform_rate, best.gap <= tolerance)


def _alone(gains: Matrix, size: int, tolerance: float) -> Capacity | None:
    """Return a single user's capacity, in closed form.

    It is None where G†G is too large or too small for that to be exact.
    """
    channel = gains[..., 0, :, :size]
    values, modes = np.linalg.eigh(adjoint(channel) @ channel)
    count, strongest = values.size // size, values.max()
    if strongest < 1e-100:
        return None
    shares = pour(values, count)
    rate = float(np.log1p(values * shares).sum()) / count / LN2
    uniform_rate = float(np.log1p(values / size).sum()) / count / LN2
    gap = _EIGENVALUE_ERROR * size * float(strongest)
    if gap > tolerance * min(rate, 1):
        return None
    best = compose(shares, modes)
    return Capacity(max(rate, uniform_rate), gap, [(best + adjoint(best)) / 2], uniform_rate, True)


class _Guess:
    """A guess is a set of covariances with their rate, their R, and on demand their certificate."""

    def __init__(self, gains: Matrix, covariances: Matrix) -> None:
        self.gains, self.covariances = gains, covariances
        self.rate, self.root = whiten(gains, covariances)

    @cached_property
    def gradients(self) -> Matrix:
        white = self.root[:, None] @ self.gains
        gradients: Matrix = adjoint(white) @ white
        return gradients

    @cached_property
    def gap(self) -> float:
        return gap_from(self.gradients, self.covariances)

    def is_within(self, tolerance: float) -> bool:
        return self.gap <= tolerance * min(self.rate, 1)


def _climb(guess: _Guess, tolerance: float) -> _Guess:
    """Improve a guess by water-filling or Newton's method, whichever should be quicker."""
    count, users, antennas, _ = guess.gains.shape
    # As measured: about this many rounds of water-filling take as long as Newton's method.
    rounds = 45 / users + 15 * (1 - 1 / count) + antennas**2 / 8
    if rounds < _FEWEST_ROUNDS:
        return _by_newton(_head_start(guess), tolerance, _REACH_AFTER_HEAD_START)
    guess = _by_water_filling(guess, tolerance, rounds)
    return guess if guess.is_within(tolerance) else _by_newton(guess, tolerance)


def _by_water_filling(guess: _Guess, tolerance: float, budget: float) -> _Guess:
    """Water-fill while, at the pace so far, a `budget` of further rounds would be enough.

    A certificate costs about as much as a round, so it is left out of those that will not do.
    """
    rounds, spent, gap = 1, 0, math.inf
    while (spent := spent + rounds) < _MAX_ROUNDS:
        try:
            covariances = water_filling_rounds(guess.gains, guess.covariances, guess.root, rounds)
            better = _Guess(guess.gains, covariances)
        except np.linalg.LinAlgError:  # at a very high SNR, subtracting a signal cancels badly
            break
        if not better.rate >= guess.rate * (1 - 1e-12):
            break
        guess = better
        if guess.is_within(tolerance) or guess.rate < 1e-200:
            break
        pace, gap = max(math.log(gap / guess.gap) / rounds, 1e-9), guess.gap
        needed = (math.log(gap) - math.log(tolerance) - math.log(min(guess.rate, 1))) / pace
        if needed > budget and spent > budget / 6:  # the first rounds say little of the pace
            break
        rounds = 1 + int(min(_TRUST_IN_PACE * needed, spent - 1))
    return guess


def _head_start(guess: _Guess) -> _Guess:
    """Take cheap steps X ∝ V²XV² while they raise the rate.

    Among many users most end up with a single beam, which this finds. Higher powers overshoot.
    """
    for _ in range(_HEAD_STEPS):
        before = guess.covariances
        scaled = _unit_trace(guess.gradients, before)
        square = scaled @ scaled
        trial = _Guess(guess.gains, _unit_trace(square @ before @ square, before))
        if trial.rate <= guess.rate:
            break
        guess = trial
    return guess


def _unit_trace(stack: Matrix, fallback: Matrix) -> Matrix:
    traces = np.einsum("fkii->k", stack).real[:, None, None] / len(stack)
    if traces.min() > 1e-280:
        scaled: Matrix = stack * (1 / traces)
    else:
        scaled = np.divide(stack, traces, out=fallback.copy(), where=traces > 1e-280)
    return scaled


def _by_newton(start: _Guess, tolerance: float, reach: float = LEAST_REACH) -> _Guess:
    """Take proximal Newton steps, and return the guess with the smallest gap that was reached."""
    best, gap, idle = start, np.inf, 0
    steps = proximal_steps(start.gains, start.covariances, start.root, reach)
    for count, (covariances, progress) in enumerate(steps):
        if progress > 1e3 * tolerance * min(start.rate, 1) and count < _MAX_STEPS:
            continue  # far off yet, and a certificate costs as much as a step
        guess = _Guess(start.gains, covariances)
        idle = 0 if guess.gap < 0.9 * gap or progress > 1e-14 else idle + 1
        if guess.gap < gap:
            best, gap = guess, guess.gap
        if best.is_within(tolerance) or idle >= _MAX_IDLE_STEPS or count >= _MAX_STEPS:
            break
    return best

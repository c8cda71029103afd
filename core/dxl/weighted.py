"""The weighted sum rate, at one receiver or at several that interfere with each other."""

from collections.abc import Callable

import numpy as np

from dxl.matrices import Matrix, adjoint, identity
from dxl.mimo import LN2, by_receiver, uniform_covariances
from dxl.objective import Certified, Estimator, Feedback, Mask, Measurement, Optimum, Problem
from dxl.optimum.ascent import Certificate, Slope, Summit, Surface, climb
from dxl.optimum.search import search
from dxl.stages import Stages

MIN_WEIGHT, MAX_WEIGHT = 1e-6, 1e6

_ROUND_OFF = 1e-14


class WeightedRate:
    """This objective is Σ w_k R_k in bit/s/Hz, for each slot's `weights`.

    Each slot is decoded at its home, one of so many `receivers`, which decodes its lightest slots
    first and takes all others' as noise. With one receiver the value is concave. Several tell each
    other what interference costs them if they `cooperate`.
    """

    def __init__(
        self,
        weights: Matrix,
        homes: Matrix | None = None,
        receivers: int = 1,
        *,
        cooperate: bool = True,
    ) -> None:
        self._weights = weights
        self._homes = np.zeros(len(weights), int) if homes is None else homes
        self._receivers = receivers
        self._passes_costs = cooperate and receivers > 1
        self._stages = Stages(weights, self._homes, receivers)
        self._last_stages: tuple[bytes, Stages] = (
            np.ones(len(weights), bool).tobytes(),
            self._stages,
        )
        groups = self._stages.users()
        has_one_group = len(groups) == receivers == 1
        self._groups = [
            (stage, None if has_one_group else slots, int(self._homes[slots[0]]))
            for stage, slots in groups.items()
        ]

    def measure(
        self, gains: Matrix, covariances: Matrix, members: Mask, estimate: Estimator
    ) -> Measurement:
        nats, inverses = self._stages.measure(by_receiver(gains, self._receivers), covariances)
        precisions = self._stages.precisions(estimate(inverses))
        listed = _listed(precisions)
        feedback = tuple(
            Feedback(listed[..., stage, :, :], slots, receiver=home)
            for stage, slots, home in self._groups
        )
        costs = precisions[..., 0, :, :] if self._passes_costs else None
        return Measurement(nats / LN2, feedback, costs)

    def certify(self, problem: Problem, covariances: Matrix) -> Certified:
        band = by_subcarrier(covariances)
        slope = self.surface(problem, as_agents_see_it=True)(band)
        return Certified(slope.value / LN2, _gap(slope, band) / LN2)

    def optimum(self, problem: Problem, tolerance: float) -> Optimum:
        best = self.summit(problem, tolerance)
        uniform = self.surface(problem)(full_power(problem))
        return Optimum(max(best.value, uniform.value) / LN2, best.gap / LN2, uniform.value / LN2)

    def decoding_order(self, problem: Problem, snr_db: Matrix) -> list[int]:
        """The lighter goes first, then the higher mean SNR, and then the lower slot."""
        weights = self._weights[problem.transmitting]
        order: list[int] = np.lexsort((-snr_db.round(9), weights)).tolist()
        return order

    def summit(self, problem: Problem, tolerance: float) -> Summit:
        """Find the best covariances. Their value and gap are in nats."""
        return self.plan(problem, self.surface(problem), _gap, full_power(problem), tolerance)

    def plan(
        self,
        problem: Problem,
        surface: Surface,
        gap_of: Certificate,
        start: Matrix,
        tolerance: float,
    ) -> Summit:
        """Find the highest point of this rate's surface, or of one that is made from it."""
        if self._receivers == 1:
            return climb(surface, gap_of, start, tolerance / 10)
        return search(surface, gap_of, start, self._homes[problem.transmitting], tolerance)

    def surface(self, problem: Problem, *, as_agents_see_it: bool = False) -> Surface:
        """Return the value in nats and its gradient, as a function of (F, K, M, M) covariances.

        Agents see no price for interference unless their receivers cooperate.
        """
        weights, homes = self._weights[problem.transmitting], self._homes[problem.transmitting]
        draws = len(problem.gains) if problem.is_ergodic else 1
        gains = problem.gains.reshape(draws, -1, *problem.gains.shape[-3:])
        split = np.ascontiguousarray(by_receiver(gains, self._receivers))
        own = split[:, :, homes, np.arange(len(homes))]
        if (key := problem.transmitting.tobytes()) != self._last_stages[0]:
            self._last_stages = key, Stages(weights, homes, self._receivers)
        stages, own_adjoint = self._last_stages[1], adjoint(own)
        has_prices = self._passes_costs if as_agents_see_it else self._receivers > 1
        prices_of = _pricing(split, weights, homes) if has_prices else None

        def slope(covariances: Matrix) -> Slope:
            nats, inverses = stages.measure(split, covariances)
            precisions = stages.precisions(inverses)
            seen = _listed(precisions)
            if seen.shape[-3] > 1:
                seen = seen.take(stages.of_user, axis=-3)
            own_gains = (own_adjoint @ (seen @ own)).mean(axis=0)
            if prices_of is None:
                return Slope(nats, weights, own_gains, 0 * identity(own.shape[-1]))
            return Slope(nats, weights, own_gains, prices_of(precisions[..., 0, :, :]))

        return slope


def by_subcarrier(covariances: Matrix) -> Matrix:
    """Return a network's covariances as (F, K, M, M), also on a flat channel."""
    return covariances.reshape(-1, *covariances.shape[-3:])


def full_power(problem: Problem) -> Matrix:
    """Return the covariances with which all spread their whole power evenly, as (F, K, M, M)."""
    has_band = problem.gains.ndim > 3 + problem.is_ergodic
    even = uniform_covariances(problem.sizes, problem.gains.shape[-1])
    return even[None].repeat(problem.gains.shape[-4] if has_band else 1, axis=0)


def tangent(slope: Slope, covariances: Matrix) -> tuple[Matrix, Matrix]:
    """Return each user's λ_max(V), with room for round-off, and its tr(XV)."""
    gradients = slope.gains - slope.prices
    tops = np.linalg.eigvalsh(gradients)[..., -1].max(axis=0)
    held = (covariances.conj() * gradients).real.sum(axis=(2, 3)).mean(axis=0)
    return tops + _ROUND_OFF * abs(slope.gains).max(axis=(0, 2, 3)), held


def _gap(slope: Slope, covariances: Matrix) -> float:
    """Return the most that the tangent plane can rise, with each user off or on its best mode."""
    tops, held = tangent(slope, covariances)
    return max(float(slope.weights @ (np.maximum(tops, 0) - held)), 0.0)


def _listed(by_stage: Matrix) -> Matrix:
    """Put all receivers' stages on one axis."""
    return by_stage.reshape(*by_stage.shape[:-4], -1, *by_stage.shape[-2:])


def _pricing(gains: Matrix, weights: Matrix, homes: Matrix) -> Callable[[Matrix], Matrix]:
    """Return the function from receivers' Λ to each user's Σ G†ΛG / w over the other receivers."""
    draws, band, receivers, users, antennas, width = gains.shape
    is_foreign = np.arange(receivers)[:, None] != homes
    cross = gains * (is_foreign / np.sqrt(weights))[..., None, None]
    wide = cross.swapaxes(-2, -3).reshape(draws, band, receivers, antennas, -1)

    def by_user(stack: Matrix) -> Matrix:
        return stack.reshape(draws, band, -1, users, width).swapaxes(-2, -3)

    adjoints = np.ascontiguousarray(adjoint(by_user(wide)))

    def prices(costs: Matrix) -> Matrix:
        mean: Matrix = (adjoints @ by_user(costs @ wide)).mean(axis=0)
        return mean

    return prices

"""A network's energy efficiency: its weighted sum rate over all the power that it draws."""

import functools

import numpy as np

from dxl.matrices import Matrix, identity
from dxl.mimo import LN2
from dxl.objective import Certified, Estimator, Mask, Measurement, Optimum, Problem
from dxl.optimum.ascent import Slope, Surface
from dxl.weighted import WeightedRate, by_subcarrier, full_power, tangent


class EnergyEfficiency:
    """This objective is the `rate` over Σ (drain_k·tr X_k + circuit_k), times `scale`.

    A slot's drain is what its amplifier draws at full power. Drains and circuits are over the noise
    power, and a slot's circuit counts for as long as it belongs to the network.
    """

    def __init__(self, rate: WeightedRate, drains: Matrix, circuits: Matrix, scale: float) -> None:
        self._rate = rate
        self._drains = drains
        self._circuits = circuits
        self._scale = scale / LN2  # from nats

    def measure(
        self, gains: Matrix, covariances: Matrix, members: Mask, estimate: Estimator
    ) -> Measurement:
        rate, feedback, costs = self._rate.measure(gains, covariances, members, estimate)
        drawn = self._drains @ _power_used(by_subcarrier(covariances)) + self._circuits @ members
        efficiency = float(rate * LN2 / drawn) if drawn else 0.0
        priced = tuple(each._replace(efficiency=efficiency) for each in feedback)
        return Measurement(self._scale * efficiency, priced, costs)

    def certify(self, problem: Problem, covariances: Matrix) -> Certified:
        band = by_subcarrier(covariances)
        slope = self._surface(problem, as_agents_see_it=True)(band)
        return Certified(self._scale * slope.value, self._scale * self._gap(problem, slope, band))

    def optimum(self, problem: Problem, tolerance: float) -> Optimum:
        surface, uniform = self._surface(problem), full_power(problem)
        drains, circuit = self._consumption(problem)
        shares = np.minimum(circuit / len(drains) / drains, 0.5)  # about as much as circuits draw
        gap_of = functools.partial(self._gap, problem)
        best = self._rate.plan(problem, surface, gap_of, uniform * shares[:, None, None], tolerance)
        uniform_value = surface(uniform).value
        figures = max(best.value, uniform_value), best.gap, uniform_value
        return Optimum(*(self._scale * each for each in figures))

    def decoding_order(self, problem: Problem, snr_db: Matrix) -> list[int]:
        return self._rate.decoding_order(problem, snr_db)

    def _consumption(self, problem: Problem) -> tuple[Matrix, float]:
        """Return the drains of the slots that transmit, and the circuit power of all members."""
        return self._drains[problem.transmitting], float(self._circuits @ problem.members)

    def _surface(self, problem: Problem, *, as_agents_see_it: bool = False) -> Surface:
        of_rate = self._rate.surface(problem, as_agents_see_it=as_agents_see_it)
        drains, circuit = self._consumption(problem)

        def slope(covariances: Matrix) -> Slope:
            rate, drawn = of_rate(covariances), float(drains @ _power_used(covariances)) + circuit
            value, unit = rate.value / drawn, identity(covariances.shape[-1])
            prices = rate.prices + (value * drains / rate.weights)[:, None, None] * unit
            return Slope(value, rate.weights / drawn, rate.gains, prices)

        return slope

    def _gap(self, problem: Problem, slope: Slope, covariances: Matrix) -> float:
        """Return how far the rate's tangent plane, over the power drawn, can rise above the value.

        On that plane each user is off, or at full power on its best mode. They come on in the order
        of their rate for each unit of power.
        """
        (drains, circuit), (tops, held) = self._consumption(problem), tangent(slope, covariances)
        drawn = drains @ _power_used(covariances) + circuit
        # These are of the rate less the value's worth of the power drawn, which is 0 at present.
        rises, at_rest = drawn * slope.weights * tops, -drawn * (slope.weights @ held)
        order = np.argsort(-rises / drains)
        surpluses = np.append(at_rest, rises[order]).cumsum()
        return max(float((surpluses / np.append(circuit, drains[order]).cumsum()).max()), 0.0)


def _power_used(covariances: Matrix) -> Matrix:
    """Return each user's tr X, from (F, K, M, M) covariances."""
    used: Matrix = covariances.trace(0, 2, 3).real.mean(axis=0)
    return used

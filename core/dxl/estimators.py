"""Unbiased estimates from imperfect feedback."""

import math

import numpy as np

from dxl.matrices import (
    Matrix,
    adjoint,
    compose,
    inner,
    largest_squared_norm,
    product,
    squared_norm,
)
from dxl.streams import complex_normal

_DRIFT_MEMORY, _LEAST_COUNT = 64, 16  # updates


def estimate_precision(samples: Matrix) -> Matrix:
    """P̂ = (S − N)/S · Ŵ⁻¹, from S > N complex samples of the received signal, as N × S.

    Ŵ is their sample covariance. The paper's S − N − 1 is the correction for real samples.
    """
    antennas, count = samples.shape[-2:]
    vectors, singular, _ = np.linalg.svd(samples, full_matrices=False)
    return compose((count - antennas) / singular**2, vectors)


def estimate_gradient(pilots: Matrix, precision: Matrix) -> Matrix:
    """V̂ = Σ_{s≠t} Ĝ_s† P Ĝ_t / (S(S−1)), from S independent estimates of G = √p·H.

    Leaving out s = t keeps each estimate's error from meeting itself. One pilot counts as exact.
    """
    count = len(pilots)
    if count == 1:
        channel = pilots[0]
        plain = product(product(adjoint(channel), precision), channel)
    else:
        others = (pilots.sum(axis=0) - pilots) / (count * (count - 1))
        plain = (adjoint(others) @ (precision @ pilots)).sum(axis=0)
    gradient: Matrix = (plain + adjoint(plain)) * 0.5
    return gradient


def estimate_interference_price(pilots: Matrix, costs: Matrix) -> Matrix:
    """Σ G_c† Λ_c G_c over some receivers, whose rows lie one below the other in both arrays.

    It is estimated as a gradient is.
    """
    antennas = costs.shape[-1]
    each = estimate_gradient(
        pilots.reshape(*pilots.shape[:-2], -1, antennas, pilots.shape[-1]),
        costs.reshape(*costs.shape[:-2], -1, antennas, antennas),
    )
    price: Matrix = each.sum(axis=-3)
    return price


class PilotAverage:
    """Averages noisy pilots over time, for as long as the channel is seen to stand still.

    The pilots are split into two halves with independent errors, and each half has a running mean.
    The product of the halves' departures from their means then estimates, without bias, how far
    the channel has moved.

    Attributes:
        error: About how large an error the pilots have left in the last gradient. On a moving
            channel it is 0: each gradient then has an error of its own, which time averages out.
        moved: How much the pilots differ from the last: from 0 to about 1 for a new channel.
    """

    def __init__(self) -> None:
        self.error = self.moved = 0.0
        self._pilots: Matrix | None = None
        self._last: Matrix | None = None
        self._energy = 0.0  # the squared norm of `_last`
        self._means: Matrix | None = None
        self._count = 0
        self._drift = self._squared_drift = 0.0

    def refine(self, gradient: Matrix, pilots: Matrix | None, precision: Matrix | None) -> Matrix:
        """The gradient, with the part that these pilots gave replaced by that of the means."""
        self.error = 0.0
        if pilots is None or precision is None:
            return gradient
        self._note_movement(pilots)
        if len(pilots) < 2:
            return gradient
        halves = (
            pilots if len(pilots) == 2 else np.array([pilots[0::2].mean(0), pilots[1::2].mean(0)])
        )
        is_still = self._add(halves)
        variance = squared_norm(halves[0] - halves[1]) / halves.size  # of an entry of one half
        fresh_error = variance * math.sqrt(largest_squared_norm(precision))
        if self._count < _LEAST_COUNT:
            self.error = fresh_error
        elif is_still:
            assert self._means is not None
            self.error = fresh_error / self._count
            own = estimate_gradient(pilots, precision)
            return gradient - own + estimate_gradient(self._means, precision)
        return gradient

    def _add(self, halves: Matrix) -> bool:
        """True if the channel seems to stand still."""
        if self._means is None or self._means.shape != halves.shape:
            self._means, self._count = halves, 1
            return True
        departures = halves - self._means
        drift, weight = inner(*departures), 1 / min(self._count, _DRIFT_MEMORY)
        self._drift += weight * (drift - self._drift)
        self._squared_drift += weight * (drift**2 - self._squared_drift)
        error = math.sqrt(weight * max(self._squared_drift - self._drift**2, 0))
        is_still = self._drift < min(3 * error, inner(*self._means) / 4)
        # The mean of a channel that has moved must be able to catch up with it.
        self._count = self._count + 1 if is_still else min(self._count + 1, _DRIFT_MEMORY)
        self._means = self._means + departures / self._count
        return is_still

    def _note_movement(self, pilots: Matrix) -> None:
        if pilots is self._pilots:
            self.moved = 0.0
            return
        channel = pilots[0] if len(pilots) == 1 else pilots.sum(axis=0)
        last, self._last, self._pilots = self._last, channel, pilots
        if last is None or last.shape != channel.shape:
            self._energy = squared_norm(channel)
        elif change := squared_norm(channel - last):
            last_energy, self._energy = self._energy, squared_norm(channel)
            self.moved = change / (self._energy + last_energy)
        else:
            self.moved = 0.0


def perturb_gradient(gradient: Matrix, eta: float, rng: "np.random.Generator") -> Matrix:
    """V + Z, for Hermitian Gaussian noise Z of mean zero with E‖Z‖² = η²‖V‖² (Frobenius).

    Of a stack, both norms are over all subcarriers.
    """
    draws = complex_normal(rng, gradient.shape)
    scale = eta * math.sqrt(squared_norm(gradient) / (2 * gradient.size))
    noisy: Matrix = gradient + scale * (draws + adjoint(draws))
    return noisy

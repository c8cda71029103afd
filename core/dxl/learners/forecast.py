"""Wiener prediction of a signal from a few noisy samples at uneven times.

The signal's entries share one Doppler spectrum, which is learned as it goes. Nothing is assumed of
its shape, so Jakes fading, a line of sight and a measured trace are all treated alike.
"""

import functools
import math
from collections import deque

import numpy as np

from dxl.matrices import Matrix, adjoint, compose, identity, squared_norm

TAPS = 8

_LINES = 65
_CYCLES = 0.5 * np.sinh(np.linspace(-3, 3, _LINES)) / math.sinh(3)  # for each shortest interval
_SPREAD = np.gradient(_CYCLES) / np.gradient(_CYCLES).sum()
_LEAST_POWER, _LEAST_NOISE = 1e-9, 1e-7
_FIRST_RATE, _LAST_RATE = 0.5, 0.04


class Forecast:
    """`add` samples in the order of their times, then `predict`."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=TAPS)
        self._samples: deque[Matrix] = deque(maxlen=TAPS)
        self._interval = math.inf
        self._lags: list[float]
        self._weights: Matrix
        self._count: int
        self._fits: int
        self._power: float
        self._start_spectrum()

    def add(self, time: float, sample: Matrix) -> None:
        if self._times:
            interval = time - self._times[-1]
            if interval < 1e-9 or sample.shape != self._samples[-1].shape:  # another run
                self._times.clear()
                self._samples.clear()
            elif interval < 0.8 * self._interval:
                self._interval = interval
                self._start_spectrum()
        self._times.append(time)
        self._samples.append(sample)
        self._count += 1

    def predict(self, horizon: float) -> tuple[Matrix, float]:
        """The signal `horizon` after its newest sample, and an entry's mean square error."""
        if len(self._times) < 2:
            return self._samples[-1], 0.0
        samples = np.array(self._samples).reshape(len(self._samples), -1)
        newest = self._times[-1]
        lags = [round(1000 * (time - newest) / self._interval) / 1000 for time in self._times]
        lags.append(round(horizon / self._interval, 1))
        is_even = lags == self._lags
        is_due = self._count % (TAPS if is_even else TAPS // 2) == 0 or self._fits < 4 * TAPS
        if is_due or not is_even:
            self._lags, waves = lags, np.array(list(map(_wave, lags)))
            covariance = compose(self._spectrum, waves)
            noise = self._noise * identity(len(samples), covariance.dtype)
            inverse = np.linalg.inv(covariance[:-1, :-1] + noise)
            self._weights = covariance[-1, :-1].dot(inverse)
            unexplained = (covariance[-1, -1] - self._weights.dot(covariance[:-1, -1])).real
            self._unexplained = max(float(unexplained), 0.0)
            if is_due:
                self._learn(samples, waves[:-1], inverse)
        ahead = self._weights.dot(samples).reshape(self._samples[-1].shape)
        return ahead, self._unexplained * self._power

    def _start_spectrum(self) -> None:
        self._spectrum, self._noise = _SPREAD, 0.1
        self._power = self._unexplained = 0.0
        self._count = self._fits = 0
        self._lags = []

    def _learn(self, samples: Matrix, waves: Matrix, inverse: Matrix) -> None:
        """Move the spectrum towards maximum likelihood. `inverse` is of the samples' covariance."""
        self._fits += 1
        rate = max(_LAST_RATE, _FIRST_RATE / (1 + self._fits / TAPS))
        self._power += rate * (squared_norm(samples) / samples.size - self._power)
        if self._power < 1e-200:
            return
        # Each line grows if the samples show more of it than the spectrum expects.
        white = inverse.dot(samples)
        seen = white.dot(adjoint(white)) / (samples.shape[1] * self._power)
        conjugates = waves.conj()
        found = (conjugates * seen.dot(waves)).sum(axis=0).real
        expected = (conjugates * inverse.dot(waves)).sum(axis=0).real
        spectrum = self._spectrum * (1 + rate * (np.minimum(found / expected, 10) - 1))
        noise = self._noise * (1 + rate * (min(seen.trace().real / inverse.trace().real, 10) - 1))
        total = spectrum.sum() + noise
        self._spectrum = np.maximum(spectrum / total, _LEAST_POWER)
        self._noise = max(noise / total, _LEAST_NOISE)


@functools.lru_cache(256)
def _wave(lag: float) -> Matrix:
    wave: Matrix = np.exp(2j * np.pi * lag * _CYCLES)
    return wave

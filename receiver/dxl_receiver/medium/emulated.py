"""The emulated medium: it alone has the true channels."""

import functools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from dxl.estimators import estimate_precision
from dxl.matrices import Matrix, compose
from dxl.objective import Measurement, Objective
from dxl_receiver.medium.draws import Draws
from dxl_receiver.medium.interface import Channels


class Noise(Protocol):
    """These settings say how noisy the measurements of an emulated medium are.

    The keys of `[feedback]`. Without `signal_samples` or `pilot_error`, that part is exact.
    """

    signal_samples: int | None
    pilots: int
    pilot_error: float


class EmulatedMedium:
    """A `Medium` on a channel model, whose rows are shared by so many `receivers`.

    `homes` has each slot's own receiver.

    Attributes:
        covariances: What each slot transmits, as in `dxl.mimo`. It is zero off the air.
        members: Whether each slot belongs to the network.
    """

    def __init__(
        self,
        objective: Objective,
        channels: Channels,
        sizes: Sequence[int],
        powers: Sequence[float],
        noise: Noise,
        seed: int,
        homes: Sequence[int],
        receivers: int,
    ) -> None:
        self.members = np.zeros(len(sizes), bool)
        self._objective = objective
        self._model = channels
        self._earlier_channels = functools.lru_cache(2 * receivers)(channels.at)
        self._sizes = sizes
        self._amplitudes = np.sqrt(powers).reshape(-1, 1, 1)
        self._noise = noise
        self._instant: int | None = None
        *band, _, rows, width = self.channels(0).shape
        self._subcarriers = math.prod(band)
        self._homes = homes
        self._rows = [
            slice(n * rows // receivers, (n + 1) * rows // receivers) for n in range(receivers)
        ]
        self.covariances = np.zeros((*band, len(sizes), width, width), complex)
        self._blocks = [self.covariances[..., k, :size, :size] for k, size in enumerate(sizes)]
        self._seed = seed
        self._signal: Draws | None = None
        self._errors = [
            Draws(seed, "pilot", slot, (noise.pilots, *band, rows, size))
            for slot, size in enumerate(sizes if noise.pilot_error else ())
        ]

    def channels(self, seq: int) -> Matrix:
        """Return the true H_k at broadcast `seq`, as (K, N, M) or (F, K, N, M)."""
        instant = self._model.span(seq)[0]
        if instant != self._instant:
            self._instant = instant
            self._channels = self._model.at(seq)
            self._gains: Matrix = self._amplitudes * self._channels
        return self._channels

    def gains(self, seq: int) -> Matrix:
        """Return √p_k·H_k at broadcast `seq`, as (K, N, M) or (F, K, N, M)."""
        self.channels(seq)
        return self._gains

    def join(self, slot: int) -> None:
        self.members[slot] = True

    def leave(self, slot: int) -> None:
        self.members[slot] = False
        self.transmit(slot, None)

    def transmit(self, slot: int, covariance: Matrix | None) -> None:
        if covariance is not None and self._subcarriers > 1:
            covariance = self._subcarriers * covariance
        self._blocks[slot][...] = 0 if covariance is None else covariance

    def measure(self, seq: int) -> Measurement:
        estimate = functools.partial(self._as_measured, seq)
        return self._objective.measure(self.gains(seq), self.covariances, self.members, estimate)

    def value(self, seq: int) -> float:
        """Return just the true value at broadcast `seq`, without drawing any signal samples."""
        gains = self.gains(seq)
        return self._objective.measure(gains, self.covariances, self.members, lambda p: p).value

    def pilot_span(self, seq: int) -> tuple[int, int | None]:
        first, until = self._model.span(seq)
        may_lag = len(self._rows) > 1 and until is not None  # as cross pilots follow the backhaul
        return (seq, seq) if self._errors or may_lag else (first, until)

    def pilots(self, slot: int, seq: int) -> Matrix:
        return self._estimates(self.channels(seq), slot, seq, self._rows[self._homes[slot]])

    def cross_pilots(self, slot: int, seq: int, cost_seqs: Sequence[Sequence[int]]) -> Matrix:
        home, links = self._homes[slot], []
        for other, (rows, then) in enumerate(zip(self._rows, cost_seqs[home], strict=True)):
            if other == home:
                continue
            if self._model.span(then) == self._model.span(seq):
                links.append(self._estimates(self.channels(seq), slot, seq, rows))
            else:
                links.append(self._estimates(self._earlier_channels(then), slot, then, rows))
        return np.concatenate(links, axis=-2)

    def _estimates(self, channels: Matrix, slot: int, seq: int, rows: slice) -> Matrix:
        """Return the pilots of one link. Their error is relative to that link's own strength."""
        channel = channels[..., slot, rows, : self._sizes[slot]]
        if not self._errors:
            return channel[None]
        rms = (np.vdot(channel, channel).real / channel.size) ** 0.5
        errors = self._errors[slot].at(seq)[..., rows, :]
        estimates: Matrix = channel + self._noise.pilot_error * rms * errors
        return estimates

    def _as_measured(self, seq: int, precision: Matrix) -> Matrix:
        """Return the precision as estimated from this broadcast's samples, if there are any."""
        if not (samples := self._noise.signal_samples):
            return precision
        if self._signal is None:  # each matrix of a stack has samples of its own
            self._signal = Draws(self._seed, "signal", 0, (*precision.shape[:-1], samples))
        # The received signal y = Σ H_k x_k + z is CN(0, W), so it is drawn as W^½ g.
        values, vectors = np.linalg.eigh(precision)
        root = compose(np.maximum(values, values[..., -1:] * np.finfo(float).eps) ** -0.5, vectors)
        return estimate_precision(root @ self._signal.at(seq))

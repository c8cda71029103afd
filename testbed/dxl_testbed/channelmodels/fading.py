"""Random channels: Rayleigh or Rician, flat or wideband, and still, fast or moving."""

import math
from typing import Annotated, Any

import numpy as np

from dxl.matrices import Matrix, adjoint
from dxl.mimo import pad
from dxl.streams import complex_normal, stream
from dxl_protocol.wire.messages import MAX_SUBCARRIERS
from dxl_receiver.medium.draws import Draws
from dxl_testbed.channelmodels.model import ChannelModel, ChannelSpec
from dxl_testbed.channelmodels.profiles import PROFILES, frequency_response, is_scalable, tap_count
from dxl_testbed.inputs.values import Choice, Label, PerAgent, Real, Table, Time, Whole

_RAYS = 32
_ANCHOR = 32  # broadcasts
_J0_ZERO = 2.404825557695773
_LIGHT_M_PER_S = 299_792_458


class Fading(ChannelModel):
    """This is the base of the random channel models, Rayleigh or Rician.

    A tap is √(κ/(κ+1))·a b† + √(1/(κ+1))·G R^½, from scatter G with CN(0,1) entries. R_ij = r^|i−j|
    e^{jφ(i−j)}. Each slot has its own direction φ, which b shares, and each of its taps its own
    angle of arrival and phase in a. A flat channel is one tap. Otherwise a subcarrier is the sum of
    the profile's taps. Every entry of H has mean power 1, or its gain in a cell.
    """

    class Keys(Table):
        """These are the keys of `[channel]` that every random model takes."""

        correlation: Annotated[float, Real(0, 1), Label("Transmit correlation r")] = 0.0
        rician_k: Annotated[float, Real(0, 1e9), Label("Rician factor κ")] = 0.0
        subcarriers: Annotated[int, Whole(1, MAX_SUBCARRIERS), Label("Subcarriers F")] = 1
        spacing_khz: Annotated[
            float, Real(1e-3, 1e6, khz=1, mhz=1e3), Label("Subcarrier spacing", "kHz")
        ] = 180.0
        profile: Annotated[str, Choice(*PROFILES), Label("Delay profile")] = "EVA"
        delay_spread: Annotated[int, Time(0, 100_000), Label("Delay spread")] = 100
        cross_gain_db: Annotated[float, Real(-200, 60, db=1), Label("Cross gain", "dB")] = 0.0

    @classmethod
    def subcarriers(cls, keys: Keys, file: object) -> int:
        return keys.subcarriers

    @classmethod
    def bandwidth_mhz(cls, keys: Keys) -> float | None:
        return keys.subcarriers * keys.spacing_khz / 1000 if keys.subcarriers > 1 else None

    @classmethod
    def layers(cls, keys: Keys, file: object) -> int:
        taps = tap_count(keys.profile) if keys.subcarriers > 1 else 1
        return max(keys.subcarriers * (cls.memory if cls.ergodic else 1), taps * cls.memory)

    @classmethod
    def unused(cls, keys: Keys, file: object) -> dict[str, str]:
        if keys.subcarriers == 1:
            names = ("spacing_khz", "profile", "delay_spread")
            return dict.fromkeys(names, " without channel.subcarriers")
        return (
            {} if is_scalable(keys.profile) else {"delay_spread": f" with profile {keys.profile}"}
        )

    def __init__(self, keys: Keys, spec: ChannelSpec) -> None:
        super().__init__(keys, spec)
        self._response = np.ones((1, 1))
        if keys.subcarriers > 1:
            band = keys.delay_spread, keys.subcarriers, keys.spacing_khz
            self._response = frequency_response(keys.profile, *band)
        taps = self._response.shape[1]
        self.tap_shapes = [(taps, *shape) for shape in spec.shapes]
        self._amplitudes = None if spec.gains is None else np.sqrt(spec.gains)[..., None]
        self._plain = not (keys.correlation or keys.rician_k)
        if self._plain:
            return
        roots, sights = [], []
        for slot, (rows, columns) in enumerate(spec.shapes):
            turns = stream(spec.seed, "direction", slot).random(1 + 2 * taps)
            departure = np.exp(2j * np.pi * turns[0] * np.arange(columns))
            arrivals = np.exp(2j * np.pi * (np.outer(turns[1::2], range(rows)) + turns[2::2, None]))
            distance = abs(np.subtract.outer(np.arange(columns), np.arange(columns)))
            values, vectors = np.linalg.eigh(keys.correlation**distance)
            values[values < 1e-12] = 0  # the root of round-off would differ between machines
            root = (vectors * np.sqrt(values)) @ vectors.T
            roots.append(root * np.outer(departure, departure.conj()))
            sights.append(arrivals[..., None] * departure.conj())
        scattered = 1 / (keys.rician_k + 1)
        self._roots = math.sqrt(scattered) * pad(roots)
        self._sights = self.over_band(math.sqrt(1 - scattered) * pad(sights))

    def over_band(self, taps: Matrix) -> Matrix:
        """Turn taps (L, K, N, M) into subcarriers (F, K, N, M), or into (K, N, M) if flat."""
        band: Matrix = (
            taps[0] if len(self._response) == 1 else np.tensordot(self._response, taps, 1)
        )
        return band

    def shaped(self, scatter: Matrix) -> Matrix:
        """Make H from each subcarrier's scatter G, with correlation, line of sight and gains."""
        fading = scatter if self._plain else self._sights + scatter @ self._roots
        return fading if self._amplitudes is None else self._amplitudes * fading


class Static(Fading):
    """This channel is drawn once, and kept for the whole run."""

    def at(self, seq: int) -> Matrix:
        taps = [
            complex_normal(stream(self.spec.seed, "channel", slot), shape)
            for slot, shape in enumerate(self.tap_shapes)
        ]
        return self.shaped(self.over_band(pad(taps)))


class Fast(Fading):
    """This channel is drawn anew, independently, at each broadcast."""

    ergodic, memory = True, 32

    def __init__(self, keys: Fading.Keys, spec: ChannelSpec) -> None:
        super().__init__(keys, spec)
        self._draws = [Draws(spec.seed, "channel", *each) for each in enumerate(self.tap_shapes)]

    def at(self, seq: int) -> Matrix:
        return self.shaped(self.over_band(pad([draws.at(seq) for draws in self._draws])))

    def sample(self, count: int) -> Matrix:
        """Return `count` draws that no run sees, along a first axis.

        Each slot's scatter is given exactly its true mean and transmit covariance. Otherwise the
        best covariances for the sample would gain from its accidents, and overstate capacity. A
        mean rate does not depend on how subcarriers are correlated, so each is drawn alone.
        """
        band, scatters = len(self._response), []
        for slot, (rows, columns) in enumerate(self.spec.shapes):
            rng = stream(self.spec.seed, "ergodic", slot)
            draws = complex_normal(rng, (band, count, rows, columns))
            tall = (draws - draws.mean(axis=1, keepdims=True)).reshape(band, -1, columns)
            values, vectors = np.linalg.eigh(adjoint(tall) @ tall / (count * rows))
            white = tall @ (vectors / np.sqrt(values[:, None])) @ adjoint(vectors)
            scatters.append(white.reshape(draws.shape).swapaxes(0, 1))
        return self.shaped(pad(scatters)[:, 0] if band == 1 else pad(scatters))


class Jakes(Fading):
    """This channel moves with its users' speed, by Jakes's model.

    Each entry of a tap is a sum of rays with random phases, from evenly jittered angles. Its
    autocorrelation is J0(2π f_D t), for the Doppler shift f_D = speed × carrier / c.
    """

    moves, memory = True, _RAYS

    class Keys(Fading.Keys):
        """These keys add the users' speed and the carrier frequency to those of `Fading`."""

        speed_kmh: Annotated[Any, PerAgent(Real(0, 2000, kmh=1)), Label("Speed", "km/h")] = 5.0
        carrier_ghz: Annotated[float, Real(1e-3, 1e3, ghz=1), Label("Carrier frequency", "GHz")] = (
            2.0
        )

        @property
        def doppler_hz(self) -> Matrix:
            return np.atleast_1d(self.speed_kmh) / 3.6 * self.carrier_ghz * 1e9 / _LIGHT_M_PER_S

    @classmethod
    def coherence_ns(cls, keys: Keys, file: object) -> float:
        """Return the fastest autocorrelation's first zero, in nanoseconds.

        It is infinite if nobody moves, or if the line of sight is at least as strong as the
        scatter.
        """
        fastest = float(keys.doppler_hz.max())
        return (
            1e9 * _J0_ZERO / (2 * math.pi * fastest) if fastest and keys.rician_k < 1 else math.inf
        )

    def __init__(self, keys: Keys, spec: ChannelSpec) -> None:
        super().__init__(keys, spec)
        shapes = self.tap_shapes
        self._used = pad([np.ones(shape) for shape in shapes]).real.swapaxes(0, 1) > 0
        entries = list(map(math.prod, shapes))
        draws = np.concatenate(
            [stream(spec.seed, "jakes", k).random((n, _RAYS, 2)) for k, n in enumerate(entries)]
        )
        angles = np.pi * (np.arange(_RAYS) + draws[..., 0]) / _RAYS
        doppler_hz = np.broadcast_to(keys.doppler_hz, len(shapes)).repeat(entries)[:, None]
        self._advance = 2 * np.pi * doppler_hz * spec.period_ns / 1e9 * np.cos(angles)
        self._phases = 2 * np.pi * draws[..., 1]
        self._turn = np.exp(1j * self._advance)
        self._seq, self._rays = 0, np.exp(1j * self._phases)
        self._last: Matrix | None = None

    def at(self, seq: int) -> Matrix:
        if seq == self._seq and self._last is not None:  # a simulation asks twice
            return self._last
        # Turning the rays takes a twentieth of the time of `exp`. They are turned from the last
        # anchor, so a value does not depend on which broadcasts were asked for before.
        anchor = seq - seq % _ANCHOR
        if not anchor <= self._seq <= seq:
            self._seq, self._rays = anchor, np.exp(1j * (self._phases + anchor * self._advance))
        for _ in range(seq - self._seq):
            self._rays *= self._turn
        self._seq = seq
        taps = np.zeros(self._used.shape, complex)
        taps[self._used] = self._rays.sum(axis=1) / math.sqrt(_RAYS)
        self._last = self.shaped(self.over_band(taps.swapaxes(0, 1)))
        return self._last

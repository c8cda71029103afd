"""The channels selected from a file, and what to tell the user about them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dxl_testbed.channelfiles.entries import ENTRIES, GAINS, NO_LINK, advise
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.limits import LOW_SNR_DB

HIGH_SNR_DB = 60
NORMALIZE = "--normalize (scenario: channel.normalize = true)"
_HIGH_PHYSICAL_SNR_DB = 100  # a user beside the station is not far below this
_POWER = "--power-db (scenario: agents.power_db)"
_POWER_DBM = "--power-dbm (scenario: agents.power_dbm)"
_UNIT_GAIN_DB = 20  # entries within so much of 1 have neither path loss nor a receiver's units


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """These are the channels read from a file: an array (instants, rx, tx_k) for each user.

    All users share the instants and the receiver. With subcarriers, each is (instants, F, rx,
    tx_k). `independent` instants are draws, not times.
    """

    users: tuple[NDArray[np.complex128], ...]
    source: str = ""
    """The variable that was read and the names of its axes."""
    notes: tuple[str, ...] = ()
    """Doubts that arose while reading."""
    independent: bool = False
    guard_band: tuple[int, ...] = ()
    """The subcarriers that were left out, as they are NaN throughout."""
    entries: str = "amplitude"
    """What the file's numbers were read as. `users` always has amplitudes."""
    doubt_of_entries: str = ""
    """How those numbers may have been misread, if they have no imaginary part."""

    @property
    def subcarriers(self) -> int:
        return math.prod(self.users[0].shape[1:-2])

    @property
    def receive_antennas(self) -> int:
        return int(self.users[0].shape[-2])

    @property
    def transmit_antennas(self) -> tuple[int, ...]:
        return tuple(user.shape[-1] for user in self.users)

    @property
    def instants(self) -> int:
        return len(self.users[0])

    def snr_db(self, power_db: float | Sequence[float]) -> NDArray[np.float64]:
        """Return each user's SNR in dB at one antenna, under a uniform covariance.

        That is its power × mean |h|².
        """
        powers = np.asarray(power_db, float).ravel()
        if len(powers) not in (1, len(self.users)):
            raise InputError(
                f"{len(powers)} powers for the file's {count_of(len(self.users), 'user')}; "
                "give one, or one a user"
            )
        return np.asarray(powers + self._gains_db, np.float64)

    def describe(self, power_db: float | Sequence[float]) -> str:
        """Describe the users, antennas, instants and the range of the users' SNR in one line."""
        widths, snr = self.transmit_antennas, self.snr_db(power_db)
        heard = snr[np.isfinite(snr)]
        if len(heard):
            level = f"SNR {_span(*(f'{x:z.1f}' for x in (heard.min(), heard.max())))} dB"
        else:
            level = "no signal"
        antennas = "antennas" if max(widths) > 1 else "antenna"
        band = f"{self.subcarriers} subcarriers, " if self.subcarriers > 1 else ""
        return (
            f"{count_of(len(widths), 'user')} with {_span(str(min(widths)), str(max(widths)))} "
            f"transmit {antennas}, "
            f"{count_of(self.receive_antennas, 'receive antenna')}, {band}"
            f"{count_of(self.instants, 'sample' if self.independent else 'instant')}, {level}"
        )

    def warnings(self, power_db: float | Sequence[float]) -> list[str]:
        """List signs that these are not the channels that the user means, one line each."""
        snr = self.snr_db(power_db)
        found = [*self.notes, *filter(None, [self.doubt_of_entries])]
        silent = np.flatnonzero(np.isinf(snr))
        if len(silent):
            found.append(
                f"the channel is all zeros for {len(silent)} of {count_of(len(snr), 'user')} "
                f"(first: number {silent[0]} of the selection); "
                "leave them out with --skip-silent (scenario: channel.skip_silent = true)"
            )
        best, gain = f"the best user's SNR is {snr.max():.0f} dB", self._mean_gain_db()
        if -math.inf < snr.max() < LOW_SNR_DB and gain < -_UNIT_GAIN_DB:
            is_real = self.doubt_of_entries or self.entries in GAINS
            check = f"check {ENTRIES}" if is_real else "the entries must be amplitudes h, not |h|²"
            found.append(
                f"{best}, although its power is high: {check}"
                if np.max(power_db) > HIGH_SNR_DB
                else f"{best}, which suggests unnormalised path loss: use {NORMALIZE}, or give "
                f"the transmit power with {_POWER_DBM}"
            )
        if snr.max() > (HIGH_SNR_DB if gain > -_UNIT_GAIN_DB else _HIGH_PHYSICAL_SNR_DB):
            found.append(f"{best}: {self._remedy()}")
        return found

    def causes_of_high_snr(self) -> str:
        """Say what may have made the SNR too high, and what to do about it.

        This is for a refusal, which comes before any warning is shown.
        """
        return "; also, ".join(filter(None, [self._remedy(), self.doubt_of_entries, *self.notes]))

    def _remedy(self) -> str:
        gain = self._mean_gain_db()
        if self.doubt_of_entries and self.entries in NO_LINK:
            return "that is from the entries of 0 dB"
        if gain > _UNIT_GAIN_DB and self.doubt_of_entries:
            return "the entries may not be amplitudes"
        if gain > _UNIT_GAIN_DB and self.entries in NO_LINK:
            other = "loss-db" if self.entries == "db" else "db"
            return (
                f"if the entries are {GAINS[other]}, {advise(other)}, and if they include the "
                f"power and the noise, give 0 for {_POWER} and no other power"
            )
        if gain > _UNIT_GAIN_DB:
            return (
                f"the entries seem to be in raw receiver units, so use {NORMALIZE}, and give the "
                f"SNR with {_POWER}"
            )
        if gain > -_UNIT_GAIN_DB:
            return f"the entries have no path loss, so give the SNR itself with {_POWER}"
        return "lower the power"

    def peaks_db(self) -> NDArray[np.float64]:
        """Return each user's largest |h|², in dB."""
        with np.errstate(divide="ignore"):
            return np.asarray(20 * np.log10([abs(user).max() for user in self.users]), np.float64)

    @cached_property
    def _gains_db(self) -> NDArray[np.float64]:
        return np.array([_gain_db(user) for user in self.users])

    def _mean_gain_db(self) -> float:
        """Return the users' mean gain in dB, which is about 0 after `normalized`."""
        with np.errstate(divide="ignore"):
            return float(10 * np.log10(np.mean(10 ** (self._gains_db / 10))))

    def peak(self) -> float:
        """Return the largest real or imaginary part, which unlike a modulus cannot overflow."""
        return max(_peak(user) for user in self.users)

    def normalized(self) -> "ChannelSet":
        """Return the channels divided by their rms entry: one factor for all users and instants."""
        peak = self.peak()
        if peak == 0:
            raise InputError(
                "the selection is all zeros and cannot be normalised; "
                "pick another with --select (scenario: channel.select)"
            )
        users = [_divided(user, peak) for user in self.users]
        energy = math.fsum(np.vdot(user, user).real for user in users)
        rms = math.sqrt(energy / sum(user.size for user in users))
        for user in users:
            user /= rms
        return replace(self, users=tuple(users))


def _peak(values: NDArray[np.complex128]) -> float:
    return float(max(max(part.max(), -part.min()) for part in (values.real, values.imag)))


def _divided(values: NDArray[np.complex128], divisor: float) -> NDArray[np.complex128]:
    # Complex division takes a reciprocal, which overflows for the smallest divisors.
    parts = np.ascontiguousarray(values, np.complex128).view(np.float64)
    return (parts / divisor).view(np.complex128)


def _gain_db(user: NDArray[np.complex128]) -> float:
    peak = _peak(user)
    if peak == 0:
        return -math.inf
    scaled = _divided(user, peak)
    return 20 * math.log10(peak) + 10 * math.log10(np.vdot(scaled, scaled).real / user.size)


def count_of(number: int, noun: str) -> str:
    """Word a number of things, as in `1 user` or `2 users`."""
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"

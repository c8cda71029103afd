"""Rates and capacities of the covariances on the air."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dxl.matrices import Matrix, largest_squared_norm
from dxl.mimo import certify, decoded_rates, own_rates
from dxl.optimum.capacity import TOLERANCE, Capacity, solve
from dxl.optimum.ergodic import arranged, ergodic_capacity, ergodic_figures
from dxl_testbed.errors import RunError
from dxl_testbed.scenario import Experiment

Mask = NDArray[np.bool_]

_ERGODIC_ENTRIES = 500_000
_ERGODIC_DRAWS = (32, 4000)
_MOVING_TOLERANCE = 1e-5  # each row has a capacity of its own to solve for
_SOLUTIONS_KEPT = 8
_ROUND_OFF = 1e-6  # a covariance may be off by 1e-9 on each of hundreds of modes
_NOISE_ROUND_OFF = 1e-15  # of the signal: near 140 dB it begins to swamp the noise
_LEAST_RATE = 1e-100
_NOBODY = Capacity(0.0, 0.0, [], 0.0, True)


class Evaluator:
    """Follows who belongs to the network, and the covariances of those on the air."""

    def __init__(self, experiment: Experiment) -> None:
        self.channels = experiment.channels()
        self.medium = experiment.medium(self.channels)
        self.ergodic_draws: int | None = None
        self.snr_db = np.array(experiment.links.snr_db)
        self._sizes = np.array(experiment.sizes)
        self.on_air = np.zeros(len(self._sizes), bool)
        self.members = self.on_air.copy()
        self._tolerance = _MOVING_TOLERANCE if experiment.moves else TOLERANCE
        self._solved: dict[object, Capacity] = {}
        self._sample: Matrix | None = None
        if self.channels.ergodic:
            draws = _ERGODIC_ENTRIES // self.medium.channels(0).size
            rows = experiment.scenario.receiver.antennas
            least = max(_ERGODIC_DRAWS[0], 2 * max(experiment.sizes) // rows)
            sample = self.channels.sample(min(max(draws, least), _ERGODIC_DRAWS[1]))
            self._sample = arranged(np.sqrt(experiment.powers).reshape(-1, 1, 1) * sample)
            self.ergodic_draws = len(sample)

    def apply(self, changes: Iterable[tuple[int, Matrix | None]], left: Iterable[int]) -> bool:
        """True if that changes who is on the air, or who belongs."""
        before = self.on_air.tobytes(), self.members.tobytes()
        for slot, covariance in changes:
            self.medium.transmit(slot, covariance)
            self.on_air[slot], self.members[slot] = covariance is not None, True
        for slot in left:
            self.medium.transmit(slot, None)
            self.on_air[slot] = self.members[slot] = False
        return before != (self.on_air.tobytes(), self.members.tobytes())

    def gains(self, seq: int, among: Mask) -> Matrix:
        """Of some slots, at a broadcast; on an ergodic channel, at every draw of the sample."""
        gains = self.medium.gains(seq) if self._sample is None else self._sample
        return gains if among.all() else gains[..., among, :, :]

    def optimum(self, seq: int, among: Mask) -> Capacity:
        ergodic = self._sample is not None
        problem = among.tobytes(), ergodic or self.channels.span(seq)[0]
        best = self._solved.pop(problem, None)
        if best is None:
            best = self._solve(self.gains(seq, among), self._sizes[among].tolist())
        self._solved[problem] = best
        if len(self._solved) > _SOLUTIONS_KEPT:
            del self._solved[next(iter(self._solved))]
        return best

    def _solve(self, gains: Matrix, sizes: list[int]) -> Capacity:
        if not sizes:
            return _NOBODY
        if self._sample is not None:
            return ergodic_capacity(gains, sizes)
        return solve(gains, sizes, self._tolerance)


class Instant:
    """The broadcast that the evaluator has just reached. Each figure is worked out on first use.

    Rates are in bit/s/Hz, and on an ergodic channel they are means. All but `network_capacity`
    are over the agents on the air.
    """

    def __init__(self, evaluator: Evaluator, seq: int, recorded_rate: float) -> None:
        self.seq = seq
        self._evaluator = evaluator
        self._recorded_rate = recorded_rate

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self._evaluator.on_air))

    @cached_property
    def members(self) -> set[int]:
        """The slots that belong to the network."""
        return set(np.flatnonzero(self._evaluator.members).tolist())

    @cached_property
    def off_air(self) -> set[int]:
        """The slots that belong to the network, but are off the air."""
        return set(np.flatnonzero(self._evaluator.members & ~self._evaluator.on_air).tolist())

    @cached_property
    def gains(self) -> Matrix:
        """√p·H, likewise. On an ergodic channel the draws are a further axis in front."""
        return self._evaluator.gains(self.seq, self._evaluator.on_air)

    @cached_property
    def covariances(self) -> Matrix:
        """As in `dxl.mimo`: (K, M, M), or (F, K, M, M)."""
        return self._evaluator.medium.covariances.compress(self._evaluator.on_air, axis=-3)

    @property
    def sum_rate(self) -> float:
        return self._certified[0] if self._evaluator.ergodic_draws else self._recorded_rate

    @property
    def gap(self) -> float:
        return self._certified[1]

    @cached_property
    def optimum(self) -> Capacity:
        return self._evaluator.optimum(self.seq, self._evaluator.on_air)

    @property
    def capacity(self) -> float:
        return self._at_least_the_rate(self.optimum)

    @property
    def network_capacity(self) -> float:
        return self._at_least_the_rate(self._evaluator.optimum(self.seq, self._evaluator.members))

    @cached_property
    def own_rates(self) -> list[float]:
        """Each slot's, with the others as noise; 0 off the air."""
        rates = np.zeros(len(self._evaluator.on_air))
        if self.count:
            rates[self._evaluator.on_air] = own_rates(self.gains, self.covariances)
        return list(rates.tolist())

    @cached_property
    def decoded_rates(self) -> list[float]:
        """Each slot's, when those of higher mean SNR, or else of lower number, are subtracted."""
        on_air = self._evaluator.on_air
        rates = np.zeros(len(on_air))
        order = np.argsort(-self._evaluator.snr_db[on_air].round(9), kind="stable").tolist()
        if order:
            rates[on_air] = decoded_rates(self.gains, self.covariances, order)
        return list(rates.tolist())

    def _at_least_the_rate(self, best: Capacity) -> float:
        """Within the solver's gap a higher rate is the better lower bound. Past it, it is wrong."""
        rate, bound = self.sum_rate, best.capacity + best.gap
        excess = rate - bound * (1 + _ROUND_OFF)
        if excess > _LEAST_RATE and excess > _NOISE_ROUND_OFF * largest_squared_norm(self.gains):
            raise RunError(
                f"broadcast {self.seq} has a sum rate of {rate:.9g} bit/s/Hz, but no covariances "
                f"can give more than {bound:.9g}: the figures of this run cannot be trusted"
            )
        return max(best.capacity, rate)

    @cached_property
    def _certified(self) -> tuple[float, float]:
        judge = ergodic_figures if self._evaluator.ergodic_draws else certify
        return judge(self.gains, self.covariances) if self.count else (0.0, 0.0)

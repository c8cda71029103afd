"""The objective's value and optimum at each broadcast, worked out from what was on the air."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from dxl.matrices import Matrix, largest_squared_norm
from dxl.mimo import by_receiver, decoded_rates, own_rates
from dxl.objective import Certified, Mask, Objective, Optimum, Problem
from dxl.optimum.capacity import TOLERANCE
from dxl.optimum.ergodic import arranged
from dxl.weighted import full_power
from dxl_testbed.errors import RunError
from dxl_testbed.scenario import Experiment

_ERGODIC_ENTRIES = 500_000
_ERGODIC_DRAWS = (32, 4000)
_MOVING_TOLERANCE = 1e-5  # each row has an optimum of its own to solve for
_SOLUTIONS_KEPT = 16
_ROUND_OFF = 1e-6  # a covariance may be off by 1e-9 on each of hundreds of modes
_NOISE_ROUND_OFF = 1e-15  # of the signal: near 140 dB it begins to swamp the noise
_LEAST_VALUE = 1e-100


class Evaluator:
    """A copy of the run's medium that follows its recording, and solves for the optimum on it.

    Attributes:
        sum_rate: The objective whose value is the sum rate, which may be the run's own.
        homes: Each slot's receiver, among so many `receivers`.
        searches: Whether an optimum that is not certified is searched for. If not, it is taken to
            be what uniform power gives.
        transmitting: The slots that are on the air.
        ergodic_draws: On an ergodic channel, the size of the sample over which means are taken.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.objective = experiment.objective
        self.sum_rate = self.objective if experiment.goal.is_plain else experiment.goal.sum_rate
        self.value_is_sum_rate = experiment.goal.name == "sum_rate"
        self.is_certified = experiment.goal.is_certified
        self.homes = np.array(experiment.links.homes)
        self.receivers = experiment.scenario.receiver.count
        self.searches = True
        self.channels = experiment.channels()
        self.medium = experiment.medium(self.channels)
        self.snr_db = np.array(experiment.links.snr_db)
        self.transmitting = np.zeros(len(experiment.sizes), bool)
        self._sizes = np.array(experiment.sizes)
        self._tolerance = _MOVING_TOLERANCE if experiment.moves else TOLERANCE
        self._solved: dict[object, Optimum] = {}
        self._sample = self._draw_sample(experiment) if self.channels.ergodic else None
        self.ergodic_draws = None if self._sample is None else len(self._sample)

    @property
    def members(self) -> Mask:
        """The slots that belong to the network, whether they are on the air or not."""
        return self.medium.members

    def apply(self, changes: Iterable[tuple[int, Matrix | None]], left: Iterable[int]) -> bool:
        """Take a sample's changes. Returns whether they change who transmits, or who belongs."""
        medium = self.medium
        before = self.transmitting.tobytes(), medium.members.tobytes()
        for slot, covariance in changes:
            medium.join(slot)
            medium.transmit(slot, covariance)
            self.transmitting[slot] = covariance is not None
        for slot in left:
            medium.leave(slot)
            self.transmitting[slot] = False
        return before != (self.transmitting.tobytes(), medium.members.tobytes())

    def problem(self, seq: int, transmitting: Mask) -> Problem:
        """Return the network at a broadcast, as it is if just these slots transmit."""
        gains = self.medium.gains(seq) if self._sample is None else self._sample
        if not transmitting.all():
            gains = gains[..., transmitting, :, :]
        sizes, is_ergodic = self._sizes[transmitting].tolist(), self._sample is not None
        return Problem(gains, sizes, transmitting, self.medium.members, is_ergodic)

    def optimum(self, seq: int, transmitting: Mask, objective: Objective | None = None) -> Optimum:
        """Return the optimum of an objective, or the run's, if just these slots transmit.

        The last few are kept, as most broadcasts repeat one.
        """
        instant = self.channels.span(seq)[0] if self._sample is None else None
        objective = objective or self.objective
        key = objective, instant, transmitting.tobytes(), self.medium.members.tobytes()
        best = self._solved.pop(key, None)
        if best is None:
            best = self._solve(objective, self.problem(seq, transmitting))
        self._solved[key] = best
        if len(self._solved) > _SOLUTIONS_KEPT:
            del self._solved[next(iter(self._solved))]
        return best

    def _solve(self, objective: Objective, problem: Problem) -> Optimum:
        if not problem.sizes:
            return Optimum(0.0, 0.0, 0.0)
        if objective is self.objective and not (self.is_certified or self.searches):
            uniform = objective.certify(problem, full_power(problem)).value
            return Optimum(uniform, 0.0, uniform)
        return objective.optimum(problem, self._tolerance)

    def _draw_sample(self, experiment: Experiment) -> Matrix:
        """Draw √p·H as often as is affordable, and often enough to reach every transmit mode."""
        affordable = _ERGODIC_ENTRIES // self.medium.channels(0).size
        fewest, most = _ERGODIC_DRAWS
        fewest = max(fewest, 2 * max(experiment.sizes) // experiment.scenario.receiver.antennas)
        sample = self.channels.sample(min(max(affordable, fewest), most))
        return arranged(np.sqrt(experiment.powers).reshape(-1, 1, 1) * sample)


class Instant:
    """The figures of the broadcast that the evaluator has just reached, each worked out on demand.

    On an ergodic channel they are means. All but `network_optimum` are over the agents on the air.
    They are those of the run's objective, unless another is given.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        seq: int,
        recorded_value: float | None,
        objective: Objective | None = None,
    ) -> None:
        self.seq = seq
        self._objective = objective or evaluator.objective
        self._is_certified = evaluator.is_certified or self._objective is evaluator.sum_rate
        self._evaluator = evaluator
        self._recorded_value = recorded_value

    @property
    def of_sum_rate(self) -> "Instant":
        """The same broadcast, with the sum rate as its value and capacity as its optimum."""
        return self if self._objective is self._evaluator.sum_rate else self._of_sum_rate

    @property
    def agents_on_air(self) -> int:
        return int(np.count_nonzero(self._evaluator.transmitting))

    @cached_property
    def members(self) -> set[int]:
        """The slots that belong to the network."""
        return set(np.flatnonzero(self._evaluator.members).tolist())

    @cached_property
    def off_air(self) -> set[int]:
        """The slots that belong to the network, but are off the air."""
        return set(np.flatnonzero(self._evaluator.members & ~self._evaluator.transmitting).tolist())

    @cached_property
    def problem(self) -> Problem:
        return self._evaluator.problem(self.seq, self._evaluator.transmitting)

    @cached_property
    def covariances(self) -> Matrix:
        """The covariances on the air, as in `dxl.mimo`: (K, M, M), or (F, K, M, M)."""
        return self._evaluator.medium.covariances.compress(self._evaluator.transmitting, axis=-3)

    @property
    def value(self) -> float:
        """The objective's value. What was recorded on an ergodic channel is that of one draw."""
        if self._recorded_value is None or self._evaluator.ergodic_draws:
            return self._certified.value
        return self._recorded_value

    @property
    def gap(self) -> float:
        return self._certified.gap

    @cached_property
    def solution(self) -> Optimum:
        """The solver's answer for the agents on the air."""
        return self._evaluator.optimum(self.seq, self._evaluator.transmitting, self._objective)

    @property
    def uniform_value(self) -> float:
        return self.solution.uniform_value

    @property
    def optimum(self) -> float:
        return (
            self._at_least_the_value(self.solution) if self._is_certified else self.solution.value
        )

    @property
    def network_optimum(self) -> float:
        """The optimum if every agent that belongs to the network were on the air."""
        best = self._evaluator.optimum(self.seq, self._evaluator.members, self._objective)
        if not self._is_certified:  # those on the air are one way to run the whole network
            return max(best.value, self.solution.value)
        return self._at_least_the_value(best)

    @cached_property
    def power_used(self) -> list[float]:
        """Each slot's tr X, the share of its power that it sends. It is 0 off the air."""
        traces = self._evaluator.medium.covariances.trace(0, -2, -1).real
        return list(traces.reshape(-1, traces.shape[-1]).mean(axis=0).clip(0, 1).tolist())

    @cached_property
    def own_rates(self) -> list[float]:
        """Each slot's rate with the others as noise, in bit/s/Hz. It is 0 off the air."""
        rates = np.zeros(len(self._evaluator.transmitting))
        for gains, slots, is_own in self._at_each_receiver():
            rates[slots] = own_rates(gains, self.covariances)[is_own]
        return list(rates.tolist())

    @cached_property
    def decoded_rates(self) -> list[float]:
        """Each slot's rate when those that are decoded before it are subtracted, in bit/s/Hz."""
        return self.decoded_by(decoded_rates)

    def decoded_by(self, decode: Callable[[Matrix, Matrix, list[int]], Matrix]) -> list[float]:
        """Return each slot's decoded rate, by one of `dxl.mimo`'s ways to work those out."""
        evaluator, transmitting = self._evaluator, self._evaluator.transmitting
        rates = np.zeros(len(transmitting))
        order = evaluator.objective.decoding_order(self.problem, evaluator.snr_db[transmitting])
        for gains, slots, is_own in self._at_each_receiver():
            own_first = order if is_own.all() else sorted(order, key=(~is_own).item)
            rates[slots] = decode(gains, self.covariances, own_first)[is_own]
        return list(rates.tolist())

    def _at_each_receiver(self) -> Iterator[tuple[Matrix, Matrix, Mask]]:
        """Yield the gains at each receiver that has agents on the air, and which those are.

        They are given as slots, and as a mask of all that are on the air.
        """
        evaluator = self._evaluator
        slots = np.flatnonzero(evaluator.transmitting)
        homes = evaluator.homes[slots]
        for home in set(homes.tolist()):
            is_own = homes == home
            gains = by_receiver(self.problem.gains, evaluator.receivers)[..., home, :, :, :]
            yield gains, slots[is_own], is_own

    def _at_least_the_value(self, best: Optimum) -> float:
        """Return the solver's optimum, or this broadcast's value if that is higher.

        Within the gap, a higher value is the better lower bound. Past it, it is wrong.
        """
        value, bound = self.value, best.value + best.gap
        excess = value - bound * (1 + _ROUND_OFF)
        if excess > _LEAST_VALUE and excess > self._noise_round_off():
            raise RunError(
                f"broadcast {self.seq} has a value of {value:.9g}, but no covariances "
                f"can give more than {bound:.9g}: the figures of this run cannot be trusted"
            )
        return max(best.value, value)

    def _noise_round_off(self) -> float:
        """Return what round-off can add to the value, as the same share as of the sum rate."""
        of_rate = _NOISE_ROUND_OFF * largest_squared_norm(self.problem.gains)
        return of_rate * self.value / (self.of_sum_rate.value or math.inf)

    @cached_property
    def _of_sum_rate(self) -> "Instant":
        known = self._recorded_value if self._evaluator.value_is_sum_rate else None
        return Instant(self._evaluator, self.seq, known, self._evaluator.sum_rate)

    @cached_property
    def _certified(self) -> Certified:
        if not self.agents_on_air:
            return Certified(0.0, 0.0)
        return self._objective.certify(self.problem, self.covariances)

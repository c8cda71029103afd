"""What a network tries to maximise: its value, the feedback for each agent, and its optimum.

The medium and the measuring of a run know it only as an `Objective`. Arrays are as in `dxl.mimo`.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from dxl.matrices import Matrix
from dxl.mimo import certify, measure
from dxl.optimum.capacity import solve
from dxl.optimum.ergodic import ergodic_capacity, ergodic_figures

Mask = NDArray[np.bool_]
"""Some of a network's slots, as a bool for each slot."""

Estimator = Callable[[Matrix], Matrix]
"""Turns an exact W⁻¹, or a stack of them, into what a receiver measures."""


class Feedback(NamedTuple):
    """The `precision` that is broadcast to some `slots`, or to everyone if those are None.

    `efficiency` is λ, the price of power in nats for each noise power, if the objective has one.
    `receiver` is the one that sends it.
    """

    precision: Matrix
    slots: tuple[int, ...] | None = None
    efficiency: float = 0.0
    receiver: int = 0


class Measurement(NamedTuple):
    """The true `value` at one broadcast, and the `feedback` for each group of slots.

    `costs` has each receiver's Λ as (C, N, N) or (F, C, N, N), if receivers pass that on.
    """

    value: float
    feedback: tuple[Feedback, ...]
    costs: Matrix | None = None


class Problem(NamedTuple):
    """The network at one instant, with just some of its slots transmitting.

    Attributes:
        gains: √p·H of the slots that transmit. If it `is_ergodic`, draws are an axis in front.
        sizes: Their numbers of antennas.
        transmitting: Which slots those are.
        members: Which slots belong to the network, whether they transmit or not.
        is_ergodic: Whether the value is a mean over draws that the covariances cannot follow.
    """

    gains: Matrix
    sizes: list[int]
    transmitting: Mask
    members: Mask
    is_ergodic: bool


class Certified(NamedTuple):
    """The `value` of some covariances, and the `gap` by which any others can at most exceed it.

    Where the objective is not concave, the gap says only how far the agents are from rest.
    """

    value: float
    gap: float


class Optimum(NamedTuple):
    """The best `value` that was found, its certified `gap`, and the value of even power."""

    value: float
    gap: float
    uniform_value: float


class Objective(Protocol):
    """One kind of objective, with whatever parameters its scenario gives it."""

    def measure(
        self, gains: Matrix, covariances: Matrix, members: Mask, estimate: Estimator
    ) -> Measurement:
        """Measure one broadcast. The arrays have every slot, and a covariance is 0 off the air."""
        ...

    def certify(self, problem: Problem, covariances: Matrix) -> Certified:
        """Judge the covariances of the slots that transmit."""
        ...

    def optimum(self, problem: Problem, tolerance: float) -> Optimum:
        """Solve the problem as a planner would, to within about this gap."""
        ...

    def decoding_order(self, problem: Problem, snr_db: Matrix) -> list[int]:
        """Order the slots that transmit, by their index among those, from the first decoded."""
        ...


class SumRate:
    """The sum rate at one receiver and at full power, in bit/s/Hz. Its optimum is capacity."""

    def measure(
        self, gains: Matrix, covariances: Matrix, members: Mask, estimate: Estimator
    ) -> Measurement:
        rate, precision = measure(gains, covariances)
        return Measurement(rate, (Feedback(estimate(precision)),))

    def certify(self, problem: Problem, covariances: Matrix) -> Certified:
        judge = ergodic_figures if problem.is_ergodic else certify
        return Certified(*judge(problem.gains, covariances))

    def optimum(self, problem: Problem, tolerance: float) -> Optimum:
        if problem.is_ergodic:  # the sample's own error is far above this tolerance
            best = ergodic_capacity(problem.gains, problem.sizes)
        else:
            best = solve(problem.gains, problem.sizes, tolerance)
        return Optimum(best.capacity, best.gap, best.uniform_rate)

    def decoding_order(self, problem: Problem, snr_db: Matrix) -> list[int]:
        """Any order gives the same sum. The higher mean SNR goes first, and then the lower slot."""
        order: list[int] = np.argsort(-snr_db.round(9), kind="stable").tolist()
        return order

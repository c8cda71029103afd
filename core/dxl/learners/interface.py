"""What every learner is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from dxl.matrices import Matrix

ParameterGrid = Sequence[Mapping[str, Sequence[Any]]]
"""Tables that each give the values to try for some parameters, in rising order."""

STEPS = tuple(float(f"{digit}e{power}") for power in range(-4, 7) for digit in (1, 2, 5))
"""The steps among which a built-in learner is tuned."""


@dataclass(slots=True)
class Observation:
    """All that one agent knows at one update. M is its size, N the receiver's.

    With F subcarriers, each matrix is a stack of F, and `pilots` is S × F × N × M. The traces of
    the covariance then sum to 1.

    Attributes:
        gradient: Estimate of V, the direction in which the objective *rises*; Hermitian, M × M.
        covariance: The agent's own X when the gradient was measured; M × M.
        time: When it was measured, in seconds on the receiver's clock. The same instant may
            come twice, and time starts again when the receiver does.
        horizon: How long after `time` the answer is in use, on average, in seconds.
        precision: The broadcast P, N × N. None outside wireless problems.
        pilots: Independent estimates of √p·H at `time`, S × N × M; S is 1 when they are exact.
            None outside wireless problems.
        pending: How many of the agent's answers so far were not yet in use at `time`. With 0,
            `covariance` is its last answer.
        rng: For the learner's own draws. It is the same generator at each update, and depends
            only on the seed and on the agent's slot.
        price: What transmitting costs the network, Π, or its estimate; M × M. It has been
            subtracted from `gradient`. None where all power must be used.
    """

    gradient: Matrix
    covariance: Matrix
    time: float = 0.0
    horizon: float = 0.0
    precision: Matrix | None = None
    pilots: Matrix | None = None
    pending: int = 0
    rng: "np.random.Generator" = field(default_factory=lambda: np.random.default_rng())
    price: Matrix | None = None


class Learner(Protocol):
    """A learner for one agent, built as `Class(dim, **parameters)`. It starts at X = I/dim.

    One that takes stacks of subcarriers says so with the class attribute `wideband = True`.
    One with `priced = True` may answer a price with a trace below 1. Any other then gets one more
    antenna, which is dead.
    One that can be tuned has a `parameter_grid`: a `ParameterGrid`, or one table of such.
    """

    def update(self, observation: Observation) -> Matrix:
        """Return the next covariance X: Hermitian, positive semidefinite and of trace 1."""
        ...

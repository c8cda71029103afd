"""Discounted exponential learning, exactly as in the paper."""

import math
from typing import ClassVar

import numpy as np

from dxl.learners.interface import STEPS, Observation, ParameterGrid
from dxl.matrices import Matrix, exp_map

_DISCOUNTS = tuple(float(f"{digit}e{power}") for power in range(-7, 1) for digit in (1, 2, 5))


class DXL:
    """Y ← Y + γ_n (V − τY), then X = exp(Y) / tr exp(Y), at the agent's n-th update.

    Args:
        dim: The size of X.
        tau: The discount τ. The rest point X ∝ exp(V/τ) loses at most τ·log(dim) nats.
        step: γ_1. In a network of K users, a value near K is fastest.
        decay: γ_n = step / n**decay. The paper proves convergence for 0.5 < decay ≤ 1.
    """

    wideband = True
    parameter_grid: ClassVar[ParameterGrid] = [
        {"step": STEPS, "decay": [0], "tau": [0]},
        {"step": STEPS, "decay": [0.6], "tau": [0]},
        {"step": STEPS, "decay": [0], "tau": _DISCOUNTS},  # these forget, and can follow a change
    ]

    def __init__(self, dim: int, *, tau: float = 1e-3, step: float = 10.0, decay: float = 0.6):
        if not (0 <= tau < math.inf and 0 < step <= 1e100 and 0 <= decay <= 10):
            raise ValueError("tau must be 0 or more, step above 0, and decay from 0 to 10")
        if step * tau > 1:
            raise ValueError(
                f"step × tau is {step * tau:.6g}, and above 1 the discount overshoots: lower one"
            )
        self.tau, self.step, self.decay = tau, step, decay
        self.score: Matrix = np.zeros((dim, dim))
        self.updates = 0

    def update(self, observation: Observation) -> Matrix:
        self.updates += 1
        gamma = self.step / self.updates**self.decay
        self.score = self.score + gamma * (observation.gradient - self.tau * self.score)
        return exp_map(self.score)

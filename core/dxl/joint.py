"""The plain sum rate of rival receivers, beside what they could decode together."""

import numpy as np

from dxl.matrices import Matrix
from dxl.objective import Certified, Optimum, Problem, SumRate
from dxl.weighted import WeightedRate, full_power


class JointBound(SumRate):
    """Its values are those of so many `receivers` that decode apart, each for slots at `homes`.

    Its optimum is the capacity of joint decoding, which bounds those values.
    """

    def __init__(self, homes: Matrix, receivers: int) -> None:
        self._apart = WeightedRate(np.ones(len(homes)), homes, receivers, cooperate=False)

    def certify(self, problem: Problem, covariances: Matrix) -> Certified:
        return self._apart.certify(problem, covariances)

    def optimum(self, problem: Problem, tolerance: float) -> Optimum:
        uniform = self.certify(problem, full_power(problem)).value
        return super().optimum(problem, tolerance)._replace(uniform_value=uniform)

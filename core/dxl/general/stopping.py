"""How near `minimize` has come, and when it may stop."""

import math

import numpy as np

from dxl.general.outliers import Outliers
from dxl.matrices import Matrix, inner, squared_norm

_EXACT_RUN, _NOISY_RUN, _BLIND_RUN = 10, 100, 1000  # steps
_ROUND_OFF = 1e-14


class _Sums:
    """These are running weighted means of each agent's X and V, and of Σ tr(XV)."""

    def __init__(self, dims: list[int]) -> None:
        self.iterates: list[Matrix] = [np.zeros((size, size)) for size in dims]
        self.gradients = list(self.iterates)
        self.product = self._weight = 0.0

    def add(self, iterates: list[Matrix], gradients: list[Matrix], weight: float) -> None:
        self._weight += weight
        share = weight / self._weight
        self.product += share * (sum(map(inner, iterates, gradients)) - self.product)
        for means, latest in ((self.iterates, iterates), (self.gradients, gradients)):
            means[:] = [
                (1 - share) * old + share * new for old, new in zip(means, latest, strict=True)
            ]


class Mean:
    """These are weighted means of X, V and tr(XV).

    By convexity they bound the excess at the mean X. That holds for any weights. Step n has weight
    n⁴, or less if its gradient is an outlier. The first quarter to half of the steps have none,
    since one huge gradient there would spoil all.
    """

    def __init__(self, dims: list[int]) -> None:
        self._dims = dims
        self._used, self._next = _Sums(dims), _Sums(dims)
        self._outliers = Outliers()

    @property
    def iterates(self) -> list[Matrix]:
        return self._used.iterates

    def add(self, iterates: list[Matrix], gradients: list[Matrix], step: int) -> float:
        """Take a step's iterates and the gradients there, and return the gap."""
        if step > 2 and step.bit_count() == 1:
            self._used, self._next = self._next, _Sums(self._dims)
        weight = float(step) ** 4 * self._outliers.weight(
            math.sqrt(sum(map(squared_norm, gradients)))
        )
        for sums in (self._used, self._next):
            sums.add(iterates, gradients, weight)
        least = sum(float(np.linalg.eigvalsh(each)[0]) for each in self._used.gradients)
        return max(self._used.product - least, 0.0) + _ROUND_OFF * abs(self._used.product)


class Streak:
    """This counts how long a stopping rule has held, against how long luck could make it hold.

    Ten steps do with exact gradients. With noisy ones it must last 100, and as long as it took to
    begin. A streak that starts at once, or has a zero gradient, may just not have met the rare
    samples that matter, and must last 1,000.
    """

    def __init__(self) -> None:
        self._steps = self._length = 0
        self._is_blind = True

    def extend(self, holds: bool, *, is_zero: bool, is_noisy: bool) -> bool:
        """Note whether the rule `holds` at this step, and say if it has now held long enough."""
        self._steps += 1
        self._length = self._length + 1 if holds else 0
        self._is_blind = holds and (self._is_blind or is_zero)
        needed = _BLIND_RUN if self._is_blind else _NOISY_RUN if is_noisy else _EXACT_RUN
        if self._is_blind or is_noisy:
            needed = max(needed, self._steps - self._length)
        return self._length >= needed

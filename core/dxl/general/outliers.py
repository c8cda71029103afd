"""Tell one huge gradient from large ones that recur."""

import math

from dxl.matrices import Matrix, spectral_norm

_OUTLIER = 8.0
_FADING = 4


class Outliers:
    """A gradient counts for at most 8 times the largest before it, and that memory fades as n⁻⁴.

    One that is cut down raises the memory halfway to itself, on a log scale. So large gradients
    that recur soon count in full, and cutting them is no lasting bias.
    """

    def __init__(self) -> None:
        self._largest = 0.0
        self._count = 0

    def weight(self, size: float) -> float:
        """From 0 to 1, for the next gradient."""
        if not size:
            return 1.0
        self._count += 1
        allowed = min(size, _OUTLIER * self._largest or size)
        faded = self._largest * self._count / (self._count + _FADING)
        self._largest = max(math.sqrt(size) * math.sqrt(allowed), faded)
        return allowed / size


class Scatter:
    """The root of Σ‖D − D′‖₂² over the updates at which D grew, with a memory that fades as n⁻⁴.

    Under noise of any shape it grows as √n. Gradients that only fall, as after a steep start or on
    the way to a minimum, add nothing.
    """

    def __init__(self) -> None:
        self._sum = 0.0
        self._count = 0
        self._size = math.inf

    def add(self, change: Matrix, size: float) -> float:
        """Take D − D′ and the size of D."""
        self._count += 1
        self._sum *= self._count / (self._count + _FADING)
        if size >= self._size:
            self._sum += spectral_norm(change) ** 2
        self._size = size
        return math.sqrt(self._sum)

    def forget(self) -> None:
        self._sum = 0.0

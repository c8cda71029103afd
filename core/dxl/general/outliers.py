"""Tell one huge gradient from large ones that recur."""

import math

_OUTLIER = 8.0
_FADING = 4


class Outliers:
    """This limits the weight of a gradient that is far larger than those before it.

    A gradient counts for at most 8 times the largest before it, and that memory fades as n⁻⁴. One
    that is cut down raises the memory halfway to itself, on a log scale. So large gradients that
    recur soon count in full, and cutting them is no lasting bias.
    """

    def __init__(self) -> None:
        self._largest = 0.0
        self._count = 0

    def weight(self, size: float) -> float:
        """Take the next gradient's norm, and return its weight, from 0 to 1."""
        if not size:
            return 1.0
        self._count += 1
        allowed = min(size, _OUTLIER * self._largest or size)
        faded = self._largest * self._count / (self._count + _FADING)
        self._largest = max(math.sqrt(size) * math.sqrt(allowed), faded)
        return allowed / size

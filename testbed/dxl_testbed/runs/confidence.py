"""Means over seeds, and how sure they are."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit


class Interval(NamedTuple):
    """An interval is a mean, with the `low` and `high` ends of its 95% confidence interval."""

    mean: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]


def interval(samples: ArrayLike, least: float = -np.inf, most: float = np.inf) -> Interval:
    """Return the mean over the first axis, and its 95% interval by Student's t.

    The interval is kept from `least` to `most`, which is what is possible. With one sample the ends
    are NaN: an interval of no width would look certain.
    """
    values = np.asarray(samples, float)
    count, mean, half = len(values), values.mean(axis=0), np.nan
    if count > 1:
        half = stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / count**0.5
    low, high = np.clip([mean - half, mean + half], least, most)
    return Interval(mean, np.minimum(low, mean), np.maximum(high, mean))

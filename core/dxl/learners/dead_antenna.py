"""A learner that always uses its whole power can still save some, if it has one more antenna.

That antenna is dead. It reaches nobody and costs nothing, and what is put there is not sent.
"""

from dataclasses import replace

import numpy as np

from dxl.learners.interface import Observation
from dxl.matrices import Matrix, subcarriers


def with_dead_antenna(observation: Observation) -> Observation:
    """Return the observation of an agent with one more antenna, which has the power not in use."""
    covariance, pilots, price = observation.covariance, observation.pilots, observation.price
    widened = _widened(covariance, rows=1)
    widened[..., -1, -1] = max(1 - covariance.trace(0, -2, -1).real.sum(), 0) / subcarriers(widened)
    return replace(
        observation,
        gradient=_widened(observation.gradient, rows=1),
        covariance=widened,
        pilots=None if pilots is None else _widened(pilots, rows=0),
        price=None if price is None else _widened(price, rows=1),
    )


def without_dead_antenna(covariance: Matrix) -> Matrix:
    """Return the part of a covariance that is sent."""
    return covariance[..., :-1, :-1]


def _widened(stack: Matrix, *, rows: int) -> Matrix:
    """Add a column of zeros, and so many rows."""
    *front, height, width = stack.shape
    widened = np.zeros((*front, height + rows, width + 1), stack.dtype)
    widened[..., :height, :width] = stack
    return widened

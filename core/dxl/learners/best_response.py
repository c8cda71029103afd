"""An agent's best response: water-filling on its channel as seen through the others' signals.

That *effective channel* is E = G†(W − GXG†)⁻¹G. An agent can find it in two ways.
"""

import numpy as np

from dxl.estimators import estimate_gradient
from dxl.learners.interface import Observation
from dxl.matrices import (
    Matrix,
    adjoint,
    compose,
    factor,
    identity,
    inner,
    largest_squared_norm,
    pour,
    product,
    subcarriers,
)

_MIN_REST = 1e-13
_LEAST_REST_FROM_PILOTS = 0.01


def water_fill(channel: Matrix) -> Matrix:
    """The X that maximises log det(I + EX), or its sum over a stack."""
    gains, modes = np.linalg.eigh(channel)
    return compose(pour(gains), modes)


def channel_from_gradient(gradient: Matrix, covariance: Matrix, *, positive: bool) -> Matrix:
    """E = V (I − XV)⁻¹, which magnifies any error in V where the agent's own signal is strong.

    With X = BB† it is V + VB (I − B†VB)⁻¹ B†V. Noise can make that middle factor singular,
    or negative, so that the strongest mode seems useless. With `positive` its sign is dropped.
    """
    gradient = subcarriers(gradient) * gradient
    root = factor(covariance)
    own, modes = np.linalg.eigh(adjoint(root) @ gradient @ root)
    rest = np.copysign(np.maximum(abs(1 - own), _MIN_REST), 1 if positive else 1 - own)
    return gradient + compose(1 / rest, gradient @ root @ modes)


def mean_pilot(pilots: Matrix) -> Matrix:
    channel: Matrix = pilots[0] if len(pilots) == 1 else pilots.mean(axis=0)
    return channel


def channel_from_pilots(
    observation: Observation, forecast: tuple[Matrix, float] | None = None
) -> Matrix:
    """E from the pilots and the precision, which the observation must have.

    A `forecast` is a later G in place of the pilots', with the mean square error of an entry.
    The error that a scenario puts on the gradient is added to E, so that this is no way round it.
    """
    pilots, precision, on_air = observation.pilots, observation.precision, observation.covariance
    assert pilots is not None
    assert precision is not None
    count, channel = subcarriers(on_air), mean_pilot(pilots)
    ahead, error = forecast or (channel, 0.0)
    seen = product(precision, channel)
    gradient = product(adjoint(channel), seen)
    others = precision + _own_part(count * on_air, gradient, seen)
    effective = product(product(adjoint(ahead), others), ahead)
    effective += error * _traces(others) * identity(on_air.shape[-1], effective.dtype)
    plain = gradient if len(pilots) == 1 else estimate_gradient(pilots, precision)
    return count * (effective + observation.gradient - plain)


def _traces(stack: Matrix) -> Matrix | float:
    """Shaped so that they scale each matrix."""
    if stack.ndim == 2:
        return inner(identity(len(stack), stack.dtype), stack)
    traces: Matrix = stack.trace(0, -2, -1).real[:, None, None]
    return traces


def _own_part(covariance: Matrix, gradient: Matrix, seen: Matrix) -> Matrix:
    """(W − GXG†)⁻¹ − P by Woodbury's identity, where `seen` is PG."""
    unit, own = identity(covariance.shape[-1], gradient.dtype), product(covariance, gradient)
    if largest_squared_norm(own) < (1 - _LEAST_REST_FROM_PILOTS) ** 2:
        return product(product(seen, np.linalg.solve(unit - own, covariance)), adjoint(seen))
    # Noise can take an eigenvalue of XV past 1. The result is kept positive all the same.
    root = np.linalg.cholesky(covariance + 1e-8 * unit)
    values, modes = np.linalg.eigh(adjoint(root) @ gradient @ root)
    return compose(1 / np.maximum(abs(1 - values), _LEAST_REST_FROM_PILOTS), seen @ root @ modes)

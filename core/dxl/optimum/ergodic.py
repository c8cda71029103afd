"""Mean rates over a sample of channel draws, for covariances that cannot follow the draws.

`gains` is (D, K, N, M): D draws of a padded network. With subcarriers it is (D, F, K, N, M).
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from dxl.matrices import Matrix, compose, fill_band
from dxl.mimo import LN2, gap_from, uniform_covariances
from dxl.optimum.capacity import Capacity

TOLERANCE = 1e-5

_MAX_EVALUATIONS = 300
_MEMORY = 8


def ergodic_figures(gains: Matrix, covariances: Matrix) -> tuple[float, float]:
    """Return the mean sum rate, and its certificate against the best mean rate on these draws."""
    nats, gradients = _evaluate(gains, covariances)
    return nats / LN2, gap_from(gradients, covariances)


def ergodic_capacity(gains: Matrix, sizes: Sequence[int], tolerance: float = TOLERANCE) -> Capacity:
    """Find the best mean rate, by projected gradient steps of Barzilai and Borwein's length."""
    shape = (*gains.shape[1:-2], gains.shape[-1], gains.shape[-1])
    gains = arranged(gains.reshape(len(gains), -1, *gains.shape[-3:]))
    covariances = uniform_covariances(sizes, gains.shape[-1])[None].repeat(gains.shape[1], axis=0)
    nats, gradients = _evaluate(gains, covariances)
    uniform_rate, gap = nats / LN2, gap_from(gradients, covariances)
    recent, length = deque([nats], _MEMORY), 1.0
    for _ in range(_MAX_EVALUATIONS):
        if gap <= tolerance * min(uniform_rate, 1):
            break
        # Each user's curvature is about the square of its gradient.
        scales = np.maximum(gradients.trace(0, 2, 3).real.max(axis=0), 1e-100)[:, None, None]
        steps = np.minimum(length / scales, 1e8) / scales
        values, vectors = np.linalg.eigh(covariances + steps * gradients)
        trial = compose(fill_band(values), vectors)
        new_nats, new_gradients = _evaluate(gains, trial)
        if new_nats < min(recent):
            length /= 4
            continue
        move = trial - covariances
        curvature = np.vdot(move, gradients - new_gradients).real
        if curvature > 0:
            length = float(np.vdot(move, move * scales**2).real / curvature)
        covariances, nats, gradients = trial, new_nats, new_gradients
        gap = gap_from(gradients, covariances)
        recent.append(nats)
    best = [covariances.reshape(shape)[..., k, :size, :size] for k, size in enumerate(sizes)]
    return Capacity(nats / LN2, gap, best, uniform_rate, gap <= tolerance)


def arranged(gains: Matrix) -> Matrix:
    """Return the same array, laid out in memory so that an evaluation need not copy it."""
    return np.moveaxis(_by_antenna(gains), -4, 0).swapaxes(-2, -3)


def _by_antenna(gains: Matrix) -> Matrix:
    """Rearrange the gains as (..., D, N, K, M), which reshapes both by draw and by user."""
    return np.ascontiguousarray(np.moveaxis(gains, 0, -4).swapaxes(-2, -3))


def _evaluate(gains: Matrix, covariances: Matrix) -> tuple[float, Matrix]:
    """Return the mean of log det W, and of each user's gradient."""
    draws, *band, users, antennas, width = gains.shape

    def by_user(stack: Matrix) -> Matrix:
        """Put all draws one below the other, so that a user's take a single product."""
        return stack.reshape(*band, -1, users, width).swapaxes(-2, -3)

    flat = _by_antenna(gains).reshape(*band, draws, antennas, -1)
    conjugate, work = flat.conj(), np.empty_like(flat)
    np.matmul(by_user(flat), covariances, out=by_user(work))
    signal = work @ conjugate.swapaxes(-1, -2)
    received = signal + np.eye(antennas)
    np.matmul(np.linalg.inv(received), flat, out=work)
    weak = abs(signal).max() < 1e-4  # adding the noise would round a weak signal away
    logs = np.log1p(np.linalg.eigvalsh(signal)) if weak else np.linalg.slogdet(received)[1]
    gradients = by_user(conjugate).swapaxes(-1, -2) @ by_user(work) / draws
    return float(logs.sum()) / draws / math.prod(band), gradients

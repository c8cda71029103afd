"""These responses to an effective channel E weigh a price Π, and a multiplier μ on the trace.

Each takes the least μ ≥ 0 that keeps tr X ≤ 1. E is as `best_response` gives it, so with F
subcarriers it has the factor F.
"""

from collections.abc import Callable

import numpy as np

from dxl.matrices import Matrix, adjoint, compose, even_covariance, factor, subcarriers

_LEAST_PRICE = 1e-14  # of the largest gain: what is free is still limited by the trace
_SEED = 1e-12  # of power in every mode, since WMMSE could never take up one that has none
_TOLERANCE, _MAX_TRIALS = 1e-9, 100


def priced_water_fill(channel: Matrix, price: Matrix) -> Matrix:
    """Return the X that maximises log det(I + EX) − tr(ΠX), or the mean of that over a stack.

    With A = (Π + μI)^−½, it pours to level 1 on AEA.
    """
    costs, basis = np.linalg.eigh(subcarriers(channel) * price)
    seen = adjoint(basis) @ channel @ basis

    def root(scales: Matrix) -> Matrix:
        half = np.sqrt(scales)[..., None]
        gains, modes = np.linalg.eigh(half * seen * half.mT)
        poured: Matrix = half * modes * np.sqrt(1 - 1 / np.maximum(gains, 1))[..., None, :]
        return poured

    return _within_budget(root, costs, basis, float(abs(seen).max()))


def wmmse_step(channel: Matrix, on_air: Matrix, price: Matrix | None) -> Matrix:
    """Return BB† after B ← (Π + E − G†PG + μI)⁻¹·E·B. Without a price its trace is 1."""
    count, size = subcarriers(channel), on_air.shape[-1]
    even = even_covariance(size, count).reshape(on_air.shape)
    beams = factor(on_air + _SEED * even)
    pulled = channel @ beams
    streams, modes = np.linalg.eigh(adjoint(beams) @ pulled)
    own = compose(1 / (1 + abs(streams)), pulled @ modes)  # E − G†PG, by Woodbury's identity
    costs, basis = np.linalg.eigh(own if price is None else own + count * price)
    seen = adjoint(basis) @ pulled
    answer = _within_budget(lambda s: s[..., None] * seen, costs, basis, float(abs(channel).max()))
    if price is not None:
        return answer
    used = float(answer.trace(0, -2, -1).real.sum())
    return answer / used if used > 1e-200 else even


def _within_budget(
    root: Callable[[Matrix], Matrix], costs: Matrix, basis: Matrix, gain: float
) -> Matrix:
    """Return the response with the least μ that keeps its trace within 1.

    `root` gives its B in this `basis`, from each mode's 1/(cost + μ). The search is for the
    *level*, that of the cheapest mode, in which the trace is nearly linear.
    """
    costs = np.maximum(costs, _LEAST_PRICE * gain + 1e-100)
    cheapest = float(costs.min())

    def trial(level: float) -> tuple[float, Matrix]:
        beams = root(1 / (costs - cheapest + 1 / level))
        return float(np.linalg.norm(beams)) ** 2 - 1, beams

    low, below, high = 0.0, -1.0, min(1 / cheapest, 1 + 1 / (gain + 1e-100))
    excess, beams = trial(high)
    while excess < 0 and high < 1 / cheapest:
        low, below, high = high, excess, min(8 * high, 1 / cheapest)
        excess, beams = trial(high)
    # The Illinois method: a secant whose two ends stay on either side of the root.
    for _ in range(_MAX_TRIALS if excess > 0 else 0):
        if abs(excess) < _TOLERANCE or high == low:
            break
        level = (low * excess - high * below) / (excess - below)
        found, beams = trial(level)
        low, below = (high, excess) if found * excess < 0 else (low, below / 2)
        high, excess = level, found
    beams = basis @ beams
    answer: Matrix = beams @ adjoint(beams) / max(1 + excess, 1)
    return answer

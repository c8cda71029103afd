"""Rates, gradients and the certificate of a whole network at once.

Users are stacked, and padded with zeros to the largest number M of transmit antennas: `gains`
holds G_k = √p_k·H_k as (K, N, M), and `covariances` holds Q_k/p_k as (K, M, M).

Subcarriers are a further axis in front. A rate is then the mean over them, and so is the trace of
1 that each user has: these covariances are F times the X that agents exchange. Rates and gaps are
in bit/s/Hz.
"""

import math
from collections.abc import Sequence

import numpy as np

from dxl.matrices import Matrix, adjoint, compose, factor, identity, inner

LN2 = math.log(2)

_WEAK, _WELL_CONDITIONED, _SWAMPING = 1e-3, 1e5, 1e11
_ROUND_OFF = 1e-14
_FEW_ANTENNAS = 16


def pad(matrices: Sequence[Matrix]) -> Matrix:
    """Stack users' matrices as (..., K, N, M), each in the top left corner of complex zeros."""
    rows = max(matrix.shape[-2] for matrix in matrices)
    columns = max(matrix.shape[-1] for matrix in matrices)
    stack = np.zeros((*matrices[0].shape[:-2], len(matrices), rows, columns), complex)
    for user, matrix in enumerate(matrices):
        stack[..., user, : matrix.shape[-2], : matrix.shape[-1]] = matrix
    return stack


def uniform_covariances(sizes: Sequence[int] | Matrix, width: int) -> Matrix:
    """Return X_k = I / M_k for each size M_k, as (K, width, width)."""
    counts = np.asarray(sizes).reshape(-1, 1)
    shares = (np.arange(width) < counts) / counts
    stack: Matrix = shares[:, :, None] * np.eye(width, dtype=complex)
    return stack


def side_by_side(stack: Matrix) -> Matrix:
    """Put users' matrices side by side, from (..., K, N, M) to (..., N, K·M)."""
    return stack.swapaxes(-2, -3).reshape(*stack.shape[:-3], stack.shape[-2], -1)


def by_receiver(gains: Matrix, receivers: int) -> Matrix:
    """Split the rows among so many receivers, from (..., K, C·N, M) to (..., C, K, N, M)."""
    return gains.reshape(*gains.shape[:-2], receivers, -1, gains.shape[-1]).swapaxes(-3, -4)


def _signal(gains: Matrix, covariances: Matrix) -> Matrix:
    return side_by_side(gains @ covariances) @ adjoint(side_by_side(gains))


def whiten(gains: Matrix, covariances: Matrix) -> tuple[float, Matrix]:
    """Return the sum rate log₂ det W, and an R with R†R = W⁻¹, where W = I + Σ G_k X_k G_k†.

    The gradient V_k is then (R G_k)†(R G_k).
    """
    signal = _signal(gains, covariances)
    count, antennas = math.prod(signal.shape[:-2]), signal.shape[-1]
    strongest = signal.diagonal(0, -2, -1).real.max()
    if _WEAK < strongest < _SWAMPING:
        lower = np.linalg.cholesky(signal + identity(antennas))
        root = np.linalg.inv(lower)
        if strongest < _WELL_CONDITIONED or strongest * abs(root).max() ** 2 < _WELL_CONDITIONED:
            return 2 * float(np.log2(lower.diagonal(0, -2, -1).real).sum()) / count, root
    # Adding the noise rounds a weak signal away, and round-off in strong modes swamps the noise in
    # weak ones. Singular values of a square root lose neither.
    half = side_by_side(gains @ factor(covariances))
    vectors, singular, _ = np.linalg.svd(half, full_matrices=antennas > half.shape[-1])
    values = np.zeros(signal.shape[:-1])
    values[..., : singular.shape[-1]] = singular**2
    rate = float(np.log1p(values).sum()) / LN2 / count
    return rate, adjoint(vectors / np.sqrt(1 + values)[..., None, :])


def measure(gains: Matrix, covariances: Matrix) -> tuple[float, Matrix]:
    """Return the sum rate, and the precision P = W⁻¹.

    A flat channel's come from eigenvalues, in the arithmetic of every release. A learner that
    oscillates would turn any change in round-off into other figures for a stored scenario.
    """
    if gains.ndim == 3:
        values, vectors = np.linalg.eigh(_signal(gains, covariances))
        values = np.maximum(values, 0)
        if values[-1] < _WELL_CONDITIONED * (1 + values[0]):
            return float(np.log1p(values).sum()) / LN2, compose(1 / (1 + values), vectors)
    rate, root = whiten(gains, covariances)
    return rate, adjoint(root) @ root


def own_rates(gains: Matrix, covariances: Matrix) -> Matrix:
    """Return each user's rate with all others as noise, −log₂ det(I − X_k V_k), as (K,)."""
    rate, root = whiten(gains, covariances)
    white = root[..., None, :, :] @ gains
    users, antennas, width = gains.shape[-3:]
    shaped, conjugates = white @ covariances, adjoint(white)
    own = conjugates @ shaped if width <= antennas else shaped @ conjugates
    nats = -np.linalg.slogdet(np.eye(own.shape[-1]) - own)[1]
    if (weak := nats < 1e-5).any():  # 1 − x has rounded most of x away
        nats[weak] = (own[weak] + own[weak] @ own[weak] / 2).trace(axis1=1, axis2=2).real
    nats = np.maximum(nats, 0).reshape(-1, users)
    rates: Matrix = nats.mean(axis=0) / LN2
    for user in np.flatnonzero(nats.max(axis=0) > 12):  # it may fill a dimension nearly alone
        others = covariances * (np.arange(users) != user)[:, None, None]
        rates[user] = rate - whiten(gains, others)[0]
    return rates


def decoded_rates(gains: Matrix, covariances: Matrix, order: Sequence[int]) -> Matrix:
    """Return each user's rate, as (K,), when they are decoded and subtracted in this order.

    From the last back to the first, each adds to W. Its root R, with R†R = W⁻¹, is updated from
    singular values, which lose neither a weak user nor the noise beside a strong one.
    """
    halves, rates = gains @ factor(covariances), np.zeros(gains.shape[-3])
    root = identity(gains.shape[-2])
    for user in reversed(order):
        modes, singular, _ = np.linalg.svd(root @ halves[..., user, :, :], full_matrices=False)
        nats = np.log1p(singular**2)
        rates[user] = nats.sum(axis=-1).mean() / LN2
        root = root + (modes * np.expm1(-nats / 2)[..., None, :]) @ (adjoint(modes) @ root)
    return rates


def quickly_decoded_rates(gains: Matrix, covariances: Matrix, order: Sequence[int]) -> Matrix:
    """Return `decoded_rates` to about 10⁻⁹ bit/s/Hz, which among many users is far quicker."""
    if gains.shape[-2] <= _FEW_ANTENNAS:
        backwards = order[::-1]
        signals = (gains @ covariances @ adjoint(gains)).take(backwards, axis=-3).cumsum(axis=-3)
        if _WEAK < signals[..., -1, :, :].real.max() < _WELL_CONDITIONED:
            logs = np.linalg.slogdet(signals + identity(gains.shape[-2]))[1]
            sums, rates = logs.reshape(-1, len(order)).mean(axis=0) / LN2, np.zeros(len(order))
            rates[backwards] = np.maximum(np.diff(sums, prepend=0), 0)
            return rates
    return decoded_rates(gains, covariances, order)


def gap_from(gradients: Matrix, covariances: Matrix) -> float:
    """Return the certificate Σ (λ_max(V_k) − tr(X_k V_k)), in bit/s/Hz.

    By concavity, no covariances do better by more.
    """
    tops = np.linalg.eigvalsh(gradients)[..., -1].reshape(-1, gradients.shape[-3])
    best = tops.max(axis=0).sum()
    gap = max(best - inner(covariances, gradients) / len(tops), 0.0)
    return float(gap + _ROUND_OFF * abs(best)) / LN2


def certify(gains: Matrix, covariances: Matrix) -> tuple[float, float]:
    """Return the sum rate, and the certificate: how far below capacity it can be at most."""
    rate, root = whiten(gains, covariances)
    white = root[..., None, :, :] @ gains
    return rate, gap_from(adjoint(white) @ white, covariances)

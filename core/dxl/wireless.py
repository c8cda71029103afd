"""Capacity and rates of a user's own channels, with their input checked.

`channels` is a list of matrices H_k, each rx × tx, or one array of user × rx × tx. The noise has
power 1 at each receive antenna. Rates are in bit/s/Hz.

With subcarriers, each H_k is F × rx × tx and each covariance F × tx × tx. A rate is then the mean
over subcarriers, and a user's power the mean of its traces.
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxl.matrices import Matrix, adjoint, compose
from dxl.mimo import certify, measure, own_rates, pad
from dxl.optimum.capacity import TOLERANCE, Capacity, solve
from dxl.optimum.ergodic import ergodic_capacity

Matrices = Iterable[ArrayLike]

MAX_SNR_DB = 140
"""Of any one entry. Above it the noise is lost in round-off."""

_ROUND_OFF = 1e-4


def sum_capacity(
    channels: Matrices, powers: ArrayLike = 1.0, *, tolerance: float = TOLERANCE
) -> Capacity:
    """Find the most that log₂ det(I + Σ H_k Q_k H_k†) can be, over Q_k ⪰ 0 with tr Q_k = p_k.

    Args:
        channels: The matrices H_k. If all are real, so are the covariances.
        powers: The p_k, linear and not in dB: one for all users, or one for each.
        tolerance: The certified gap to reach. If it cannot be reached there is a RuntimeWarning,
            and `converged` is False; the result's `gap` holds all the same.
    """
    matrices = read_channels(channels)
    each = _read_powers(powers, len(matrices))
    if not 0 < tolerance < math.inf:
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}")
    result = solve(_gains(matrices, each), [h.shape[-1] for h in matrices], tolerance)
    if not result.converged:
        warnings.warn(
            f"sum_capacity reached a gap of {result.gap:.2g} bit/s/Hz, not {tolerance:.2g}",
            RuntimeWarning,
            stacklevel=2,
        )
    real = not any(map(np.iscomplexobj, matrices))
    scaled = [p * (x.real if real else x) for p, x in zip(each, result.covariances, strict=True)]
    return replace(result, covariances=scaled)


def ergodic_sum_capacity(draws: Sequence[Matrix], powers: list[float]) -> Capacity:
    """Find the best mean sum rate when one covariance a user must serve all the draws.

    Each user's draws lie along a first axis. The input must have been checked already.
    """
    return ergodic_capacity(_gains(list(draws), powers), [h.shape[-1] for h in draws], TOLERANCE)


def sum_rate(channels: Matrices, covariances: Matrices) -> float:
    """Return log₂ det(I + Σ H_k Q_k H_k†), for covariances Q_k whose traces are the powers."""
    return measure(*_read_network(channels, covariances))[0]


def user_rates(channels: Matrices, covariances: Matrices) -> NDArray[np.float64]:
    """Return each user's own rate in bit/s/Hz, with all other users treated as noise."""
    return own_rates(*_read_network(channels, covariances))


def certified_gap(
    channels: Matrices, covariances: Matrices, powers: ArrayLike | None = None
) -> float:
    """Return how far below capacity these covariances can be at most.

    It also bounds the sum of what the users could each gain by changing alone.

    Args:
        channels: The matrices H_k.
        covariances: The Q_k.
        powers: What each user may spend. Without them that is taken to be the trace of its Q, so
            power that a solver has left unused does not show.
    """
    return certify(*_read_network(channels, covariances, powers))[1]


def _read_matrices(given: Matrices, name: str) -> list[Matrix]:
    try:
        matrices = [np.asarray(each) for each in given]
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a list of matrices, one for each user") from None
    if not matrices:
        raise ValueError(f"{name} is empty: give one matrix for each user")
    for user, matrix in enumerate(matrices):
        if matrix.ndim not in (2, 3) or not matrix.size or matrix.dtype.kind not in "biufc":
            raise ValueError(
                f"{name}[{user}] must be a matrix of numbers, or a stack of them, but has shape "
                f"{matrix.shape} and type {matrix.dtype}. For a single user, give a list of one "
                "matrix"
            )
        if not np.isfinite(matrix).all():
            raise ValueError(f"{name}[{user}] has an entry that is not finite")
    return matrices


def read_channels(channels: Matrices) -> list[Matrix]:
    """Return the channels as arrays. Raises ValueError unless they make one network."""
    matrices = _read_matrices(channels, "channels")
    for user, matrix in enumerate(matrices):
        if matrix.shape[:-2] != matrices[0].shape[:-2]:
            raise ValueError(
                f"channels[{user}] has shape {matrix.shape} and channels[0] {matrices[0].shape}: "
                "each is subcarriers × rx × tx, with the same subcarriers"
            )
        if (rows := matrix.shape[-2]) != matrices[0].shape[-2]:
            raise ValueError(
                f"channels[{user}] has {rows} rows and channels[0] has {matrices[0].shape[-2]}: "
                "each is rx × tx, with the same receive antennas"
            )
    return matrices


def _read_powers(powers: ArrayLike, users: int) -> list[float]:
    each = np.asarray(powers)
    if each.dtype.kind not in "iuf" or each.shape not in ((), (users,)):
        raise ValueError(f"powers must be one number, or one for each of the {users} users")
    if not ((each >= 0) & np.isfinite(each)).all():
        raise ValueError("powers must be finite and not negative: they are linear, not in dB")
    return [float(power) for power in np.broadcast_to(each, users)]


def _gains(channels: list[Matrix], powers: list[float]) -> Matrix:
    with np.errstate(over="ignore", invalid="ignore"):
        gains: Matrix = pad(channels) * np.sqrt(powers)[:, None, None]
    if not abs(gains).max() <= 10 ** (MAX_SNR_DB / 20):
        raise ValueError(
            f"a user is received above {MAX_SNR_DB} dB, where the noise, of power 1, is lost "
            "in round-off"
        )
    return gains


def _read_network(
    channels: Matrices, covariances: Matrices, powers: ArrayLike | None = None
) -> tuple[Matrix, Matrix]:
    """Return padded gains, and covariances as shares of the users' powers."""
    matrices, given = read_channels(channels), _read_matrices(covariances, "covariances")
    if len(given) != len(matrices):
        raise ValueError(f"there are {len(matrices)} channels, but {len(given)} covariances")
    for user, (channel, q) in enumerate(zip(matrices, given, strict=True)):
        if q.shape != (shape := (*channel.shape[:-2], *[channel.shape[-1]] * 2)):
            raise ValueError(f"covariances[{user}] has shape {q.shape}, not {shape}")
    budgets = None if powers is None else _read_powers(powers, len(given))
    scale = max([float(abs(q + 0.0).trace(0, -2, -1).max()) for q in given] + (budgets or []))
    # Room for a solver's round-off or four printed decimals, but never for more than 1%.
    slacks = [min(_ROUND_OFF * q.shape[-1] * max(scale, 1), scale / 100) for q in given]
    given = [
        _semidefinite(q + 0.0, slacks[user], f"covariances[{user}]") for user, q in enumerate(given)
    ]
    spent = [float(q.trace(0, -2, -1).real.mean()) for q in given]
    for user, (used, budget) in enumerate(zip(spent, budgets or spent, strict=True)):
        if used > budget + slacks[user]:
            raise ValueError(
                f"covariances[{user}] has trace {used:.6g}, above its power of {budget:.6g}"
            )
    shapes = pad([q / (power or 1) for q, power in zip(given, budgets or spent, strict=True)])
    return _gains(matrices, budgets or spent), shapes


def _semidefinite(matrix: Matrix, slack: float, name: str) -> Matrix:
    """Return the nearest positive semidefinite matrix, or raise if that is beyond the slack."""
    allowed = f"and round-off may account for {slack:.2g}"
    if (skew := abs(matrix - adjoint(matrix)).max()) > slack:
        raise ValueError(f"{name} is not Hermitian: Q − Q† has an entry of {skew:.3g}, {allowed}")
    matrix = (matrix + adjoint(matrix)) / 2
    values, vectors = np.linalg.eigh(matrix)
    if (least := values.min()) < -slack:
        raise ValueError(
            f"{name} is not positive semidefinite: it has the eigenvalue {least:.3g}, {allowed}"
        )
    return matrix if least >= 0 else matrix - compose(np.minimum(values, 0), vectors)

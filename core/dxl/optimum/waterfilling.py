"""Iterative water-filling, for where users hardly hinder each other and few rounds are enough."""

import numpy as np

from dxl.matrices import Matrix, adjoint, compose, identity, pour

_FEW_ANTENNAS = 16  # up to here, the calls that Woodbury's identity adds cost more than it saves


def water_filling_rounds(gains: Matrix, covariances: Matrix, root: Matrix, rounds: int) -> Matrix:
    """Return the covariances after some rounds, in which each user in turn takes its best response.

    All arrays are (F, K, ...), and `root` is R at `covariances`.
    """
    count, _, antennas, width = gains.shape
    band = slice(None) if count > 1 else 0  # a matrix is quicker to work on than a stack of one
    better = covariances.copy()
    channels, answers = gains.swapaxes(0, 1)[:, band], better.swapaxes(0, 1)[:, band]
    if antennas <= max(_FEW_ANTENNAS, 2 * width):
        _through_interference(channels, answers, count, rounds)
    else:
        _through_precision(channels, answers, count, rounds, (adjoint(root) @ root)[band])
    return better


def _through_interference(channels: Matrix, answers: Matrix, count: int, rounds: int) -> None:
    """Water-fill `answers` in place. Each user solves with W less its own signal."""
    conjugates = adjoint(channels)
    signals = list(channels @ answers @ conjugates)
    received = sum(signals, identity(channels.shape[-2]))
    for remaining in reversed(range(rounds)):
        for user, (channel, conjugate) in enumerate(zip(channels, conjugates, strict=True)):
            others = received - signals[user]
            values, modes = np.linalg.eigh(conjugate @ np.linalg.solve(others, channel))
            shares = pour(values, count)
            signals[user] = compose(shares, channel @ modes)
            received = others + signals[user]
            if not remaining:
                answers[user] = compose(shares, modes)


def _through_precision(
    channels: Matrix, answers: Matrix, count: int, rounds: int, precision: Matrix
) -> None:
    """Water-fill `answers` in place, and keep the `precision` P up to date.

    P follows each answer by Woodbury's identity, so no N × N system is solved.
    """
    conjugates, unit = adjoint(channels), identity(channels.shape[-1])
    for _ in range(rounds):
        for user, (channel, conjugate) in enumerate(zip(channels, conjugates, strict=True)):
            seen, before = precision @ channel, answers[user]
            gradient = conjugate @ seen
            values, modes = np.linalg.eigh(np.linalg.solve(unit - gradient @ before, gradient))
            after = compose(pour(values, count), modes)
            change, answers[user] = after - before, after
            precision -= seen @ np.linalg.solve(unit + change @ gradient, change) @ adjoint(seen)

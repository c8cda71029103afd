"""Proximal steps towards capacity, each solved by Newton's method on the precision.

A proximal step maximises log det W − Σ ‖X_k − C_k‖² / 2σ_k around centres C_k. Given a precision P
the users decouple: X_k is the covariance nearest to C_k + σ_k G_k† P G_k. So the only unknown is
the N × N matrix P of each subcarrier, which minimises a convex dual. The work is linear in the
number of users and of subcarriers. Everything is kept in coordinates where P = I, which makes the
method indifferent to the SNR.
"""

from collections.abc import Callable, Iterator

import numpy as np

from dxl.matrices import Matrix, adjoint, compose, fill_band, identity, inner, squared_norm
from dxl.mimo import side_by_side

LEAST_REACH, _GROWTH, _LAST_REACH = 30.0, 8.0, 1e8
_MAX_PUSH = 1e8  # of σ‖V‖: beyond it the centre would be lost in round-off
_MAX_NEWTON_STEPS = 12
_MAX_BACKTRACKS = 12
_MAX_DENSE_ANTENNAS, _MAX_DENSE_USERS, _MAX_DENSE_ENTRIES = 10, 500, 2**24
_MAX_CG_STEPS = 300


class _Point:
    """The dual at one precision R†R. `gains` are R G_k, and `noise` is R R†.

    Each has the subcarriers as its first axis. Values are sums over them.
    """

    def __init__(self, gains: Matrix, noise: Matrix, centres: Matrix, steps: Matrix) -> None:
        self.gains, self.noise, self.centres, self.steps = gains, noise, centres, steps
        self.levels, vectors = np.linalg.eigh(centres + steps * (adjoint(gains) @ gains))
        self.shares = fill_band(self.levels)
        self.covariances = compose(self.shares, vectors)
        self.modes = gains @ vectors
        flat = side_by_side(self.modes)
        received = noise + (flat * self.shares.reshape(len(flat), 1, -1)) @ adjoint(flat)
        self.residual = identity(noise.shape[-1]) - received  # the dual's downhill direction
        moves = self.covariances - centres
        self.penalty = inner(moves, moves / steps) / 2
        self.value = float(np.einsum("fii->", received).real) - self.penalty  # less log det P

    def newton_direction(self) -> Matrix:
        """Return the Δ for which I + Δ is the next precision."""
        # The projection passes a change in entry (i, j) on by the slope between modes i and j.
        active = self.shares > 0
        rise = self.shares[..., None] - self.shares[..., None, :]
        run = self.levels[..., None] - self.levels[..., None, :]
        slopes = (active[..., None] & active[..., None, :]).astype(float)
        np.divide(rise, run, out=slopes, where=active[..., None] != active[..., None, :])
        slopes *= self.steps
        count, users, antennas, width = self.modes.shape
        is_small = count * antennas**2 * max(users * width**2, antennas**2) < _MAX_DENSE_ENTRIES
        is_dense = antennas <= _MAX_DENSE_ANTENNAS and (
            count == 1 or (is_small and users <= _MAX_DENSE_USERS)
        )
        solve = _solve_dense if is_dense else _solve_iteratively
        budgets = self.steps.ravel() / active.sum(axis=(0, 2))
        direction = solve(self.modes, slopes, active, budgets, self.residual)
        return (direction + adjoint(direction)) / 2

    def advanced(self) -> "_Point | None":
        """Return the point after one Newton step, shortened until the dual falls."""
        direction = self.newton_direction()
        slope = inner(direction, self.residual)
        values, vectors = np.linalg.eigh(direction)
        length = 0.9 / max(0.9, -values.min())
        for _ in range(_MAX_BACKTRACKS):
            root = compose(np.sqrt(1 + length * values), vectors)
            gains, noise = root[:, None] @ self.gains, root @ self.noise @ root
            point = _Point(gains, noise, self.centres, self.steps)
            fall = self.value - point.value + np.log1p(length * values).sum()
            if fall >= 1e-4 * length * slope - 1e-14 * values.size:
                return point
            length *= max(0.1, length * slope / (2 * (length * slope - fall)))
        return None


def proximal_steps(
    gains: Matrix, start: Matrix, root: Matrix, reach: float
) -> Iterator[tuple[Matrix, float]]:
    """Yield ever better covariances, each with the progress that it made.

    `root` is R at `start`.
    """
    gains, noise, centres = root[:, None] @ gains, root @ adjoint(root), start
    while True:
        # A user's own curvature is about ‖V‖², so `reach` counts its own Newton steps.
        sizes = np.maximum((abs(gains) ** 2).sum(axis=(2, 3)).max(axis=0), 1e-280)
        steps = np.minimum(reach, _MAX_PUSH * sizes) / sizes / sizes
        point = _Point(gains, noise, centres, steps[:, None, None])
        for count in range(_MAX_NEWTON_STEPS):  # noqa: B007
            point = (advanced := point.advanced()) or point
            if advanced is None or squared_norm(point.residual) <= max(point.penalty / 10, 1e-26):
                break
        gains, noise, centres = point.gains, point.noise, point.covariances
        yield centres, point.penalty / len(gains)
        if count < 3:
            reach = min(reach * _GROWTH, _LAST_REACH)
        elif count == _MAX_NEWTON_STEPS - 1:
            reach = max(reach / _GROWTH, LEAST_REACH)


def _solve_dense(
    modes: Matrix, slopes: Matrix, active: Matrix, budgets: Matrix, residual: Matrix
) -> Matrix:
    """Solve for the Newton direction with the Hessian written out.

    The Hessian has a block for each subcarrier, less a term of rank one for each budget.
    """
    count, users, antennas, _ = modes.shape
    user, left, right = np.nonzero(slopes.any(axis=0))
    columns = modes.swapaxes(2, 3)
    pairs = columns[:, user, left][..., None] * columns[:, user, right].conj()[..., None, :]
    pairs = pairs.reshape(count, len(user), -1)
    blocks = (pairs.swapaxes(1, 2) * slopes[:, None, user, left, right]) @ pairs.conj()
    blocks += identity(antennas**2)
    traces = ((modes * active[..., None, :]) @ adjoint(modes)).reshape(count, users, -1)
    terms, target = traces.swapaxes(1, 2) * np.sqrt(budgets), residual.reshape(count, -1, 1)
    if count == 1:
        return np.linalg.solve(blocks - terms @ adjoint(terms), target).reshape(residual.shape)
    # By Woodbury's identity, the subcarriers meet only in a system of K unknowns.
    solved = np.linalg.solve(blocks, np.concatenate([terms, target], axis=2))
    coupled = adjoint(terms.reshape(-1, users)) @ solved.reshape(-1, users + 1)
    weights = np.linalg.solve(identity(users) - coupled[:, :-1], coupled[:, -1])
    solution: Matrix = solved[..., -1] + solved[..., :-1] @ weights
    return solution.reshape(residual.shape)


def _solve_iteratively(
    modes: Matrix, slopes: Matrix, active: Matrix, budgets: Matrix, residual: Matrix
) -> Matrix:
    """Solve for the Newton direction by conjugate gradients, without forming the Hessian."""
    count, users, antennas, width = modes.shape
    flat, conjugates = side_by_side(modes), adjoint(modes)
    flat_conjugate, diagonal = adjoint(flat), np.arange(width)

    def hessian(change: Matrix) -> Matrix:
        seen = conjugates @ (change @ flat).reshape(count, antennas, users, width).swapaxes(1, 2)
        spent = (seen.diagonal(0, 2, 3) * active).sum(axis=(0, 2))
        moves = slopes * seen
        moves[..., diagonal, diagonal] -= active * (budgets * spent)[:, None]
        result: Matrix = change + side_by_side(modes @ moves) @ flat_conjugate
        return result

    return _conjugate_gradients(hessian, residual)


def _conjugate_gradients(apply: Callable[[Matrix], Matrix], target: Matrix) -> Matrix:
    solution, rest, direction = np.zeros_like(target), target, target
    size = first = squared_norm(rest)
    for _ in range(_MAX_CG_STEPS):
        if size <= 1e-4 * first:
            break
        image = apply(direction)
        length = size / np.vdot(direction, image).real
        solution, rest = solution + length * direction, rest - length * image
        size, before = squared_norm(rest), size
        direction = rest + size / before * direction
    return solution

"""A receiver decodes users of unlike weights in stages, from the lightest to the heaviest.

Stage j still has the users with a weight of w_j or more, whose received covariance is W_j. With the
distinct weights w_1 > … > w_J, the weighted sum rate is Σ d_j·log det W_j, where the step d_j is
w_j less the next weight. Arrays are as in `dxl.mimo`, with an axis of stages in place of users.
"""

import numpy as np

from dxl.matrices import Matrix, adjoint, compose, factor, identity
from dxl.mimo import side_by_side

_WELL_CONDITIONED, _SWAMPING = 1e6, 1e11


class Stages:
    """These are the stages of users with some `weights`, which are all above 0.

    Attributes:
        weights: Each stage's lightest weight, falling.
        of_user: The stage at which each user is decoded.
    """

    def __init__(self, weights: Matrix) -> None:
        falling, self.of_user, counts = np.unique(-weights, return_inverse=True, return_counts=True)
        self.weights = -falling
        self._steps = self.weights - np.append(self.weights[1:], 0)
        self._order = np.argsort(self.of_user, kind="stable")
        self._ends = counts.cumsum()

    def users(self) -> list[tuple[int, ...]]:
        """List the users that are decoded at each stage."""
        return [tuple(each.tolist()) for each in np.split(self._order, self._ends[:-1])]

    def measure(self, gains: Matrix, covariances: Matrix) -> tuple[float, Matrix]:
        """Return the weighted sum rate in nats, and each W_j⁻¹ as (..., J, N, N)."""
        logs, inverses = self._by_cholesky(gains, covariances) or self._by_roots(gains, covariances)
        return float((logs @ self._steps).mean()), inverses

    def precisions(self, inverses: Matrix) -> Matrix:
        """Return each stage's P̄: the mean of its own and the lighter stages' W⁻¹, by steps."""
        terms = self._steps[:, None, None] * inverses
        sums = terms[..., ::-1, :, :].cumsum(axis=-3)[..., ::-1, :, :]
        precisions: Matrix = sums / self.weights[:, None, None]
        return precisions

    def _by_cholesky(self, gains: Matrix, covariances: Matrix) -> tuple[Matrix, Matrix] | None:
        """Return each log det W and W⁻¹, or None if strong signals would swamp the noise."""
        shaped = gains @ covariances
        if len(self.weights) == 1:
            signals = (side_by_side(shaped) @ adjoint(side_by_side(gains)))[..., None, :, :]
        else:
            each = (shaped @ adjoint(gains)).take(self._order, axis=-3)
            signals = each.cumsum(axis=-3).take(self._ends - 1, axis=-3)
        powers, unit = signals.diagonal(0, -2, -1).real, identity(signals.shape[-1])
        if not powers.max() < _SWAMPING:
            return None
        lower = np.linalg.cholesky(signals + unit)
        root = np.linalg.inv(lower)
        inverses = adjoint(root) @ root
        if (powers * inverses.diagonal(0, -2, -1).real).max() > _WELL_CONDITIONED:
            return None
        # Each pivot less 1 is worked out without the noise, which would round a weak signal away.
        explained = ((lower.real**2 + lower.imag**2) * (1 - unit)).sum(axis=-1)
        return np.log1p(powers - explained).sum(axis=-1), inverses

    def _by_roots(self, gains: Matrix, covariances: Matrix) -> tuple[Matrix, Matrix]:
        """Return the same from singular values, as each stage adds to a root of the signal."""
        halves, antennas = gains @ factor(covariances), gains.shape[-2]
        root = np.zeros((*halves.shape[:-3], antennas, antennas))
        logs, inverses = [], []
        for users in self.users():
            joined = np.concatenate([root, side_by_side(halves.take(users, axis=-3))], axis=-1)
            vectors, singular, _ = np.linalg.svd(joined, full_matrices=False)
            root = vectors * singular[..., None, :]
            logs.append(np.log1p(singular**2).sum(axis=-1))
            inverses.append(compose(1 / (1 + singular**2), vectors))
        return np.stack(logs, axis=-1), np.stack(inverses, axis=-3)

"""A receiver decodes its users in stages, from the lightest weight to the heaviest.

Stage j still has the users with a weight of w_j or more, and those of other receivers, which are
never decoded. Their received covariance is W_j. With the distinct weights w_1 > … > w_J, the
weighted sum rate is Σ d_j·log det W_j, where the step d_j is w_j less the next weight. Other
receivers' users alone make a stage 0, whose weight is 0 and whose step is therefore −w_1.

Arrays are as in `dxl.mimo`, with an axis of C receivers in front of that of users or of stages.
"""

import numpy as np

from dxl.matrices import Matrix, adjoint, compose, factor, identity
from dxl.mimo import side_by_side

_WELL_CONDITIONED, _SWAMPING = 1e6, 1e11


class Stages:
    """These are the stages of so many `receivers`, for users with these `weights` and `homes`.

    A user's home is the receiver that decodes it. A receiver with fewer stages than another ends
    with some whose step is 0.

    Attributes:
        of_user: Each user's stage at its home, as an index among all receivers' stages.
    """

    def __init__(self, weights: Matrix, homes: Matrix, receivers: int) -> None:
        first = int(receivers > 1)
        own = [np.unique(weights[homes == home])[::-1] for home in range(receivers)]
        self._count = first + max(map(len, own))
        levels = np.zeros((receivers, self._count + 1))
        self._stages = np.zeros((receivers, len(weights)), int)  # of each user at each receiver
        for home, falling in enumerate(own):
            levels[home, first : first + len(falling)] = falling
            self._stages[home, homes == home] = first + np.searchsorted(
                -falling, -weights[homes == home]
            )
        self._steps = levels[:, :-1] - levels[:, 1:]
        self.of_user = homes * self._count + self._stages[homes, np.arange(len(weights))]
        self._divisors = np.where(levels[:, :-1] > 0, levels[:, :-1], -1)[..., None, None]
        rows = np.arange(receivers)[:, None]
        self._order = (np.argsort(self._stages, kind="stable") + rows * len(weights)).ravel()
        sizes = [np.bincount(each, minlength=self._count) for each in self._stages]
        self._ends = (np.cumsum(sizes, axis=1) + rows * (len(weights) + 1)).ravel()

    def users(self) -> dict[int, tuple[int, ...]]:
        """Return the users that are decoded at each stage, by its index among all."""
        stages: dict[int, list[int]] = {}
        for user in np.argsort(self.of_user, kind="stable").tolist():
            stages.setdefault(int(self.of_user[user]), []).append(user)
        return {stage: tuple(users) for stage, users in stages.items()}

    def measure(self, gains: Matrix, covariances: Matrix) -> tuple[float, Matrix]:
        """Return the weighted sum rate in nats, and each W_j⁻¹ as (..., C, J, N, N).

        `gains` are (..., C, K, N, M).
        """
        covariances = covariances[..., None, :, :, :]
        logs, inverses = self._by_cholesky(gains, covariances) or self._by_roots(gains, covariances)
        return max(float((logs * self._steps).sum(axis=(-2, -1)).mean()), 0.0), inverses

    def precisions(self, inverses: Matrix) -> Matrix:
        """Return each stage's P̄: the mean of its own and the lighter stages' W⁻¹, by steps.

        Stage 0 has in its place Λ, what interference costs its receiver.
        """
        terms = self._steps[..., None, None] * inverses
        sums = terms[..., ::-1, :, :].cumsum(axis=-3)[..., ::-1, :, :]
        precisions: Matrix = sums / self._divisors
        return precisions

    def _by_cholesky(self, gains: Matrix, covariances: Matrix) -> tuple[Matrix, Matrix] | None:
        """Return each log det W and W⁻¹, or None if strong signals would swamp the noise."""
        signals = self._signals(gains, covariances)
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

    def _signals(self, gains: Matrix, covariances: Matrix) -> Matrix:
        """Return each stage's W − I."""
        shaped = gains @ covariances
        if self._count == 1:
            signal: Matrix = side_by_side(shaped) @ adjoint(side_by_side(gains))
            return signal[..., None, :, :]
        *front, receivers, users, antennas, _ = gains.shape
        each = (shaped @ adjoint(gains)).reshape(*front, -1, antennas**2).take(self._order, axis=-2)
        sums = np.zeros((*front, receivers, users + 1, antennas**2), complex)
        each.reshape(*front, receivers, users, -1).cumsum(axis=-2, out=sums[..., 1:, :])
        ends = sums.reshape(*front, -1, antennas**2).take(self._ends, axis=-2)
        return ends.reshape(*front, receivers, -1, antennas, antennas)

    def _by_roots(self, gains: Matrix, covariances: Matrix) -> tuple[Matrix, Matrix]:
        """Return the same from singular values, as each stage adds to a root of the signal."""
        halves, antennas = gains @ factor(covariances), gains.shape[-2]
        root = np.zeros((*halves.shape[:-3], antennas, antennas))
        logs, inverses = [], []
        for stage in range(self._count):
            is_in = self._stages == stage
            users = np.flatnonzero(is_in.any(axis=0))
            added = halves.take(users, axis=-3) * is_in[:, users, None, None]
            joined = np.concatenate([root, side_by_side(added)], axis=-1)
            vectors, singular, _ = np.linalg.svd(joined, full_matrices=False)
            root = vectors * singular[..., None, :]
            logs.append(np.log1p(singular**2).sum(axis=-1))
            inverses.append(compose(1 / (1 + singular**2), vectors))
        return np.stack(logs, axis=-1), np.stack(inverses, axis=-3)

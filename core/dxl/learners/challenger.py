"""How an agent tells for itself that it is far from its best response."""

import math

import numpy as np

from dxl.matrices import Matrix, compose, inner

RECENT = 8  # updates
WINDOW = 24  # updates
RENEWAL = 4  # updates
LEAST_LEAD = 0.01
STANDARD_ERRORS = 2.7


class Challenger:
    """U is the best beam for the mean of RECENT *earlier* gradients, so noise cannot favour it.

    Its lead is tr((U − X)·D) − 2τ·log(dim): the agent's own term of the certificate, less what the
    discount accounts for. It wins when the mean lead over WINDOW updates is above LEAST_LEAD by
    STANDARD_ERRORS. `deviation` is that of the lead, and `quiet` counts the updates since a win.
    """

    def __init__(self) -> None:
        self.deviation = 0.0
        self._mean_direction: Matrix = np.zeros(())
        self._beam: Matrix | None = None  # U
        self._lead = 0.0
        self.quiet = 0

    def wins(self, direction: Matrix, covariance: Matrix, discount: float) -> bool:
        if self._beam is not None:
            allowance = 2 * discount * math.log(direction.size // direction.shape[-1])
            lead = inner(self._beam - covariance, direction) - allowance
            self._lead += (lead - self._lead) / WINDOW
            variance = self.deviation**2 + ((lead - self._lead) ** 2 - self.deviation**2) / WINDOW
            self.deviation = math.sqrt(variance)
        self._mean_direction = self._mean_direction * (1 - 1 / RECENT) + direction
        if self.quiet % RENEWAL == 0:  # more often would cost as much as the update itself
            self._beam = _best_beam(self._mean_direction)
        self.quiet += 1
        if self._lead <= LEAST_LEAD + STANDARD_ERRORS * self.deviation / math.sqrt(2 * WINDOW):
            return False
        self._lead, self.quiet = 0.0, 0
        return True


def _best_beam(direction: Matrix) -> Matrix:
    """Modes that tie share the power."""
    values, vectors = np.linalg.eigh(direction)
    if values.ndim == 1 and len(values) > 1 and values[-1] > values[-2]:
        beam: Matrix = vectors[:, -1:].dot(vectors[:, -1:].conj().T)
        return beam
    best = values == values.max()
    return compose(best / best.sum(), vectors)

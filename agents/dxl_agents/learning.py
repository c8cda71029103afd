"""An agent's learner at work: what it is shown, and what it must give back."""

import math

import numpy as np

from dxl.estimators import estimate_gradient, perturb_gradient
from dxl.learners import Learner, Observation
from dxl.matrices import Matrix
from dxl.streams import stream
from dxl_agents.gradient_use import GradientUse
from dxl_protocol.wire.arrays import as_received, check_covariance, check_finite
from dxl_protocol.wire.fields import WireError
from dxl_protocol.wire.messages import Broadcast, Pilot, Settings


class Learning:
    """The same for every learner, built in or not. A wrong answer raises ValueError."""

    def __init__(self, learner: Learner, settings: Settings) -> None:
        self._learner = learner
        self._settings = settings
        self._shape = settings.shape
        self._rng = stream(settings.seed, "learner")
        self._checked = b""
        self._gradient_use = GradientUse() if settings.gradient_error else None

    @property
    def bypasses_gradient(self) -> bool:
        """Whether the learner adapts without meeting the error on its gradient."""
        return self._gradient_use is not None and self._gradient_use.is_bypassed

    def answer(
        self, broadcast: Broadcast, pilot: Pilot, on_air: Matrix, pending: int, horizon_ns: int
    ) -> Matrix:
        """Of the right shape, but yet to be given to `check`."""
        settings, precision, pilots = self._settings, broadcast.precision, pilot.estimates
        if settings.power != 1:
            pilots = math.sqrt(settings.power) * pilots
        gradient = estimate_gradient(pilots, precision)
        if settings.gradient_error:
            rng = stream(settings.seed, "gradient", broadcast.seq)
            gradient = perturb_gradient(gradient, settings.gradient_error, rng)
        time, horizon = broadcast.seq * settings.broadcast_period_ns / 1e9, horizon_ns / 1e9
        seen = Observation(gradient, on_air, time, horizon, precision, pilots, pending, self._rng)
        use = self._gradient_use
        answer = self._learner.update(use.watched(seen) if use else seen)
        if np.shape(answer) != self._shape:
            raise self._no_covariance(f"it has shape {np.shape(answer)}, not {self._shape}")
        covariance = as_received(answer)  # a copy: the learner may go on changing its own
        if use:
            use.note_answer(covariance, on_air)
        return covariance

    def check(self, answer: Matrix) -> None:
        if (content := answer.tobytes()) == self._checked:
            return
        try:
            check_covariance(check_finite(answer))
        except WireError as error:
            raise self._no_covariance(str(error)) from None
        self._checked = content

    def _no_covariance(self, problem: str) -> ValueError:
        name = type(self._learner).__name__
        return ValueError(f"{name}.update() must return a covariance, but {problem}")

"""An agent shows its learner an observation, and checks what the learner gives back."""

import math

import numpy as np

from dxl.estimators import estimate_gradient, estimate_interference_price, perturb_gradient
from dxl.learners import Learner, Observation
from dxl.learners.dead_antenna import with_dead_antenna, without_dead_antenna
from dxl.matrices import Matrix, even_covariance, identity
from dxl.streams import stream
from dxl_agents.gradient_use import GradientUse
from dxl_protocol.wire.arrays import as_received, check_covariance, check_finite
from dxl_protocol.wire.fields import WireError
from dxl_protocol.wire.messages import Broadcast, Pilot, Settings


class Learning:
    """This is a learner at work, and is the same for every learner, built in or not.

    A wrong answer raises ValueError. With `checks_later`, only an answer's shape is checked as it
    is given, and the rest is left to a later call of `check`. A learner whose answers have
    another `shape` than the agent's has a dead antenna.
    """

    def __init__(
        self, learner: Learner, shape: tuple[int, ...], settings: Settings, *, checks_later: bool
    ) -> None:
        self._learner = learner
        self._settings = settings
        self._shape = shape
        self._has_dead_antenna = shape != settings.shape
        self._rng = stream(settings.seed, "learner")
        self._checks_later = checks_later
        self._last_checked = b""
        self._gradient_use = GradientUse() if settings.gradient_error else None

    @property
    def bypasses_gradient(self) -> bool:
        """This is true if the learner adapts without meeting the error on its gradient."""
        return self._gradient_use is not None and self._gradient_use.is_bypassed

    def first_covariance(self) -> Matrix:
        """Return what is sent of the even covariance at which every learner starts."""
        even = even_covariance(self._shape[-1], self._settings.subcarriers)
        return without_dead_antenna(even) if self._has_dead_antenna else even

    def answer(
        self, broadcast: Broadcast, pilot: Pilot, transmitted: Matrix, pending: int, horizon_ns: int
    ) -> Matrix:
        """Return the learner's new X, M × M or F × M × M, for a broadcast and its pilot.

        `transmitted` is the agent's X at that broadcast, and `pending` is the number of answers
        that it has given since that X.
        """
        settings, precision, pilots = self._settings, broadcast.precision, pilot.estimates
        if settings.power != 1:
            pilots = math.sqrt(settings.power) * pilots
        gradient = estimate_gradient(pilots, precision)
        if settings.gradient_error:
            rng = stream(settings.seed, "gradient", broadcast.seq)
            gradient = perturb_gradient(gradient, settings.gradient_error, rng)
        if (price := self._price(broadcast, pilot)) is not None:
            gradient = gradient - price
        time_s = broadcast.seq * settings.broadcast_period_ns / 1e9  # a learner has seconds
        horizon = horizon_ns / 1e9
        seen = Observation(
            gradient, transmitted, time_s, horizon, precision, pilots, pending, self._rng, price
        )
        if self._has_dead_antenna:
            seen = with_dead_antenna(seen)
        use = self._gradient_use
        answer = self._learner.update(use.watched(seen) if use else seen)
        if np.shape(answer) != self._shape:
            raise self._no_covariance(f"it has shape {np.shape(answer)}, not {self._shape}")
        if self._has_dead_antenna:
            answer = without_dead_antenna(np.asarray(answer))
        covariance = as_received(answer)  # a copy: the learner may go on changing its own
        if use:
            use.note_answer(covariance, transmitted)
        if not self._checks_later:
            self.check(covariance)
        return covariance

    def check(self, answer: Matrix) -> None:
        """Raise ValueError unless an answer is a covariance. A repeat is not checked again."""
        if (content := answer.tobytes()) == self._last_checked:
            return
        try:
            check_covariance(check_finite(answer), may_save=self._settings.prices is not None)
        except WireError as error:
            raise self._no_covariance(str(error)) from None
        self._last_checked = content

    def _price(self, broadcast: Broadcast, pilot: Pilot) -> Matrix | None:
        """Return Π at this broadcast, if the run has prices."""
        settings, prices = self._settings, self._settings.prices
        if prices is None:
            return None
        if broadcast.costs is None or pilot.cross is None:
            price = np.zeros(settings.shape, complex)
        else:
            price = estimate_interference_price(pilot.cross, broadcast.costs)
        if broadcast.efficiency:
            price += (
                broadcast.efficiency / prices.amplifier_efficiency * identity(settings.antennas)
            )
        price *= settings.power / prices.weight
        return price

    def _no_covariance(self, problem: str) -> ValueError:
        name = type(self._learner).__name__
        return ValueError(f"{name}.update() must return a covariance, but {problem}")

"""A stable step must suit the delay, the load and the fading, as an agent's feedback shows them."""

import math

from dxl.learners.interface import Observation
from dxl.matrices import Matrix, identity, largest_squared_norm

_RECENT, _EVIDENCE = 8, 50  # updates
_FAST = 0.4  # the mean m above which a channel fades fast


class Pace:
    """This tells when there is something to learn, and the `lag`: the steps in a round trip."""

    def __init__(self) -> None:
        self.lag = 1.0
        self._time: float | None = None
        self._interval = math.inf
        self._answers = self._instants = 0

    def has_news(self, observation: Observation) -> bool:
        """False for the same instant again, and until the first answer has been on the air."""
        is_waiting = 0 < self._answers <= observation.pending
        self._answers += 1
        last, time = self._time, observation.time
        if time == last and time != 0:  # 0 may stand for no time given
            return False
        self._time = time
        self._instants += 1
        if last is not None and time > last:
            interval = min(time - last, 4 * self._interval)  # an outage is not the pace
            is_first = self._interval == math.inf
            self._interval = (
                interval if is_first else self._interval + (interval - self._interval) / _RECENT
            )
        # The receiver reports a new delay only after a round trip. The count shows it at once.
        pending_steps = observation.pending * self._instants / self._answers
        self.lag = max(observation.horizon / self._interval, 1 + pending_steps)
        return not is_waiting


class Fading:
    """This tells whether a channel fades fast, and whether its law then has anything to teach.

    Each gradient of such a channel is a new draw, and so a fair test of the X on the air.

    Attributes:
        wariness: This is w. It falls from 1 to 0 as X is seen to beat uniform power on new draws.
    """

    def __init__(self) -> None:
        self.wariness = 1.0
        self._mean_moved = self._gains = self._error = 0.0

    def is_fast(self, moved: float) -> bool:
        """Take in this update's m, and tell whether the pilots have lately been mostly new."""
        self._mean_moved += (moved - self._mean_moved) / _RECENT
        if self._mean_moved > _FAST:
            return True
        self.wariness = 1.0
        return False

    def note_gain(self, gain: float) -> None:
        """Take in how much better than uniform power X did on a new draw, to first order."""
        kept = 1 - 1 / _EVIDENCE
        self._gains = kept * self._gains + gain
        self._error = math.hypot(kept * self._error, gain)  # the standard error of that sum
        self.wariness = max(1 - self._gains / self._error, 0) if self._gains > 0 else 1.0


def network_load(precision: Matrix | None) -> float:
    """Return min(‖I − P‖, 1) on the busiest subcarrier, which bounds the rate's curvature."""
    if precision is None:
        return 1.0
    excess = precision - identity(precision.shape[-1], precision.dtype)
    return min(math.sqrt(largest_squared_norm(excess)), 1.0)

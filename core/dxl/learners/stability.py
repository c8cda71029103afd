"""A stable step must suit the delay and the load, which an agent reads off its feedback."""

import math

from dxl.learners.interface import Observation
from dxl.matrices import Matrix, identity, largest_squared_norm

_RECENT = 8  # updates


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


def network_load(precision: Matrix | None) -> float:
    """Return min(‖I − P‖, 1) on the busiest subcarrier, which bounds the rate's curvature."""
    if precision is None:
        return 1.0
    excess = precision - identity(precision.shape[-1], precision.dtype)
    return min(math.sqrt(largest_squared_norm(excess)), 1.0)

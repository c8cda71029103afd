"""How long a silent agent stays on the air, and keeps its slot."""

from dataclasses import dataclass


@dataclass(slots=True)
class LeaseClock:
    """It ticks for each period in which the receiver was there to listen, and a lease lasts
    `length` ticks. So a receiver that falls behind, or is stopped, drops nobody for it.
    """

    length: int
    ticks: int = 0

    def has_passed(self, tick: int) -> bool:
        """Whether that was more than a lease ago."""
        return self.ticks - tick > self.length


class Lease:
    """One slot's. `signs` counts the signs of life, and `attended` is the tick of the last."""

    def __init__(self, clock: LeaseClock) -> None:
        self.signs = self.attended = self._heard = 0
        self._clock = clock

    def begin(self) -> None:
        self._heard = self.attended = self._clock.ticks

    def renew(self) -> None:
        """A message of its holder has come through."""
        self._heard = self._clock.ticks

    def attend(self, grace: int = 0) -> None:
        """Its holder, or that one's supervisor, is there: whatever a fault lets through."""
        self.attended = max(self.attended, self._clock.ticks + grace)
        self.signs += 1

    @property
    def has_lapsed(self) -> bool:
        return self._clock.has_passed(self._heard)

    @property
    def is_abandoned(self) -> bool:
        return self._clock.has_passed(self.attended)

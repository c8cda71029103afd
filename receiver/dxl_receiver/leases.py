"""How long a silent agent stays on the air, and keeps its slot."""

from dataclasses import dataclass


@dataclass(slots=True)
class LeaseClock:
    """The clock of leases, which ticks for each period in which the receiver was there to listen.

    A lease lasts `length` ticks. So a receiver that falls behind, or is stopped, drops nobody.
    """

    length: int
    ticks: int = 0

    def has_passed(self, tick: int) -> bool:
        """Say whether that tick was more than a lease ago."""
        return self.ticks - tick > self.length


class Lease:
    """This tracks how long one slot's agent has been silent.

    It goes off the air when no message has come through the faults for a lease. It loses its slot
    only when there has been no sign of life at all for as long. `signs` counts those, and
    `attended` is the tick of the last.
    """

    def __init__(self, clock: LeaseClock) -> None:
        self.signs = self.attended = self._heard = 0
        self._clock = clock

    def begin(self) -> None:
        self._heard = self.attended = self._clock.ticks

    def renew(self) -> None:
        """Note that a message of its holder has come through."""
        self._heard = self._clock.ticks

    def attend(self, grace: int = 0) -> None:
        """Note a sign of life from its holder or that one's supervisor, whatever the faults do."""
        self.attended = max(self.attended, self._clock.ticks + grace)
        self.signs += 1

    @property
    def last_tick(self) -> int:
        """This is the last tick at which it holds, unless it is renewed."""
        return self._heard + self._clock.length

    @property
    def has_lapsed(self) -> bool:
        """Whether no message has come through for a lease, so that the agent goes off the air."""
        return self._clock.has_passed(self._heard)

    @property
    def is_abandoned(self) -> bool:
        """Whether there has been no sign of life for a lease, so that the slot is free."""
        return self._clock.has_passed(self.attended)

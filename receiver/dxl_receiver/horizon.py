"""How old the measurement behind an agent's covariance is, on average, while that is in use.

With no shared clock an agent cannot know its feedback delay, so it is told, as a mobile is told
its timing advance.
"""

from dataclasses import dataclass

_DELAY_MEMORY, _HOLD_MEMORY = 6, 64  # updates


@dataclass(slots=True)
class Horizon:
    """This estimates one agent's horizon, in broadcasts, as the sum of two running means.

    One is the `delay` until an update is first in use, which must follow a fault at once. The other
    is the update's mean age beyond that, which is as random as the agent's clock. `told` is the
    horizon that the agent was last sent.
    """

    delay: float = 1.0
    told: float = 1.0
    _uses: float = 0.0
    _ages: float = 0.0
    _last_use: int | None = None
    _updates: int = 0

    def note_update(self, basis: int, first_use: int) -> None:
        """Take an update that was made from broadcast `basis`, and first shows in `first_use`."""
        self._updates += 1
        self.delay += (first_use - basis - self.delay) / min(self._updates, _DELAY_MEMORY)
        if self._last_use is not None:
            # An outage says little about what follows it.
            uses = min(first_use - self._last_use, 6 * self._uses + 6 if self._uses else 2**62)
            weight = 1 / min(self._updates - 1, _HOLD_MEMORY)
            self._uses += weight * (uses - self._uses)
            self._ages += weight * (uses * (uses - 1) / 2 - self._ages)
        self._last_use = first_use

    @property
    def value(self) -> float:
        return self.delay + (self._ages / self._uses if self._uses else 0)

    @property
    def is_outdated(self) -> bool:
        return abs(self.value - self.told) > 0.5 + self.told / 4

    def tell(self, period_ns: int) -> int:
        """Return the horizon in nanoseconds, for a message that is about to be sent."""
        self.told = self.value
        return round(self.told * period_ns)

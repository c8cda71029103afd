"""The search for one fault's recovery. Times are broadcast numbers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from dxl_testbed.runs.measuring.evaluator import Instant
from dxl_testbed.runs.measuring.staying import REACHED, Stretch


class Rates(NamedTuple):
    """The sum rate, the uniform rate and the capacity of the agents on the air."""

    rate: float
    uniform: float
    capacity: float


@dataclass(slots=True)
class Recovery:
    """The state of the search, which starts again whenever the fault ends or settles.

    Attributes:
        level: The rates before the fault, at which a recovery on a moving channel aims.
        state: The fault's state, and the time in seconds at which it settled.
        since: The fault's end, or the start of a crash for good. The recovery is timed from it.
        probed: The last broadcast that was probed for it.
        stretch: The probes since the rate last reached its aim.
        is_found: Whether the rate has stayed there, so that the stretch begins at the recovery.
    """

    level: Rates | None
    state: tuple[str, float | None] = ("scheduled", None)
    since: int = 0
    probed: int = -1
    stretch: Stretch | None = None
    is_found: bool = False

    def is_open(self) -> bool:
        return self.state[1] is not None and not self.is_found

    def probe(self, now: Instant, earliest: int, *, is_held: bool) -> None:
        """While one of the fault's agents `is_held`, no rate counts as being at the aim."""
        margin = (
            now.value - REACHED * self._aim(now) if now.agents_on_air and not is_held else -math.inf
        )
        if self.stretch is not None:
            self.stretch = self.stretch.extended(now.seq, margin, on_average=self.level is not None)
        elif margin >= 0:
            before = min(max(self.probed, earliest), now.seq - 1)
            self.stretch = Stretch(now.seq, before, now.seq - self.since, now.seq, surplus=margin)
        self.probed = now.seq

    def _aim(self, now: Instant) -> float:
        uniform, level = now.uniform_value, self.level
        if level is None or level.capacity - level.uniform <= 1e-9 * level.capacity:
            return now.optimum
        # The share of the gain over uniform varies far less than the share of capacity.
        gained = (level.rate - level.uniform) / (level.capacity - level.uniform)
        return uniform + gained * (now.optimum - uniform)

"""Whether a rate has reached its aim and stayed there. Times are broadcast numbers."""

from collections.abc import Iterable
from dataclasses import dataclass

from dxl_protocol.wire.faults import Fault
from dxl_testbed.scenario import Experiment

REACHED = 0.99
"""The share of its aim at which a rate has converged, or recovered."""

LEAST_PROBES = 16

_LEAST_HOLD_NS = 10**9
_UPDATES_IN_A_HOLD, _ROUND_TRIPS_IN_A_HOLD = 20, 4


def hold_time(experiment: Experiment, begun: Iterable[Fault]) -> int:
    """Long enough for an overshoot to show, also on slow clocks and under delay."""
    turns = len(experiment.sizes) if experiment.scenario.agents.clock == "turns" else 1
    update = max(*experiment.periods_ns, experiment.period_ns) * turns
    delays = (fault.delay_ns * (2 if fault.link == "both" else 1) for fault in begun)
    round_trip = max(delays, default=0)
    hold_ns = max(_LEAST_HOLD_NS, _UPDATES_IN_A_HOLD * update, _ROUND_TRIPS_IN_A_HOLD * round_trip)
    return -(-hold_ns // experiment.period_ns)


@dataclass(slots=True)
class Stretch:
    """The `probes` from `first` to `last`, all at the aim or, together, `surplus` above it.

    The one `before` was not. It `took` so long to begin, after the last event.
    """

    first: int
    before: int
    took: int
    last: int
    probes: int = 1
    surplus: float = 0.0

    def has_stayed(self, hold: int, *, is_cut_short: bool) -> bool:
        """One that is cut short, by an event or by the end, need last only half what it took."""
        needed = min(hold, self.took / 2) if is_cut_short else hold
        return self.probes >= LEAST_PROBES and self.last - self.first >= needed

    def extended(self, seq: int, margin: float, *, on_average: bool) -> "Stretch | None":
        """With a probe whose rate is `margin` above the aim. None if that ends it."""
        self.last, self.probes, self.surplus = seq, self.probes + 1, self.surplus + margin
        return self if (self.surplus if on_average else margin) >= 0 else None

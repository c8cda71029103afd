"""Whether a value has reached its aim and stayed there. Times are broadcast numbers."""

from collections.abc import Iterable
from dataclasses import dataclass

from dxl_protocol.wire.faults import Fault
from dxl_testbed.scenario import Experiment

REACHED = 0.99
"""The share of its aim at which a value has converged, or recovered."""

LEAST_PROBES = 16

_LEAST_HOLD_NS = 10**9
_UPDATES_IN_A_HOLD, _ROUND_TRIPS_IN_A_HOLD = 20, 4


def hold_time(experiment: Experiment, begun: Iterable[Fault]) -> int:
    """Return for how many broadcasts a value must stay at its aim, given the faults `begun`.

    That is long enough for an overshoot to show, also on slow clocks and under delay.
    """
    turns = len(experiment.sizes) if experiment.scenario.agents.clock == "turns" else 1
    update = max(*experiment.periods_ns, experiment.period_ns) * turns
    delays = (fault.delay_ns * (2 if fault.link == "both" else 1) for fault in begun)
    round_trip = max(delays, default=0)
    hold_ns = max(_LEAST_HOLD_NS, _UPDATES_IN_A_HOLD * update, _ROUND_TRIPS_IN_A_HOLD * round_trip)
    return -(-hold_ns // experiment.period_ns)


@dataclass(slots=True)
class Stretch:
    """An unbroken run of probes at which the value was at its aim.

    Attributes:
        first: Its first probe. If the stretch lasts, this is the time of convergence or recovery.
        before: The probe before that, which was below the aim.
        took: The time that the value needed to get there, after the last event.
        last: Its newest probe.
        probes: How many it has.
        surplus: The sum over them of the value less its aim.
    """

    first: int
    before: int
    took: int
    last: int
    probes: int = 1
    surplus: float = 0.0

    def extended(self, seq: int, margin: float, *, on_average: bool) -> "Stretch | None":
        """Add a probe whose value is `margin` above the aim. Returns None if that ends the stretch.

        A stretch that need hold only `on_average` survives a probe below the aim.
        """
        self.last, self.probes, self.surplus = seq, self.probes + 1, self.surplus + margin
        return self if (self.surplus if on_average else margin) >= 0 else None


@dataclass(slots=True)
class StayingRule:
    """This rule says how long a stretch must be to count.

    That is `hold` broadcasts, or one probe if `touch_is_enough`.
    """

    hold: int = 0
    touch_is_enough: bool = False

    @property
    def least_probes(self) -> int:
        return 1 if self.touch_is_enough else LEAST_PROBES

    def has_stayed(self, stretch: Stretch | None, *, is_cut_short: bool) -> bool:
        """Say whether the stretch is long enough.

        One that an event or the run's end has cut short need last only half the time that it took
        to begin. It still needs LEAST_PROBES.
        """
        if stretch is None:
            return False
        if self.touch_is_enough:
            return True
        needed = min(self.hold, stretch.took / 2) if is_cut_short else self.hold
        return stretch.probes >= LEAST_PROBES and stretch.last - stretch.first >= needed

"""What each fault cost, when the network recovered from it, and why a time is missing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from dxl_receiver.status import FaultStatus
from dxl_testbed.runs.measuring.course import Course
from dxl_testbed.runs.measuring.recovery import Recovery
from dxl_testbed.runs.measuring.staying import LEAST_PROBES, Stretch
from dxl_testbed.runs.summary import FaultSummary, WhyNoTime

_MOST_LISTED = 20


@dataclass(frozen=True)
class FaultFigures:
    """The figures of a run's `faults`, from a `course` that has been cut short at the run's end.

    `members` are the slots that belong to the network at that end, and `off_air` are those of them
    that are off the air.
    """

    faults: Sequence[FaultStatus]
    course: Course
    members: set[int]
    off_air: set[int]

    def summaries(self) -> list[FaultSummary]:
        return list(map(self._summary, self.faults))

    def why_no_convergence(self) -> WhyNoTime | None:
        course = self.course
        if course.converged:
            return None
        active = (each.asked for each in self.faults if each.state == "active")
        stretch = course.convergence.stretch
        if not stretch and any(f.holds and f.slots_among(self.off_air) for f in active):
            return "held by a fault"
        return self._why_not_stayed(stretch, course.seconds(course.schedule.event))

    def _summary(self, fault: FaultStatus) -> FaultSummary:
        course, found = self.course, self._found(fault)
        recovery = self._recovery(fault)
        level = recovery.level if recovery else None
        time = round(course.seconds(found.first) - _timed_from(fault), 9) if found else None
        return FaultSummary(
            **dict(fault),
            time_to_recover=time,
            recovery_resolution=course.seconds(found.first - found.before) if found else None,
            share_before=level.value / level.optimum if level and level.optimum else None,
            why_no_recovery=None if found else self._why_no_recovery(fault),
            held_by=[each.number for each in self._blocking_faults(fault)[:_MOST_LISTED]],
            shortfall=self._shortfall(fault),
            overlaps=self._overlaps(fault)[:_MOST_LISTED],
        )

    def _recovery(self, fault: FaultStatus) -> Recovery | None:
        return self.course.recoveries.recoveries.get(fault.number)

    def _found(self, fault: FaultStatus) -> Stretch | None:
        """Return the stretch that begins at the fault's recovery, if it has one."""
        recovery = self._recovery(fault)
        if recovery is None or recovery.state.settled_s != fault.observed.settled:
            return None
        counts = fault.observed.injected or not self.course.recoveries.waits_for_agents
        return recovery.stretch if recovery.is_found and counts else None

    def _why_no_recovery(self, fault: FaultStatus) -> WhyNoTime:
        if not fault.observed.injected:
            return "struck nobody"
        has_survivors = fault.asked.is_for_good and self.members != self.off_air
        if fault.state == "active" and not has_survivors:
            return "not over"
        blocking = self._blocking_faults(fault)
        if any(each.state == "active" for each in blocking):
            return "held by a fault"
        recovery = self._recovery(fault)
        if recovery and self.course.aims_at_level and recovery.level is None:
            return "no level before"
        free_since = max(map(_timed_from, [fault, *blocking]))
        return self._why_not_stayed(recovery.stretch if recovery else None, free_since)

    def _why_not_stayed(self, stretch: Stretch | None, since: float) -> WhyNoTime:
        """Say why the rate did not reach its aim and stay, from `since` seconds to the end."""
        had_no_chance = self.course.seconds(self.course.shortfall.seen - LEAST_PROBES) < since
        return "too little of the run left" if stretch or had_no_chance else "never reached"

    @cached_property
    def _spans(self) -> dict[int, tuple[float, float]]:
        """The span of each fault that struck, by number: its start and its recovery, in seconds.

        A crash for good goes on costing after the others have adapted, so its span has no end.
        """
        spans = {}
        for fault in self.faults:
            if fault.observed.injected and fault.observed.start is not None:
                found = None if fault.asked.is_for_good else self._found(fault)
                until = self.course.seconds(found.first) if found else math.inf
                spans[fault.number] = fault.observed.start, until
        return spans

    def _blocking_faults(self, fault: FaultStatus) -> list[FaultStatus]:
        """Return the other faults that held some of its agents between its end and its recovery."""
        ended, agents = fault.observed.stop, fault.asked.slots_among(self.members)
        if ended is None or fault.number not in self._spans:
            return []
        _, recovered = self._spans[fault.number]
        return [
            other
            for other in self.faults
            if other.observed.start is not None
            and other.observed.start < recovered
            and (other.observed.stop is None or other.observed.stop > ended)
            and other.asked.holds
            and other.asked.slots_among(agents)
        ]

    def _shortfall(self, fault: FaultStatus) -> float | None:
        if fault.number not in self._spans or not self.course.convergence.whole:
            return None
        _, until = self._spans[fault.number]
        total = self.course.shortfall.of_fault(fault.number, to_its_recovery=until < math.inf)
        return None if total is None else self.course.seconds(total)

    def _overlaps(self, fault: FaultStatus) -> list[int]:
        """Return the other faults whose shortfalls count some of the same time as this one's."""
        if fault.number not in self._spans:
            return []
        start, until = self._spans[fault.number]
        return [
            number
            for number, (other_start, other_until) in self._spans.items()
            if number != fault.number and other_start < until and start < other_until
        ]


def _timed_from(fault: FaultStatus) -> float:
    """Return the time in seconds from which a fault's recovery is timed.

    That is the fault's end, or the start of a crash for good.
    """
    seen = fault.observed
    return (seen.start if seen.stop is None else seen.stop) or 0.0

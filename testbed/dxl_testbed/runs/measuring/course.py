"""The figures of a run's whole course: its shortfall, its convergence and each fault's recovery.

The parts count time in broadcasts. Only `Course` converts to and from seconds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dxl_receiver.status import FaultStatus
from dxl_testbed.runs.measuring.evaluator import Instant
from dxl_testbed.runs.measuring.probes import ChannelKind, ProbeSchedule
from dxl_testbed.runs.measuring.recovery import Recoveries
from dxl_testbed.runs.measuring.shortfall import Marks, Shortfall
from dxl_testbed.runs.measuring.staying import REACHED, StayingRule, Stretch, hold_time
from dxl_testbed.scenario import Experiment


@dataclass(slots=True)
class Convergence:
    """The `stretch` since the value last reached the network's optimum, if it is there now.

    The course is `whole` if no broadcast is missing from it. Otherwise it has no figures.
    """

    stretch: Stretch | None = None
    whole: bool = True


class Course:
    """This follows a run broadcast by broadcast, and decides which of them to probe.

    A recovery `aims_at_level`, its own from before the fault, where a learner may never be at the
    optimum: on a moving channel, or at another local optimum than the planner's.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.kind = ChannelKind.of(experiment)
        self._is_search = not experiment.goal.is_certified
        self.aims_at_level = self.kind is ChannelKind.MOVING or self._is_search
        self.rule = StayingRule(hold_time(experiment, ()))
        self.schedule = ProbeSchedule()
        self.shortfall = Shortfall()
        self.convergence = Convergence()
        self.recoveries = Recoveries()
        self._period_ns = experiment.period_ns
        self._faults: Sequence[FaultStatus] = ()

    @property
    def converged(self) -> Stretch | None:
        """The stretch that begins at the convergence, if the run would have one by ending now."""
        stretch = self.convergence.stretch
        return stretch if self.rule.has_stayed(stretch, is_cut_short=True) else None

    def seconds(self, broadcasts: float) -> float:
        return broadcasts * self._period_ns / 1e9

    def note_event(self, seq: int) -> None:
        """Note that something has changed, so what follows is not the doing of an earlier fault."""
        self.schedule.event = seq
        self._cut_recoveries_short()

    def note_faults(self, faults: Sequence[FaultStatus], seq: int) -> None:
        """Take the faults' newest status, which holds from broadcast `seq` on."""
        self._faults = faults
        for fault in faults:
            if (start := fault.observed.start) is None:
                continue
            if fault.number not in self.recoveries.recoveries:
                self.shortfall.marks[fault.number] = Marks(seq)
            if self.recoveries.follow(fault, self._broadcast_at(fault.observed.stop or start)):
                self.note_event(seq)

    def take(self, instant: Instant, *, is_row: bool) -> None:
        """Take the next broadcast. One that `is_row` of the trace is measured in any case."""
        is_probe = self._is_probe(instant.seq)
        if is_probe:
            self.schedule.probed = instant.seq
            self._probe_recoveries(instant)
        if is_probe or is_row:
            self._measure(instant)
            self._mark_faults(instant.seq)

    def end(self, instant: Instant) -> None:
        """Close the course at this broadcast, which it has already taken."""
        if instant.seq != self.shortfall.seen:
            self._measure(instant)
        self._cut_recoveries_short()

    def _is_probe(self, seq: int) -> bool:
        if self.kind is ChannelKind.STILL:
            return True
        if not self.schedule.is_due(seq, is_search=self._is_search):
            return False
        if self.kind is ChannelKind.MOVING or seq == self.schedule.event:
            return True
        # An ergodic probe is dear, so probing pauses while no time is being looked for.
        stretch = self.convergence.stretch
        has_converged = stretch is not None and stretch.probes >= self.rule.least_probes
        return not has_converged or self.recoveries.are_open

    def _probe_recoveries(self, instant: Instant) -> None:
        if self.aims_at_level:
            self.recoveries.note_level(
                instant, self._faults, is_still=self.kind is ChannelKind.STILL
            )
        for number, recovery in self.recoveries.recoveries.items():
            if recovery.state.settled_s is None or recovery.is_found:
                continue
            settled_seq = self._broadcast_at(recovery.state.settled_s)
            has_aim = recovery.level is not None or not self.aims_at_level
            # Until a fault has settled, the optimum on the air leaves its agents out.
            if has_aim and instant.seq > settled_seq:
                is_held = self.recoveries.is_held(self._faults[number].asked, self._faults, instant)
                recovery.probe(instant, settled_seq, is_held=is_held)
                recovery.judge(self.rule, is_cut_short=False)

    def _measure(self, instant: Instant) -> None:
        """Add this broadcast to the convergence and to the shortfall."""
        seq, value, optimum = instant.seq, instant.value, instant.network_optimum
        convergence, shortfall, event = self.convergence, self.shortfall, self.schedule.event
        margin = value - REACHED * optimum if optimum > 0 else -math.inf
        if convergence.stretch is not None:
            convergence.stretch = convergence.stretch.extended(seq, margin, on_average=False)
        elif margin >= 0:
            convergence.stretch = Stretch(
                first=seq, before=shortfall.seen, took=seq - event, last=seq
            )
        # On a still channel, a gap is of broadcasts that a late receiver never made.
        can_change = self.kind is not ChannelKind.STILL
        if can_change and shortfall.seen >= 0:
            shortfall.widest = max(shortfall.widest, seq - shortfall.seen)
        shortfall.add(seq, optimum - value, is_gradual=can_change and seq != event)

    def _mark_faults(self, seq: int) -> None:
        for number, marks in self.shortfall.marks.items():
            stretch = self.recoveries.recoveries[number].stretch
            if marks.began == seq:
                marks.at_start = self.shortfall.total
            if stretch is not None and stretch.first == seq:
                marks.at_aim = self.shortfall.total

    def _cut_recoveries_short(self) -> None:
        for recovery in self.recoveries.recoveries.values():
            recovery.judge(self.rule, is_cut_short=True)

    def _broadcast_at(self, seconds: float) -> int:
        return round(seconds * 1e9) // self._period_ns

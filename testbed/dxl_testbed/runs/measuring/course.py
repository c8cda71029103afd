"""Figures of a run's whole course: its shortfall, its convergence and each recovery.

On a channel that stands still, every broadcast counts. Elsewhere a figure costs too much for that,
so broadcasts are *probed*: each of the first 64 after an event, and from then on at intervals of a
32nd of the time since. An event is the start, a change in who is there, or a change in a fault.
A recovery rests on probes alone, and so depends neither on the run's length nor on the trace.
Times here are broadcast numbers.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from dxl_protocol.wire.faults import Fault
from dxl_receiver.status import FaultStatus
from dxl_testbed.runs.measuring.evaluator import Instant
from dxl_testbed.runs.measuring.recovery import Rates, Recovery
from dxl_testbed.runs.measuring.staying import LEAST_PROBES, REACHED, Stretch

_PROBES_PER_AGE = 32
_LEVEL_PROBES = (8, 24)


@dataclass(slots=True)
class Marks:
    """Where the run's shortfall stood at the broadcast at which a fault `began`, and at its aim.

    Both are in the units of `Course.total`. The second moves on until the fault has a recovery.
    """

    began: int
    at_start: float = 0.0
    at_aim: float = 0.0


@dataclass(slots=True)
class Course:
    """Give it each broadcast with `take`. It is `whole` if it has missed none since the first.

    `hold` is how long a rate must stay at its aim. With `touch_is_enough` it need not stay at all.
    Unless it `waits_for_agents`, a fault can be recovered from while its agents are held.

    Which broadcasts are probed is part of a stored run's format: its shortfall is summed over them.
    """

    period_ns: int
    still: bool
    moves: bool
    hold: int = 0
    touch_is_enough: bool = False
    waits_for_agents: bool = True
    whole: bool = True
    event: int = 0
    probed: int = -1
    recent: list[Rates] = field(default_factory=list)
    recoveries: dict[int, Recovery] = field(default_factory=dict)
    marks: dict[int, Marks] = field(default_factory=dict)
    # Over probes and rows of the trace alike.
    seen: int = -1
    deficit: float = 0.0
    total: float = 0.0
    widest: int = 1
    stretch: Stretch | None = None

    def note_event(self, seq: int) -> None:
        """What follows is not the doing of a fault that was over before."""
        self.event = seq
        self.cut_short()

    def cut_short(self) -> None:
        for recovery in self.recoveries.values():
            self._judge(recovery, is_cut_short=True)

    def note_faults(self, faults: Iterable[FaultStatus], seq: int) -> None:
        for fault in faults:
            if fault.observed.start is not None:
                if fault.number not in self.recoveries:
                    self.recoveries[fault.number] = Recovery(self._level())
                    self.marks[fault.number] = Marks(seq)
                recovery = self.recoveries[fault.number]
                if recovery.state != (state := (fault.state, fault.observed.settled)):
                    since = self._broadcast_at(fault.observed.stop or fault.observed.start)
                    self.recoveries[fault.number] = Recovery(recovery.level, state, since)
                    self.note_event(seq)

    def take(self, now: Instant, faults: Sequence[FaultStatus], *, is_row: bool) -> None:
        """`faults` are those that were last given to `note_faults`."""
        seq = now.seq
        due = self.still or seq - self.probed >= (self.probed - self.event) // _PROBES_PER_AGE
        if due and not (self.still or self.moves or seq == self.event):  # an ergodic probe is dear
            least_probes = 1 if self.touch_is_enough else LEAST_PROBES
            has_converged = self.stretch is not None and self.stretch.probes >= least_probes
            due = not has_converged or any(map(Recovery.is_open, self.recoveries.values()))
        if due:
            self._probe(now, faults)
        if due or is_row:
            self.see(now)
            self._mark(seq)

    def see(self, now: Instant) -> None:
        """Add to the shortfall and to the convergence."""
        seq, rate, capacity = now.seq, now.value, now.network_optimum
        if seq == self.seen:
            return
        if self.seen >= 0:
            gap = seq - self.seen
            self.total += gap * self.deficit
            if not self.still and seq != self.event:  # a straight line between the two
                self.total += (capacity - rate - self.deficit) * (gap - 1) / 2
            self.widest = max(self.widest, 1 if self.still else gap)
        margin = rate - REACHED * capacity if capacity > 0 else -math.inf
        if self.stretch is not None:
            self.stretch = self.stretch.extended(seq, margin, on_average=False)
        elif margin >= 0:
            self.stretch = Stretch(seq, self.seen, seq - self.event, seq)
        self.seen, self.deficit = seq, capacity - rate

    @property
    def shortfall(self) -> float:
        """In bit/Hz, to the end of the last broadcast's period."""
        return (self.total + self.deficit) * self.period_ns / 1e9

    def shortfall_of(self, fault: int, *, to_its_recovery: bool) -> float | None:
        """In bit/Hz, from that fault's start to its recovery, or else to the end."""
        if (marks := self.marks.get(fault)) is None:
            return None
        until = marks.at_aim if to_its_recovery else self.total + self.deficit
        return (until - marks.at_start) * self.period_ns / 1e9

    @property
    def convergence(self) -> Stretch | None:
        return self.stretch if self._is_long_enough(self.stretch, is_cut_short=True) else None

    def seconds(self, broadcasts: int) -> float:
        return broadcasts * self.period_ns / 1e9

    def _broadcast_at(self, seconds: float) -> int:
        return round(seconds * 1e9) // self.period_ns

    def _mark(self, seq: int) -> None:
        for number, marks in self.marks.items():
            if marks.began == seq:
                marks.at_start = self.total
            if (stretch := self.recoveries[number].stretch) and stretch.first == seq:
                marks.at_aim = self.total

    def _probe(self, now: Instant, faults: Sequence[FaultStatus]) -> None:
        self.probed = now.seq
        if self.moves and not (self.waits_for_agents and _is_disturbed(faults, now)):
            self.recent.append(Rates(now.value, now.uniform_value, now.optimum))
            del self.recent[: -_LEVEL_PROBES[1]]
        for number, recovery in self.recoveries.items():
            settled = recovery.state[1]
            # Until a fault has settled, the capacity on the air leaves its agents out.
            if recovery.is_found or settled is None or self.seconds(now.seq) <= settled:
                continue
            if recovery.level or not self.moves:
                is_held = self.waits_for_agents and _is_held(faults[number].asked, faults, now)
                recovery.probe(now, self._broadcast_at(settled), is_held=is_held)
                self._judge(recovery, is_cut_short=False)

    def _judge(self, recovery: Recovery, *, is_cut_short: bool) -> None:
        if self._is_long_enough(recovery.stretch, is_cut_short=is_cut_short):
            recovery.is_found = True

    def _is_long_enough(self, stretch: Stretch | None, *, is_cut_short: bool) -> bool:
        if stretch is None:
            return False
        return self.touch_is_enough or stretch.has_stayed(self.hold, is_cut_short=is_cut_short)

    def _level(self) -> Rates | None:
        count = len(self.recent)
        means = (sum(column) / count for column in zip(*self.recent, strict=True))
        return Rates(*means) if count >= _LEVEL_PROBES[0] else None


def _is_held(fault: Fault, faults: Sequence[FaultStatus], now: Instant) -> bool:
    """Whether an agent that its recovery waits for is off the air, or held by another fault."""
    if fault.is_for_good:
        return False
    agents = fault.slots_among(now.members)
    holding = (each.asked for each in faults if each.state == "active" and each.asked.holds)
    return bool(agents & now.off_air) or any(other.slots_among(agents) for other in holding)


def _is_disturbed(faults: Sequence[FaultStatus], now: Instant) -> bool:
    """Whether this probe says nothing of the learner's own level, because agents are held."""
    active = (each.asked for each in faults if each.state == "active")
    return not now.agents_on_air or any(each.holds and each.stop_ns is not None for each in active)

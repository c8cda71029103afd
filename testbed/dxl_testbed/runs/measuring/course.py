"""Figures of a run's whole course: its shortfall, its convergence and each recovery.

On a channel that stands still, every broadcast counts. Elsewhere a figure costs too much for that,
so broadcasts are *probed*: each of the first 64 after an event, and from then on at intervals of a
32nd of the time since. An event is the start, a change in who is there, or a change in a fault.
A recovery rests on probes alone, and so depends neither on the run's length nor on the trace.
Times here are broadcast numbers.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from dxl_receiver.status import FaultStatus
from dxl_testbed.runs.measuring.evaluator import Instant
from dxl_testbed.runs.measuring.staying import LEAST_PROBES, Stretch

REACHED = 0.99
"""The share of its aim at which a rate has converged, or recovered."""

_PROBES_PER_AGE = 32
_LEVEL_PROBES = (8, 24)


class Rates(NamedTuple):
    """Over the agents on the air."""

    rate: float
    uniform: float
    capacity: float


@dataclass(slots=True)
class Recovery:
    """The search for one fault's recovery. On a moving channel it aims at the `level` before.

    It is timed `since` the fault's end, or the start of a crash for good.
    """

    level: Rates | None
    state: tuple[str, float | None] = ("scheduled", None)  # and when the fault settled, in seconds
    since: int = 0
    probed: int = -1
    stretch: Stretch | None = None
    is_found: bool = False

    def is_open(self) -> bool:
        return self.state[1] is not None and not self.is_found

    def probe(self, now: Instant, earliest: int) -> None:
        margin = now.sum_rate - REACHED * self._aim(now) if now.count else -math.inf
        if self.stretch is not None:
            self.stretch = self.stretch.extended(now.seq, margin, on_average=self.level is not None)
        elif margin >= 0:
            before = min(max(self.probed, earliest), now.seq - 1)
            self.stretch = Stretch(now.seq, before, now.seq - self.since, now.seq, surplus=margin)
        self.probed = now.seq

    def _aim(self, now: Instant) -> float:
        uniform, level = now.optimum.uniform_rate, self.level
        if level is None or level.capacity - level.uniform <= 1e-9 * level.capacity:
            return now.capacity
        # The share of the gain over uniform varies far less than the share of capacity.
        gained = (level.rate - level.uniform) / (level.capacity - level.uniform)
        return uniform + gained * (now.capacity - uniform)


@dataclass(slots=True)
class Course:
    """Give it each broadcast with `take`. It is `whole` if it has missed none since the first.

    `hold` is how long a rate must stay at its aim. With `touch_is_enough` it need not stay at all.

    Which broadcasts are probed is part of a stored run's format: its shortfall is summed over them.
    """

    period_ns: int
    still: bool
    moves: bool
    hold: int = 0
    touch_is_enough: bool = False
    whole: bool = True
    event: int = 0
    probed: int = -1
    recent: list[Rates] = field(default_factory=list)
    recoveries: dict[int, Recovery] = field(default_factory=dict)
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
                recovery = self.recoveries.setdefault(fault.number, Recovery(self._level()))
                if recovery.state != (state := (fault.state, fault.observed.settled)):
                    since = self._broadcast_at(fault.observed.stop or fault.observed.start)
                    self.recoveries[fault.number] = Recovery(recovery.level, state, since)
                    self.note_event(seq)

    def take(self, now: Instant, *, is_row: bool) -> None:
        seq = now.seq
        due = self.still or seq - self.probed >= (self.probed - self.event) // _PROBES_PER_AGE
        if due and not (self.still or self.moves or seq == self.event):  # an ergodic probe is dear
            least_probes = 1 if self.touch_is_enough else LEAST_PROBES
            has_converged = self.stretch is not None and self.stretch.probes >= least_probes
            due = not has_converged or any(map(Recovery.is_open, self.recoveries.values()))
        if due:
            self._probe(now)
        if due or is_row:
            self.see(now)

    def see(self, now: Instant) -> None:
        """Add to the shortfall and to the convergence."""
        seq, rate, capacity = now.seq, now.sum_rate, now.network_capacity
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

    @property
    def convergence(self) -> Stretch | None:
        return self.stretch if self._is_long_enough(self.stretch, is_cut_short=True) else None

    def seconds(self, broadcasts: int) -> float:
        return broadcasts * self.period_ns / 1e9

    def _broadcast_at(self, seconds: float) -> int:
        return round(seconds * 1e9) // self.period_ns

    def _probe(self, now: Instant) -> None:
        self.probed = now.seq
        if self.moves:
            self.recent.append(Rates(now.sum_rate, now.optimum.uniform_rate, now.capacity))
            del self.recent[: -_LEVEL_PROBES[1]]
        for recovery in self.recoveries.values():
            settled = recovery.state[1]
            # Until a fault has settled, the capacity on the air leaves its agents out.
            if recovery.is_found or settled is None or self.seconds(now.seq) <= settled:
                continue
            if recovery.level or not self.moves:
                recovery.probe(now, self._broadcast_at(settled))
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

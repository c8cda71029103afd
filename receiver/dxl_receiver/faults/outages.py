"""Outages that nobody scheduled.

Frames are noted as they arrive, before any message fault. So the silence that such a fault makes
is never taken for an outage, and cannot hide one.
"""

from dataclasses import dataclass

from dxl_receiver.leases import LeaseClock
from dxl_receiver.status import Outage, in_seconds

MAX_LISTED = 100
_MAX_KEPT = 20_000
_STALL_NS, _STALL_PERIODS = 250_000_000, 10


@dataclass(slots=True)
class _Gap:
    kind: str
    slot: int | None
    start: int
    stop: int | None = None


@dataclass(slots=True)
class _Arrival:
    """A slot's newest frame, and what has become of its agent since."""

    tick: int
    time: int
    life: int
    gap: _Gap | None = None
    crashed: bool = False


class Outages:
    """Times are run time. Agents that go and return within `together_ns` make one outage."""

    def __init__(self, clock: LeaseClock, together_ns: int) -> None:
        self._clock = clock
        self._together_ns = together_ns
        self._arrivals: dict[int, _Arrival] = {}
        self._excused: set[int] = set()
        self._crashed: set[int] = set()
        self._gaps: list[_Gap] = []

    def saw_frame(self, slot: int, life: int, now: int) -> None:
        last = self._arrivals.get(slot)
        if last is None:
            self._arrivals[slot] = last = _Arrival(self._clock.ticks, now, life)
            last.crashed = slot in self._crashed
            return
        if life > last.life:
            if not last.crashed:
                self._open("restart", slot, last)
            last.life, last.crashed = life, slot in self._crashed
        elif self._clock.has_passed(last.tick) and slot not in self._excused:
            self._open("silence", slot, last)
        if last.gap is not None:
            last.gap.stop, last.gap = now, None
        last.tick, last.time = self._clock.ticks, now

    def saw_vacancy(self, slot: int, now: int) -> None:
        last = self._arrivals.pop(slot, None)
        if last is not None and last.gap is not None:
            last.gap.stop = now

    def saw_broadcast(self, due: int, now: int, period_ns: int) -> None:
        if now - due > max(_STALL_NS, _STALL_PERIODS * period_ns):
            self._keep(_Gap("stall", None, due, now))

    def excuse(self, paused: set[int], crashed: set[int], now: int) -> None:
        """From now on, faults account for the silence of just these slots."""
        for slot in (self._excused | crashed) & self._arrivals.keys():
            last = self._arrivals[slot]
            last.tick, last.time = self._clock.ticks, now
            last.crashed |= slot in crashed
        self._excused, self._crashed = paused | crashed, crashed

    def listed(self) -> list[Outage]:
        """The first MAX_LISTED, by their start."""
        for slot, last in self._arrivals.items():
            if self._clock.has_passed(last.tick) and slot not in self._excused:
                self._open("silence", slot, last)
        groups: list[list[_Gap]] = []
        after_time_0 = (gap for gap in self._gaps if gap.stop != 0)
        for gap in sorted(after_time_0, key=lambda gap: gap.start):
            if group := next((g for g in reversed(groups) if self._alike(g[0], gap)), None):
                group.append(gap)
            elif len(groups) < MAX_LISTED:
                groups.append([gap])
            else:
                break
        return [
            Outage(
                kind=group[0].kind,
                agents=sorted({gap.slot for gap in group if gap.slot is not None}),
                start=group[0].start / 1e9,
                stop=in_seconds(group[0].stop and max(gap.stop or 0 for gap in group)),
            )
            for group in groups
        ]

    def _alike(self, a: _Gap, b: _Gap) -> bool:
        apart = max(abs(a.start - b.start), abs((a.stop or 0) - (b.stop or 0)))
        same = (a.kind, a.stop is None) == (b.kind, b.stop is None)
        return same and apart <= self._together_ns

    def _open(self, kind: str, slot: int, last: _Arrival) -> None:
        if last.gap is None:
            last.gap = _Gap(kind, slot, last.time)
            self._keep(last.gap)
        last.gap.kind = kind

    def _keep(self, gap: _Gap) -> None:
        if len(self._gaps) < _MAX_KEPT:
            self._gaps.append(gap)

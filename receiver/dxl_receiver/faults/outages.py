"""Outages that nobody scheduled.

Frames are noted as they arrive, before any message fault. So the silence that such a fault makes
is never taken for an outage, and cannot hide one. Likewise no fault touches `OnAir`, which answers
each frame on the broadcasts' port. An agent that goes on speaking but hears none of those is deaf.
"""

from dataclasses import dataclass

from dxl_receiver.leases import LeaseClock
from dxl_receiver.status import Outage, in_seconds

MAX_LISTED = 100
_MAX_KEPT = 20_000
_DEAF_NS, _DEAF_NOTICES = 500_000_000, 10
_STALL_NS, _STALL_PERIODS = 250_000_000, 10


@dataclass(slots=True)
class _Gap:
    """A gap is one slot's part in an outage, or the receiver's if it has no `slot`."""

    kind: str
    slot: int | None
    start: int
    stop: int | None = None


@dataclass(slots=True)
class _LastFrame:
    """A slot's newest frame, and what has become of its agent since."""

    tick: int
    time: int
    life: int
    gap: _Gap | None = None
    crashed: bool = False


@dataclass(slots=True)
class _Hearing:
    """The last notice that an agent has `heard`, when it first said so, and the `unheard` since."""

    heard: int | None
    tick: int
    time: int
    last_tick: int
    unheard: int = 0
    gap: _Gap | None = None


class Outages:
    """This finds a run's outages. Agents that go and return within a fifth of a lease make one.

    `deaf` has the slots whose agents hear no broadcasts at present.
    """

    def __init__(self, clock: LeaseClock, period_ns: int, port: int | None) -> None:
        self.deaf: set[int] = set()
        self._clock, self._period_ns, self._port = clock, period_ns, port
        self._together_ns = clock.length * period_ns // 5
        self._hearing: dict[int, _Hearing] = {}
        self._last_frames: dict[int, _LastFrame] = {}
        self._excused: set[int] = set()
        self._crashed: set[int] = set()
        self._gaps: list[_Gap] = []

    def saw_frame(self, slot: int, life: int, run_time: int) -> None:
        """Note a frame from a slot's agent, which may reveal a restart or end a silence."""
        last = self._last_frames.get(slot)
        if last is None:
            self._last_frames[slot] = last = _LastFrame(self._clock.ticks, run_time, life)
            last.crashed = slot in self._crashed
            return
        if life > last.life:
            if not last.crashed:
                self._open("restart", slot, last)
            last.life, last.crashed = life, slot in self._crashed
        elif self._clock.has_passed(last.tick) and slot not in self._excused:
            self._open("silence", slot, last)
        if last.gap is not None:
            last.gap.stop, last.gap = run_time, None
        last.tick, last.time = self._clock.ticks, run_time

    def saw_hearing(self, slot: int, heard: int | None, run_time: int) -> None:
        """Note which `OnAir` notice an agent has last `heard`. Call this from time 0 on."""
        tick, last = self._clock.ticks, self._hearing.get(slot)
        if last is None or heard != last.heard:
            self._forget_hearing(slot, run_time)
            self._hearing[slot] = _Hearing(heard, tick, run_time, tick)
            return
        last.unheard += tick != last.last_tick  # frames of one period share a notice
        last.last_tick = tick
        # The first notice may have a long way to go, and its connection may not be up yet.
        patience = self._clock.length if heard is None else _DEAF_NS // self._period_ns
        if last.gap is None and last.unheard >= _DEAF_NOTICES and tick - last.tick >= patience:
            last.gap = _Gap("deafness", slot, last.time)
            self._keep(last.gap)
            self.deaf.add(slot)

    def saw_vacancy(self, slot: int, run_time: int) -> None:
        self._forget_hearing(slot, run_time)
        last = self._last_frames.pop(slot, None)
        if last is not None and last.gap is not None:
            last.gap.stop = run_time

    def saw_lateness(self, due: int, run_time: int) -> None:
        """Note a stall if a broadcast that was `due` is far too late.

        It is only made now, or the run has ended without it.
        """
        if run_time - due > max(_STALL_NS, _STALL_PERIODS * self._period_ns):
            self._keep(_Gap("stall", None, due, run_time))

    def excuse(self, paused: set[int], crashed: set[int], run_time: int) -> None:
        """Let faults account for the silence of just these slots, from now on."""
        for slot in (self._excused | crashed) & self._last_frames.keys():
            last = self._last_frames[slot]
            last.tick, last.time = self._clock.ticks, run_time
            last.crashed |= slot in crashed
        self._excused, self._crashed = paused | crashed, crashed

    def listed(self) -> list[Outage]:
        """Return the first MAX_LISTED outages, by their start."""
        for slot, last in self._last_frames.items():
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
                **({"port": self._port} if group[0].kind == "deafness" else {}),
            )
            for group in groups
        ]

    def _forget_hearing(self, slot: int, run_time: int) -> None:
        last = self._hearing.pop(slot, None)
        if last is not None and last.gap is not None:
            last.gap.stop = run_time
            self.deaf.remove(slot)

    def _alike(self, a: _Gap, b: _Gap) -> bool:
        apart = max(abs(a.start - b.start), abs((a.stop or 0) - (b.stop or 0)))
        same = (a.kind, a.stop is None) == (b.kind, b.stop is None)
        return same and apart <= self._together_ns

    def _open(self, kind: str, slot: int, last: _LastFrame) -> None:
        if last.gap is None:
            last.gap = _Gap(kind, slot, last.time)
            self._keep(last.gap)
        last.gap.kind = kind

    def _keep(self, gap: _Gap) -> None:
        if len(self._gaps) < _MAX_KEPT:
            self._gaps.append(gap)

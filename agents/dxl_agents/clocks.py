"""When an agent updates. Times are local, in nanoseconds."""

import itertools
from collections.abc import Iterator

from dxl.streams import stream
from dxl_protocol.wire.messages import Settings

NEVER = 2**63
AT_ONCE = LONG_AGO = -NEVER

_SLOW_PERIODS, _SLOW_NS = 20, 200_000_000
_MOST_TURNS = 64


class Timer:
    """The `poisson` and `periodic` clocks: the agent's own time decides."""

    is_alone = True  # no message moves its deadline

    def __init__(self, settings: Settings, now: int) -> None:
        self.rate = 1.0
        self.listening = True
        self._period = settings.period_ns
        self._intervals = _intervals(settings)
        self.deadline = now + int(next(self._intervals))

    def note_feedback(self, seq: int) -> None:
        """Broadcasts do not move a timer."""

    def note_turn(self, seq: int) -> None:
        """Nor do turns."""

    def note_pilot(self) -> None:
        """Nor do pilots."""

    def take(self, now: int) -> bool:
        if now < self.deadline:
            return False
        # Ticks missed by more than a period are not made up for.
        last = max(self.deadline, now - self._period)
        self.deadline = last + 1 + int(next(self._intervals) / self.rate)
        return True


class DutyCycledTimer(Timer):
    """A timer far slower than the broadcasts. At a tick it starts to listen, and takes the next.

    Hearing every broadcast would cost many times what its updates do.
    """

    is_alone = False

    def __init__(self, settings: Settings, now: int) -> None:
        super().__init__(settings, now)
        self.listening = self._begun = self._has_feedback = False
        self._tick = self.deadline

    def note_pilot(self) -> None:
        """Pilots start at time 0. Listening before it, all would update at its first broadcast."""
        self._begun = True

    def note_feedback(self, seq: int) -> None:
        if self.listening:
            self._has_feedback, self.deadline = True, AT_ONCE

    def take(self, now: int) -> bool:
        has_feedback, self._has_feedback = self._has_feedback, False
        self.deadline = self._tick
        if has_feedback:
            self.listening = False
        elif super().take(now):
            self.listening, self._tick = self._begun, self.deadline
        return has_feedback


class Trigger:
    """The `broadcast` and `turns` clocks: every new broadcast, or the one that grants a turn."""

    is_alone = False

    def __init__(self, settings: Settings) -> None:
        self.rate = 1.0
        self.listening = True
        self.deadline = NEVER
        self._by_turns = settings.clock == "turns"
        self._fresh = self._used = -1
        self._turns: set[int] = set()  # a later turn must not put off one that is waiting

    def note_feedback(self, seq: int) -> None:
        self._fresh = seq
        self._arm()

    def note_turn(self, seq: int) -> None:
        if seq > self._used and len(self._turns) < _MOST_TURNS:
            self._turns.add(seq)
        self._arm()

    def note_pilot(self) -> None:
        """A pilot counts only once it completes a pair."""

    def take(self, now: int) -> bool:
        if now < self.deadline:
            return False
        self.deadline = NEVER
        self._used = self._fresh
        if self._turns:
            self._turns = {turn for turn in self._turns if turn > self._used}
        return True

    def _arm(self) -> None:
        wanted = min(self._turns, default=NEVER) if self._by_turns else self._fresh
        if self._used < wanted <= self._fresh:
            self.deadline = AT_ONCE


def start_clock(settings: Settings, now: int) -> Timer | Trigger:
    if settings.clock not in ("poisson", "periodic"):
        return Trigger(settings)
    slow = settings.period_ns >= max(_SLOW_PERIODS * settings.broadcast_period_ns, _SLOW_NS)
    return (DutyCycledTimer if slow else Timer)(settings, now)


def _intervals(settings: Settings) -> Iterator[float]:
    rng = stream(settings.seed, "clock")
    if settings.clock == "periodic":
        yield rng.random() * settings.period_ns  # no two agents share a phase
        yield from itertools.repeat(settings.period_ns - 1)
    while True:
        yield from rng.exponential(settings.period_ns, 64).tolist()

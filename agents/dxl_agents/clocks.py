"""An agent's clock says when it updates. Times are nanoseconds on its own steady clock.

Every clock is told of each new pair, turn and pilot, and is asked to `take_tick` by its `deadline`.
It is `listening` while it has a use for broadcasts. Its `rate` is 1, except under a `skew` fault.
"""

import itertools
from collections.abc import Iterator

from dxl.streams import stream
from dxl_protocol.wire.messages import Settings

NEVER = 2**63
AT_ONCE = LONG_AGO = -NEVER

# A timer is duty-cycled if its period is at least this many broadcasts, and this long.
_SLOW_PERIODS, _SLOW_NS = 20, 200_000_000
_MOST_TURNS = 64


class Timer:
    """A timer is the `poisson` or the `periodic` clock: the agent's own time decides."""

    ignores_messages = True  # no message moves its deadline

    def __init__(self, settings: Settings, now: int) -> None:
        self.rate = 1.0
        self.listening = True
        self._period_ns = settings.period_ns
        self._intervals = _intervals(settings)
        self.deadline = now + int(next(self._intervals))

    def note_feedback(self, seq: int) -> None:
        """Broadcasts do not move a timer."""

    def note_turn(self, seq: int) -> None:
        """Turns do not move a timer."""

    def note_pilot(self) -> None:
        """Pilots do not move a timer."""

    def take_tick(self, now: int) -> bool:
        """Say whether an update is due, and if so move the deadline to the next tick."""
        if now < self.deadline:
            return False
        # Ticks missed by more than a period are not made up for.
        last = max(self.deadline, now - self._period_ns)
        self.deadline = last + 1 + int(next(self._intervals) / self.rate)
        return True


class DutyCycledTimer(Timer):
    """This timer is far slower than the broadcasts, and listens only from a tick to the next pair.

    Hearing every broadcast would cost many times what its updates do.
    """

    ignores_messages = False

    def __init__(self, settings: Settings, now: int) -> None:
        super().__init__(settings, now)
        self.listening = False
        self._run_has_begun = False
        self._has_feedback = False
        self._next_tick = self.deadline

    def note_pilot(self) -> None:
        """Note that the run has begun, since pilots start at time 0.

        If they listened before that, all agents would update at its first broadcast.
        """
        self._run_has_begun = True

    def note_feedback(self, seq: int) -> None:
        if self.listening:
            self._has_feedback, self.deadline = True, AT_ONCE

    def take_tick(self, now: int) -> bool:
        """Say whether the pair that it listened for has come. A tick only starts the listening."""
        has_feedback, self._has_feedback = self._has_feedback, False
        self.deadline = self._next_tick
        if has_feedback:
            self.listening = False
        elif super().take_tick(now):
            self.listening, self._next_tick = self._run_has_begun, self.deadline
        return has_feedback


class Trigger:
    """A trigger is the `broadcast` or the `turns` clock: it ticks at each pair, or at its turn."""

    ignores_messages = False

    def __init__(self, settings: Settings) -> None:
        self.rate = 1.0
        self.listening = True
        self.deadline = NEVER
        self._by_turns = settings.clock == "turns"
        self._newest_seq = self._used_seq = -1
        self._turns: set[int] = set()  # a later turn must not put off one that is waiting

    def note_feedback(self, seq: int) -> None:
        self._newest_seq = seq
        self._arm()

    def note_turn(self, seq: int) -> None:
        if seq > self._used_seq and len(self._turns) < _MOST_TURNS:
            self._turns.add(seq)
        self._arm()

    def note_pilot(self) -> None:
        """A pilot counts only once it completes a pair."""

    def take_tick(self, now: int) -> bool:
        """Say whether an update is due, and if so use up the newest pair and the turns until it."""
        if now < self.deadline:
            return False
        self.deadline = NEVER
        self._used_seq = self._newest_seq
        if self._turns:
            self._turns = {turn for turn in self._turns if turn > self._used_seq}
        return True

    def _arm(self) -> None:
        """Become due if there is an unused pair and, under `turns`, a turn that it serves."""
        wanted = min(self._turns, default=NEVER) if self._by_turns else self._newest_seq
        if self._used_seq < wanted <= self._newest_seq:
            self.deadline = AT_ONCE


def start_clock(settings: Settings, now: int) -> Timer | Trigger:
    """Return the clock that the settings ask for, started at `now`."""
    if settings.clock not in ("poisson", "periodic"):
        return Trigger(settings)
    slow = settings.period_ns >= max(_SLOW_PERIODS * settings.broadcast_period_ns, _SLOW_NS)
    return (DutyCycledTimer if slow else Timer)(settings, now)


def _intervals(settings: Settings) -> Iterator[float]:
    """Yield a timer's waits in nanoseconds: until its first tick, and then between ticks."""
    rng = stream(settings.seed, "clock")
    if settings.clock == "periodic":
        yield rng.random() * settings.period_ns  # no two agents share a phase
        yield from itertools.repeat(settings.period_ns - 1)
    while True:
        yield from rng.exponential(settings.period_ns, 64).tolist()

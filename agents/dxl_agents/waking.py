"""An agent's process is not always awake: it naps by choice, and stalls against its will.

Frames queue up in both cases, so a broadcast may be older than it seems. Times are nanoseconds on
the agent's own clock.
"""

from dxl_agents.clocks import NEVER
from dxl_agents.session import Session

_NAP_PERIODS = 5
_LONGEST_NAP_NS = 50_000_000


def longest_nap_ns(session: Session, silence_ns: int) -> int:
    """Say how long an agent may leave its frames unread, `silence_ns` after its last broadcast.

    An agent on its own timer has no use for a broadcast before its next tick. But it can then
    tell a broadcast's age only to within a period, which must be small beside `max_age`.
    """
    if not session.clock.ignores_messages or session.feedback.pair is None:
        return 0
    period_ns = session.settings.broadcast_period_ns
    nap_ns = min(_NAP_PERIODS * period_ns, _LONGEST_NAP_NS)
    # A nap with no broadcast in it is a wasted wake, and enough of those starve a receiver.
    saves_wakes = period_ns < nap_ns and silence_ns < nap_ns
    can_tell_ages = _NAP_PERIODS * period_ns <= session.settings.max_age_ns
    return nap_ns if saves_wakes and can_tell_ages else 0


class StallWatch:
    """A stall watch tells that the process has not been running: its wake comes far too late.

    A call that comes after the time `stalled_after` shows a stall.
    """

    def __init__(self) -> None:
        self.stalled_after = NEVER

    def next_wake(self, session: Session | None, next_send: int, now: int) -> int:
        """Say when the agent must be polled again, and start to watch for that wake.

        It is due at its `next_send` or its clock's tick. While it takes in broadcasts it also
        wakes once in each `max_age`, since only a late wake can show a stall.
        """
        self.stalled_after = NEVER
        if session is None:
            return next_send
        if not session.clock.listening or session.feedback.pair is None:
            return min(next_send, session.clock.deadline)
        max_age_ns = session.settings.max_age_ns
        wake = min(next_send, session.clock.deadline, now + max_age_ns)
        self.stalled_after = max(now, wake) + max_age_ns
        return wake

    def recover(self, session: Session | None, now: int) -> None:
        """End a stall, and refuse the broadcasts that have grown too old during it."""
        self.stalled_after = NEVER
        if session is not None:
            settings = session.settings
            session.feedback.skip_backlog(now - settings.max_age_ns, settings.broadcast_period_ns)

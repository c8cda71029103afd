"""One transmitter as a state machine: frames and time in, frames and a deadline out."""

from collections.abc import Callable
from dataclasses import dataclass

from dxl.matrices import Matrix, even_covariance
from dxl_agents import older_receivers
from dxl_agents.answers import Answers
from dxl_agents.clocks import AT_ONCE, LONG_AGO, NEVER, start_clock
from dxl_agents.feedback import FeedbackBuffer, Received
from dxl_agents.learner_spec import LearnerError, LearnerSpec, build_learner, describe_exception
from dxl_agents.learning import Learning
from dxl_protocol.wire.codec import decode, encode
from dxl_protocol.wire.fields import WireError
from dxl_protocol.wire.messages import (
    ON_AIR,
    Ack,
    Broadcast,
    End,
    Join,
    Message,
    OnAir,
    Pilot,
    Refusal,
    Settings,
    Turn,
    Update,
    Welcome,
)

JOIN_INTERVAL_NS = 100_000_000
FULL_INTERVAL_NS = 500_000_000
_NAP_PERIODS, _LONGEST_NAP_NS = 5, 50_000_000
FEATURES = ("fresh", ON_AIR, *Settings.features().values())


@dataclass(frozen=True, slots=True)
class Identity:
    """What a supervisor keeps of an agent. `life` counts its restarts; `slot` is the only one
    that it will take, if any.
    """

    agent: bytes
    life: int = 0
    token: bytes | None = None
    slot: int | None = None


@dataclass(frozen=True, slots=True)
class Joined:
    slot: int
    token: bytes


@dataclass(frozen=True, slots=True)
class Refused:
    reason: str
    detail: str


@dataclass(frozen=True, slots=True)
class Finished:
    """The agent has stopped: the run is over, or it failed with `error`.

    An error `is_final` if the next run would meet it too.
    """

    error: str | None = None
    bad_input: bool = False
    is_final: bool = False


Event = Joined | Refused | Finished


class _Session:
    """An agent's place in one run of one receiver."""

    def __init__(self, welcome: Welcome, now: int) -> None:
        self.welcome = welcome
        self.feedback = FeedbackBuffer()
        self.answers = Answers(welcome.settings.shape)
        self.clock = start_clock(welcome.settings, now)
        self.basis: int | None = None
        self.heard: int | None = None  # the `seq` of the last `OnAir`
        self.horizon_ns = 0


class Agent:
    """Call `receive` with each frame, then `poll`; and `poll` again by `deadline`.

    Times are nanoseconds on any steady local clock. `notify` tells the supervisor what happens.
    `seed_globals` is called with the agent's own seed before a learner is built.

    Each answer of a learner is checked at once. A driver that sets `checks_later` must pass each
    new `covariance` to `check` before it has any effect.
    """

    def __init__(
        self,
        identity: Identity,
        notify: Callable[[Event], None],
        *,
        spec: LearnerSpec | None = None,
        pid: int | None = None,
        host: str = "",
        seed_globals: Callable[[int], None] = lambda _: None,
        checks_later: bool = False,
    ) -> None:
        self.deadline = AT_ONCE
        self.finished = False
        self.covariance: Matrix | None = None
        self.last_sent: Message | None = None
        self.updates = 0
        self.dropped = 0
        self.last_control_at = self.last_broadcast_at = LONG_AGO
        self._identity = identity
        self._notify = notify
        self._spec = spec
        self._pid = pid
        self._host = host
        self._checks_later = checks_later
        self._seed_globals = seed_globals
        self._token = identity.token
        self._learning: Learning | None = None
        self._slot: int | None = None
        self._session: _Session | None = None
        self._joined = False
        self._serial = 0
        self._next_send = AT_ONCE
        self._stalled_after = NEVER

    @property
    def periods_ns(self) -> tuple[int, int]:
        """The time between heartbeats and between broadcasts, as far as it is known."""
        if self._session is None:
            return JOIN_INTERVAL_NS, JOIN_INTERVAL_NS
        settings = self._session.welcome.settings
        return settings.heartbeat_ns, settings.broadcast_period_ns

    @property
    def listening(self) -> bool:
        """Whether broadcasts are of any use just now. A driver need not deliver them otherwise."""
        return self._session is None or self._session.clock.listening

    def nap_ns(self, now: int) -> int:
        """How long frames may wait for `receive`, if its `deadline` is not sooner.

        An agent on its own timer has no use for a broadcast before its next tick. But it can then
        tell a broadcast's age only to within a period, which must be small beside `max_age`.
        """
        session = self._session
        if session is None or not (
            self._joined and session.clock.is_alone and session.feedback.pair
        ):
            return 0
        settings = session.welcome.settings
        span = _NAP_PERIODS * settings.broadcast_period_ns
        nap = min(span, _LONGEST_NAP_NS)
        # A nap with no broadcast in it is a wasted wake, and enough of those starve a receiver.
        saves_wakes = settings.broadcast_period_ns < nap and now - self.last_broadcast_at < nap
        return nap if saves_wakes and span <= settings.max_age_ns else 0

    def receive(self, frame: bytes, now: int, since: int | None = None) -> None:
        """After a nap, the frame has come at some time `since` that began."""
        try:
            message = decode(frame)
        except WireError as error:
            self.dropped += 1
            if error.reason == "version":
                self._finish(Finished(str(error), is_final=True))
        else:
            self.handle(message, now, since)

    def handle(self, message: Message, now: int, since: int | None = None) -> None:
        """Like `receive`, for a driver that has decoded the frame."""
        if now > self._stalled_after:
            self._skip_backlog(now)
        session = self._session
        if isinstance(message, Broadcast):
            self.last_broadcast_at = now
            if session is None or message.run != session.welcome.run:
                self._rejoin()
            elif session.clock.listening:
                self._hear_broadcast(session, message, now, since)
        elif isinstance(message, OnAir):
            if session is not None and message.run == session.welcome.run:
                session.heard, is_own = message.seq, message.life == self._identity.life
                session.answers.note_on_air(message.seq, message.serial if is_own else None)
        else:
            self.last_control_at = now
            self._handle_control(message, now)
        if not self.finished:
            clock = NEVER if self._session is None else self._session.clock.deadline
            self.deadline = min(self.deadline, self._next_send, clock)

    def poll(self, now: int) -> bytes | None:
        """Do what is due, and return the frame to send, if any. `last_sent` is its message."""
        if self.finished:
            return None
        if now > self._stalled_after:
            self._skip_backlog(now)
        session = self._session
        if session is not None and session.clock.take(now):
            try:
                self._update(session, now)
            except (Exception, SystemExit) as error:
                self._fail(error)
                return None
        frame = None
        if now >= self._next_send:
            self.last_sent = self._next_message(now)
            frame = encode(self.last_sent)
        self.deadline = self._next_send
        self._stalled_after = NEVER
        if session is not None:
            self.deadline = min(self.deadline, session.clock.deadline)
            if session.clock.listening and session.feedback.pair is not None:
                # Waking at least this often is how a stall shows: the wake comes far too late.
                max_age = session.welcome.settings.max_age_ns
                self.deadline = min(self.deadline, now + max_age)
                self._stalled_after = max(now, self.deadline) + max_age
            elif not session.clock.listening:
                self.last_broadcast_at = now  # silence proves nothing
        return frame

    def check(self, covariance: Matrix) -> None:
        """Fail unless this answer of its learner is a covariance."""
        assert self._learning is not None
        try:
            self._learning.check(covariance)
        except ValueError as error:
            self._fail(error)

    def _hear_broadcast(
        self, session: _Session, broadcast: Broadcast, now: int, since: int | None
    ) -> None:
        older_receivers.guess_on_air(session.welcome, session.answers, broadcast.seq, self._serial)
        at = now
        if since is not None:
            at = session.feedback.arrival(broadcast.seq, since, now, self.periods_ns[1])
        if session.feedback.add_broadcast(Received(broadcast, at)):
            session.clock.note_feedback(broadcast.seq)

    def _update(self, session: _Session, now: int) -> None:
        if session.feedback.pair is None or self._learning is None:
            return
        (broadcast, received_at), pilot = session.feedback.pair
        if now - received_at > session.welcome.settings.max_age_ns:
            return  # no fresh feedback, no update
        # A broadcast that lacks the agent's signal has no gradient for it. It repeats its X.
        if (on_air := session.answers.at(broadcast.seq)) is not None:
            pending = self.updates - on_air.number
            answer = self._learning.answer(
                broadcast, pilot, on_air.covariance, pending, session.horizon_ns
            )
            if not self._checks_later:
                self._learning.check(answer)
            self.covariance, session.basis = answer, broadcast.seq
            self.updates += 1
        if self._joined:
            self._next_send = now

    def _next_message(self, now: int) -> Join | Update:
        self._serial += 1
        identity, session, spec = self._identity, self._session, self._spec
        if session is not None and self.covariance is not None:
            session.answers.note_sent(self.updates, self._serial, self.covariance)
        if session is None or not self._joined:
            self._next_send = now + JOIN_INTERVAL_NS
            return Join(
                identity.agent,
                self._token,
                self.covariance,
                identity.life,
                self._serial,
                self.updates,
                self._pid,
                self._host,
                spec.choice.label if spec else None,
                identity.slot,
                FEATURES,
                spec.origin if spec else "",
                spec.takes if spec else (),
            )
        welcome = session.welcome
        self._next_send = now + welcome.settings.heartbeat_ns
        assert self.covariance is not None  # set with the session
        return Update(
            welcome.token,
            self._serial,
            self.covariance,
            identity.life,
            self.updates,
            session.basis,
            session.feedback.newest_pilot,
            welcome.revision,
            self.dropped,
            session.heard,
            self._learning is not None and self._learning.bypasses_gradient,
        )

    def _handle_control(self, message: Message, now: int) -> None:
        session = self._session
        match message:
            case Pilot() if session is not None and message.run == session.welcome.run:
                session.clock.note_pilot()
                session.horizon_ns = message.horizon_ns
                shape = message.estimates.shape
                if (*shape[1:-2], shape[-1]) != session.welcome.settings.shape[:-1]:
                    self.dropped += 1
                elif session.feedback.add_pilot(message, now) and session.feedback.pair is not None:
                    session.clock.note_feedback(session.feedback.pair[0].broadcast.seq)
            case Turn() if session is not None and message.run == session.welcome.run:
                session.clock.note_turn(message.seq)
            case Ack() if session is not None and message.run == session.welcome.run:
                session.horizon_ns = message.horizon_ns or session.horizon_ns
            case Welcome():
                self._accept_welcome(message, now)
            case Refusal(reason="full" | "closed" | "absent" | "taken"):
                self._session = self.covariance = None  # it will return as a newcomer
                self._joined, self.updates = False, 0
                self._next_send = now + min(message.retry_ns or NEVER, FULL_INTERVAL_NS)
                self._notify(Refused(message.reason, message.detail))
            case Refusal(reason="token"):
                self._rejoin()
            case End():
                self._finish(Finished())
            case Ack() | Pilot() | Turn():
                pass
            case _:
                self.dropped += 1

    def _accept_welcome(self, welcome: Welcome, now: int) -> None:
        session = self._session
        if objection := older_receivers.objection(welcome, self._identity.slot):
            self._finish(Finished(objection, bad_input=True, is_final=True))
            return
        if session is None or not _continues(welcome, session.welcome):
            self._slot = welcome.slot
            self._seed_globals(welcome.settings.seed)
            try:
                learner = build_learner(welcome.settings, self._spec)
            except LearnerError as error:
                self._finish(Finished(str(error), bad_input=True))
                return
            except (Exception, SystemExit) as error:
                self._fail(error)
                return
            self._learning = Learning(learner, welcome.settings)
            self.covariance = even_covariance(
                welcome.settings.antennas, welcome.settings.subcarriers
            )
            session = None
        if session is None or welcome.run != session.welcome.run:
            session = self._session = _Session(welcome, now)
        elif welcome.revision >= session.welcome.revision or welcome.token != self._token:
            session.welcome = welcome
        session.clock.rate = session.welcome.clock_rate
        self._joined = True
        self._next_send = now
        if self._token != welcome.token:
            self._token = welcome.token
            self._notify(Joined(welcome.slot, welcome.token))

    def _rejoin(self) -> None:
        if self._joined:
            self._joined = False
            self._next_send = AT_ONCE

    def _skip_backlog(self, now: int) -> None:
        self._stalled_after = NEVER
        if self._session is not None:
            settings = self._session.welcome.settings
            self._session.feedback.skip_backlog(
                now - settings.max_age_ns, settings.broadcast_period_ns
            )

    def _fail(self, error: BaseException) -> None:
        described = describe_exception(error)
        self._finish(Finished(f"the learner in slot {self._slot} failed:\n{described}"))

    def _finish(self, event: Finished) -> None:
        if not self.finished:
            self.finished = True
            self.deadline = NEVER
            self._notify(event)


def _continues(new: Welcome, old: Welcome) -> bool:
    """Whether an agent keeps its score."""
    is_declined = new.fresh and new.run != old.run
    return not is_declined and (new.slot, new.settings) == (old.slot, old.settings)

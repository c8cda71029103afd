"""An agent is one transmitter as a state machine: frames and time in, frames and a deadline out.

The steps are those of "What an agent does" in docs/wire.md.

1. Join until a welcome comes: `_next_message`.
2. Start from X = I/M: `_accept_welcome`.
3. Pair each broadcast with its pilot: `handle` and `_handle_control`, which feed the `Session`.
4. Work out a new X when the clock ticks: `poll` and `_update`.
5. Repeat X as a heartbeat: `poll` and `_next_message`.
6. Join again when the token is refused, or the run is another: `Membership.rejoin`.
7. Stop at the end: `_finish`.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

from dxl.matrices import Matrix
from dxl_agents import older_receivers
from dxl_agents.clocks import AT_ONCE, LONG_AGO, NEVER
from dxl_agents.events import Event, Finished, Identity, Joined, Refused
from dxl_agents.learner_loading import LearnerError, describe_exception
from dxl_agents.learner_spec import LearnerSpec, build_learner
from dxl_agents.learning import Learning
from dxl_agents.membership import FEATURES, JOIN_INTERVAL_NS, Membership
from dxl_agents.offers import load_offered
from dxl_agents.session import Session
from dxl_agents.waking import StallWatch, longest_nap_ns
from dxl_protocol.wire.codec import decode, encode
from dxl_protocol.wire.fields import WireError
from dxl_protocol.wire.messages import (
    Ack,
    Broadcast,
    End,
    Join,
    Message,
    OnAir,
    Pilot,
    Refusal,
    Turn,
    Update,
    Welcome,
)

__all__ = ["FEATURES", "Agent", "Event", "Finished", "Identity", "Joined", "Refused"]


class Agent:
    """An agent is one transmitter, which learns its covariance from the receiver's broadcasts.

    A driver calls `receive` with each frame, then `poll`; and `poll` again by `deadline`. Times
    are nanoseconds on any steady local clock. `notify` tells the supervisor what happens.
    `seed_globals` is called with the agent's own seed before a learner is built. Its learner is
    `spec` if its host chose one. Otherwise it is the scenario's, which may be among the `offers`.

    Each answer of a learner is checked at once. A driver that sets `checks_later` must pass each
    new `covariance` to `check` before it has any effect.

    Attributes:
        covariance: Its newest X, M × M or F × M × M; None until it has been given a slot.
        updates: The number of answers that its learner has given.
        dropped: The number of frames that it could not use.
        last_sent: The message in the last frame that `poll` returned.
        last_control_at, last_broadcast_at: Since when each of its sockets has been silent.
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
        offers: Sequence[Path] = (),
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
        self._offers = offers
        self._checks_later = checks_later
        self._seed_globals = seed_globals
        self._membership = Membership(identity, spec, pid, host, has_offers=bool(offers))
        self._stalls = StallWatch()
        self._session: Session | None = None
        # These outlast the session, since a `check` that was put off may come after it.
        self._learning: Learning | None = None
        self._slot: int | None = None

    @property
    def periods_ns(self) -> tuple[int, int]:
        """These are the times between heartbeats and between broadcasts, as far as it knows."""
        if self._session is None:
            return JOIN_INTERVAL_NS, JOIN_INTERVAL_NS
        settings = self._session.settings
        return settings.heartbeat_ns, settings.broadcast_period_ns

    @property
    def listening(self) -> bool:
        """It is listening while broadcasts are of use. A driver need not deliver them otherwise."""
        return self._session is None or self._session.clock.listening

    def nap_ns(self, now: int) -> int:
        """Say how long frames may wait for `receive`, if the `deadline` is not sooner."""
        if self._session is None or not self._membership.is_joined:
            return 0
        return longest_nap_ns(self._session, now - self.last_broadcast_at)

    def receive(self, frame: bytes, now: int, nap_began: int | None = None) -> None:
        """Decode a frame from the receiver, and `handle` its message."""
        try:
            message = decode(frame)
        except WireError as error:
            self.dropped += 1
            if error.reason == "version":
                self._finish(Finished(str(error), is_final=True))
        else:
            self.handle(message, now, nap_began)

    def handle(self, message: Message, now: int, nap_began: int | None = None) -> None:
        """Take in a message. After a nap, it arrived at some time from `nap_began` to `now`."""
        session, membership = self._session, self._membership
        if now > self._stalls.stalled_after:
            self._stalls.recover(session, now)
        if isinstance(message, Broadcast):
            self.last_broadcast_at = now
            if session is None or message.run != session.run:
                membership.rejoin()  # step 6
            elif session.clock.listening:
                session.hear_broadcast(message, membership.serial, now, nap_began)  # step 3
        elif isinstance(message, OnAir):
            if session is not None and message.run == session.run:
                session.hear_on_air(message)
        else:
            self.last_control_at = now
            self._handle_control(message, now)
        if not self.finished:
            next_tick = NEVER if self._session is None else self._session.clock.deadline
            self.deadline = min(self.deadline, membership.next_send, next_tick)

    def poll(self, now: int) -> bytes | None:
        """Do what is due, and return the frame to send, if any."""
        if self.finished:
            return None
        session, membership = self._session, self._membership
        if now > self._stalls.stalled_after:
            self._stalls.recover(session, now)
        if session is not None and session.clock.take_tick(now):
            try:
                self._update(session, now)  # step 4
            except (Exception, SystemExit) as error:
                self._fail(error)
                return None
        frame = None
        if now >= membership.next_send:
            self.last_sent = self._next_message(now)  # steps 1 and 5
            frame = encode(self.last_sent)
        self.deadline = self._stalls.next_wake(session, membership.next_send, now)
        if session is not None and not session.clock.listening:
            self.last_broadcast_at = now  # silence proves nothing
        return frame

    def check(self, covariance: Matrix) -> None:
        """Fail unless this answer of its learner is a covariance."""
        assert self._learning is not None
        try:
            self._learning.check(covariance)
        except ValueError as error:
            self._fail(error)

    def _handle_control(self, message: Message, now: int) -> None:
        """Take in a message from the control socket."""
        session = self._session
        match message:
            case Pilot() if session is not None and message.run == session.run:
                if not session.hear_pilot(message, now):  # step 3
                    self.dropped += 1
            case Turn() if session is not None and message.run == session.run:
                session.clock.note_turn(message.seq)
            case Ack() if session is not None and message.run == session.run:
                session.horizon_ns = message.horizon_ns or session.horizon_ns
            case Welcome():
                self._accept_welcome(message, now)  # step 2
            case Refusal(reason="full" | "closed" | "absent" | "taken"):
                self._session = self.covariance = None  # it will return as a newcomer
                self.updates = 0
                self._membership.note_no_slot(message.retry_ns, now)
                self._notify(Refused(message.reason, message.detail))
            case Refusal(reason="token"):
                self._membership.rejoin()  # step 6
            case End():
                self._finish(Finished())  # step 7
            case Ack() | Pilot() | Turn():
                pass  # it is of another run
            case _:
                self.dropped += 1

    def _accept_welcome(self, welcome: Welcome, now: int) -> None:
        """Take the slot. A new run gets a new session, with the same learner if that is kept."""
        if objection := older_receivers.objection(welcome, self._identity.slot):
            self._finish(Finished(objection, bad_input=True, is_final=True))
            return
        session, life = self._session, self._identity.life
        is_new_token = welcome.token != self._membership.token
        if session is None or not session.keeps_learner(welcome):
            if (learning := self._start_learning(welcome)) is None:
                return
            self._session = Session(welcome, learning, life, now)
        elif welcome.run != session.run:
            self._session = Session(welcome, session.learning, life, now)
        elif welcome.revision >= session.welcome.revision or is_new_token:
            session.adopt(welcome)
        self._membership.note_welcome(welcome.token, now)
        if is_new_token:
            self._notify(Joined(welcome.slot, welcome.token))

    def _start_learning(self, welcome: Welcome) -> Learning | None:
        """Build a new learner, and start from even power. If that fails, finish and return None."""
        settings, self._slot = welcome.settings, welcome.slot
        try:
            wanted = welcome.own_learner
            spec = load_offered(wanted, self._offers) if wanted and self._offers else self._spec
            self._seed_globals(settings.seed)  # after the file, which may draw as it loads
            learner, shape = build_learner(settings, spec)
        except LearnerError as error:
            self._finish(Finished(str(error), bad_input=True))
            return None
        except (Exception, SystemExit) as error:
            self._fail(error)
            return None
        self._learning = Learning(learner, shape, settings, checks_later=self._checks_later)
        self.covariance = self._learning.first_covariance()
        return self._learning

    def _update(self, session: Session, now: int) -> None:
        """Have the learner answer the newest pair, if that is fresh, and make a message due."""
        if session.feedback.pair is None:
            return
        (broadcast, arrived), pilot = session.feedback.pair
        if now - arrived > session.settings.max_age_ns:
            return  # no fresh feedback, no update
        # A broadcast that lacks the agent's signal has no gradient for it. It repeats its X.
        if (transmitted := session.answers.transmitted_at(broadcast.seq)) is not None:
            pending = self.updates - transmitted.number
            self.covariance = session.learning.answer(
                broadcast, pilot, transmitted.covariance, pending, session.horizon_ns
            )
            session.basis = broadcast.seq
            self.updates += 1
        if self._membership.is_joined:
            self._membership.next_send = now

    def _next_message(self, now: int) -> Join | Update:
        """Make the message that is due, and keep its X until the receiver says what it used."""
        session, membership, covariance = self._session, self._membership, self.covariance
        if session is None:
            return membership.next_join(session, covariance, self.updates, now)
        assert covariance is not None  # set with the session
        message: Join | Update
        if membership.is_joined:
            message = membership.next_update(session, covariance, self.updates, self.dropped, now)
        else:
            message = membership.next_join(session, covariance, self.updates, now)
        session.answers.note_sent(self.updates, message.serial, covariance)
        return message

    def _fail(self, error: BaseException) -> None:
        described = describe_exception(error)
        self._finish(Finished(f"the learner in slot {self._slot} failed:\n{described}"))

    def _finish(self, event: Finished) -> None:
        if not self.finished:
            self.finished = True
            self.deadline = NEVER
            self._notify(event)

"""The receiver as a state machine: frames and time in; frames, records and a deadline out."""

from collections.abc import Callable

from dxl_protocol.links import Direction
from dxl_protocol.wire.arrays import as_received
from dxl_protocol.wire.codec import EVERYONE, MAX_UP_BYTES, decode
from dxl_protocol.wire.faults import Fault
from dxl_protocol.wire.fields import WireError
from dxl_protocol.wire.messages import (
    MAX_LINES,
    Broadcast,
    End,
    Failure,
    FaultRequest,
    Join,
    Leave,
    Message,
    Refusal,
    Roster,
    Update,
)
from dxl_receiver.admission import Admission, Place
from dxl_receiver.backhaul import Backhaul
from dxl_receiver.counts import Counts, make_status
from dxl_receiver.faults.control import FaultControl
from dxl_receiver.faults.injection import Injector
from dxl_receiver.faults.observed import fault_status
from dxl_receiver.faults.outages import Outages
from dxl_receiver.faults.outbox import Outbox, Outgoing
from dxl_receiver.holder import Holder
from dxl_receiver.leases import LeaseClock
from dxl_receiver.medium.interface import Medium
from dxl_receiver.older_peers import why_too_old
from dxl_receiver.plan import Plan, Presence
from dxl_receiver.sessions import Sessions
from dxl_receiver.slots import Slot, Slots
from dxl_receiver.status import Sample, Status

_STATUS_INTERVAL_NS = 250_000_000
_STATUS_NS_PER_SLOT = 1_000_000
_MAX_ERRORS = 10


class Receiver:
    """The receiver of one run. Its driver calls `receive` with each frame, and then `poll`.

    The driver also calls `poll` by `deadline`. There are two clocks, both in nanoseconds: `now` is
    the driver's steady clock, and `run_time` counts from the first broadcast, and is 0 before it.

    Args:
        plan: What the run is to be.
        medium: The radio.
        record: Takes what observers need, and must not block.
        now: The driver's time.
        run: This run's id.
        secret: Signs the tokens.
        operators: The keys that may change faults, or None if anyone may.
        port: Where broadcasts go out, for warnings to name.

    Attributes:
        started_at: The driver's time at the first broadcast.
        over: Whether the run has lasted its duration.
        failed: Whether a learner has failed.
    """

    def __init__(
        self,
        plan: Plan,
        medium: Medium,
        record: Callable[[Sample | Status], None],
        now: int,
        *,
        run: bytes,
        secret: bytes = b"",
        operators: frozenset[str] | None = None,
        port: int | None = None,
    ) -> None:
        self.deadline = now
        self.started_at: int | None = None
        self.agents_at_start = 0
        self.over = self.failed = self.has_new_errors = False
        self._plan = plan
        self._needs = {name: need for each in plan.slots for name, need in each.needs().items()}
        self._medium = medium
        self._record = record
        self._run = run
        self._counts = Counts(port)
        leases = LeaseClock(max(2, -(-plan.lease_ns // plan.period_ns)))
        self._slots = Slots(plan, run, secret, leases)
        self._injector = Injector(plan.faults, self._slots.all, plan.seed)
        self._outbox = Outbox(self._slots.all, self._injector, self._counts, plan.period_ns)
        self._sessions = Sessions(
            run, self._slots, medium, self._outbox, self._injector, self._counts
        )
        self._outages = Outages(leases, plan.period_ns, port)
        self._control = FaultControl(
            self._slots,
            self._injector,
            self._outages,
            self._outbox,
            operators,
            plan.period_ns,
            plan.backhaul,
        )
        self._backhaul = Backhaul(plan, run, self._outbox) if plan.backhaul else None
        self._admission = Admission(plan, self._slots, run)
        self._start_by = now + plan.join_timeout_ns
        self._next_seq = 0
        self._next_status = self._revision = 0

    @property
    def agents_on_air(self) -> int:
        return self._sessions.agents_on_air

    @property
    def period_ns(self) -> int:
        return self._plan.period_ns

    @property
    def can_wait(self) -> bool:
        """Whether frames may sit a little before `receive`: not while a fault is timing them."""
        return self.started_at is not None and not self._injector.on_messages

    def receive(
        self, peer: bytes, key: str | None, frame: bytes, now: int, known: Message | None = None
    ) -> None:
        """Take a frame from the control socket. `key` is the peer's proven public key, if any.

        A driver that holds the message which the frame was made from may pass it as `known`.
        """
        self._counts.received += 1
        self._counts.bytes_received += len(frame)
        message = known or self._decode(frame, peer)
        if isinstance(message, Update | Join):
            slot = self._identify(peer, key, message, now)
            run_time = self._run_time(now)
            if slot and not self._outbox.intercept(slot, Direction.UP, message, frame, run_time):
                self._hear(slot, message, now)
        elif isinstance(message, Roster):
            for slot in self._control.hear_roster(peer, key, message, self._run_time(now)):
                self._sessions.take_off_if_dead(slot, self._run_time(now))
        elif isinstance(message, Leave):
            if slot := self._slots.of_token(message.token, key):
                self._vacate(slot, self._run_time(now))
        elif isinstance(message, Failure):
            self._hear_failure(key, message, self._run_time(now))
        elif isinstance(message, FaultRequest):
            self._outbox.to_peer(peer, self._answer_operator(key, message, now))
        elif message is not None:
            self._counts.dropped["unexpected"] += 1

    def poll(self, now: int) -> list[Outgoing]:
        """Do what is due, and return the frames to send."""
        if now < self.deadline and not self._outbox.frames and self.can_wait:
            return []
        if self.started_at is None:
            self._wait_for_agents(now)
        if self.started_at is not None and not self.over:
            self._advance(now, self.started_at)
        return self._outbox.take()

    def follow_faults(self, now: int) -> list[Outgoing]:
        """Begin and end the faults that are due, and return the frames to send.

        `poll` does that too. A driver in virtual time calls this first, so that supervisors have
        carried out their orders by the broadcast of the same instant.
        """
        if self.started_at is None or self._is_time_up(self._run_time(now)):
            return []
        self._follow_faults(self._run_time(now))
        return self._outbox.take()

    def status(self, now: int) -> Status:
        overflow, self.has_new_errors = self._outbox.delayed.overflow, False
        run_time = self._run_time(now)
        faults = [fault_status(injection, run_time) for injection in self._injector.all]
        outages = self._outages.listed()
        status = make_status(run_time, self._counts, self._slots.all, faults, outages, overflow)
        if self._backhaul is None:
            return status
        return status.model_copy(update={"backhaul": self._backhaul.status()})

    def faults(self) -> tuple[Fault, ...]:
        """Return the schedule of faults, as operators have left it."""
        kept = (i for i in self._injector.all if i.state != "over" or i.began_ns is not None)
        return tuple(injection.fault for injection in kept)

    def presence(self) -> tuple[Presence, ...]:
        """Return who has been there so far, and when, to the broadcast."""
        groups: dict[tuple[int, int | None], list[int]] = {}
        for slot in self._slots.all:
            for stay in slot.history.stays:
                if stay.stop != 0:
                    times = stay.to_the_broadcast(self._plan.period_ns)
                    groups.setdefault(times, []).append(slot.number)
        in_order = sorted(groups, key=lambda times: (times[0], times[1] or 0))
        return tuple(Presence(tuple(groups[times]), *times) for times in in_order)

    def next_life(self, slot: int) -> int:
        """Return the life under which the agent of a slot must be started again."""
        holder = self._slots.all[slot].holder
        return holder.liveness.next_life if holder else 0

    def note_error(self, error: str) -> None:
        if len(self._counts.errors) < _MAX_ERRORS and error not in self._counts.errors:
            self._counts.errors.append(error)
            self.has_new_errors = True

    def end_frames(self) -> list[Outgoing]:
        """Return frames that tell every agent and supervisor that the run is over."""
        end = End(self._run)
        self._outbox.publish(EVERYONE, end)
        for peer in self._control.supervisors():
            self._outbox.to_peer(peer, end)
        for slot in self._slots.all:
            if slot.holder is not None:
                self._outbox.to_peer(slot.holder.peer, end)
        return self._outbox.take()

    def _wait_for_agents(self, now: int) -> None:
        """Start the run once enough agents are on the air, or the time for joining is up."""
        if now >= self.deadline:
            self._sessions.tick(0)
            self.deadline = min(self._start_by, now + self._plan.period_ns)
        if self._sessions.agents_on_air >= self._plan.present or now >= self._start_by:
            self.started_at, self.agents_at_start = now, self._sessions.agents_on_air

    def _advance(self, now: int, started_at: int) -> None:
        """Do what is due of faults, delayed messages and the broadcast, and set the deadline."""
        plan, delayed, run_time = self._plan, self._outbox.delayed, now - started_at
        if plan.duration_ns is not None and self._is_time_up(run_time):
            self._counts.missed += max(0, -(-plan.duration_ns // plan.period_ns) - self._next_seq)
            self._outages.saw_lateness(self._next_seq * plan.period_ns, plan.duration_ns)
            self.over = True
            return
        self._follow_faults(run_time)
        self._release(now)
        if run_time >= self._next_seq * plan.period_ns:
            self._broadcast(now, run_time)
            self._release(now)
        due = self._next_seq * plan.period_ns
        for other in (plan.duration_ns, delayed.deadline, self._injector.deadline):
            if other is not None and other < due:
                due = other
        self.deadline = started_at + due

    def _is_time_up(self, run_time: int) -> bool:
        """Say whether the run has lasted its duration.

        Every run has its first broadcast, however late.
        """
        duration_ns = self._plan.duration_ns
        return duration_ns is not None and run_time >= duration_ns and self._next_seq > 0

    def _broadcast(self, now: int, run_time: int) -> None:
        """Measure the medium, and tell the agents and the recording.

        Broadcast n is due at n periods. One that is a whole period late is left out.
        """
        counts, sessions = self._counts, self._sessions
        seq, lateness = divmod(run_time, self._plan.period_ns)
        self._outages.saw_lateness(self._next_seq * self._plan.period_ns, run_time)
        counts.missed += seq - self._next_seq
        counts.broadcasts += 1
        counts.lateness.add(lateness)
        self._next_seq = seq + 1
        for slot in self._admission.closing(run_time):
            if slot.holder is not None:
                self._outbox.to_peer(slot.holder.peer, Refusal("token", "its time is up"))
            self._vacate(slot, seq * self._plan.period_ns)
        sessions.tick(run_time)
        value, feedback, costs = self._medium.measure(seq)
        held = cost_seqs = None
        if self._backhaul is not None and costs is not None:
            self._backhaul.send(costs, seq, run_time)
            self._release(now)  # what no fault holds back arrives within this broadcast
            held = as_received(self._backhaul.pass_on(seq, run_time))
            cost_seqs = self._backhaul.held_seqs(seq, run_time)
        sessions.send_pilots(seq, run_time, cost_seqs)
        if self._plan.slots[0].clock == "turns":
            sessions.grant_turn(seq, run_time)
        sessions.tell_on_air(seq)
        for precision, slots, efficiency, receiver in feedback:
            others = None if held is None else held[receiver]
            message = Broadcast(self._run, seq, as_received(precision), efficiency, others)
            self._outbox.broadcast(message, slots, run_time)
        if self._revision != self._injector.revision:  # recovery is timed from this broadcast
            self._revision = self._injector.revision
            self._record(self.status(now))
        self._record(sessions.take_sample(seq, value))
        if run_time >= self._next_status:
            interval = max(_STATUS_INTERVAL_NS, _STATUS_NS_PER_SLOT * len(self._plan.slots))
            self._next_status = run_time + interval
            self._record(self.status(now))

    def _follow_faults(self, run_time: int) -> None:
        if self._injector.deadline is not None and run_time >= self._injector.deadline:
            self._injector.advance(run_time)
            self._control.follow_faults()
            self._sessions.follow_skew(run_time)
            self._outages.excuse(
                self._injector.under("pause"), self._injector.under("crash"), run_time
            )

    def _release(self, now: int) -> None:
        """Pass on the messages whose delay is over."""
        run_time, due = self._run_time(now), self._outbox.delayed.deadline
        if due is None or due > run_time:
            return
        for packet in self._outbox.release(run_time):
            if self._backhaul is not None and packet.link[1] is Direction.BACKHAUL:
                self._backhaul.hear(packet.link, packet.frame, run_time)
                continue
            slot, message = self._slots.all[packet.link[0]], self._decode(packet.frame, None)
            # The slot may have changed hands meanwhile.
            if isinstance(message, Join | Update) and slot.holder and slot.holder.has_sent(message):
                self._hear(slot, message, now)

    def _decode(self, frame: bytes, peer: bytes | None) -> Message | None:
        try:
            return decode(frame, MAX_UP_BYTES)
        except WireError as error:
            self._counts.dropped[error.reason] += 1
            if error.reason == "version" and peer is not None:
                self._outbox.to_peer(peer, Refusal("version", str(error)))
            return None

    def _identify(
        self, peer: bytes, key: str | None, message: Join | Update, now: int
    ) -> Slot | None:
        """Find the sender's slot, or give it one. Whoever gets none is told why."""
        if isinstance(message, Join):
            slot = self._slots.of_agent(message.agent, key) or self._admit(peer, key, message, now)
        elif (slot := self._slots.of_token(message.token, key)) is None:
            self._counts.dropped["token"] += 1
            self._outbox.to_peer(peer, Refusal("token", "this token is not valid here: join again"))
        if slot is not None and slot.holder is not None and message.life >= slot.holder.life.number:
            slot.holder.peer = peer
            self._note_sign_of_life(slot, slot.holder, message, self._run_time(now))
        return slot

    def _note_sign_of_life(
        self, slot: Slot, holder: Holder, message: Join | Update, run_time: int
    ) -> None:
        """Note that a frame has arrived, whatever a fault is about to do to it."""
        slot.lease.attend()
        holder.liveness.saw_frame(message.life)
        if message.life > holder.life.number:
            self._sessions.take_off_if_dead(slot, run_time)
        self._sessions.untold.add(slot)
        self._outages.saw_frame(slot.number, message.life, run_time)
        if isinstance(message, Update) and holder.air_topic and self._next_seq:
            self._outages.saw_hearing(slot.number, message.heard, run_time)

    def _admit(self, peer: bytes, key: str | None, join: Join, now: int) -> Slot | None:
        """Seat an agent that holds no slot here, where `Admission` finds a place for it."""
        if reason := why_too_old(join, self._needs):
            self._outbox.turn_away(peer, reason)
            self.note_error(f"an agent on {join.host or 'another host'} was turned away. {reason}")
            return None
        run_time = self._run_time(now)
        is_young = self._counts.broadcasts <= self._slots.clock.length
        place = self._admission.place(join, key, run_time, is_young=is_young)
        if isinstance(place, Refusal):
            self._outbox.to_peer(peer, place)
        if not isinstance(place, Place):
            return None
        self._sessions.seat(place, join, key, run_time)
        self._outages.saw_vacancy(place.slot.number, run_time)
        if place.returning and place.continues and join.covariance is not None:
            # The others are about to return too, or are gone.
            self._start_by = min(self._start_by, now + 2 * self._plan.lease_ns)
        return place.slot

    def _vacate(self, slot: Slot, run_time: int) -> None:
        self._sessions.vacate(slot, run_time)
        self._outages.saw_vacancy(slot.number, run_time)

    def _hear_failure(self, key: str | None, failure: Failure, run_time: int) -> None:
        if slot := self._slots.of_agent(failure.agent, key):
            where = f"on {slot.history.host}, " if slot.history.host else ""
            self.note_error(where + "\n".join(failure.lines[:MAX_LINES]))
            if failure.setup:  # another agent may come that has the learner
                self._vacate(slot, run_time)
                slot.history.forget_unused_learner()
            else:
                self.failed = True
        elif failure.setup:  # its learner did not even load, so it never joined
            self.note_error("\n".join(failure.lines[:MAX_LINES]))

    def _hear(self, slot: Slot, message: Join | Update, now: int) -> None:
        """Act on a message that the faults have let through."""
        assert slot.holder is not None
        if isinstance(message, Update):
            self._sessions.hear_update(slot, slot.holder, message, self._run_time(now), now)
        else:
            self._sessions.hear_join(slot, slot.holder, message, self._run_time(now))

    def _answer_operator(self, key: str | None, request: FaultRequest, now: int) -> Message:
        if not self._control.is_allowed(key):
            self._counts.dropped["forbidden"] += 1
            return Refusal("forbidden", "faults take an operator's key, and this is an agent's")
        refusal = self._control.carry_out(request, self._run_time(now))
        if self.started_at is not None:
            self._follow_faults(self._run_time(now))
        return refusal or self._control.report(request, self._plan.lease_ns)

    def _run_time(self, now: int) -> int:
        return 0 if self.started_at is None else now - self.started_at

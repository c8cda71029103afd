"""The receiver's dealings with agents: joins, covariances, leases and pilots."""

from dxl.matrices import Matrix
from dxl_protocol.wire.arrays import as_received
from dxl_protocol.wire.messages import (
    MAX_PARAMETERS,
    OFFER,
    ON_AIR,
    Ack,
    Join,
    OnAir,
    Pilot,
    Turn,
    Update,
    Welcome,
)
from dxl_receiver.admission import Place
from dxl_receiver.counts import Counts
from dxl_receiver.faults.injection import Injector
from dxl_receiver.faults.outbox import Outbox
from dxl_receiver.history import LearnerInUse
from dxl_receiver.holder import Arrival, Holder, PilotDelivery
from dxl_receiver.medium.interface import Medium
from dxl_receiver.older_peers import has_kept_its_score
from dxl_receiver.slots import Slot, Slots
from dxl_receiver.status import Sample
from dxl_receiver.tokens import Token

_ACK_HEARTBEATS = 6


class Sessions:
    """This acts on each agent's messages, and keeps the medium in step with who is on the air.

    Attributes:
        agents_on_air: How many there are.
        untold: The slots whose agents hear at the next broadcast what they have on the air. Any
            frame of an agent puts it here, since a connection may have lost what it was told.
    """

    def __init__(
        self,
        run: bytes,
        slots: Slots,
        medium: Medium,
        outbox: Outbox,
        injector: Injector,
        counts: Counts,
    ) -> None:
        self.agents_on_air = 0
        self.untold: set[Slot] = set()
        self._run = run
        self._slots = slots
        self._medium = medium
        self._outbox = outbox
        self._injector = injector
        self._counts = counts
        self._changes: dict[int, Matrix | None] = {}
        self._left: set[int] = set()
        self._unconfirmed_rates: set[int] = set()
        self._last_seq: int | None = None
        self._last_turn = -1
        self._leases_hold_until = 0

    def take_sample(self, seq: int, value: float) -> Sample:
        """Make this broadcast's sample, with each slot's last covariance since the one before."""
        changes, left = list(self._changes.items()), tuple(sorted(self._left))
        self._changes, self._left = {}, set()
        return Sample(seq, value, changes, left, self._counts.updates)

    def hear_join(self, slot: Slot, holder: Holder, join: Join, run_time: int) -> None:
        """Welcome an agent to the slot that it holds, and transmit any covariance it brings."""
        if self._is_halted(slot, holder):
            return
        if holder.is_news(join):
            if not holder.liveness.is_alive(join.life):
                return
            self._follow(slot, holder, join)
            holder.life.updates.follow(join.updates)  # made before this run
            holder.pilots = PilotDelivery(holder.pilots.confirmed)
            slot.history.pid, slot.history.host = join.pid, join.host
            slot.history.learner = _learner_in_use(slot, join)
            covariance = _to_transmit(slot, join)
            if covariance is not None and not holder.arrival.declined:
                self._transmit(slot, covariance, run_time)
        self._welcome(slot, holder, run_time)

    def hear_update(
        self, slot: Slot, holder: Holder, update: Update, run_time: int, now: int
    ) -> None:
        """Put a covariance on the air. Acks are paced by `now`, which also runs before time 0."""
        if (covariance := _to_transmit(slot, update)) is None:
            self._counts.dropped["infeasible"] += 1
            return
        if self._is_halted(slot, holder):
            return
        if not holder.is_news(update):
            self._counts.dropped["stale"] += 1
            return
        if not holder.liveness.is_alive(update.life):
            return
        self._follow(slot, holder, update)
        self._transmit(slot, covariance, run_time)
        if holder.brought_score:
            self._note_score_source(slot, holder, update)
        holder.pilots.confirmed = update.pilot
        slot.history.dropped += holder.count_dropped(update)
        # A heartbeat is an `Update` too. Only its count tells whether the learner has stepped.
        if count := holder.life.updates.follow(update.updates):
            self._count_updates(slot, count, update.basis, run_time)
            slot.history.bypasses_gradient = update.bypasses_gradient
        if update.revision != slot.revision:
            self._welcome(slot, holder, run_time)
        elif slot.number in self._unconfirmed_rates:
            self._unconfirmed_rates.remove(slot.number)
            self._injector.saw_clock_rate(slot.number)
        if now >= holder.next_ack or slot.horizon.is_outdated:
            holder.next_ack = now + _ACK_HEARTBEATS * slot.settings.heartbeat_ns
            horizon = slot.horizon.tell(slot.settings.broadcast_period_ns)
            self._outbox.to_agent(slot, Ack(self._run, horizon), run_time)

    def take_off_if_dead(self, slot: Slot, run_time: int) -> None:
        """Take a slot off the air if its agent's process is known to be dead.

        A dead process transmits nothing. Only an agent that is silent gets a lease.
        """
        holder = slot.holder
        if holder is not None and not holder.liveness.is_alive(holder.life.number):
            self._take_off(slot, run_time)

    def vacate(self, slot: Slot, run_time: int) -> None:
        """Free a slot. Its agent no longer belongs to the network."""
        self._take_off(slot, run_time)
        self._medium.leave(slot.number)
        self._slots.release(slot)
        self._injector.saw_departure(slot.number, run_time)
        slot.history.stays.end(run_time, self._next_due(slot))
        self._changes[slot.number] = None
        self._left.add(slot.number)

    def seat(self, place: Place, join: Join, key: str | None, run_time: int) -> None:
        """Give a slot to the agent that has sent this join, in place of any holder before."""
        self.vacate(place.slot, run_time)
        self._left.remove(place.slot.number)
        self._medium.join(place.slot.number)
        has_learned = join.covariance is not None
        learned_in = Token.read(join.token).run if join.token and has_learned else None
        declined = learned_in is not None and not place.continues
        arrival = Arrival(join.slot is not None, place.returning, declined, join.features)
        holder = self._slots.assign(place.slot, join, key, arrival)
        holder.brought_score = learned_in is not None and learned_in != self._run
        if self._injector.is_on(place.slot.number):  # it is there, even if a fault keeps it silent
            place.slot.history.stays.begin(run_time, self._next_due(place.slot))

    def tick(self, run_time: int) -> None:
        """Count one period against every lease."""
        clock = self._slots.clock
        clock.ticks += 1
        if clock.ticks <= self._leases_hold_until:
            return
        for slot in self._slots.all:
            if slot.on_air and slot.lease.has_lapsed:
                slot.history.leases_lost += 1
                self._take_off(slot, run_time)
        # A slot that goes on the air later has just renewed its lease.
        ends = (slot.lease.last_tick for slot in self._slots.all if slot.on_air)
        self._leases_hold_until = min(ends, default=clock.ticks)

    def follow_skew(self, run_time: int) -> None:
        """Tell each agent whose clock rate a fault has just changed."""
        for slot in self._slots.all:
            rate = self._injector.clock_rate(slot.number)
            if rate != slot.clock_rate:
                slot.clock_rate = rate
                slot.revision += 1
                self._unconfirmed_rates.add(slot.number)
                if slot.holder is not None:
                    self._welcome(slot, slot.holder, run_time)

    def send_pilots(self, seq: int, run_time: int, cost_seqs: list[list[int]] | None) -> None:
        """Push pilots where they have changed, and again where they seem to have been lost."""
        self._last_seq = seq
        first, until = self._medium.pilot_span(seq)
        for slot in self._slots.all:
            holder = slot.holder
            if holder is None or not holder.pilots.is_due(first, run_time):
                continue
            if slot.on_air or not slot.lease.has_lapsed:
                holder.pilots.note_sent(first, run_time + slot.settings.heartbeat_ns)
                estimates = as_received(self._medium.pilots(slot.number, seq))
                horizon = slot.horizon.tell(slot.settings.broadcast_period_ns)
                pilot = Pilot(self._run, first, estimates, until, horizon)
                if cost_seqs is not None:
                    cross = self._medium.cross_pilots(slot.number, seq, cost_seqs)
                    pilot.cross = as_received(cross)
                self._outbox.to_agent(slot, pilot, run_time)

    def tell_on_air(self, seq: int) -> None:
        """Publish the `OnAir` notices, which share a socket with broadcast `seq` and precede it."""
        for slot in sorted(self.untold, key=lambda slot: slot.number):
            if (holder := slot.holder) and holder.air_topic:
                life, serial = holder.transmitted or (0, None)
                self._outbox.publish(holder.air_topic, OnAir(self._run, seq, life, serial))
        self.untold.clear()

    def grant_turn(self, seq: int, run_time: int) -> None:
        """Let the next agent on the air update, under the clock `turns`."""
        slots = self._slots.all
        for _ in slots:
            self._last_turn = (self._last_turn + 1) % len(slots)
            if slots[self._last_turn].on_air:
                self._outbox.to_agent(slots[self._last_turn], Turn(self._run, seq), run_time)
                return

    def _is_halted(self, slot: Slot, holder: Holder) -> bool:
        """Say whether a fault has halted this slot's agent, so that its messages are ignored.

        Under a crash or a pause, no message may put an agent on the air or keep it there. A
        newcomer speaks before its supervisor has its orders, and a delayed message outlives its
        sender. An agent that is on the air with no supervisor cannot be halted.
        """
        is_reachable = holder.supervisor is not None or not slot.on_air
        return slot.number in self._injector.halted and is_reachable

    def _note_score_source(self, slot: Slot, holder: Holder, first: Update) -> None:
        """Note what an agent did with an earlier run's score, as its first update shows."""
        holder.brought_score = False
        if not holder.arrival.declined:
            slot.history.score_source = "resumed"
        elif has_kept_its_score(holder.arrival, first):
            slot.history.score_source = "foreign"

    def _follow(self, slot: Slot, holder: Holder, message: Join | Update) -> None:
        slot.history.starts += holder.follow(message)
        slot.lease.renew()

    def _count_updates(self, slot: Slot, count: int, basis: int | None, run_time: int) -> None:
        slot.history.count_updates(count)
        self._counts.updates += count
        self._injector.saw_updates(slot.number, count, run_time)
        if basis is not None and self._last_seq is not None and basis <= self._last_seq:
            slot.horizon.note_update(basis, self._last_seq + 1)
            age = run_time - basis * slot.settings.broadcast_period_ns
            slot.history.ages.add(age)
            self._counts.age.add(age)

    def _welcome(self, slot: Slot, holder: Holder, run_time: int) -> None:
        welcome = Welcome(
            self._run,
            slot.number,
            holder.token,
            slot.settings,
            slot.revision,
            slot.clock_rate,
            holder.arrival.declined,
            (ON_AIR,),
            slot.own_learner if OFFER in holder.arrival.features else None,
        )
        self._outbox.to_agent(slot, welcome, run_time)

    def _transmit(self, slot: Slot, covariance: Matrix | None, run_time: int) -> None:
        """Put a covariance on the air, or with None take the slot off. All changes pass here."""
        if slot.on_air != (covariance is not None):
            slot.on_air = not slot.on_air
            self.agents_on_air += 1 if slot.on_air else -1
            self._injector.saw_on_air(slot, run_time)
            if slot.on_air:
                slot.history.stays.begin(run_time, self._next_due(slot))
        if holder := slot.holder:
            holder.transmitted = (holder.life.number, holder.life.serial) if slot.on_air else None
            self.untold.add(slot)
        self._medium.transmit(slot.number, covariance)
        self._changes.pop(slot.number, None)
        self._changes[slot.number] = covariance

    def _next_due(self, slot: Slot) -> int:
        """Return the run time at which the next broadcast is due."""
        return (
            0
            if self._last_seq is None
            else (self._last_seq + 1) * slot.settings.broadcast_period_ns
        )

    def _take_off(self, slot: Slot, run_time: int) -> None:
        if slot.on_air:
            self._transmit(slot, None, run_time)


def _to_transmit(slot: Slot, message: Join | Update) -> Matrix | None:
    """Return the X in a message, if it has one that this slot may send."""
    covariance = message.covariance
    if covariance is None or covariance.shape != slot.settings.shape:
        return None
    if message.power_used == 1:
        return covariance
    return message.power_used * covariance if slot.settings.prices else None


def _learner_in_use(slot: Slot, join: Join) -> LearnerInUse:
    """Say what the agent that has sent this join runs: its host's choice, or else the slot's."""
    if slot.own_learner and OFFER in join.features:
        return LearnerInUse(slot.own_learner.name, slot.own_learner.origin)
    name = join.learner or slot.settings.learner
    return LearnerInUse(name, join.origin, join.takes[:MAX_PARAMETERS])

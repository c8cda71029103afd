"""The receiver's dealings with agents: joins, covariances, leases and pilots."""

from dxl.matrices import Matrix
from dxl_protocol.wire.arrays import as_received
from dxl_protocol.wire.messages import (
    MAX_PARAMETERS,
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
    """Times are run time, and 0 until the run starts.

    The agents in `untold` hear at the next broadcast what they have on the air. Any frame of an
    agent should put it there, since a connection may have lost what it was told before.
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
        self.on_air = 0
        self.untold: set[Slot] = set()
        self._run = run
        self._slots = slots
        self._medium = medium
        self._outbox = outbox
        self._injector = injector
        self._counts = counts
        self._changes: dict[int, Matrix | None] = {}
        self._left: set[int] = set()
        self._unconfirmed: set[int] = set()
        self._seq: int | None = None
        self._turn = -1

    def take_sample(self, seq: int, value: float) -> Sample:
        """With the last covariance of each slot since the previous call, in order of arrival."""
        changes, left = list(self._changes.items()), tuple(sorted(self._left))
        self._changes, self._left = {}, set()
        return Sample(seq, value, changes, left, self._counts.updates)

    def hear_join(self, slot: Slot, holder: Holder, join: Join, now: int) -> None:
        if self._is_halted(slot, holder):
            return
        if holder.is_news(join):
            if not holder.liveness.is_alive(join.life):
                return
            self._follow(slot, holder, join)
            holder.life.updates.follow(join.updates)  # made before this run
            holder.pilots = PilotDelivery(holder.pilots.held)
            slot.history.pid, slot.history.host = join.pid, join.host
            name = join.learner or slot.settings.learner
            slot.history.learner = LearnerInUse(name, join.origin, join.takes[:MAX_PARAMETERS])
            fits = join.covariance is not None and join.covariance.shape == slot.settings.shape
            if fits and not holder.arrival.declined:
                self._transmit(slot, join.covariance, now)
        self._welcome(slot, holder, now)

    def hear_update(self, slot: Slot, holder: Holder, update: Update, now: int, clock: int) -> None:
        """`clock` is the driver's time, which runs before time 0 too."""
        if update.covariance.shape != slot.settings.shape:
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
        self._transmit(slot, update.covariance, now)
        if holder.brought_score:
            holder.brought_score = False
            if not holder.arrival.declined:
                slot.history.score = "resumed"
            elif has_kept_its_score(holder.arrival, update):
                slot.history.score = "foreign"
        holder.pilots.held = update.pilot
        slot.history.dropped += holder.count_dropped(update)
        if count := holder.life.updates.follow(update.updates):
            self._count_updates(slot, count, update.basis, now)
            slot.history.bypasses_gradient = update.bypasses_gradient
        if update.revision != slot.revision:
            self._welcome(slot, holder, now)
        elif slot.number in self._unconfirmed:
            self._unconfirmed.remove(slot.number)
            self._injector.saw_clock_rate(slot.number)
        if clock >= holder.next_ack or slot.horizon.is_outdated:
            holder.next_ack = clock + _ACK_HEARTBEATS * slot.settings.heartbeat_ns
            horizon = slot.horizon.tell(slot.settings.broadcast_period_ns)
            self._outbox.to_agent(slot, Ack(self._run, horizon), now)

    def take_off_if_dead(self, slot: Slot, now: int) -> None:
        """A dead process transmits nothing. Only an agent that is silent gets a lease."""
        holder = slot.holder
        if holder is not None and not holder.liveness.is_alive(holder.life.number):
            self._take_off(slot, now)

    def vacate(self, slot: Slot, now: int) -> None:
        self._take_off(slot, now)
        self._medium.leave(slot.number)
        self._slots.release(slot)
        self._injector.saw_departure(slot.number, now)
        slot.history.stays.end(now, self._next_due(slot))
        self._changes[slot.number] = None
        self._left.add(slot.number)

    def seat(self, place: Place, join: Join, key: str | None, now: int) -> None:
        self.vacate(place.slot, now)
        self._left.remove(place.slot.number)
        self._medium.join(place.slot.number)
        scored = Token.read(join.token) if join.token and join.covariance is not None else None
        declined = scored is not None and not place.continues
        arrival = Arrival(join.slot is not None, place.returning, declined, join.features)
        holder = self._slots.assign(place.slot, join, key, arrival)
        holder.brought_score = scored is not None and scored.run != self._run
        if self._injector.is_on(place.slot.number):  # it is there, even if a fault keeps it silent
            place.slot.history.stays.begin(now, self._next_due(place.slot))

    def tick(self, now: int) -> None:
        """Count one period against every lease."""
        self._slots.clock.ticks += 1
        for slot in self._slots.all:
            if slot.on_air and slot.lease.has_lapsed:
                slot.history.leases_lost += 1
                self._take_off(slot, now)

    def follow_skew(self, now: int) -> None:
        for slot in self._slots.all:
            rate = self._injector.clock_rate(slot.number)
            if rate != slot.clock_rate:
                slot.clock_rate = rate
                slot.revision += 1
                self._unconfirmed.add(slot.number)
                if slot.holder is not None:
                    self._welcome(slot, slot.holder, now)

    def send_pilots(self, seq: int, now: int) -> None:
        """Push pilots where they have changed, and again where they seem to have been lost."""
        self._seq = seq
        first, until = self._medium.pilot_span(seq)
        for slot in self._slots.all:
            holder = slot.holder
            if holder is None or not holder.pilots.is_due(first, now):
                continue
            if slot.on_air or not slot.lease.has_lapsed:
                holder.pilots.note_sent(first, now + slot.settings.heartbeat_ns)
                estimates = as_received(self._medium.pilots(slot.number, seq))
                horizon = slot.horizon.tell(slot.settings.broadcast_period_ns)
                self._outbox.to_agent(slot, Pilot(self._run, first, estimates, until, horizon), now)

    def tell_on_air(self, seq: int) -> None:
        """Just before broadcast `seq` and on its socket, so that this is always there first."""
        for slot in sorted(self.untold, key=lambda slot: slot.number):
            if (holder := slot.holder) and holder.air_topic:
                self._outbox.publish(holder.air_topic, OnAir(self._run, seq, *holder.on_air or ()))
        self.untold.clear()

    def grant_turn(self, seq: int, now: int) -> None:
        slots = self._slots.all
        for _ in slots:
            self._turn = (self._turn + 1) % len(slots)
            if slots[self._turn].on_air:
                self._outbox.to_agent(slots[self._turn], Turn(self._run, seq), now)
                return

    def _is_halted(self, slot: Slot, holder: Holder) -> bool:
        """Under a crash or a pause, no message may put an agent on the air or keep it there.

        A newcomer speaks before its supervisor has its orders, and a delayed message outlives its
        sender. An agent that is on the air with no supervisor cannot be halted.
        """
        is_reachable = holder.supervisor is not None or not slot.on_air
        return slot.number in self._injector.halted and is_reachable

    def _follow(self, slot: Slot, holder: Holder, message: Join | Update) -> None:
        slot.history.starts += holder.follow(message)
        slot.lease.renew()

    def _count_updates(self, slot: Slot, count: int, basis: int | None, now: int) -> None:
        slot.history.count_updates(count)
        self._counts.updates += count
        self._injector.saw_updates(slot.number, count, now)
        if basis is not None and self._seq is not None and basis <= self._seq:
            slot.horizon.note_update(basis, self._seq + 1)
            age = now - basis * slot.settings.broadcast_period_ns
            slot.history.ages.add(age)
            self._counts.age.add(age)

    def _welcome(self, slot: Slot, holder: Holder, now: int) -> None:
        welcome = Welcome(
            self._run,
            slot.number,
            holder.token,
            slot.settings,
            slot.revision,
            slot.clock_rate,
            holder.arrival.declined,
            (ON_AIR,),
        )
        self._outbox.to_agent(slot, welcome, now)

    def _transmit(self, slot: Slot, covariance: Matrix | None, now: int) -> None:
        if slot.on_air != (covariance is not None):
            slot.on_air = not slot.on_air
            self.on_air += 1 if slot.on_air else -1
            self._injector.saw_on_air(slot, now)
            if slot.on_air:
                slot.history.stays.begin(now, self._next_due(slot))
        if holder := slot.holder:
            holder.on_air = (holder.life.number, holder.life.serial) if slot.on_air else None
            self.untold.add(slot)
        self._medium.transmit(slot.number, covariance)
        self._changes.pop(slot.number, None)
        self._changes[slot.number] = covariance

    def _next_due(self, slot: Slot) -> int:
        return 0 if self._seq is None else (self._seq + 1) * slot.settings.broadcast_period_ns

    def _take_off(self, slot: Slot, now: int) -> None:
        if slot.on_air:
            self._transmit(slot, None, now)

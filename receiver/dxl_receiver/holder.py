"""The agent in a slot, as far as the receiver knows it."""

from dataclasses import dataclass, field

from dxl_protocol.wire.codec import air_topic, own_topic
from dxl_protocol.wire.messages import ON_AIR, Join, Update
from dxl_receiver.liveness import Liveness
from dxl_receiver.tokens import Token

_MAX_COUNT_STEP = 2**24  # so that no peer can push a total past what a recording holds


@dataclass(slots=True)
class Counter:
    """One that the agent keeps, and reports in its messages."""

    value: int = 0

    def follow(self, reported: int) -> int:
        """By how much it has risen."""
        step = reported - self.value
        if step <= 0:
            return 0
        self.value = reported
        return min(step, _MAX_COUNT_STEP)


@dataclass(slots=True)
class PilotDelivery:
    """Pilots go out when they change, and again while the agent seems to lack them."""

    held: int | None = None
    _sent: int | None = None
    _next_repair: int = 0

    def is_due(self, pilot: int, now: int) -> bool:
        return self._sent != pilot or (self.held != pilot and now >= self._next_repair)

    def note_sent(self, pilot: int, next_repair: int) -> None:
        self._sent, self._next_repair = pilot, next_repair


@dataclass(slots=True)
class Life:
    """One process of the agent, from its start or restart. `serial` is of its newest message."""

    number: int
    serial: int = -1
    updates: Counter = field(default_factory=Counter)


@dataclass(frozen=True, slots=True)
class Arrival:
    """How an agent came by its slot.

    Attributes:
        by_number: It would take no other.
        returning: The slot was its own in an earlier run.
        declined: It brought a score that does not hold here, and must start afresh.
        features: What it understands.
    """

    by_number: bool
    returning: bool
    declined: bool
    features: tuple[str, ...]

    @property
    def has_a_right(self) -> bool:
        return self.by_number or self.returning


class Holder:
    """`brought_score` is set for one from an earlier run, until it shows what it did with that."""

    def __init__(self, token: Token, key: str | None, arrival: Arrival) -> None:
        self.agent, self.token, self.key = token.agent, bytes(token), key
        self.topic = own_topic(token.agent)
        self.air_topic = air_topic(token.agent) if ON_AIR in arrival.features else None
        self.on_air: tuple[int, int] | None = None  # the life and serial of that message
        self.arrival = arrival
        self.brought_score = False
        self.peer = b""
        self.supervisor: bytes | None = None
        self.life = Life(-1)
        self.liveness = Liveness()
        self.pilots = PilotDelivery()
        self.next_ack = 0
        self._dropped: tuple[int, Counter] | None = 0, Counter()  # with the life that it is of

    def take_up_count(self, join: Join, former: "Holder | None") -> None:
        """An agent that has had a slot before goes on counting the frames that it has dropped."""
        if former is not None and former.agent == self.agent:
            self._dropped = former._dropped
        elif join.token is not None:
            self._dropped = None  # all up to its first update are of another slot or run

    def count_dropped(self, update: Update) -> int:
        """Those that have not been counted yet."""
        if self._dropped is None or self._dropped[0] != update.life:
            earlier = update.dropped if self._dropped is None else 0
            self._dropped = update.life, Counter(earlier)
        return self._dropped[1].follow(update.dropped)

    def is_news(self, message: Join | Update) -> bool:
        return (message.life, message.serial) > (self.life.number, self.life.serial)

    def follow(self, message: Join | Update) -> int:
        """Take its newest message. Returns how often its process has started since the last."""
        starts = 0
        if message.life != self.life.number:
            is_first = self.life.number < 0
            starts = 1 if is_first else min(message.life - self.life.number, _MAX_COUNT_STEP)
            self.life, self.pilots.held = Life(message.life), None
        self.life.serial = message.serial
        return starts

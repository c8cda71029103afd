"""The agent in a slot, as far as the receiver knows it."""

from dataclasses import dataclass, field

from dxl_protocol.wire.codec import air_topic, own_topic
from dxl_protocol.wire.messages import ON_AIR, Join, Update
from dxl_receiver.liveness import Liveness
from dxl_receiver.tokens import Token

_MAX_COUNT_STEP = 2**24  # so that no peer can push a total past what a recording holds


@dataclass(slots=True)
class ReportedCount:
    """A count that the agent keeps, as far as its messages have reported it."""

    value: int = 0

    def follow(self, reported: int) -> int:
        """Take the newest report, and return by how much the count has risen."""
        step = reported - self.value
        if step <= 0:
            return 0
        self.value = reported
        return min(step, _MAX_COUNT_STEP)


@dataclass(slots=True)
class PilotDelivery:
    """This says which pilot an agent was last sent, and which it says that it has `confirmed`.

    Pilots go out when they change, and again while the agent seems to lack them.
    """

    confirmed: int | None = None
    _sent: int | None = None
    _next_repair: int = 0

    def is_due(self, pilot: int, run_time: int) -> bool:
        return self._sent != pilot or (self.confirmed != pilot and run_time >= self._next_repair)

    def note_sent(self, pilot: int, next_repair: int) -> None:
        self._sent, self._next_repair = pilot, next_repair


@dataclass(slots=True)
class Life:
    """A life is one process of the agent, from its start to its death.

    `serial` is that of its newest message.
    """

    number: int
    serial: int = -1
    updates: ReportedCount = field(default_factory=ReportedCount)


@dataclass(frozen=True, slots=True)
class Arrival:
    """This says how an agent came by its slot.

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
        """Whether no agent that returns from an earlier run may take this slot from it."""
        return self.by_number or self.returning


class Holder:
    """The agent that holds a slot. It stays the same holder when its process restarts.

    Attributes:
        topic: That of the broadcasts which are meant for it alone.
        air_topic: That of its `OnAir` notices, if it wants them.
        transmitted: The life and the serial of the message whose covariance is on the air.
        brought_score: It came from an earlier run, and has yet to show what it did with its score.
        peer: Its address on the control socket.
        supervisor: Its supervisor's address there, once that has named it.
        life: The newest of its processes that has been heard through the faults.
        next_ack: The driver's time from which it is due another ack.
    """

    def __init__(self, token: Token, key: str | None, arrival: Arrival) -> None:
        self.agent, self.token, self.key = token.agent, bytes(token), key
        self.topic = own_topic(token.agent)
        self.air_topic = air_topic(token.agent) if ON_AIR in arrival.features else None
        self.transmitted: tuple[int, int] | None = None
        self.arrival = arrival
        self.brought_score = False
        self.peer = b""
        self.supervisor: bytes | None = None
        self.life = Life(-1)
        self.liveness = Liveness()
        self.pilots = PilotDelivery()
        self.next_ack = 0
        self._dropped: tuple[int, ReportedCount] | None = (
            0,
            ReportedCount(),
        )  # with the life that it is of

    def take_up_count(self, join: Join, former: "Holder | None") -> None:
        """Let an agent that has had a slot before go on counting the frames that it has dropped."""
        if former is not None and former.agent == self.agent:
            self._dropped = former._dropped
        elif join.token is not None:
            self._dropped = None  # all up to its first update are of another slot or run

    def count_dropped(self, update: Update) -> int:
        """Return how many frames it has dropped that have not been counted yet."""
        if self._dropped is None or self._dropped[0] != update.life:
            earlier = update.dropped if self._dropped is None else 0
            self._dropped = update.life, ReportedCount(earlier)
        return self._dropped[1].follow(update.dropped)

    def has_sent(self, message: Join | Update) -> bool:
        if isinstance(message, Update):
            return message.token == self.token
        return message.agent == self.agent

    def is_news(self, message: Join | Update) -> bool:
        """Say whether the message is later than all that have been heard from it."""
        return (message.life, message.serial) > (self.life.number, self.life.serial)

    def follow(self, message: Join | Update) -> int:
        """Take its newest message. Returns how often its process has started since the last."""
        starts = 0
        if message.life != self.life.number:
            is_first = self.life.number < 0
            starts = 1 if is_first else min(message.life - self.life.number, _MAX_COUNT_STEP)
            self.life, self.pilots.confirmed = Life(message.life), None
        self.life.serial = message.serial
        return starts

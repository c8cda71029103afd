"""Everything that the receiver sends, and the faults between it and each agent.

Message faults live here, at the receiver, for both directions. So they need no shared clock, are
counted exactly, and strike an agent written in any language.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dxl_protocol.links import DelayQueue, Direction, Link, Packet
from dxl_protocol.wire.codec import EVERYONE, encode
from dxl_protocol.wire.messages import Ack, Broadcast, Join, Message, Pilot, Turn, Welcome
from dxl_receiver.counts import Counts
from dxl_receiver.faults.injection import Injector
from dxl_receiver.older_peers import dismissal
from dxl_receiver.slots import Slot


class Outgoing(NamedTuple):
    """A frame to publish under the topic `to`, or else to send to the control peer `to`.

    One for an agent that has met no fault comes with its `message`, which spares a simulation
    the decoding.
    """

    published: bool
    to: bytes
    frame: bytes
    message: Message | None = None


class Outbox:
    """This collects the `frames` for the driver to send, and keeps those `delayed` by faults."""

    def __init__(
        self, slots: list[Slot], injector: Injector, counts: Counts, period_ns: int
    ) -> None:
        self.frames: list[Outgoing] = []
        self.delayed = DelayQueue(injector.effects)
        self._slots = slots
        self._injector = injector
        self._counts = counts
        self._period_ns = period_ns
        self._named: dict[tuple[Link, str], tuple[int, int]] = {}

    @property
    def has_backhaul_faults(self) -> bool:
        return any(each.fault.is_on_backhaul for each in self._injector.active)

    def take(self) -> list[Outgoing]:
        frames, self.frames = self.frames, []
        return frames

    def to_peer(self, peer: bytes, message: Message) -> None:
        """Send past all faults, to a supervisor, an operator or an agent that has no slot."""
        self._emit(False, peer, encode(message))

    def turn_away(self, peer: bytes, reason: str) -> None:
        for frame in dismissal(reason):
            self._emit(False, peer, frame)

    def publish(self, topic: bytes, message: Message) -> None:
        """Publish past all faults."""
        self._emit(True, topic, encode(message), message)

    def to_agent(self, slot: Slot, message: Message, run_time: int) -> None:
        """Send on the control socket, through the faults on that agent's link."""
        frame = encode(message)
        if not self.intercept(slot, Direction.DOWN, message, frame, run_time):
            self._deliver(slot, Direction.DOWN, frame, message)

    def broadcast(self, message: Message, slots: Sequence[int] | None, run_time: int) -> None:
        """Send it to these slots, or to everyone.

        One frame serves everyone, unless a fault could tell agents apart. Otherwise each gets a
        copy under its own topic.
        """
        if slots is None and not self._injector.on_messages:
            self.publish(EVERYONE, message)
            return
        frame = encode(message)
        for slot in self._slots if slots is None else (self._slots[number] for number in slots):
            if slot.holder and not self.intercept(
                slot, Direction.BROADCAST, message, frame, run_time
            ):
                self._deliver(slot, Direction.BROADCAST, frame, message)

    def intercept(
        self, slot: Slot, direction: Direction, message: Message, frame: bytes, run_time: int
    ) -> bool:
        """Hand the frame to the faults on its way. Returns False if there are none."""
        link = slot.number, direction
        effects = self._injector.on_messages and self._injector.effects(link)
        if effects:
            kind = type(message).__name__
            name, bits = self._name(link, kind, run_time), _bits(message, frame)
            group = run_time // self._period_ns if _is_of_one_period(message) else None
            is_signalling = isinstance(message, Join | Welcome | Ack)
            self.delayed.send(Packet(link, frame, kind, name, bits, group, is_signalling), run_time)
        return bool(effects)

    def intercept_price(self, link: Link, frame: bytes, run_time: int) -> bool:
        """Hand a frame on the backhaul to the faults on its way. False if there are none."""
        if effects := self._injector.effects(link):
            name = self._name(link, "Price", run_time)
            self.delayed.send(Packet(link, frame, "Price", name, 8 * len(frame)), run_time)
        return bool(effects)

    def release(self, run_time: int) -> Iterator[Packet]:
        """Send what the faults have let go, and yield what they let through to a receiver."""
        while packets := self.delayed.due(run_time):
            for packet in packets:
                number, direction = packet.link
                if direction in (Direction.UP, Direction.BACKHAUL):
                    yield packet
                else:
                    self._deliver(self._slots[number], direction, packet.frame)

    def _name(self, link: Link, kind: str, run_time: int) -> str:
        """Name a message for its draws: by its kind, its period, and its number within that."""
        period = run_time // self._period_ns
        last, count = self._named.get((link, kind), (period, 0))
        earlier = count if last == period else 0
        self._named[link, kind] = period, earlier + 1
        return f"{kind}/{period}/{earlier}"

    def _deliver(
        self, slot: Slot, direction: Direction, frame: bytes, message: Message | None = None
    ) -> None:
        if slot.holder is not None:
            published = direction is Direction.BROADCAST
            to = slot.holder.topic if published else slot.holder.peer
            self._emit(published, to, frame, message)

    def _emit(
        self, published: bool, to: bytes, frame: bytes, message: Message | None = None
    ) -> None:
        self._counts.sent += 1
        self._counts.bytes_sent += len(frame)
        self.frames.append(Outgoing(published, to, frame, message))


def _is_of_one_period(message: Message) -> bool:
    """Say whether it is one of a period's messages that make an update only together."""
    if isinstance(message, Pilot):
        return message.until is not None
    return isinstance(message, Broadcast | Turn)


def _bits(message: Message, frame: bytes) -> int:
    """Return a message's size in bits, as a rate limit counts it.

    What names a learner or a host is left out, so that all meet the same limit.
    """
    if isinstance(message, Join):
        frame = encode(Join(message.agent, message.token, message.covariance))
    elif isinstance(message, Welcome):
        settings = replace(message.settings, learner="", parameters={})
        frame = encode(replace(message, settings=settings))
    return 8 * len(frame)

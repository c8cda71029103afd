"""Faults that act on whole messages, without I/O: messages and time in, messages out."""

import hashlib
import heapq
import itertools
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from enum import Enum

from dxl_protocol.wire.faults import MAX_DELAY_NS, Fault

MAX_IN_FLIGHT = 200_000
MAX_BYTES_IN_FLIGHT = 256 * 2**20
MAX_COPIES = 16
MAX_HELD = 8
MAX_HOLD_NS = 10**9

# Each turns a uniform number into one of mean 0 and at least −1. Pareto's tail index is 3.
_DISTRIBUTIONS: dict[str, Callable[[float], float]] = {
    "uniform": lambda u: 2 * u - 1,
    "exponential": lambda u: -math.log1p(-u) - 1,
    "pareto": lambda u: 2 * (1 - u) ** (-1 / 3) - 3,
}


class Direction(Enum):
    """The three ways between an agent and the receiver."""

    BROADCAST = "broadcast"
    DOWN = "down"
    UP = "up"


Link = tuple[int, Direction]
"""One direction of one slot."""


def cable(link: Link) -> Link:
    """Broadcasts share their way to an agent with all else that it is sent."""
    return (link[0], Direction.DOWN) if link[1] is Direction.BROADCAST else link


@dataclass(slots=True)
class Tally:
    """What one fault was seen to do. Delays and bits are measured when a message comes out."""

    messages: int = 0
    injected: int = 0
    bursts: int = 0
    lost: int = 0
    held: int = 0
    released: int = 0
    released_at: int = 0
    total_delay_ns: int = 0
    total_squared_delay: int = 0
    min_delay_ns: int = 0
    max_delay_ns: int = 0
    bits: Counter[Link] = field(default_factory=Counter)

    def count_release(self, packet: "Packet", delay_ns: int, now: int) -> None:
        self.min_delay_ns = min(self.min_delay_ns, delay_ns) if self.released else delay_ns
        self.max_delay_ns = max(self.max_delay_ns, delay_ns)
        self.total_delay_ns += delay_ns
        self.total_squared_delay += delay_ns**2
        self.bits[cable(packet.link)] += packet.bits
        self.held, self.released, self.released_at = self.held - 1, self.released + 1, now


@dataclass(slots=True, eq=False)
class Packet:
    """A message on its way through the faults.

    Its `name` tells it from all others on its link, and decides its draws. It is of some `kind`,
    and takes the time of so many `bits` on a link with a rate limit.
    """

    link: Link
    frame: bytes
    kind: str
    name: str
    bits: int
    sent: int
    due: int
    delays: tuple[tuple[Tally, int], ...] = ()
    held_by: Tally | None = None


@dataclass(slots=True)
class Effect:
    """One fault on one link. Each kind of fault is a method.

    Its draws follow from `key` and a message's name alone, so no message can shift another's.
    """

    fault: Fault
    tally: Tally
    key: str
    losing: dict[str, bool] = field(default_factory=dict, init=False)  # by kind of message
    departures: deque[int] = field(default_factory=deque, init=False)

    def _draw(self, packet: Packet, purpose: str = "") -> float:
        """Uniform from 0 to just below 1."""
        name = f"{self.key}/{packet.name}/{purpose}".encode()
        return (int.from_bytes(hashlib.blake2b(name, digest_size=8).digest()) >> 11) / 2**53

    def _strikes(self, packet: Packet) -> bool:
        return self._draw(packet) < self.fault.probability

    def _hold(self, packet: Packet, delay: int) -> list[Packet]:
        packet.due += delay
        if delay:
            packet.delays += ((self.tally, delay),)
        return [packet]

    def delay(self, packet: Packet) -> list[Packet]:
        """delay + jitter·Z, for a Z of mean 0 that is at least −1."""
        fault, draw = self.fault, self._draw(packet)
        jitter = fault.jitter_ns or (0 if fault.distribution == "uniform" else fault.delay_ns)
        offset = round(jitter * _DISTRIBUTIONS[fault.distribution](draw))
        return self._hold(packet, min(max(0, fault.delay_ns + offset), 2 * MAX_DELAY_NS))

    def bandwidth(self, packet: Packet) -> list[Packet]:
        """Messages leave in turn, each taking the time of its bits. A full queue drops the new."""
        departures = self.departures
        while departures and departures[0] <= packet.sent:
            departures.popleft()
        if len(departures) >= self.fault.queue:
            self.tally.injected += 1
            self.tally.lost += 1
            return []
        begins = departures[-1] if departures else packet.sent
        departures.append(begins + math.ceil(1e9 * packet.bits / self.fault.bandwidth))
        return self._hold(packet, departures[-1] - packet.sent)

    def loss(self, packet: Packet) -> list[Packet]:
        """Independent losses, or Gilbert's two states with the asked mean and burst length."""
        share, burst = self.fault.probability, self.fault.burst
        was_losing = self.losing.get(packet.kind)
        if burst == 1 or share == 1 or was_losing is None:
            chance = share
        else:
            chance = 1 - 1 / burst if was_losing else share / (burst * (1 - share))
        self.losing[packet.kind] = is_lost = self._draw(packet) < chance
        if not is_lost:
            return [packet]
        self.tally.injected += 1
        self.tally.bursts += not was_losing
        return []

    def duplicate(self, packet: Packet) -> list[Packet]:
        if not self._strikes(packet):
            return [packet]
        self.tally.injected += 1
        # Earlier faults count it once.
        return [packet, replace(packet, name=f"{packet.name}+{self.key}", delays=(), held_by=None)]

    def reorder(self, packet: Packet) -> list[Packet]:
        if self._strikes(packet):
            packet.held_by = self.tally
        return [packet]

    def corrupt(self, packet: Packet) -> list[Packet]:
        if self._strikes(packet):
            damaged = bytearray(packet.frame)
            place = int(self._draw(packet, "place") * len(damaged))
            damaged[place] ^= 1 + int(self._draw(packet, "bits") * 255)
            packet.frame = bytes(damaged)
            self.tally.injected += 1
        return [packet]

    def partition(self, packet: Packet) -> list[Packet]:
        self.tally.injected += 1
        return []

    def apply(self, packets: list[Packet]) -> list[Packet]:
        act: Callable[[Packet], list[Packet]] = getattr(self, self.fault.kind)
        self.tally.messages += len(packets)
        return [result for packet in packets for result in act(packet)][:MAX_COPIES]


class DelayQueue:
    """Every message that a fault is holding back, in the order in which they come out."""

    def __init__(self) -> None:
        self.overflow = 0
        self._queue: list[tuple[int, int, bool, Packet]] = []
        self._held: dict[Link, list[Packet]] = {}
        self._order = itertools.count()
        self._bytes = 0

    @property
    def deadline(self) -> int | None:
        return self._queue[0][0] if self._queue else None

    def send(self, packet: Packet, effects: Iterable[Effect]) -> None:
        packets = [packet]
        for effect in effects:
            packets = effect.apply(packets)
        for packet in packets:
            if len(self._queue) < MAX_IN_FLIGHT and self._bytes < MAX_BYTES_IN_FLIGHT:
                self._push(packet.due, packet, expiry=False)
                for tally, _ in packet.delays:
                    tally.injected += 1
                    tally.held += 1
            else:
                self.overflow += 1

    def due(self, now: int) -> list[Packet]:
        """The messages that have come out by `now`."""
        out: list[Packet] = []
        while self._queue and self._queue[0][0] <= now:
            _, _, expiry, packet = heapq.heappop(self._queue)
            self._bytes -= len(packet.frame)
            held = self._held.setdefault(packet.link, [])
            if expiry:
                if packet in held:  # nothing came to overtake it
                    held.remove(packet)
                    out.append(packet)
                continue
            for tally, delay in packet.delays:
                tally.count_release(packet, delay + now - packet.due, now)
            if packet.held_by is not None and len(held) < MAX_HELD:
                held.append(packet)
                self._push(now + MAX_HOLD_NS, packet, expiry=True)
                continue
            out.append(packet)
            while held:
                overtaken = held.pop()
                if overtaken.held_by is not None:
                    overtaken.held_by.injected += 1
                out.append(overtaken)
        return out

    def _push(self, when: int, packet: Packet, *, expiry: bool) -> None:
        self._bytes += len(packet.frame)
        heapq.heappush(self._queue, (when, next(self._order), expiry, packet))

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
MAX_DOUBLINGS = 4
MAX_HELD = 256
MAX_HOLD_NS = 10**9

_GROUPS_KEPT = 1024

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
    bursts: int = 0  # those that have ended
    set_back: int = 0
    lost: int = 0
    held: int = 0
    released: int = 0
    released_at: int = 0
    total_delay_ns: int = 0
    total_squared_delay: int = 0
    min_delay_ns: int = 0
    max_delay_ns: int = 0
    bits: Counter[Link] = field(default_factory=Counter)

    def count_release(self, packet: "Packet", now: int) -> None:
        delay_ns = now - packet.reached
        self.min_delay_ns = min(self.min_delay_ns, delay_ns) if self.released else delay_ns
        self.max_delay_ns = max(self.max_delay_ns, delay_ns)
        self.total_delay_ns += delay_ns
        self.total_squared_delay += delay_ns**2
        self.bits[cable(packet.link)] += packet.bits
        self.released, self.released_at = self.released + 1, now


@dataclass(slots=True, eq=False)
class Packet:
    """A message on its way through the faults.

    Attributes:
        kind: The message's type.
        name: Tells it from all others on its link, and decides its draws.
        bits: What it takes of a rate limit.
        group: The same for messages that are of use only together, as a broadcast and its pilot.
        is_signalling: It keeps up a session, and carries neither feedback nor an answer.
        fault: The number of the last fault that it has reached.
        reached: When it did.
        due: When that fault lets it go.
        doublings: How often it, or what it is a copy of, has been duplicated.
    """

    link: Link
    frame: bytes
    kind: str
    name: str
    bits: int
    group: int | None = None
    is_signalling: bool = False
    fault: int = -1
    reached: int = 0
    due: int = 0
    doublings: int = 0


class Backlog:
    """The messages that wait at a rate limit, which takes `length` of them."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._departures: deque[int] = deque()
        self._last_of: dict[str, int] = {}  # the last departure, by kind of message
        self._groups: dict[int, set[str] | None] = {}  # the kinds let in, or None if refused

    def admits(self, packet: Packet) -> bool:
        """The first of a group decides for all, or one kind would always take the last place.

        For the same reason, signalling gets in if none of its own kind is waiting.
        """
        while self._departures and self._departures[0] <= packet.reached:
            self._departures.popleft()
        has_room = len(self._departures) < self._length
        if packet.group is None:
            is_alone = self._last_of.get(packet.kind, 0) <= packet.reached
            return has_room or (packet.is_signalling and is_alone)
        admitted = self._groups.setdefault(packet.group, set() if has_room else None)
        if len(self._groups) > _GROUPS_KEPT:
            del self._groups[next(iter(self._groups))]
        if admitted is None:
            return False
        is_copy = packet.kind in admitted
        admitted.add(packet.kind)
        return has_room or not is_copy

    def add(self, packet: Packet, duration_ns: int) -> int:
        """When it will have left."""
        departure = (self._departures[-1] if self._departures else packet.reached) + duration_ns
        self._departures.append(departure)
        self._last_of[packet.kind] = departure
        return departure


class Effect:
    """Fault `number` on one link. Each kind of fault is a method, which says what goes on.

    Its draws follow from `key` and a message's name alone, so no message can shift another's.
    """

    def __init__(self, number: int, fault: Fault, tally: Tally, key: str) -> None:
        self.number, self.fault, self.tally = number, fault, tally
        self._key = key
        self._losing: dict[str, bool] = {}  # by kind of message
        self._backlog = Backlog(fault.queue)
        self._held: list[Packet] = []

    def apply(self, packet: Packet, now: int) -> list[Packet]:
        """Those that are `due` later must wait until then, and be given to `release`."""
        packet.fault, packet.reached, packet.due = self.number, now, now
        self.tally.messages += 1
        act: Callable[[Packet], list[Packet]] = getattr(self, self.fault.kind)
        return act(packet)

    def release(self, packet: Packet, now: int) -> bool:
        """False if it has been overtaken, and so has gone on already."""
        if self.fault.kind != "reorder":
            self.tally.held -= 1
            self.tally.count_release(packet, now)
        elif packet in self._held:
            self._held.remove(packet)
        else:
            return False
        return True

    def forget(self, packet: Packet) -> None:
        """There is no room for it to wait."""
        if packet in self._held:
            self._held.remove(packet)
        else:
            self.tally.held -= 1

    def delay(self, packet: Packet) -> list[Packet]:
        """delay + jitter·Z, for a Z of mean 0 that is at least −1."""
        fault, draw = self.fault, self._draw(packet)
        jitter = fault.jitter_ns or (0 if fault.distribution == "uniform" else fault.delay_ns)
        offset = round(jitter * _DISTRIBUTIONS[fault.distribution](draw))
        delay = min(max(0, fault.delay_ns + offset), 2 * MAX_DELAY_NS)
        return self._hold(packet, packet.reached + delay)

    def bandwidth(self, packet: Packet) -> list[Packet]:
        """Messages leave in turn, each taking the time of its bits. A full queue drops the new."""
        if not self._backlog.admits(packet):
            self.tally.injected += 1
            self.tally.lost += 1
            return []
        duration = math.ceil(1e9 * packet.bits / self.fault.bandwidth)
        return self._hold(packet, self._backlog.add(packet, duration))

    def loss(self, packet: Packet) -> list[Packet]:
        """Independent losses, or Gilbert's two states with the asked mean and burst length."""
        share, burst = self.fault.probability, self.fault.burst
        was_losing = self._losing.get(packet.kind)
        if burst == 1 or share == 1 or was_losing is None:
            chance = share
        else:
            chance = 1 - 1 / burst if was_losing else share / (burst * (1 - share))
        self._losing[packet.kind] = is_lost = self._draw(packet) < chance
        if not is_lost:
            self.tally.bursts += bool(was_losing)
            return [packet]
        self.tally.injected += 1
        return []

    def duplicate(self, packet: Packet) -> list[Packet]:
        if packet.doublings >= MAX_DOUBLINGS or not self._strikes(packet):
            return [packet]
        self.tally.injected += 1
        packet.doublings += 1
        return [packet, replace(packet, name=f"{packet.name}+{self.number}")]

    def reorder(self, packet: Packet) -> list[Packet]:
        if self._strikes(packet) and len(self._held) < MAX_HELD:
            packet.due += MAX_HOLD_NS
            self.tally.set_back += 1
            self._held.append(packet)
            return [packet]
        overtaken, self._held = self._held[::-1], []
        self.tally.injected += len(overtaken)
        return [packet, *(replace(each, due=packet.due) for each in overtaken)]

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

    def _draw(self, packet: Packet, purpose: str = "") -> float:
        """Uniform from 0 to just below 1."""
        name = f"{self._key}/{packet.name}/{purpose}".encode()
        return (int.from_bytes(hashlib.blake2b(name, digest_size=8).digest()) >> 11) / 2**53

    def _strikes(self, packet: Packet) -> bool:
        return self._draw(packet) < self.fault.probability

    def _hold(self, packet: Packet, due: int) -> list[Packet]:
        packet.due = due
        if due > packet.reached:
            self.tally.injected += 1
            self.tally.held += 1
        else:
            self.tally.count_release(packet, due)
        return [packet]


class DelayQueue:
    """Takes messages through the faults, and keeps those that a fault holds back.

    `effects` gives the faults in force on a link, by their numbers. A message meets each when the
    one before lets it go, if it is in force by then.
    """

    def __init__(self, effects: Callable[[Link], Iterable[Effect]]) -> None:
        self.overflow = 0
        self._effects = effects
        self._queue: list[tuple[int, int, Effect | None, Packet]] = []
        self._order = itertools.count()
        self._bytes = 0

    @property
    def deadline(self) -> int | None:
        return self._queue[0][0] if self._queue else None

    def send(self, packet: Packet, now: int) -> None:
        going = deque([packet])
        while going:
            packet = going.popleft()
            later = (each for each in self._effects(packet.link) if each.number > packet.fault)
            if (effect := next(later, None)) is None:
                self._push(now, None, packet)
                continue
            passed = effect.apply(packet, now)
            going.extendleft(reversed([each for each in passed if each.due <= now]))
            for waiting in (each for each in passed if each.due > now):
                self._push(waiting.due, effect, waiting)

    def due(self, now: int) -> list[Packet]:
        """The messages that have passed every fault by `now`."""
        out: list[Packet] = []
        while self._queue and self._queue[0][0] <= now:
            _, _, effect, packet = heapq.heappop(self._queue)
            self._bytes -= len(packet.frame)
            if effect is None:
                out.append(packet)
            elif effect.release(packet, now):
                self.send(packet, now)
        return out

    def _push(self, when: int, effect: Effect | None, packet: Packet) -> None:
        """With the `effect` that holds it, unless it has passed them all."""
        if effect and (len(self._queue) >= MAX_IN_FLIGHT or self._bytes >= MAX_BYTES_IN_FLIGHT):
            effect.forget(packet)
            self.overflow += 1
            return
        self._bytes += len(packet.frame)
        heapq.heappush(self._queue, (when, next(self._order), effect, packet))

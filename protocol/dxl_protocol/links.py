"""Faults act here on whole messages, without I/O: messages and time in, messages out.

Times are nanoseconds since the run's start.
"""

import hashlib
import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from dxl_protocol.backlog import Backlog
from dxl_protocol.packets import Direction, Link, Packet, Tally, cable
from dxl_protocol.wire.faults import MAX_DELAY_NS, Fault

__all__ = ["DelayQueue", "Direction", "Effect", "Link", "Packet", "Tally", "cable"]

MAX_IN_FLIGHT = 200_000
MAX_BYTES_IN_FLIGHT = 256 * 2**20
MAX_DOUBLINGS = 4
MAX_HELD = 256
MAX_HOLD_NS = 10**9

# Each turns a uniform number into one of mean 0 and at least −1. Pareto's tail index is 3.
_DISTRIBUTIONS: dict[str, Callable[[float], float]] = {
    "uniform": lambda u: 2 * u - 1,
    "exponential": lambda u: -math.log1p(-u) - 1,
    "pareto": lambda u: 2 * (1 - u) ** (-1 / 3) - 3,
}


class Effect:
    """An effect is fault `number` on one link.

    Each kind of fault is a method, which takes a packet and returns those that go on. Its draws
    follow from `key` and a message's name alone, so no message can shift another's.
    """

    def __init__(self, number: int, fault: Fault, tally: Tally, key: str) -> None:
        self.number, self.fault, self.tally = number, fault, tally
        self._key = key
        self._losing: dict[str, bool] = {}  # by kind of message
        self._backlog = Backlog(fault.queue)
        self._held: list[Packet] = []

    def apply(self, packet: Packet, run_time: int) -> list[Packet]:
        """Act on a packet, and return those that go on.

        One that is `due` later must wait until then, and be given to `release`.
        """
        packet.fault, packet.reached, packet.due = self.number, run_time, run_time
        self.tally.messages += 1
        act: Callable[[Packet], list[Packet]] = getattr(self, self.fault.kind)
        return act(packet)

    def release(self, packet: Packet, run_time: int) -> bool:
        """Let a waiting packet go. Returns False if it was overtaken, and so has gone already."""
        if self.fault.kind != "reorder":
            self.tally.held -= 1
            self.tally.count_release(packet, run_time)
        elif packet in self._held:
            self._held.remove(packet)
        else:
            return False
        return True

    def forget(self, packet: Packet) -> None:
        """Give up a packet that this fault holds, because there is no room for it to wait."""
        if packet in self._held:
            self._held.remove(packet)
        else:
            self.tally.held -= 1

    def delay(self, packet: Packet) -> list[Packet]:
        """Hold a packet for delay + jitter·Z, for a Z of mean 0 that is at least −1."""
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
        """Lose packets independently, or by Gilbert's two states with the asked mean and burst."""
        share, burst = self.fault.probability, self.fault.burst
        was_losing = self._losing.get(packet.kind)
        if burst == 1 or share == 1 or was_losing is None:
            chance = share
        elif was_losing:
            chance = 1 - 1 / burst  # that the burst goes on
        else:
            chance = share / (burst * (1 - share))  # that one begins
        self._losing[packet.kind] = is_lost = self._draw(packet) < chance
        if not is_lost:
            if was_losing:
                self.tally.bursts += 1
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
        """Hold a packet back until one that is not struck overtakes it, or for `MAX_HOLD_NS`."""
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
        """Return the packet's random number for this purpose, uniform from 0 to just below 1."""
        name = f"{self._key}/{packet.name}/{purpose}".encode()
        bits = int.from_bytes(hashlib.blake2b(name, digest_size=8).digest())
        return (bits >> 11) / 2**53  # the 53 of its 64 that a float holds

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
    """This queue takes messages through the faults, and keeps those that a fault holds back.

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

    def send(self, packet: Packet, run_time: int) -> None:
        """Take a packet through the faults that it has yet to meet, until one holds it."""
        going = deque([packet])
        while going:
            packet = going.popleft()
            later = (each for each in self._effects(packet.link) if each.number > packet.fault)
            if (effect := next(later, None)) is None:
                self._push(run_time, None, packet)
                continue
            passed = effect.apply(packet, run_time)
            going.extendleft(reversed([each for each in passed if each.due <= run_time]))
            for waiting in (each for each in passed if each.due > run_time):
                self._push(waiting.due, effect, waiting)

    def due(self, run_time: int) -> list[Packet]:
        """Take out the messages that have passed every fault by `run_time`."""
        out: list[Packet] = []
        while self._queue and self._queue[0][0] <= run_time:
            _, _, effect, packet = heapq.heappop(self._queue)
            self._bytes -= len(packet.frame)
            if effect is None:
                out.append(packet)
            elif effect.release(packet, run_time):
                self.send(packet, run_time)
        return out

    def _push(self, when: int, effect: Effect | None, packet: Packet) -> None:
        """Queue a packet with the `effect` that holds it, or with None if it has passed all."""
        if effect and (len(self._queue) >= MAX_IN_FLIGHT or self._bytes >= MAX_BYTES_IN_FLIGHT):
            effect.forget(packet)
            self.overflow += 1
            return
        self._bytes += len(packet.frame)
        heapq.heappush(self._queue, (when, next(self._order), effect, packet))

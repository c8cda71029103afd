"""A `bandwidth` fault makes messages queue. Times are nanoseconds since the run's start."""

from collections import deque

from dxl_protocol.packets import Packet

_GROUPS_KEPT = 1024


class Backlog:
    """A backlog is the messages that wait at a rate limit, which takes `length` of them."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._departures: deque[int] = deque()
        self._last_of: dict[str, int] = {}  # the last departure, by kind of message
        self._groups: dict[int, set[str] | None] = {}  # the kinds let in, or None if refused

    def admits(self, packet: Packet) -> bool:
        """Say whether a packet may join the queue.

        The first of a group decides for all, or one kind would always take the last place. For the
        same reason, signalling gets in if none of its own kind is waiting.
        """
        while self._departures and self._departures[0] <= packet.reached:
            self._departures.popleft()
        has_room = len(self._departures) < self._length
        if packet.group is None:
            is_only_one_of_its_kind = self._last_of.get(packet.kind, 0) <= packet.reached
            return has_room or (packet.is_signalling and is_only_one_of_its_kind)
        admitted = self._groups.setdefault(packet.group, set() if has_room else None)
        if len(self._groups) > _GROUPS_KEPT:
            del self._groups[next(iter(self._groups))]
        if admitted is None:
            return False
        is_copy = packet.kind in admitted
        admitted.add(packet.kind)
        return has_room or not is_copy

    def add(self, packet: Packet, duration_ns: int) -> int:
        """Queue a packet that takes `duration_ns` to send, and return when it will have left."""
        departure = (self._departures[-1] if self._departures else packet.reached) + duration_ns
        self._departures.append(departure)
        self._last_of[packet.kind] = departure
        return departure

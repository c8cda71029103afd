"""An agent pairs each broadcast with channel estimates of the same instant.

The two travel apart, and either may be late, lost, repeated or out of order. A gradient from a
precision and a channel of different instants is biased, enough to do worse than not learning.
"""

from typing import NamedTuple

from dxl_protocol.wire.messages import Broadcast, Pilot

RING = 32  # the most broadcasts, and the most pilots, that wait for their other half


class Received(NamedTuple):
    """This is a broadcast with the time `at` which it arrived, in ns on the agent's own clock."""

    broadcast: Broadcast
    at: int


class FeedbackBuffer:
    """The buffer holds a run's newest complete pair, and a short ring of the newer halves.

    Attributes:
        pair: The newest broadcast that has a pilot, with that pilot.
        newest_pilot: The highest `seq` of the pilots that it has taken.
    """

    def __init__(self) -> None:
        self.pair: tuple[Received, Pilot] | None = None
        self.newest_pilot: int | None = None
        self._floor = 0  # broadcasts below this number are of no more use
        self._newest: Received | None = None
        self._broadcasts: dict[int, Received] = {}
        self._pilots: dict[int, Pilot] = {}

    def add_broadcast(self, received: Received) -> bool:
        """Take a broadcast, and say whether there is a newer pair now."""
        seq = received.broadcast.seq
        if seq < self._floor or seq in self._broadcasts:
            return False
        if self._newest is None or seq > self._newest.broadcast.seq:
            self._newest = received
        for pilot in self._pilots.values():
            if _fits(pilot, received):
                return self._complete(received, pilot)
        self._broadcasts[seq] = received
        if len(self._broadcasts) > RING:
            del self._broadcasts[min(self._broadcasts)]
        return False

    def add_pilot(self, pilot: Pilot, now: int) -> bool:
        """Take a pilot, and say whether there is a newer pair now."""
        if pilot.until is not None and pilot.until < self._floor:
            return False
        self.newest_pilot = max(pilot.seq, self.newest_pilot or 0)
        self._pilots[pilot.seq] = pilot
        if len(self._pilots) > RING:
            del self._pilots[min(self._pilots)]
        for seq in sorted(self._broadcasts, reverse=True):
            if _fits(pilot, received := self._broadcasts[seq]):
                if pilot.seq == pilot.until:  # two halves of one message, which has come only now
                    received = received._replace(at=now)
                return self._complete(received, pilot)
        return False

    def estimate_arrival(self, seq: int, nap_began: int, now: int, period_ns: int) -> int:
        """Estimate when a broadcast arrived during a nap: in step with the one before it."""
        if self._newest is None:
            return nap_began
        in_step = self._newest.at + (seq - self._newest.broadcast.seq) * period_ns
        return min(max(in_step, nap_began), now)

    def skip_backlog(self, until: int, period_ns: int) -> None:
        """Refuse the broadcasts that would have arrived by local time `until`.

        After a stall the sockets deliver old broadcasts as if they were new. Their numbers give
        them away, since broadcast n is made at n periods.
        """
        if self._newest is not None:
            missed = (until - self._newest.at) // period_ns
            self._raise_floor(self._newest.broadcast.seq + missed)

    def _complete(self, received: Received, pilot: Pilot) -> bool:
        self.pair = received, pilot
        self._raise_floor(received.broadcast.seq + 1)
        return True

    def _raise_floor(self, floor: int) -> None:
        """Refuse broadcasts numbered below `floor`, and forget the halves that only they need."""
        if floor > self._floor:
            self._floor = floor
        floor = self._floor
        if self._broadcasts:
            self._broadcasts = {seq: b for seq, b in self._broadcasts.items() if seq >= floor}
        for pilot in [*self._pilots.values()]:
            if pilot.until is not None and pilot.until < floor:
                del self._pilots[pilot.seq]


def _fits(pilot: Pilot, received: Received) -> bool:
    """Say whether a pilot is good for a broadcast's instant, and agrees with it in F and N."""
    broadcast = received.broadcast
    return (
        pilot.seq <= broadcast.seq
        and (pilot.until is None or broadcast.seq <= pilot.until)
        and pilot.estimates.shape[1:-1] == broadcast.precision.shape[:-1]
        and (broadcast.costs is None or _can_price(pilot, broadcast.costs.shape))
    )


def _can_price(pilot: Pilot, costs: tuple[int, ...]) -> bool:
    """Say whether a pilot has the channels to the receivers whose Λ have this shape together."""
    *_, antennas, size = pilot.estimates.shape
    is_whole = costs[-1] == antennas and not costs[-2] % antennas
    return is_whole and pilot.cross is not None and pilot.cross.shape[1:] == (*costs[:-1], size)

"""A message travels a link as a packet, and each fault that it meets counts it in a tally.

Times are nanoseconds since the run's start.
"""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum


class Direction(Enum):
    """A direction is one of the three ways between an agent and its receiver, or the backhaul."""

    BROADCAST = "broadcast"
    DOWN = "down"
    UP = "up"
    BACKHAUL = "backhaul"


Link = tuple[int, Direction]
"""A link is one direction of one slot, or the backhaul from one receiver to another."""

MAX_RECEIVERS = 32


def backhaul_link(sender: int, recipient: int) -> Link:
    return sender * MAX_RECEIVERS + recipient, Direction.BACKHAUL


def backhaul_ends(link: Link) -> tuple[int, int]:
    """Return the sender and the recipient of a link of the backhaul."""
    return divmod(link[0], MAX_RECEIVERS)


def cable(link: Link) -> Link:
    """Return the link whose bit rate this one uses: broadcasts share that of all that goes down."""
    return (link[0], Direction.DOWN) if link[1] is Direction.BROADCAST else link


@dataclass(slots=True, eq=False)
class Packet:
    """A packet is a message on its way through the faults.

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


@dataclass(slots=True)
class Tally:
    """A tally is what one fault was seen to do. Delays and bits count when a message comes out.

    Attributes:
        messages: How many reached the fault.
        injected: How many it acted on. Under `reorder`, those that were in fact overtaken.
        bursts: How many runs of losses have ended.
        set_back: How many `reorder` has made wait, whether or not they were overtaken.
        lost: How many found the queue of a rate limit full.
        held: How many are waiting in a delay or at a rate limit.
        released: How many have come out of those, the last of them at `released_at`.
        total_squared_delay: The sum of their squared delays, in ns².
        bits: How many bits have come out, by `cable`.
    """

    messages: int = 0
    injected: int = 0
    bursts: int = 0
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

    def count_release(self, packet: Packet, run_time: int) -> None:
        delay_ns = run_time - packet.reached
        self.min_delay_ns = min(self.min_delay_ns, delay_ns) if self.released else delay_ns
        self.max_delay_ns = max(self.max_delay_ns, delay_ns)
        self.total_delay_ns += delay_ns
        self.total_squared_delay += delay_ns**2
        self.bits[cable(packet.link)] += packet.bits
        self.released, self.released_at = self.released + 1, run_time

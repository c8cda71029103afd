"""Which slot an agent gets, if it holds none in this run.

An agent whose process has restarted is not new: its id still leads to its slot, through
`Slots.of_agent`. One that returns from an earlier run shows its token, which names its slot.
"""

from typing import NamedTuple

from dxl_protocol.wire.messages import Join, Refusal
from dxl_receiver.plan import EXPERIMENT_BYTES, Plan
from dxl_receiver.slots import Slot, Slots

_FULL = Refusal("full", "The testbed is full: stop another agent, or raise agents.count")
_SIGNS_OF_LIFE = 3


class Place(NamedTuple):
    """The slot that is offered to a joining agent. Any holder must make way.

    `returning` says that it was this agent's in an earlier run, and `continues` that the agent's
    score holds here.
    """

    slot: Slot
    returning: bool = False
    continues: bool = False


class Admission:
    """This finds a place for each join, within the scenario's `[[presence]]` if it has any."""

    def __init__(self, plan: Plan, slots: Slots, run: bytes) -> None:
        self._slots = slots
        self._run = run
        self._fresh = plan.fresh
        self._windows: dict[int, list[tuple[int, int | None]]] = {}
        for numbers, start, stop in plan.presence:
            for number in numbers:
                self._windows.setdefault(number, []).append((start, stop))
        self._stops = sorted({p.stop_ns for p in plan.presence if p.stop_ns}, reverse=True)
        self._claims: dict[int, int] = {}  # a held slot's signs of life when first asked for

    def closing(self, run_time: int) -> list[Slot]:
        """Return the held slots whose time is up."""
        if not self._stops or self._stops[-1] > run_time:
            return []
        self._stops = [stop for stop in self._stops if stop > run_time]
        return [
            slot for slot in self._slots.all if slot.holder and self._opens_in(slot, run_time) != 0
        ]

    def place(
        self, join: Join, key: str | None, run_time: int, *, is_young: bool
    ) -> Place | Refusal | None:
        """Find this agent a slot, or refuse it. None leaves it to ask again.

        A run `is_young` until a lease after its start.
        """
        slots = self._slots
        if slots.knows(join.agent):
            return _FULL  # the id is in use under another key
        own = self._own_place(join, key)
        if join.slot is not None:
            return self._place_by_number(join.slot, own, run_time)
        if own is not None and self._opens_in(own.slot, run_time) == 0:
            holder = own.slot.holder
            # Just after a restart, a newcomer may have got in ahead of the rightful holder.
            outranks = own.returning and is_young and not (holder and holder.arrival.has_a_right)
            if own.slot.is_free or outranks:
                return own
        available = (
            [slot for slot in slots.all if self._opens_in(slot, run_time) == 0]
            if self._windows
            else slots.all
        )
        empty = next((slot for slot in available if slot.holder is None), None)
        # An empty slot is best, and then the one whose holder has been silent for longest.
        offered = empty or min(available, key=lambda slot: slot.lease.attended, default=None)
        return Place(offered) if offered and offered.is_free else _FULL

    def _own_place(self, join: Join, key: str | None) -> Place | None:
        """Return the slot that the agent's token names, if it has one."""
        token = self._slots.claim_in(join, key)
        if token is None:
            return None
        same_run = token.run == self._run
        same_experiment = token.run[:EXPERIMENT_BYTES] == self._run[:EXPERIMENT_BYTES]
        continues = same_run or (same_experiment and not self._fresh)
        return Place(self._slots.all[token.slot], not same_run, continues)

    def _place_by_number(
        self, number: int, own: Place | None, run_time: int
    ) -> Place | Refusal | None:
        """Place an agent that will take only the slot of this number."""
        slots = self._slots
        if number >= len(slots.all):
            last = len(slots.all) - 1
            return Refusal("absent", f"This run has slots 0 to {last}, and so no slot {number}")
        slot = slots.all[number]
        if (wait := self._opens_in(slot, run_time)) != 0:
            return Refusal("closed", f"The scenario has no agent in slot {number} just now", wait)
        holder = slot.holder
        # Before time 0, an agent that would take any slot can still be moved to another.
        if holder is None or slot.is_free or (run_time == 0 and not holder.arrival.by_number):
            self._claims.pop(number, None)
            return own if own and own.slot is slot else Place(slot)
        # Its holder may have just died, so refuse only after more signs of life from that one.
        self._claims.setdefault(number, slot.lease.signs)
        if slot.lease.signs - self._claims[number] < _SIGNS_OF_LIFE:
            return None
        del self._claims[number]
        whose = f" by an agent on {slot.history.host}" if slot.history.host else ""
        if not holder.arrival.by_number:  # no clash: in the next run, it will make way
            return Refusal("full", f"Slot {number} was taken first{whose}, which had no --slots")
        return Refusal("taken", f"slot {number} is taken{whose}: give each host its own --slots")

    def _opens_in(self, slot: Slot, run_time: int) -> int | None:
        """Return the time until the slot opens: 0 if it is open, and None if it never will be."""
        if not self._windows:
            return 0
        windows = self._windows.get(slot.number, ())
        waits = (
            max(0, start - run_time) for start, stop in windows if stop is None or run_time < stop
        )
        return min(waits, default=None)

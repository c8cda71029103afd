"""The faults of one run: which are in force, and what each was seen to do."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from dxl_protocol.links import Direction, Effect, Link, Tally, cable
from dxl_protocol.wire.faults import MAX_FAULTS, Fault
from dxl_protocol.wire.messages import FaultEntry
from dxl_receiver.slots import Slot

_SILENCING = ("crash", "pause", "partition")
_STATE_UNDER = {"crash": "down", "pause": "paused"}


@dataclass(slots=True, eq=False)
class Injection:
    """One fault on its way from `scheduled` through `active` to `over`. Times are run time."""

    number: int
    fault: Fault
    slots: frozenset[int] | range
    by_operator: bool
    state: str = "scheduled"
    began: int | None = None
    ended: int | None = None
    settled: int | None = None
    tally: Tally = field(default_factory=Tally)
    effects: dict[Link, Effect] = field(default_factory=dict)
    awaited: set[int] = field(default_factory=set)
    struck_at: dict[int, int] = field(default_factory=dict)
    struck_for_ns: int = 0
    updates: int = 0
    updates_per_ns: float = 0.0

    def covers(self, link: Link) -> bool:
        slot, direction = link
        way = "up" if direction is Direction.UP else "down"
        return slot in self.slots and self.fault.link in ("both", way)


class Injector:
    """`deadline` is the run time of the next start or stop; `advance` carries them out.

    `revision` rises whenever a fault begins, ends or settles.
    """

    def __init__(self, faults: Iterable[Fault], slots: Sequence[Slot], seed: int) -> None:
        self.all: list[Injection] = []
        self.active: list[Injection] = []
        self.deadline: int | None = None
        self.on_messages = False
        self.revision = 0
        self._slots = slots
        self._seed = seed
        self._effects: dict[Link, list[Effect]] = {}
        self._settling: list[Injection] = []
        for fault in faults:
            self.add(fault, by_operator=False)

    def add(self, fault: Fault, *, by_operator: bool) -> int:
        """Schedule a fault and return its number. ValueError says why it cannot be."""
        count = len(self._slots)
        if len(self.all) >= MAX_FAULTS:
            raise ValueError(f"a run takes at most {MAX_FAULTS} faults")
        if fault.agents is not None and not 0 <= max(fault.agents, default=-1) < count:
            raise ValueError(f"this testbed has agents 0 to {count - 1}: name some of those")
        slots = range(count) if fault.agents is None else frozenset(fault.agents)
        self.all.append(Injection(len(self.all), fault, slots, by_operator))
        self._reschedule()
        return len(self.all) - 1

    def lift(self, numbers: Sequence[int], now: int) -> None:
        for number in numbers:
            if number >= len(self.all):
                raise ValueError(f"there is no fault {number}: `dxl fault list` shows them")
        for injection in (self.all[number] for number in numbers):
            if injection.state == "scheduled":
                injection.state = "over"
            elif injection.state == "active":
                stop = max(now, injection.fault.start_ns + 1)
                injection.fault = replace(injection.fault, stop_ns=stop)
        self._reschedule()

    def advance(self, now: int) -> None:
        self.revision += 1
        changed = []
        for injection in self.all:
            fault = injection.fault
            if injection.state == "scheduled" and fault.start_ns <= now:
                self._begin(injection, now)
            if injection.state == "active" and fault.stop_ns is not None and fault.stop_ns <= now:
                injection.state, injection.ended = "over", now
                injection.effects.clear()
                changed.append(injection)
        self.active = [injection for injection in self.all if injection.state == "active"]
        self.on_messages = any(injection.fault.acts_on_messages for injection in self.active)
        self._effects.clear()
        for injection in changed:
            injection.awaited -= self.under(*_SILENCING)
            self._await(injection, now)
        self._reschedule()

    def under(self, *kinds: str) -> set[int]:
        """The slots that a fault of one of these kinds is on."""
        return {slot for each in self.active if each.fault.kind in kinds for slot in each.slots}

    def clock_rate(self, slot: int) -> float:
        rates = (each.fault.rate for each in self.active if slot in each.slots)
        return min(max(math.prod(rates), 0.01), 100.0)

    def effects(self, link: Link) -> list[Effect]:
        """The faults that a message on this link passes through, in the order of the scenario."""
        if link not in self._effects:
            self._effects[link] = [
                self._effect(injection, link)
                for injection in self.active
                if injection.fault.acts_on_messages and injection.covers(link)
            ]
        return self._effects[link]

    def saw_updates(self, slot: int, count: int, now: int) -> None:
        for injection in self.active:
            if slot in injection.slots:
                injection.updates += count
        if self._settling:
            self._stop_awaiting(slot, now, "over")

    def saw_off_air(self, slot: int, now: int) -> None:
        self._stop_awaiting(slot, now, "active")

    def saw_process(self, slot: int, state: str, now: int) -> None:
        """A supervisor says that this slot's process is running, paused or down."""
        for injection in self.all:
            wanted = _STATE_UNDER.get(injection.fault.kind)
            if wanted is None:
                continue
            if slot in injection.struck_at and state != wanted:
                injection.struck_for_ns += now - injection.struck_at.pop(slot)
            # A short crash may be confirmed only after it is over.
            expected = injection.slots if injection.state == "active" else injection.awaited
            if state == wanted and slot in expected and slot not in injection.struck_at:
                injection.struck_at[slot] = now
                injection.tally.injected += 1

    def saw_clock_rate(self, slot: int) -> None:
        """This slot's agent has confirmed the rate that it was last sent."""
        for injection in self.active:
            if injection.fault.kind == "skew" and slot in injection.slots:
                injection.tally.injected += 1

    def entries(self) -> tuple[FaultEntry, ...]:
        return tuple(FaultEntry(i.number, i.fault, i.state, i.tally.injected) for i in self.all)

    def _begin(self, injection: Injection, now: int) -> None:
        injection.state, injection.began = "active", now
        present = [self._slots[slot] for slot in injection.slots if self._slots[slot].on_air]
        injection.awaited = {slot.number for slot in present}
        injection.updates_per_ns = sum(1 / slot.settings.period_ns for slot in present)
        if injection.fault.stop_ns is None and injection.fault.kind == "crash":
            self._await(injection, now)

    def _await(self, injection: Injection, now: int) -> None:
        """A fault has settled once its agents update again or, gone for good, are off the air."""
        injection.settled = None if injection.awaited else now
        if injection.awaited and injection not in self._settling:
            self._settling.append(injection)

    def _stop_awaiting(self, slot: int, now: int, state: str) -> None:
        for injection in self._settling:
            if injection.state == state:
                injection.awaited.discard(slot)
                if not injection.awaited:
                    injection.settled = now
                    self.revision += 1
        self._settling = [injection for injection in self._settling if injection.awaited]

    def _effect(self, injection: Injection, link: Link) -> Effect:
        if injection.fault.kind == "bandwidth":
            link = cable(link)
        if link not in injection.effects:
            key = f"{self._seed}/{injection.number}/{link[0]}/{link[1].value}"
            injection.effects[link] = Effect(
                injection.number, injection.fault, injection.tally, key
            )
        return injection.effects[link]

    def _reschedule(self) -> None:
        times = (
            each.fault.start_ns if each.state == "scheduled" else each.fault.stop_ns
            for each in self.all
            if each.state != "over"
        )
        self.deadline = min((time for time in times if time is not None), default=None)

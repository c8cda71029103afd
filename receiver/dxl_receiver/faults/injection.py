"""The faults of one run: which are in force, and whom each has struck."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from dxl_protocol.links import Direction, Effect, Link, Tally, cable
from dxl_protocol.packets import backhaul_ends
from dxl_protocol.wire.faults import MAX_FAULTS, Fault
from dxl_protocol.wire.messages import FaultEntry
from dxl_receiver.slots import Slot

_STATE_UNDER = {"crash": "down", "pause": "paused"}


@dataclass(slots=True)
class Integral:
    """The integral over run time of a quantity that changes in steps."""

    _total: float = 0.0
    _level: float = 0.0
    _since: int = 0

    def step(self, change: float, run_time: int) -> None:
        self._total, self._level, self._since = self.until(run_time), self._level + change, run_time

    def until(self, run_time: int) -> float:
        return self._total + self._level * (run_time - self._since)


@dataclass(slots=True, eq=False)
class Injection:
    """An injection is one fault on its way from `scheduled` through `active` to `over`.

    Attributes:
        awaited: The slots whose agents must update again, or go off the air, before it settles.
        holding: The slots whose process it is seen to keep dead or stopped.
        struck: The slots that it has crashed, paused or skewed at any time.
        held_ns: The time for which it has kept processes so, summed over them.
        updates: The updates that its agents made while it was active.
        updates_due: The updates that their timers would have made without it.
        all_on_air: Whether all its agents were still on the air when it ended.
    """

    number: int
    fault: Fault
    slots: frozenset[int] | range
    by_operator: bool
    state: str = "scheduled"
    began_ns: int | None = None
    ended_ns: int | None = None
    settled_ns: int | None = None
    tally: Tally = field(default_factory=Tally)
    effects: dict[Link, Effect] = field(default_factory=dict)
    awaited: set[int] = field(default_factory=set)
    holding: set[int] = field(default_factory=set)
    struck: set[int] = field(default_factory=set)
    held_ns: Integral = field(default_factory=Integral)
    updates: int = 0
    updates_due: Integral = field(default_factory=Integral)
    all_on_air: bool = False

    @property
    def injected(self) -> int:
        """How many messages and agents the fault has struck."""
        return self.tally.injected + len(self.struck)

    @property
    def ended_within_lease(self) -> bool:
        """Whether it silenced agents so briefly that their last covariances stayed on the air."""
        kind, link = self.fault.kind, self.fault.link
        is_silencing = kind == "pause" or (kind == "partition" and link != "down")
        return is_silencing and self.injected > 0 and self.all_on_air

    def covers(self, link: Link) -> bool:
        slot, direction = link
        if direction is Direction.BACKHAUL:
            named = self.fault.receivers
            is_named = named is None or not set(named).isdisjoint(backhaul_ends(link))
            return self.fault.is_on_backhaul and is_named
        way = "up" if direction is Direction.UP else "down"
        return slot in self.slots and self.fault.link in ("both", way)

    def hold(self, slot: int, run_time: int) -> None:
        if slot not in self.holding:
            self.holding.add(slot)
            self.struck.add(slot)
            self.held_ns.step(1, run_time)

    def let_go(self, slot: int, run_time: int) -> None:
        if slot in self.holding:
            self.holding.remove(slot)
            self.held_ns.step(-1, run_time)


class Injector:
    """This begins and ends a run's faults, and follows what they do.

    Each `saw_` method tells it news.

    Attributes:
        deadline: The run time of the next start or stop, which `advance` carries out.
        revision: A count that rises whenever a fault begins, ends or settles.
        halted: The slots that are under a crash or a pause.
        on_messages: Whether any fault on messages is in force.
    """

    def __init__(self, faults: Iterable[Fault], slots: Sequence[Slot], seed: int) -> None:
        self.all: list[Injection] = []
        self.active: list[Injection] = []
        self.halted: set[int] = set()
        self.deadline: int | None = None
        self.on_messages = False
        self.revision = 0
        self._slots = slots
        self._seed = seed
        self._effects: dict[Link, list[Effect]] = {}
        self._settling: list[Injection] = []
        self._processes: dict[int, str] = {}  # the states other than `running`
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
        if fault.is_on_backhaul:
            slots = range(0)
        self.all.append(Injection(len(self.all), fault, slots, by_operator))
        self._reschedule()
        return len(self.all) - 1

    def lift(self, numbers: Sequence[int], run_time: int) -> None:
        """Call off these faults if they are scheduled, or have them stop now if they are active."""
        for number in numbers:
            if number >= len(self.all):
                raise ValueError(f"there is no fault {number}: `dxl fault list` shows them")
        for injection in (self.all[number] for number in numbers):
            if injection.state == "scheduled":
                injection.state = "over"
            elif injection.state == "active":
                stop = max(run_time, injection.fault.start_ns + 1)
                injection.fault = replace(injection.fault, stop_ns=stop)
        self._reschedule()

    def advance(self, run_time: int) -> None:
        """Begin and end the faults that are due by this run time."""
        self.revision += 1
        ended = []
        for injection in self.all:
            fault = injection.fault
            if injection.state == "scheduled" and fault.start_ns <= run_time:
                self._begin(injection, run_time)
            if (
                injection.state == "active"
                and fault.stop_ns is not None
                and fault.stop_ns <= run_time
            ):
                injection.state, injection.ended_ns = "over", run_time
                injection.effects.clear()
                ended.append(injection)
        self.active = [injection for injection in self.all if injection.state == "active"]
        self.halted = self.under(*_STATE_UNDER)
        self.on_messages = any(injection.fault.acts_on_messages for injection in self.active)
        self._effects.clear()
        for injection in ended:
            for slot in injection.holding & self.under(injection.fault.kind):
                injection.let_go(slot, run_time)  # another fault holds it from here on
            agents = {slot for slot in injection.slots if self._slots[slot].holder}
            injection.all_on_air = bool(agents) and all(self._slots[n].on_air for n in agents)
            self._await(injection, agents, run_time)
        self._reschedule()

    def under(self, *kinds: str) -> set[int]:
        """Return the slots that a fault of one of these kinds is on."""
        return {slot for each in self.active if each.fault.kind in kinds for slot in each.slots}

    def clock_rate(self, slot: int) -> float:
        """Return the factor by which active faults skew this slot's clock, from 0.01 to 100."""
        rates = (each.fault.rate for each in self.active if slot in each.slots)
        return min(max(math.prod(rates), 0.01), 100.0)

    def effects(self, link: Link) -> list[Effect]:
        """List the faults that a message on this link passes through, in the scenario's order."""
        if link not in self._effects:
            self._effects[link] = [
                self._effect(injection, link)
                for injection in self.active
                if injection.fault.acts_on_messages and injection.covers(link)
            ]
        return self._effects[link]

    def is_on(self, slot: int) -> bool:
        """Say whether any active fault is on this slot."""
        return any(slot in injection.slots for injection in self.active)

    def saw_departure(self, slot: int, run_time: int) -> None:
        """Note that a slot's agent has left, and is neither waited for nor held any longer."""
        self.saw_process(slot, "running", run_time)
        self._stop_awaiting(slot, run_time, self._settling)

    def saw_on_air(self, slot: Slot, run_time: int) -> None:
        """Note that this slot has just gone on the air, or off."""
        for injection in self.active:
            if slot.number in injection.slots:
                pace = 1 / slot.settings.period_ns
                injection.updates_due.step(pace if slot.on_air else -pace, run_time)
        if not slot.on_air:
            for_good = [each for each in self._settling if each.state == "active"]
            self._stop_awaiting(slot.number, run_time, for_good)

    def saw_updates(self, slot: int, count: int, run_time: int) -> None:
        for injection in self.active:
            if slot in injection.slots:
                injection.updates += count
        if self._settling:
            self._stop_awaiting(slot, run_time, [i for i in self._settling if i.state == "over"])

    def saw_process(self, slot: int, state: str, run_time: int) -> None:
        """Take a supervisor's word that this slot's process is running, paused or down."""
        if state == self._processes.get(slot, "running"):
            return
        self._processes[slot] = state
        for injection in self.all:
            # A short crash may be confirmed only after it is over.
            is_late_news = slot in injection.awaited and slot not in self.halted
            is_its_doing = slot in injection.slots if injection.state == "active" else is_late_news
            if state != _STATE_UNDER.get(injection.fault.kind):
                injection.let_go(slot, run_time)
            elif is_its_doing:
                injection.hold(slot, run_time)

    def saw_clock_rate(self, slot: int) -> None:
        """Note that this slot's agent has confirmed the rate that it was last sent."""
        for injection in self.active:
            if injection.fault.kind == "skew" and slot in injection.slots:
                injection.struck.add(slot)

    def entries(self) -> tuple[FaultEntry, ...]:
        return tuple(FaultEntry(i.number, i.fault, i.state, i.injected) for i in self.all)

    def _begin(self, injection: Injection, run_time: int) -> None:
        injection.state, injection.began_ns = "active", run_time
        present = [self._slots[slot] for slot in injection.slots if self._slots[slot].on_air]
        injection.updates_due.step(sum(1 / slot.settings.period_ns for slot in present), run_time)
        for slot, state in self._processes.items():  # another fault may have got there first
            if slot in injection.slots and state == _STATE_UNDER.get(injection.fault.kind):
                injection.hold(slot, run_time)
        if injection.fault.is_for_good:
            self._await(injection, {slot.number for slot in present}, run_time)

    def _await(self, injection: Injection, slots: set[int], run_time: int) -> None:
        """Have a fault wait for these slots before it counts as settled.

        A fault has settled once its agents update again or, gone for good, are off the air.
        """
        injection.awaited = slots
        injection.settled_ns = None if slots else run_time
        if injection.awaited and injection not in self._settling:
            self._settling.append(injection)

    def _stop_awaiting(self, slot: int, run_time: int, injections: list[Injection]) -> None:
        for injection in injections:
            injection.awaited.discard(slot)
            if not injection.awaited and injection.settled_ns is None:
                injection.settled_ns = run_time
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

"""The receiver's dealings with operators and supervisors. No fault touches these messages."""

from collections import OrderedDict
from dataclasses import replace

from dxl_protocol.wire.messages import FaultReport, FaultRequest, Orders, Refusal, Roster
from dxl_receiver.faults.injection import Injector
from dxl_receiver.faults.outages import Outages
from dxl_receiver.faults.outbox import Outbox
from dxl_receiver.older_peers import as_understood
from dxl_receiver.slots import Slot, Slots

_REMEMBERED_REQUESTS = 256
_LATEST_NS = 2**61
_ROSTER_GRACE_NS = 300_000_000  # a lease may be shorter than the time between rosters


class FaultControl:
    """This takes operators' requests and supervisors' rosters, and orders crashes and pauses.

    `operators` lists the keys that may change faults. Without keys, anyone may. `backhaul` is as in
    `Plan`.
    """

    def __init__(
        self,
        slots: Slots,
        injector: Injector,
        outages: Outages,
        outbox: Outbox,
        operators: frozenset[str] | None,
        period_ns: int,
        backhaul: int,
    ) -> None:
        self._backhaul = backhaul
        self._roster_ticks = _ROSTER_GRACE_NS // period_ns
        self._slots = slots
        self._injector = injector
        self._outages = outages
        self._outbox = outbox
        self._operators = operators
        self._done: OrderedDict[bytes, int | None] = OrderedDict()
        self._pause: set[int] = set()
        self._crash: set[int] = set()

    def supervisors(self) -> list[bytes]:
        holders = (slot.holder for slot in self._slots.all)
        return list(dict.fromkeys(h.supervisor for h in holders if h and h.supervisor))

    def hear_roster(
        self, peer: bytes, key: str | None, roster: Roster, run_time: int
    ) -> list[Slot]:
        """Take a supervisor's roster, and return the slots whose processes it reports down."""
        lists = {"running": roster.running, "paused": roster.paused, "down": roster.down}
        down = []
        for state, agents in lists.items():
            for agent in agents:
                slot = self._slots.of_agent(agent, key)
                if slot is not None and slot.holder is not None:
                    slot.holder.supervisor = peer
                    slot.lease.attend(self._roster_ticks)
                    slot.holder.liveness.saw_report(is_down=state == "down")
                    self._injector.saw_process(slot.number, state, run_time)
                    if state == "down":
                        down.append(slot)
        self._order(peer)
        return down

    def follow_faults(self) -> None:
        """Tell the supervisors at once if a crash or a pause has begun or ended."""
        orders = self._injector.under("pause"), self._injector.under("crash")
        if orders != (self._pause, self._crash):
            self._pause, self._crash = orders
            for peer in self.supervisors():
                self._order(peer)

    def is_allowed(self, key: str | None) -> bool:
        return self._operators is None or key in self._operators

    def carry_out(self, request: FaultRequest, run_time: int) -> Refusal | None:
        """Change the schedule as asked, once for each request id."""
        if request.request in self._done:
            return None
        started = None
        try:
            self._injector.lift(request.lift, run_time)
            if (fault := request.start) is not None:
                if max(fault.start_ns, fault.stop_ns or 0) > _LATEST_NS:
                    raise ValueError("that fault lies too far ahead")
                if fault.is_on_backhaul and max(fault.receivers or (0,)) >= self._backhaul:
                    raise ValueError(
                        f"this run's backhaul joins {self._backhaul} receivers, from 0"
                    )
                stop = None if fault.stop_ns is None else run_time + fault.stop_ns
                fault = replace(fault, start_ns=run_time + fault.start_ns, stop_ns=stop)
                started = self._injector.add(fault, by_operator=True)
        except ValueError as error:
            return Refusal("request", str(error))
        self._done[request.request] = started
        if len(self._done) > _REMEMBERED_REQUESTS:
            self._done.popitem(last=False)
        return None

    def report(self, request: FaultRequest, lease_ns: int) -> FaultReport:
        """Answer a request that has been carried out with the list of the run's faults."""
        entries = as_understood(self._injector.entries(), request)
        started = self._done[request.request]
        return FaultReport(request.request, entries, started, lease_ns, self._backhaul > 0)

    def _order(self, peer: bytes) -> None:
        """Tell one supervisor which of its agents to pause and to crash, and which are deaf."""

        def agents(numbers: set[int]) -> tuple[bytes, ...]:
            holders = (self._slots.all[number].holder for number in sorted(numbers))
            return tuple(h.agent for h in holders if h and h.supervisor == peer)

        orders = Orders(agents(self._pause), agents(self._crash), agents(self._outages.deaf))
        self._outbox.to_peer(peer, orders)

"""What each fault was seen to do, beside what was asked of it."""

from typing import Any

from dxl_protocol.links import Tally
from dxl_protocol.wire.faults import KINDS
from dxl_receiver.faults.injection import Injection
from dxl_receiver.status import FaultStatus, Observed, in_seconds


def fault_status(injection: Injection, run_time: int) -> FaultStatus:
    observed = Observed(
        start=in_seconds(injection.began_ns),
        stop=in_seconds(injection.ended_ns),
        settled=in_seconds(injection.settled_ns),
        injected=injection.injected,
        **_measured(injection, run_time),
    )
    return FaultStatus(
        number=injection.number,
        kind=injection.fault.kind,
        state=injection.state,
        by_operator=injection.by_operator,
        asked=injection.fault,
        observed=observed,
        within_lease=injection.ended_within_lease,
    )


def _measured(injection: Injection, run_time: int) -> dict[str, Any]:
    """Return what was measured for each of the fault's settings, by its key in `Observed`."""
    fault, tally = injection.fault, injection.tally
    takes = KINDS[fault.kind]
    measured: dict[str, float | None] = {}
    if fault.acts_on_messages:
        measured["messages"] = tally.messages
    if "probability" in takes:
        # A message that is set back is injected only once another has overtaken it.
        measured["probability"] = _ratio(max(tally.injected, tally.set_back), tally.messages)
    if "burst" in takes:  # an unfinished burst is not a short one
        measured["burst"] = _ratio(tally.injected, tally.bursts)
    if "delay" in takes or "bandwidth" in takes:
        measured |= _delays(tally)
    if "bandwidth" in takes:
        until = max(injection.ended_ns or run_time, tally.released_at)
        lasted = 0 if injection.began_ns is None else until - injection.began_ns
        measured["bandwidth"] = _ratio(1e9 * max(tally.bits.values(), default=0), lasted)
        measured["lost"] = tally.lost
    if "rate" in takes:
        due = injection.updates_due.until(injection.ended_ns or run_time)
        measured["rate"] = _ratio(injection.updates, due)
    if not takes:
        measured["duration"] = _ratio(injection.held_ns.until(run_time) / 1e9, injection.injected)
        measured["updates"] = injection.updates
    return measured


def _delays(tally: Tally) -> dict[str, float | None]:
    count, total = tally.released, tally.total_delay_ns
    return {
        "delay": _ratio(total / 1e9, count),
        "min_delay": tally.min_delay_ns / 1e9 if count else None,
        "max_delay": tally.max_delay_ns / 1e9 if count else None,
        "std_delay": _ratio((count * tally.total_squared_delay - total**2) ** 0.5 / 1e9, count),
        "held": tally.held,
    }


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None

"""From `[[faults]]` tables to faults, with warnings of what will not be as it was meant."""

from dxl_protocol.wire.faults import BACKHAUL, KINDS, MAX_FAULTS, Fault
from dxl_protocol.wire.fields import WireError
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.values import UNIT_ADVICE, Table, seconds
from dxl_testbed.scenario.model import TIMED_CLOCKS, Scenario


def make_faults(scenario: Scenario, warnings: list[str]) -> tuple[Fault, ...]:
    """Make and check the faults of a scenario whose other values are settled."""
    if len(scenario.faults) > MAX_FAULTS:
        raise InputError(f"a scenario takes at most {MAX_FAULTS} faults")
    faults, agents, duration = [], scenario.agents, scenario.duration
    for number, table in enumerate(scenario.faults):
        name, last = f"faults.{number}", agents.count - 1
        faults.append(fault := make_fault(table, name, warnings))
        if fault.agents and fault.agents[-1] > last:
            raise InputError(f"{name}.agents has {fault.agents[-1]}: agents are 0 to {last}")
        if fault.is_on_backhaul:
            warnings += _check_backhaul(fault, name, scenario)
        if duration is not None and fault.start_ns >= duration:
            warnings.append(f"{name} has no effect: it starts after the run has ended")
        else:
            warnings += long_delay_warnings(fault, f"{name} (delay)", agents.lease, duration)
        if fault.kind == "skew" and agents.clock not in TIMED_CLOCKS:
            warnings.append(f"{name} has no effect: clock {agents.clock} has no timer")
    return tuple(faults)


def _check_backhaul(fault: Fault, name: str, scenario: Scenario) -> list[str]:
    """Raise InputError if the scenario lacks a fault's receivers, and otherwise return warnings."""
    count = scenario.receiver.count
    if count == 1:
        raise InputError(f"{name} is on the backhaul, which needs a receiver.count above 1")
    if fault.receivers and fault.receivers[-1] >= count:
        raise InputError(f"{name}.receivers has {fault.receivers[-1]}: they are 0 to {count - 1}")
    if scenario.receiver.cooperation == "none":
        return [f"{name} has no effect with receiver.cooperation = none, which uses no backhaul"]
    return []


def make_fault(table: Table, name: str, warnings: list[str]) -> Fault:
    values, typed = dict(table), table.model_fields_set
    takes, name = KINDS[values["kind"]], f"{name} ({values['kind']})"
    is_on_backhaul = "link" in takes and values["link"] == BACKHAUL
    if values["agents" if is_on_backhaul else "receivers"] is not None:
        raise InputError(
            f"{name}: on the backhaul a fault takes receivers in place of agents"
            if is_on_backhaul
            else f'{name}: only a message fault with link = "backhaul" takes receivers'
        )
    if "link" not in takes and values["link"] == BACKHAUL:
        raise InputError(f"{name} strikes agents, and only a message fault takes link = backhaul")
    keys = ("kind", "agents", "receivers", "start", "stop", *takes)
    if takes and takes[0] != "link" and takes[0] not in typed:
        raise InputError(f"{name} needs a {takes[0]}")
    warnings += [f"{key} has no effect on {name}" for key in sorted(typed - set(keys))]
    try:
        fault = Fault.from_keys({key: values[key] for key in keys})
    except WireError as error:
        raise InputError(f"{name}: {error}") from None
    if fault.jitter_ns > fault.delay_ns:
        warnings.append(f"{name} has more jitter than delay: delays are cut off at 0")
    return fault


def long_delay_warnings(
    fault: Fault, name: str, lease_ns: int | None, end_ns: int | None = None
) -> list[str]:
    """Warn of a delay that is longer than the lease, or than the fault itself.

    Such a delay was mostly meant in milliseconds.
    """
    ends = [end for end in (fault.stop_ns, end_ns) if end is not None]
    lease_ns = None if fault.is_on_backhaul else lease_ns
    limits = {"the lease": lease_ns, "the fault": min(ends) - fault.start_ns if ends else None}
    passed = [
        f"{what} ({seconds(limit / 1e9)})"
        for what, limit in limits.items()
        if limit is not None and fault.delay_ns > limit
    ]
    if not passed:
        return []
    held = f"{name} holds each message for {seconds(fault.delay_ns / 1e9)}"
    return [f"{held}, longer than {' and '.join(passed)}. {UNIT_ADVICE}"]

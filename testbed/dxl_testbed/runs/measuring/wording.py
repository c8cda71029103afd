"""Faults, outages and figures in words, for the terminal and for pages."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from dxl_protocol.wire.faults import KINDS, SETTINGS, TIMES, Fault
from dxl_receiver.status import AgentStatus, FaultStatus, HostStatus, Outage
from dxl_testbed.inputs.values import seconds, slot_ranges
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.runs.summary import FaultSummary, Summary, WhyNoTime

WITHIN_LEASE = "ended within the lease, so its agents' last covariances stayed on the air"
"""What to say of a pause or a partition that was too short to take anybody off the air."""

_MOST_RANGES_NAMED = 8
_IDLE = 0.01  # of the agents' mean rate
_NO_CONVERGENCE: dict[WhyNoTime | None, str] = {
    "never reached": "not reached: the {it} ends below 99% of {the_best}",
    "too little of the run left": "unknown: too little of the run was left to see the {it} stay",
    "held by a fault": "not reached: agents are still held off the air by a fault",
}


def describe_agents(agents: Sequence[int] | None, noun: str = "agent") -> str:
    """Name some slots, as in `agents 0-2, 5`, or some other things. None stands for all."""
    if agents is None:
        return f"all {noun}s"
    named = slot_ranges(agents)
    if named.count(",") >= _MOST_RANGES_NAMED:
        return f"{len(agents)} {noun}s"
    return f"{noun}{'s' * (len(agents) > 1)} {named}"


def describe_learners(agents: Sequence[AgentStatus]) -> str:
    """Name the learners that ran, as in `auto`, or `auto (agents 0, 1); dxl (agent 2)`."""
    slots: dict[str, list[int]] = {}
    for agent in agents:
        if agent.learner is not None:
            slots.setdefault(agent.learner, []).append(agent.slot)
    if len(slots) == 1:
        return next(iter(slots))
    return "; ".join(f"{name} ({describe_agents(each)})" for name, each in slots.items())


def describe_host(host: HostStatus) -> str:
    """Tell a host's agents, its route and its round trip."""
    route = "connected directly" if host.route == "direct" else "through its login's tunnel"
    text = f"{describe_agents(host.slots)}, {route}"
    if trips := host.round_trip:
        text += f", round trip {seconds(trips.median)} (median; at most {seconds(trips.max)})"
    return text + (f", lost {host.losses} time{'s' * (host.losses > 1)}" if host.losses else "")


def describe_placement(hosts: Sequence[HostStatus]) -> str:
    """Name the hosts with their counts and routes, as in `lab1:10 (tunnel), local:5 (direct)`."""
    return ", ".join(f"{host.name}:{len(host.slots)} ({host.route})" for host in hosts)


def describe_span(start: float, stop: float | None) -> str:
    return f"from {start:.6g} s" + ("" if stop is None else f" to {stop:.6g} s")


def name_fault(fault: Fault) -> str:
    """Name a fault without its times, as in `loss 30% (down) on agents 0, 3`."""
    phrases = (_phrase(key, value / 1e9 if key in TIMES else value) for key, value in _told(fault))
    whom = (fault.receivers, "receiver") if fault.is_on_backhaul else (fault.agents, "agent")
    return f"{' '.join([fault.kind, *phrases])} on {describe_agents(*whom)}"


def describe_fault(fault: Fault) -> str:
    """Describe a fault as it was asked for, with its times."""
    stop = None if fault.stop_ns is None else fault.stop_ns / 1e9
    return f"{name_fault(fault)}, {describe_span(fault.start_ns / 1e9, stop)}"


def name_outage(outage: Outage) -> str:
    whom = describe_agents(outage.agents) if outage.agents else "the receiver"
    return f"{outage.kind} of {whom}" + (
        f" to broadcasts on port {outage.port}" if outage.port else ""
    )


def describe_outage(outage: Outage) -> str:
    stop = outage.stop and round(outage.stop, 2)
    return f"{name_outage(outage)}, {describe_span(round(outage.start, 2), stop)}"


def describe_observed(fault: FaultStatus) -> str:
    """Describe what a fault was seen to do."""
    seen, count = fault.observed, fault.observed.injected
    if not count:
        return "NOTHING INJECTED"
    if seen.messages is not None:
        counted = f"{count} of {seen.messages} messages"
    else:
        counted = f"{count} agent{'s' * (count > 1)}"
    values = ((key, getattr(seen, key, None)) for key, _ in _told(fault.asked))
    phrases = [_phrase(key, value) for key, value in values if value is not None]
    if seen.duration is not None:
        phrases.append(f"for {seconds(seen.duration)}")
    if seen.bandwidth is not None:
        phrases.append("on the busiest link")
        phrases += [f"after {seconds(seen.delay)}"] if seen.delay else []
    elif seen.std_delay and (fault.asked.jitter_ns or fault.asked.distribution != "uniform"):
        phrases.append(f"with deviation {seconds(seen.std_delay)}")
    fates = (seen.lost and f"{seen.lost} lost", seen.held and f"{seen.held} still held")
    return ", ".join(filter(None, [" ".join(phrases), counted, *(f or "" for f in fates)]))


def describe_recovery(fault: FaultSummary, terms: Terms) -> str | None:
    """Tell a fault's time to recover, or why it has none. Older runs do not say why."""
    it, best = terms.words.it, f"the {terms.words.best} on the air"
    aim = f"99% of {best}"
    if fault.share_before is not None:
        aim = f"its level before ({fault.share_before:.1%} of {best})"
    blocking = _name_faults(fault.held_by)
    if fault.time_to_recover is not None:
        step = fault.recovery_resolution
        within = f" (resolution {seconds(step)})" if step else ""
        waited = f"; it waited for agents held by {blocking}" if fault.held_by else ""
        who = "the others recovered" if fault.asked.is_for_good else "recovered"
        return f"{who} in {seconds(fault.time_to_recover)}{within}, to {aim}{waited}"
    if fault.why_no_recovery is None:
        return None
    reasons = {
        "never reached": f"the {it} never reached {aim} to stay",
        "too little of the run left": f"too little of the run was left to see the {it} stay",
        "held by a fault": f"its agents are still held by {blocking}",
        "not over": "it lasted to the end of the run",
        "struck nobody": "it struck nobody",
        "no level before": f"it began too early for the {it} to have a level to return to",
    }
    if fault.observed.settled is None:
        reasons["never reached"] = "never reached, as some of its agents did not update again"
    return f"no time to recover: {reasons[fault.why_no_recovery]}"


def describe_shortfall(fault: FaultSummary, terms: Terms) -> str | None:
    """Tell a fault's shortfall, the span that it covers, and the faults that overlap that."""
    if fault.shortfall is None:
        return None
    has_recovered = fault.time_to_recover is not None and not fault.asked.is_for_good
    until = "its recovery" if has_recovered else "the end of the run"
    text = f"{fault.shortfall:z.4g} {terms.unit_by_time} from its start to {until}"
    if fault.overlaps:
        text += f"; it overlaps {_name_faults(fault.overlaps)}, and each counts all of that time"
    return text


def describe_power_used(run: Summary) -> str | None:
    """Say how much of their power the agents on the air use, if any saves some."""
    used = [agent.power_used or 0 for agent in run.agents if agent.on_air]
    if min(used, default=1) > 1 - 1e-6:
        return None
    rates = (agent.decoded_rate or 0 for agent in run.agents if agent.on_air)
    idle = sum(rate <= _IDLE * run.metrics["sum_rate"] / len(used) for rate in rates)
    text = f"agents use {100 * fmean(used):.3g}% of the power allowed, in the mean"
    return text + (f"; {idle} of {len(used)} send next to nothing" if idle else "")


def describe_figure(run: Summary, name: str) -> str:
    """Word a metric of the whole run, with its unit and resolution, or with why it has no value."""
    value, resolution, terms = run.metrics.get(name), run.resolution.get(name), Terms.of(run)
    if name not in run.metrics:
        return "–"
    if value is None:
        return _NO_CONVERGENCE.get(run.why_no_convergence, "not reached").format(
            it=terms.words.it, the_best="the " * (not terms.is_plain) + terms.words.network_best
        )
    metric = terms.metrics[name]
    text = seconds(value) if metric.unit == "s" else f"{value:{metric.form}} {metric.unit}"
    return f"{text} (resolution {seconds(resolution)})" if resolution else text


def _name_faults(numbers: Sequence[int]) -> str:
    return f"fault{'s' * (len(numbers) > 1)} {slot_ranges(numbers)}"


def _told(fault: Fault) -> list[tuple[str, Any]]:
    """List the settings worth telling: the required one, and any other not at its default."""
    values, keys = fault.by_key(), sorted(KINDS[fault.kind], key=lambda key: key == "link")
    needed = set(keys[:1]) - {"link"}
    return [(k, values[k]) for k in keys if k in needed or values[k] != SETTINGS[k].default]


def _phrase(key: str, value: Any) -> str:
    if key in TIMES:
        value = seconds(value)
    elif key == "bandwidth":
        value = f"{value / 1e6:.4g} Mbit/s" if value >= 1e6 else f"{value / 1e3:.4g} kbit/s"
    elif isinstance(value, float):
        value = f"{100 * value:.3g}%" if key == "probability" else f"{value:.3g}"
    return SETTINGS[key].words.phrase.format(value)

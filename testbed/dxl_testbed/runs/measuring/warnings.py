"""What a user should know before trusting a run's numbers."""

from collections.abc import Iterator, Mapping

from dxl.objective import Optimum
from dxl_receiver.status import AgentStatus, Status
from dxl_testbed.console.advice import how_to_start_afresh
from dxl_testbed.runs.measuring.learners import (
    bypass_warnings,
    harm_warnings,
    substitution_warnings,
)
from dxl_testbed.runs.measuring.overload import Tally, overload_warning
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.runs.measuring.wording import describe_agents
from dxl_testbed.scenario import Experiment
from dxl_testbed.scenario.faults import long_delay_warnings

_SCORES = {
    "resumed": "resumed with what was learned in an earlier run of this experiment, so this run "
    "does not start from uniform. {afresh} declines that",
    "foreign": "kept what was learned in an earlier run, as release 1.0 cannot be told to forget. "
    "Restart or upgrade them, and repeat this run",
}


def live_warnings(experiment: Experiment, status: Status) -> dict[str, str]:
    """Return the warnings that can be told while a live run goes on, each under a lasting key."""
    found = {}
    for score, text in _SCORES.items():
        if slots := [agent.slot for agent in status.agents if agent.score == score]:
            found[score] = f"{describe_agents(slots)} {text.format(afresh=how_to_start_afresh())}"
    steady, deaf = list(_steady(experiment, status)), _deaf(status)
    learning = [(agent, due) for agent, due in steady if agent.updates and agent.slot not in deaf]
    broadcasts = Tally(status.broadcasts, status.broadcasts + status.broadcasts_missed)
    updates = Tally(sum(agent.updates for agent, _ in learning), sum(due for _, due in learning))
    if overload := overload_warning(experiment, broadcasts, updates, len(learning)):
        found["overload"] = overload
    cause = port_advice(status) + (", unless the overload is to blame" if overload else "")
    idle = [agent.slot for agent, due in steady if not agent.updates and due > 20]
    if any(status.time - (status.agents[slot].joined or 0) > 2 for slot in idle):
        found["idle"] = f"{describe_agents(idle)} never updated. {cause}"
    if stopped := sorted(slot for slot in deaf if status.agents[slot].updates):
        found["deaf"] = (
            f"{describe_agents(stopped)} stayed on the air without hearing broadcasts, and so "
            f"stopped learning. {cause}"
        )
    return found


def error_warnings(status: Status) -> list[str]:
    """Word the errors of a run that went on.

    They come first, as other warnings follow from them.
    """
    return [f"an agent could not take part: {error.splitlines()[0]}" for error in status.errors]


def port_advice(status: Status) -> str:
    return f"Broadcasts go out on port {status.port}: check that it is open to the agents' hosts"


def run_warnings(
    experiment: Experiment,
    status: Status,
    live: bool,
    optimum: Optimum,
    means: Mapping[str, float],
) -> list[str]:
    """Warn of whatever makes this run less than the experiment that was asked for."""
    found = substitution_warnings(experiment, status) + harm_warnings(experiment, status, means)
    found += bypass_warnings(status)
    found += [
        f"fault {fault.number} ({fault.kind}) injected nothing"
        for fault in status.faults
        if not fault.observed.injected
        and (experiment.goal.backhaul or not fault.asked.is_on_backhaul)  # the scenario warns
    ]
    if live and not status.errors:
        found += live_warnings(experiment, status).values()
    joined = sum(agent.learner is not None for agent in status.agents)
    if joined < experiment.present:
        found.append(f"only {joined} of {experiment.present} agents ever joined")
    if lost := status.messages.lost_to_overflow:
        found.append(f"{lost} delayed messages did not fit in memory, and were lost")
    terms = Terms.of(experiment)
    if terms.is_certified and optimum.gap > max(1e-4 * terms.is_plain, 1e-5 * optimum.value):
        best = "capacity" if terms.is_plain else "the optimum"
        found.append(f"{best} is certified only to within {optimum.gap:.2g} {terms.unit}")
    if struck := sorted({slot for outage in status.outages for slot in outage.agents}):
        found.append(f"{describe_agents(struck)} had outages that no fault explains")
    if lost_hosts := [host.name for host in status.hosts if host.losses]:
        found.append(f"the login to {', '.join(lost_hosts)} was lost during the run")
    for fault in status.faults:
        if fault.by_operator:
            name, lease = f"fault {fault.number} ({fault.kind})", experiment.scenario.agents.lease
            found += long_delay_warnings(fault.asked, name, lease)
    return [*experiment.warnings, *found]


def _deaf(status: Status) -> set[int]:
    return {slot for each in status.outages if each.kind == "deafness" for slot in each.agents}


def _steady(experiment: Experiment, status: Status) -> Iterator[tuple[AgentStatus, float]]:
    """Yield the agents that nothing has silenced, each with the updates it should have made."""
    faults = (fault.asked for fault in status.faults if fault.observed.start is not None)
    begun = [fault.agents for fault in faults if not fault.is_on_backhaul]
    if None in begun:
        return
    struck = {slot for slots in begun for slot in slots or ()}
    struck |= {slot for each in status.outages if each.kind != "deafness" for slot in each.agents}
    transmitting = [agent for agent in status.agents if agent.on_air]
    turns = len(transmitting) if experiment.scenario.agents.clock == "turns" else 1
    for agent in transmitting:
        if not (agent.restarts or agent.slot in struck):
            period = max(experiment.periods_ns[agent.slot] * turns, 1) / 1e9
            yield agent, (status.time - (agent.joined or 0)) / period

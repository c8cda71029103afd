"""The experiment as a live run turned out, so that its stored scenario repeats it."""

from dataclasses import replace

from dxl_protocol.wire.faults import MAX_FAULTS, Fault
from dxl_receiver.plan import Presence
from dxl_receiver.status import Outage, Status
from dxl_testbed.inputs.limits import MAX_PRESENCE
from dxl_testbed.runs.measuring.learners import learner_that_ran
from dxl_testbed.scenario import Experiment
from dxl_testbed.scenario.learners import table_of


def as_run(
    experiment: Experiment,
    faults: tuple[Fault, ...],
    presence: tuple[Presence, ...],
    status: Status,
) -> Experiment:
    """Return the experiment as a live run turned out.

    It has the operators' faults, outages as faults, who was there, and hosts' own learners.
    """
    scenario, agents = experiment.scenario, experiment.scenario.agents
    if presence and presence != experiment.attendance and len(presence) <= MAX_PRESENCE:
        count = len(presence[0].slots)
        is_plain = presence == (Presence(tuple(range(count))),)
        agents = agents.model_copy(update={"present": count if is_plain else None})
        experiment = replace(experiment, presence=() if is_plain else presence)
    learners = tuple(
        learner_that_ran(experiment, agent) or asked
        for asked, agent in zip(experiment.learners, status.agents, strict=True)
    )
    table = scenario.learner if learners == experiment.learners else table_of(learners)
    outages = (_as_fault(outage) for outage in status.outages if outage.agents)
    return replace(
        experiment,
        scenario=scenario.model_copy(update={"agents": agents, "learner": table}),
        learners=learners,
        faults=(*faults, *outages)[:MAX_FAULTS],
    )


def with_end(experiment: Experiment, status: Status) -> Experiment:
    """Give a run that was to go on for ever the length that it had."""
    broadcasts = status.broadcasts + status.broadcasts_missed
    if experiment.scenario.duration is not None or not broadcasts:
        return experiment
    ended = experiment.scenario.model_copy(update={"duration": broadcasts * experiment.period_ns})
    return replace(experiment, scenario=ended)


def _as_fault(outage: Outage) -> Fault:
    start = round(outage.start * 1000) * 10**6
    stop = outage.stop and max(round(outage.stop * 1000) * 10**6, start + 1)
    span = tuple(outage.agents), start, int(stop) if stop else None
    if outage.kind == "deafness":
        return Fault("partition", *span, link="down")
    return Fault("partition" if outage.kind == "silence" and stop else "crash", *span)

"""What must hold of any radio, whatever the manual says. Who is dead or held is read off the
scenario, and never off the run.
"""

import math

import numpy as np

from dxl_testbed.runs.measuring.evaluator import Evaluator
from support.readings import objectives_columns

# A supervisor names a newcomer to the receiver after 5 ms, and can only then be told to kill it.
INTRODUCTION_NS = 5_000_000


def _is_during(span, time_ns):
    return span.start_ns <= time_ns < (math.inf if span.stop_ns is None else span.stop_ns)


def _under(experiment, kinds, time_ns):
    """The slots that a fault of one of these kinds is on."""
    everyone = range(len(experiment.sizes))
    faults = (f for f in experiment.faults if f.kind in kinds and _is_during(f, time_ns))
    return {slot for f in faults if f.link != "backhaul" for slot in f.agents or everyone}


def dead(experiment, seq):
    """The slots whose processes are dead at this broadcast."""
    time_ns = seq * experiment.period_ns
    return _under(experiment, ["crash"], time_ns) if time_ns > INTRODUCTION_NS else set()


def check_the_dead_add_nothing(experiment, log):
    for seq, slots in enumerate(log.on_air):
        assert not slots & dead(experiment, seq), f"a dead agent is on the air at broadcast {seq}"


def check_what_crashes_cost(experiment, log, run):
    """The value is at most the survivors' optimum, and each crash is charged with the rest."""
    if experiment.scenario.receiver.count > 1:  # only joint decoding bounds what rivals carry
        assert (run.trace["sum_rate"] <= run.trace["capacity"] * (1 + 1e-9)).all()
        return
    evaluator, slots = Evaluator(experiment), np.arange(len(experiment.sizes))
    taken, values = np.zeros(len(log.members)), objectives_columns(run.trace)["value"]
    for seq, members in enumerate(log.members):
        if killed := members & dead(experiment, seq):
            evaluator.members[:] = np.isin(slots, list(members))
            whole = evaluator.optimum(seq, np.isin(slots, list(members)))
            left = evaluator.optimum(seq, np.isin(slots, list(members - killed)))
            most = (left.value + left.gap) * (1 + 1e-6)
            assert values[seq] <= most, f"the dead carry data at broadcast {seq}"
            taken[seq] = (whole.value - most) * experiment.period_ns / 1e9
    assert run.summary["shortfall"] >= taken.sum() - 1e-9, "crashes cost too little"
    for fault, reported in zip(experiment.faults, run.summary["faults"], strict=True):
        if fault.kind == "crash" and reported["observed"]["injected"]:
            during = [_is_during(fault, seq * experiment.period_ns) for seq in range(len(taken))]
            assert reported["shortfall"] >= taken[during].sum() - 1e-9, reported


def check_nobody_recovers_while_held(experiment, log, summary):
    for fault, reported in zip(experiment.faults, summary["faults"], strict=True):
        if fault.stop_ns is None or reported["time_to_recover"] is None:
            continue
        assert reported["observed"]["injected"], f"nobody was struck by {reported}"
        seq = round((fault.stop_ns + 1e9 * reported["time_to_recover"]) / experiment.period_ns)
        agents = log.members[seq] & set(fault.agents or log.members[seq])
        agents = set() if fault.link == "backhaul" else agents
        held = _under(experiment, ["crash", "pause", "partition"], seq * experiment.period_ns)
        assert agents <= log.on_air[seq] - held, f"some of its agents are not back: {reported}"

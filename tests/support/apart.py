"""Two agents that do not disturb each other, so that every figure has a closed form."""

import numpy as np

from dxl_testbed import simulate

# Each agent has two receive antennas to itself, on which water-filling gives log₂ 5.
APART = np.kron(np.eye(2), np.diag([2, 0.5])).reshape(4, 2, 2).swapaxes(0, 1)
BEST = np.log2(5)


def apart(visits, *faults, duration=5, **options):
    """Agent 0 is always there, and agent 1 during the `visits`. Faults strike agent 1."""
    presence = [{"agents": 0}, *({"agents": 1} | visit for visit in visits)]
    scenario = {"duration": duration, "agents": {"clock": "broadcast"}, "presence": presence}
    scenario["faults"] = [{"agents": 1} | fault for fault in faults]
    return simulate(scenario, channels=APART, learner="waterfill", **options)


def on_air(result):
    """The times at which both agents are on the air."""
    return result.trace["time"][result.trace["agents_on_air"] == 2]

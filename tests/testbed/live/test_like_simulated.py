"""A scenario's figures are the same on real processes as in virtual time."""

import numpy as np
import pytest

from dxl_testbed import run, simulate
from support.networks import rayleigh

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::UserWarning")]

PERIOD_S, DURATION_S = 0.04, 5
CHANNELS = rayleigh(0, 4, [3, 3, 3])
FAULTS = {
    "crash": {"kind": "crash", "agents": 0, "start": 1, "stop": 3.5},
    "partition": {"kind": "partition", "agents": 0, "start": 1, "stop": 3.5},
    "delay": {"kind": "delay", "delay": "300ms"},
}


@pytest.mark.parametrize("kind", FAULTS)
def test_the_mean_and_the_shortfall_are_the_same_within_their_spread(kind):
    """The seeds of the simulations give the spread of the agents' clocks.

    Real processes add their own: the time to restart, and the broadcasts that a busy machine
    leaves out. For that long, the rate may be anywhere in its range.
    """
    scenario = {"duration": DURATION_S, "receiver": {"period": PERIOD_S}, "faults": [FAULTS[kind]]}
    scenario["agents"] = {"period": 2 * PERIOD_S, "heartbeat": PERIOD_S, "lease": 1}
    live = run(scenario, channels=CHANNELS).summary
    simulated = [simulate(scenario, channels=CHANNELS, set={"seed": seed}) for seed in range(8)]
    seen = live["faults"][0]["observed"]
    restart_s = seen["settled"] - seen["stop"] if seen["stop"] else 0
    unsure_s = restart_s + (2 + live["broadcasts_missed"]) * PERIOD_S
    unsure = unsure_s * np.ptp(simulated[0].trace["sum_rate"])
    for key, slack in {"shortfall": unsure, "mean_sum_rate": unsure / (DURATION_S / 2)}.items():
        values = [each.summary[key] for each in simulated]
        assert live[key] == pytest.approx(np.mean(values), abs=4 * np.std(values, ddof=1) + slack)

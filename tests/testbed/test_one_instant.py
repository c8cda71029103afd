"""A learner's P, pilots and X are of one instant, whatever happens to the messages."""

import numpy as np
import pytest

import dxl
from dxl_testbed import simulate
from support.networks import water_filling_rate
from support.witness import WITNESS, witnessed

PASSING = {"start": 0.305, "stop": 0.9}
LONG = {"start": 0.2, "stop": 3.505}
FAULTS = {
    "none": [],
    "jitter": [{"kind": "delay", "delay": "40ms", "jitter": "40ms"} | PASSING],
    "loss": [{"kind": "loss", "probability": 0.6, "burst": 3} | PASSING],
    "disorder": [
        {"kind": kind, "probability": 0.3} for kind in ("reorder", "duplicate", "corrupt")
    ],
    "bandwidth": [{"kind": "bandwidth", "bandwidth": "400 kbit/s"} | PASSING],
    "unheard": [{"kind": "partition", "link": "up"} | LONG],
    "paused": [{"kind": "pause"} | LONG, {"kind": "delay", "delay": "60ms", "link": "up"}],
    "restarted": [{"kind": "crash"} | PASSING, {"kind": "delay", "delay": "60ms", "link": "up"}],
}
AGENTS = {
    "broadcast": {"clock": "broadcast"},
    "poisson": {"period": "7ms"},
    "turns": {"clock": "turns"},
    "slow": {"period": "200ms", "heartbeat": "50ms"},
}


def watch(tmp_path, faults, agents, channel=()):
    scenario = {
        "duration": 5,
        "receiver": {"antennas": 3},
        "agents": {"count": 1, "antennas": 2} | agents,
        "channel": dict(channel),
        "learner": {"name": WITNESS, "log": str(tmp_path / "log")},
        "faults": faults,
        "recording": {"trace_every": 100},
    }
    simulate(scenario)
    return witnessed(tmp_path / "log")


@pytest.mark.long
@pytest.mark.parametrize("agents", AGENTS)
@pytest.mark.parametrize("faults", FAULTS)
def test_under_every_fault_and_clock(tmp_path, faults, agents):
    assert len(watch(tmp_path, FAULTS[faults], AGENTS[agents])) >= 4


@pytest.mark.parametrize("faults", ["jitter", "paused"])
def test_on_moving_subcarriers(tmp_path, faults):
    channel = {"model": "jakes", "subcarriers": 3}
    assert max(watch(tmp_path, FAULTS[faults], AGENTS["broadcast"], channel)) > 3


@pytest.mark.parametrize("link", ["down", "up"])
def test_pending_counts_the_answers_of_one_round_trip(tmp_path, link):
    delay = {"kind": "delay", "delay": "35ms", "link": link}
    assert watch(tmp_path, [delay], AGENTS["broadcast"])[:9] == [0, 1, 2, 3, 3, 3, 3, 3, 3]


@pytest.mark.parametrize("delay", ["10ms", "100ms"])
def test_water_filling_alone_has_capacity_however_late_its_feedback(delay):
    scenario = {
        "duration": 1,
        "agents": {"count": 1},
        "faults": [{"kind": "delay", "delay": delay}],
    }
    result = simulate(scenario, learner="waterfill")
    best = water_filling_rate(result.channels[0])
    assert result.summary["mean_sum_rate"] == pytest.approx(best)


def test_minimize_counts_the_answers_that_a_late_gradient_has_not_seen():
    answers, pending = [np.eye(2) / 2], []

    class Counting:
        def update(self, observation):
            np.testing.assert_array_equal(observation.covariance, answers[-1 - observation.pending])
            pending.append(observation.pending)
            answers.append(np.diag([1, len(answers)]) / (1 + len(answers)))
            return answers[-1]

    options = {"steps": 200, "max_delay": 5, "update_probability": 0.7}
    dxl.minimize(lambda x, _: x, 2, learner=lambda _: Counting(), **options)
    assert set(pending) == set(range(6))

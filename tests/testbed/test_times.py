"""A time to converge or to recover means that the rate stayed."""

import json
import shutil

import numpy as np
import pytest

import dxl
from dxl_testbed import load, simulate
from dxl_testbed.runs.replay import replay
from dxl_testbed.runs.stored import Follower

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# The first antenna is far the stronger on each of these, so that its beam has all of capacity.
STRONG, WEAK = np.diag([1.0, 0]), np.diag([0, 1.0])
GAINS = np.diag([2, 0.1]) * np.linspace(1, 1.2, 7)[:, None, None]
AXES = {"static": None, "moving": "time,rx,tx", "ergodic": "sample,rx,tx"}
BLIP = {"kind": "duplicate", "probability": 0.5, "start": 0.8, "stop": 1}


@pytest.fixture(params=AXES)
def scripted(request, tmp_path):
    """Runs one agent that is at capacity but for the spans given, in seconds."""
    axes = AXES[request.param]
    np.save(tmp_path / "h.npy", GAINS if axes else GAINS[0])

    def run(*dips, faults=(BLIP,), duration=5, out=None):
        class Scripted(dxl.Uniform):
            def update(self, observation):
                in_use = observation.time + 0.0101
                return WEAK if any(start <= in_use < stop for start, stop in dips) else STRONG

        scenario = {"duration": duration, "agents": {"clock": "broadcast"}, "faults": list(faults)}
        scenario["channel"] = {"path": tmp_path / "h.npy", "axes": axes or "rx,tx"}
        return simulate(scenario, learner=Scripted, out=out).summary

    return run


def recovery(summary):
    return summary["faults"][0]["time_to_recover"]


def test_a_recovery_that_does_not_last_is_none(scripted):
    assert recovery(scripted((0.8, 1.05), (1.35, 1.81))) == pytest.approx(0.81, abs=0.025)


def test_a_dip_much_later_moves_the_convergence_but_not_the_recovery(scripted):
    summary = scripted((0.8, 1.05), (3, 3.1))
    assert recovery(summary) == pytest.approx(0.05)
    assert summary["time_to_converge"] == pytest.approx(3.1, abs=0.01)


def test_the_next_fault_does_not_undo_a_recovery(scripted):
    faults = [BLIP, BLIP | {"start": 1.5, "stop": 2}]
    assert recovery(scripted((0.8, 1.05), (1.5, 2.2), faults=faults)) == pytest.approx(0.05)


def test_under_a_long_delay_it_must_last_for_longer(scripted):
    delay = {"kind": "delay", "delay": "500ms", "link": "up", "stop": 0.2}
    summary = scripted((0.8, 1.05), (2.4, 2.6), faults=[BLIP, delay], duration=6)
    assert recovery(summary) == pytest.approx(1.6, abs=0.06)


@pytest.mark.parametrize("good_from", [2.99, 2.7])
def test_a_rate_that_is_good_only_just_before_the_end_has_not_stayed(scripted, good_from):
    summary = scripted((0.8, good_from), duration=3)
    assert summary["sum_rate"] == pytest.approx(summary["capacity"], rel=1e-4)
    assert (summary["time_to_converge"], recovery(summary)) == (None, None)


def test_in_a_short_run_it_need_last_only_half_as_long_as_it_took(scripted):
    summary = scripted((0.8, 1.4), duration=1.65)
    assert (summary["time_to_converge"], recovery(summary)) == pytest.approx((1.4, 0.4))


def test_a_run_of_release_1_1_replays_with_the_times_that_it_stored(
    scripted, tmp_path, monkeypatch
):
    monkeypatch.setattr("dxl_testbed.drivers.outcome.__version__", "1.1.0")
    summary = scripted((0.8, 1.05), (1.35, 2.99), duration=3, out=tmp_path / "run")
    summary["time_to_converge"], summary["faults"][0]["time_to_recover"] = 2.99, 0.05
    (tmp_path / "run" / "summary.json").write_text(json.dumps(summary))
    assert replay(tmp_path / "run").broadcasts == 300


def test_a_killed_run_of_release_1_1_goes_on_from_its_checkpoint(tmp_path):
    scenario = {"duration": 3, "agents": {"count": 2}, "faults": [BLIP]}
    whole = simulate(scenario, out=tmp_path / "run").summary
    killed = shutil.copytree(tmp_path / "run", tmp_path / "killed")
    (killed / "summary.json").unlink()
    follower = Follower(killed)
    follower.catch_up()
    follower.analysis.checkpoint(killed)
    stored = json.loads((path := killed / "recording" / "checkpoint.json").read_text())
    course = stored["course"]
    del course["hold"], course["stretch"], course["recoveries"]["0"]["stretch"]
    course |= {"converged": [7, 6, 0.0], "converged_for": 293}
    course["recoveries"]["0"] |= {"found": [104, 103, 0.1], "attempts": [], "is_found": None}
    path.write_text(json.dumps(stored))
    summary = load(killed).summary
    assert (summary["time_to_converge"], recovery(summary)) == (0.07, 0.04)
    assert summary["shortfall"] == whole["shortfall"]

"""A user's own rule, in every mode."""

import os

import pytest

from support.commands import Watch, free_address, sets, summary_of, wait_for
from support.places import EXAMPLES
from support.relay import Relay
from support.witness import WITNESS, witnessed

SCENARIO = EXAMPLES / "own-learner.toml"
BROKEN = """
import numpy as np
class Raises:
    def __init__(self, dim): self.dim = dim
    def update(self, observation):
        print("a learner may print")
        return observation.covariance if self.dim != 3 else 1 / 0
class Infeasible(Raises):
    def update(self, observation): return np.eye(self.dim) / (self.dim if self.dim != 3 else 1)
"""


def test_the_example_runs_simulated_and_live_and_its_run_stands_alone(dxl, tmp_path):
    dxl("simulate", SCENARIO, "--out=simulated")
    summary = summary_of(tmp_path / "simulated")
    assert summary["sum_rate"] >= 0.999 * summary["capacity"]
    command = dxl.start("run", "simulated/scenario.toml", "--out=live", "--set=duration=forever")
    assert Watch(tmp_path / "live").learned(8)["agents"][0]["learner"] == "Momentum"
    command.stop()
    (tmp_path / "live" / "learner.py").write_text("raise SystemExit('replay ran the learner')")
    dxl("replay", "live")


def test_another_host_must_name_the_file_itself_and_gets_the_parameters(dxl, tmp_path):
    address = free_address()
    options = sets(duration="forever", agents__count=1, learner__step=0)
    dxl.start("receiver", SCENARIO, "--bind", address, "--out=run", *options)
    assert "--learner FILE.py:CLASS" in dxl("agent", "--connect", address, status=2).stderr
    dxl.start("agent", "--connect", address, f"--learner={EXAMPLES / 'my_learner.py'}:Momentum")
    summary = Watch(tmp_path / "run").until(lambda s: s["agents"][0]["updates"] > 10)
    assert summary["sum_rate"] == pytest.approx(summary["uniform_rate"])  # as step = 0 implies


@pytest.mark.long
@pytest.mark.parametrize("mode", ["run", "simulate"])
@pytest.mark.parametrize(
    ("rule", "cause"), [("Raises", "ZeroDivisionError"), ("Infeasible", "trace 3")]
)
def test_a_failing_rule_ends_the_run_with_its_slot_and_traceback(dxl, tmp_path, mode, rule, cause):
    (tmp_path / "broken.py").write_text(BROKEN)
    options = sets(duration=3600, agents__antennas="[2,3]", learner__name=f"broken.py:{rule}")
    said = dxl(mode, "--out=run", *options, status=1).stderr
    assert "the learner in slot 1 failed:\nTraceback" in said
    assert cause in said
    assert summary_of(tmp_path / "run")["ended"] == "failed"


def test_an_installed_rule_is_found_by_its_entry_point(dxl, tmp_path):
    metadata = tmp_path / "site" / "mine-1.0.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[dxl.learners]\nmomentum = my_learner:Momentum\n")
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(metadata.parent), str(EXAMPLES)])
    }
    options = sets(duration="forever", agents__count=2, learner__name="momentum")
    dxl.start("run", "--out=run", *options, env=environment)
    assert Watch(tmp_path / "run").learned(2)["agents"][0]["learner"] == "momentum"


@pytest.mark.long
@pytest.mark.parametrize(
    ("delay_s", "faults", "least"),
    [(0, "[]", 0), (0.025, "[]", 3), (0, "[{kind='loss',probability=0.5}]", 1)],
    ids=["near", "far", "lossy"],
)
def test_p_and_x_are_of_one_instant_on_real_links(dxl, tmp_path, delay_s, faults, least):
    log = tmp_path / "log"
    options = sets(duration="forever", agents__count=1, agents__period="5ms", faults=faults)
    options += sets(learner__name=WITNESS, learner__log=log)
    receiver = dxl.start("receiver", "--bind", free_address(), "--out=run", *options)
    with Relay(receiver.address(), delay_s=delay_s) as relay:
        dxl.start("agent", "--connect", relay.address, "--learner", WITNESS)
        wait_for(lambda: len(witnessed(log)) > 200, "200 updates")
    assert max(witnessed(log)) >= least


def test_a_run_whose_host_chose_a_built_in_learner_replays_and_repeats(dxl, tmp_path):
    address, options = free_address(), sets(duration=0.5, agents__count=1, learner__memory=0)
    receiver = dxl.start("receiver", SCENARIO, "--bind", address, "--out=run", *options)
    dxl("agent", "--connect", address, "--learner=auto")
    assert "agent 0 ran auto, which their host chose" in receiver.finish().stderr
    dxl("replay", "run")
    dxl("simulate", "run", "--out=again")
    assert summary_of(tmp_path / "again")["agents"][0]["learner"] == "auto"

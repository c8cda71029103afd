"""A release's examples/, on today's code."""

import subprocess
import sys

import pytest

from releases.results import assert_same, simulated
from support.commands import PATIENCE_S, Watch, free_address, sets, summary_of

pytestmark = pytest.mark.releases


def test_each_scenario_simulates_to_the_same_results(release, old, dxl, tmp_path):
    then, now = {}, {}
    for path in release.scenarios():
        # The default learners improve between releases. The paper's, and a user's own, do not.
        same = [] if "[learner]" in path.read_text() else sets(learner__name="dxl")
        then[path.stem] = simulated(old, tmp_path / "then" / path.stem, path, *same)
        now[path.stem] = simulated(dxl, tmp_path / "now" / path.stem, path, *same)
    assert_same(then, now, release.version)


def test_each_scenario_runs_live(release, dxl, tmp_path):
    for path in release.scenarios():
        command = dxl.start("run", path, f"--out={path.stem}", *sets(duration="forever"))
        Watch(tmp_path / path.stem).until(
            lambda s: s["sum_rate"] > s["uniform_rate"] and all(a["updates"] for a in s["agents"]),
            f"every agent of {path.name} to learn",
        )
        command.stop()
        assert summary_of(tmp_path / path.stem)["ended"] == "interrupted"


def test_each_script_runs_and_passes_its_own_checks(release, tmp_path):
    scripts = [path for path in release.examples.glob("*.py") if path.name != "wire_agent.py"]
    assert scripts
    for path in sorted(scripts):
        subprocess.run([sys.executable, path], cwd=tmp_path, check=True, timeout=PATIENCE_S)


def test_the_wire_agent_and_the_own_learner_reach_capacity_together(release, dxl, tmp_path):
    address, options = free_address(), sets(duration="forever", agents__antennas="[4,4]")
    receiver = dxl.start("receiver", "--bind", address, "--out=run", *options)
    rule = f"{release.examples / 'my_learner.py'}:Momentum"
    dxl.start("agent", "--connect", address, "--learner", rule)
    script = [sys.executable, release.examples / "wire_agent.py", *address.split(":")]
    with subprocess.Popen(script) as agent:
        try:
            summary = Watch(tmp_path / "run").learned(2)
            receiver.stop()
            assert agent.wait(PATIENCE_S) == 0
        finally:
            agent.kill()
    assert summary["uniform_rate"] < 0.95 * summary["capacity"]
    assert "Momentum" in [agent["learner"] for agent in summary["agents"]]

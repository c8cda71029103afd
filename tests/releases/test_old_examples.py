"""A release's examples/, on today's code. It runs one that several releases share only once."""

import subprocess
import sys

import pytest

from releases.history import RELEASES
from releases.results import assert_same, simulated
from support.commands import PATIENCE_S, Watch, free_address, sets, summary_of

pytestmark = pytest.mark.releases


def contents(path):
    """An example's name and bytes, with those of each module beside it that it names."""
    text = path.read_text()
    modules = [each for each in sorted(path.parent.glob("*.py")) if each.stem in text]
    return tuple((each.name, each.read_bytes()) for each in (path, *modules))


@pytest.fixture
def is_new(release, installed):
    """Tells whether an example of the release differs from those of all earlier ones."""
    versions = list(RELEASES)
    earlier = map(installed, versions[: versions.index(release.version)])
    paths = [path for each in earlier for path in each.examples.iterdir() if path.is_file()]
    known = set(map(contents, paths))
    return lambda path: contents(path) not in known


@pytest.fixture(scope="session")
def todays_results():
    """What today's code has made of each scenario so far, by its `contents`."""
    return {}


def test_each_scenario_simulates_to_the_same_results(release, old, dxl, todays_results, tmp_path):
    then, now = {}, {}
    for path in release.scenarios():
        # The default learners improve between releases. The paper's, and a user's own, do not.
        same = [] if "[learner]" in path.read_text() else sets(learner__name="dxl")
        then[path.stem] = simulated(old, tmp_path / "then" / path.stem, path, *same)
        if (key := contents(path)) not in todays_results:
            todays_results[key] = simulated(dxl, tmp_path / "now" / path.stem, path, *same)
        now[path.stem] = todays_results[key]
    assert_same(then, now, release.version)


def test_each_scenario_runs_live(release, is_new, dxl, tmp_path):
    for path in filter(is_new, release.scenarios()):
        command = dxl.start("run", path, f"--out={path.stem}", *sets(duration="forever"))
        Watch(tmp_path / path.stem).until(
            lambda s: s["sum_rate"] > s["uniform_rate"] and all(a["updates"] for a in s["agents"]),
            f"every agent of {path.name} to learn",
        )
        command.stop()
        assert summary_of(tmp_path / path.stem)["ended"] == "interrupted"


def test_each_script_runs_and_passes_its_own_checks(release, is_new, tmp_path):
    scripts = [path for path in release.examples.glob("*.py") if path.name != "wire_agent.py"]
    assert scripts
    for path in filter(is_new, sorted(scripts)):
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

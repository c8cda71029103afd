"""Runs of a release that last long enough for everything to happen, replayed by today's code.

Their rates converge, their faults end and are recovered from, and their ergodic probes pause.
"""

import json
import shutil
import subprocess

import pytest

import dxl_testbed
from dxl_testbed.runs.recording.records import DamageError
from dxl_testbed.runs.replay import replay
from releases.results import assert_same
from support.commands import PATIENCE_S, sets, summary_of, wait_for

pytestmark = pytest.mark.releases

# Rows of the trace are so far apart that the shortfall rests on the probes between them.
BASE = {
    "duration": 8,
    "receiver": {"antennas": 3},
    "agents": {"count": 3, "antennas": 2, "power_db": 5, "lease": "200ms"},
    "recording": {"trace_every": 100},
}
FAULTS = [
    {"kind": "partition", "agents": [0], "start": 2, "stop": 3},
    {"kind": "crash", "agents": [1], "start": 2.5, "stop": 3.5},
]
JAKES = {"model": "jakes", "speed_kmh": 0.5}
FAST = {"model": "fast", "correlation": 0.9}
TIME_AXIS = {"path": "moving.npy", "axes": "time,user,rx,tx", "time_step": "3s"}
SAMPLE_AXIS = {"path": "moving.npy", "axes": "sample,user,rx,tx"}
PRESENCE = [{"agents": [0, 1]}, {"agents": [2], "start": 2, "stop": 4}]
CAPPED = BASE["recording"] | {"max_mb": 0.1}

# Each kind has the first release that can run it, and what it changes in the scenario.
KINDS = {
    "static-faults": ("1.0.0", {"faults": FAULTS}),
    "jakes-faults": ("1.0.0", {"channel": JAKES, "faults": FAULTS}),
    "time-axis-faults": ("1.0.0", {"channel": TIME_AXIS, "faults": FAULTS}),
    "fast": ("1.0.0", {"channel": FAST}),
    "fast-faults": ("1.0.0", {"channel": FAST, "faults": FAULTS}),
    "capped": ("1.0.0", {"channel": FAST, "faults": FAULTS, "recording": CAPPED}),
    "sample-axis": ("1.1.0", {"channel": SAMPLE_AXIS}),
    "sample-axis-faults": ("1.1.0", {"channel": SAMPLE_AXIS, "faults": FAULTS}),
    "subcarriers": ("1.1.0", {"channel": {"subcarriers": 2}, "faults": FAULTS}),
    "fast-subcarriers": ("1.1.0", {"channel": FAST | {"subcarriers": 2}}),
    "presence": ("1.1.0", {"presence": PRESENCE}),
    "fast-presence": ("1.1.0", {"channel": FAST, "presence": PRESENCE}),
}

SIMULATE = """
import json, sys
import dxl_testbed
for name, scenario in json.load(sys.stdin).items():
    dxl_testbed.simulate(scenario, out=name)
"""
LOAD = "import json, sys, dxl_testbed; print(json.dumps(dxl_testbed.load(sys.argv[1]).summary))"


@pytest.fixture(scope="session")
def long_runs(release, channel_files, tmp_path_factory):
    """A folder with a run of each kind that the release has. One process makes them all."""
    folder = tmp_path_factory.mktemp("long")
    shutil.copy(channel_files / "moving.npy", folder)
    scenarios = {
        kind: BASE | changes
        for kind, (since, changes) in KINDS.items()
        if release.is_at_least(since)
    }
    subprocess.run(
        [release.python, "-c", SIMULATE],
        input=json.dumps(scenarios).encode(),
        cwd=folder,
        check=True,
        timeout=2 * PATIENCE_S,
    )
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_a_sound_run_replays(kind, release, long_runs):
    release.skip_before(KINDS[kind][0])
    replayed, summary = replay(long_runs / kind), summary_of(long_runs / kind)
    assert replayed.dropped + replayed.broadcasts == 800
    assert (replayed.dropped > 0) == (kind == "capped")
    if release.is_at_least("1.1.0") and summary["ergodic_draws"]:
        assert summary["resolution"]["shortfall"] == 1, "probes must pause from one row to the next"
        assert all(fault["time_to_recover"] for fault in summary["faults"])


@pytest.mark.parametrize("figure", ["shortfall", "time_to_converge", "time_to_recover"])
@pytest.mark.parametrize("kind", ["static-faults", "sample-axis-faults"])
def test_a_damaged_figure_is_caught(kind, figure, release, long_runs, tmp_path):
    release.skip_before(KINDS[kind][0])
    if figure != "time_to_recover":
        release.skip_before("1.1.0")
    run = shutil.copytree(long_runs / kind, tmp_path / "run")
    summary = summary_of(run)
    figures = summary["faults"][0] if figure == "time_to_recover" else summary
    figures[figure] += 0.01
    (run / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(DamageError, match=f"{figure} is stored as"):
        replay(run)


@pytest.mark.parametrize("kind", ["fast-faults", "capped"])
def test_a_killed_run_replays_and_goes_on_from_its_checkpoint(kind, release, long_runs, old):
    """It is killed after its faults, and must load with the figures that its release gives it."""
    run, scenario = old.folder / "run", long_runs / kind / "scenario.toml"
    command = old.start("simulate", scenario, "--out=run", *sets(duration="1000s"))
    trace = run / "trace.csv"
    wait_for(lambda: trace.exists() and trace.read_text().count("\n") > 8, "rows of the trace")
    command.process.kill()
    command.process.wait()
    assert (run / "recording" / "checkpoint.json").exists() == release.is_at_least("1.1.0")
    assert replay(run).ended == "killed"
    then = json.loads(subprocess.check_output([release.python, "-c", LOAD, run], cwd=old.folder))
    assert_same(then, dxl_testbed.load(run).summary, f"{release.version}/{kind}/summary.json")

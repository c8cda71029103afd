"""Run folders that a release wrote."""

import shutil

import numpy as np
import pytest

import dxl_testbed
from releases.results import assert_same, simulated, table
from support.commands import Watch, is_gone, sets, summary_of, wait_for

pytestmark = pytest.mark.releases

KINDS = ["simulated", "live", "killed", "channel-file", "own-learner"]


@pytest.fixture(scope="session")
def stored(release, channel_files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    inputs = folder / "inputs"
    shutil.copytree(release.examples, inputs)
    shutil.copy(channel_files / "moving.npy", inputs)
    with release.commands(folder) as old:
        old("simulate", "inputs/storm.toml", "--out=simulated")
        old("simulate", "inputs/own-learner.toml", "--out=own-learner", *sets(duration=1))
        file = sets(channel__path="inputs/moving.npy", channel__axes="time,user,rx,tx")
        old("simulate", "--out=channel-file", *file, *sets(duration=1))
        old("run", "inputs/bad-links.toml", "--out=live", *sets(duration=1))

        command = old.start("run", "--out=killed", *sets(duration="forever", agents__count=3))
        Watch(folder / "killed").learned(3)
        trace = folder / "killed" / "trace.csv"
        wait_for(lambda: trace.exists() and trace.read_text().count("\n") > 3, "rows of the trace")
        family = command.descendants()
        command.process.kill()
        command.process.wait()
        wait_for(lambda: all(map(is_gone, family)), "its children to end")
        assert not (folder / "killed" / "summary.json").exists()
    shutil.rmtree(inputs)  # a run's folder stands alone
    return folder


@pytest.fixture(params=KINDS)
def run(request, stored, tmp_path):
    return shutil.copytree(stored / request.param, tmp_path / request.param)


def test_it_loads_with_the_values_that_were_stored(release, run):
    result = dxl_testbed.load(run)
    for name, cells in table(run / "trace.csv").items():
        # The recording of a killed run goes on past its trace.
        column = result.trace[name][: len(cells) if run.name == "killed" else None]
        np.testing.assert_allclose(column, np.array(cells, float), 1e-8, 1e-4, err_msg=name)
    if run.name == "killed":
        assert (result.summary["ended"], result.summary["agents_on_air"]) == ("killed", 3)
        return
    assert_same(summary_of(run), result.summary, f"{release.version}/{run.name}/summary.json")
    with np.load(run / "result.npz") as file:
        for slot in range(len(result.summary["agents"])):
            np.testing.assert_array_equal(result.channels[slot], file[f"H_{slot}"])
            np.testing.assert_array_equal(result.covariances[slot], file[f"Q_{slot}"])


def test_it_replays_and_gives_a_report(run, dxl):
    dxl("replay", run)
    dxl("report", run)
    assert (run / "report.html").stat().st_size
    assert (run / "figures" / "rate.png").stat().st_size


def test_its_scenario_repeats_what_the_release_makes_of_it(release, run, old, dxl, tmp_path):
    scenario = [run / "scenario.toml", *(sets(duration=1) if run.name == "killed" else [])]
    scenario += [] if run.name == "own-learner" else sets(learner__name="dxl")
    then, now = (
        simulated(old, tmp_path / "then", *scenario),
        simulated(dxl, tmp_path / "now", *scenario),
    )
    assert_same(then, now, f"{release.version}/{run.name}")

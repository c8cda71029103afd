"""Which live runs a sweep keeps, and how it shows the others."""

import json
import shutil

import numpy as np
import pytest

from dxl_testbed import simulate
from dxl_testbed.runs.summary import Summary
from dxl_testbed.scenario import load_experiment
from dxl_testbed.studies.sweep.spoilage import spoilage
from releases.results import table
from support.commands import sets
from support.places import ROOT
from support.plots import bands

SCENARIO = {
    "duration": 4,
    "agents": {"count": 3, "antennas": 1},
    "presence": [{"agents": 0}, {"agents": 1, "stop": 1}, {"agents": 2, "start": 2}],
    "faults": [{"kind": "crash", "start": 0.5, "stop": 3.5}],
}


@pytest.fixture(scope="module")
def summary():
    return simulate(SCENARIO).summary


def judged(summary, outages=(), slot=0, **changes):
    agents = [each | changes if each["slot"] == slot else each for each in summary["agents"]]
    listed = [dict(zip(("kind", "agents", "start", "stop"), each, strict=True)) for each in outages]
    run = Summary.read(summary | {"outages": listed, "agents": agents, "broadcasts_missed": 80})
    return spoilage(run, load_experiment(SCENARIO))


def test_neither_the_scenarios_own_faults_nor_a_slow_machine_spoil_a_run(summary):
    assert judged(summary, [("stall", [], 1, 1.3)], slot=2, joined=2.4) == ""


@pytest.mark.parametrize("kind", ["silence", "restart", "deafness"])
def test_an_outage_of_an_agent_spoils_it(summary, kind):
    assert f"{kind} of agent 0" in judged(summary, [(kind, [0], 1, 3)])


def test_so_do_long_stalls_and_an_agent_that_leaves_or_is_replaced(summary):
    assert "stall" in judged(summary, [("stall", [], 1, 1.3), ("stall", [], 2, 2.3)])
    assert "agent 0 left" in judged(summary, in_network=False)
    assert "agent 0 left" in judged(summary, joined=1.5)
    assert "agent 2 left" in judged(summary, slot=2, joined=None, in_network=False)


def test_so_does_a_lost_login_whose_agents_leases_outlast_the_run(summary):
    host = {"name": "lab1", "slots": [0], "route": "tunnel", "round_trip": None, "version": None}
    assert judged(summary | {"hosts": [host | {"losses": 0}]}) == ""
    assert judged(summary | {"hosts": [host | {"losses": 1}]}) == "the login to lab1 was lost"


def test_a_spoiled_run_is_marked_and_in_no_mean():
    samples, spoiled = {("1",): [90, 92], ("2",): [80], ("3",): []}, {("2",): [99], ("3",): [98]}
    figure = bands(["delay"], samples, spoiled=spoiled)
    (axes,) = figure.axes
    mean, *marks = axes.lines
    assert mean.get_ydata() == pytest.approx([91, 80, float("nan")], nan_ok=True)
    assert [tuple(mark.get_xydata()[0]) for mark in marks] == [(2, 99), (3, 98)]
    band = np.concatenate([path.vertices for path in axes.collections[0].get_paths()])
    assert set(band[:, 0]) == {1}  # one seed has no confidence interval
    assert "outage spoiled" in figure.heading


def test_a_spoiled_run_that_release_1_1_kept_is_done_again(dxl, tmp_path):
    out = shutil.copytree(ROOT / "tests/fixtures/release-1.1/live-sweep", tmp_path / "sweep")
    path = out / "runs" / "3_seed-1" / "summary.json"
    outage = {"kind": "restart", "agents": [0], "start": 0.1, "stop": 0.15}
    path.write_text(json.dumps(json.loads(path.read_text()) | {"outages": [outage]}))
    options = sets(duration=0.2, agents__count=1, agents__antennas=2, receiver__antennas=2)
    dxl("sweep", "--live", "--out=sweep", "--vary=agents.power_db=0,3", *options)
    assert table(out / "results.csv")["folder"] == ["runs/0_seed-1", "runs/3_seed-1_try-2"]


def test_a_point_between_spoiled_ones_still_shows_its_interval():
    samples = {("1",): [50.0], ("2",): [49.0, 51.0], ("3",): []}
    (axes,) = bands(["delay"], samples, spoiled={("3",): [10.0]}).axes
    ((_, _, (bars,)),) = axes.containers
    (ends,) = bars.get_segments()
    assert ends.ravel() == pytest.approx([2, 50 - 12.706, 2, 50 + 12.706], abs=1e-3)  # Student's t

"""A sweep's curves and distributions, against the single runs that they are made of."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dxl_testbed import load, simulate
from dxl_testbed.runs.measuring.metrics import TRACED
from dxl_testbed.studies.sweep.details import Details
from dxl_testbed.studies.sweep.ensembles import mean_curve
from dxl_testbed.views.labels import Names
from dxl_testbed.views.plots.bands import Titles
from dxl_testbed.views.plots.ensembles import curves_figure
from support.commands import sets
from support.places import ROOT
from support.plots import read_pdf


def single_runs(seeds, **settings):
    with warnings.catch_warnings(action="ignore"):
        return [simulate(set=settings | {"seed": seed}) for seed in seeds]


@pytest.mark.long
def test_a_curve_is_the_mean_of_single_runs_also_after_resuming_without_traces(dxl, tmp_path):
    (tmp_path / "cut.toml").write_text(
        'duration = 0.8\n[agents]\ncount = 3\nclock = "broadcast"\nlease = 0.1\n'
        '[[faults]]\nkind = "partition"\nagents = [0]\nstart = 0.2\nstop = 0.5'
    )
    sweep = ["sweep", "cut.toml", "--out=s", "--vary=feedback.gradient_error=0,1"]
    dxl(*sweep, "--seeds=2")
    first, second, *_ = (tmp_path / "s" / "traces").iterdir()
    first.unlink()
    second.write_bytes(second.read_bytes()[:100])
    said = dxl(*sweep, "--seeds=3", "--curve=share", "--curve=gap", "--against=updates").stderr
    assert "4 runs to do; 2 were done before" in said

    scenario, noisy = tmp_path / "cut.toml", {"feedback.gradient_error": 1}
    with warnings.catch_warnings(action="ignore"):
        traces = [simulate(scenario, set=noisy | {"seed": seed}).trace for seed in (1, 2, 3)]
    shares = [100 * trace["sum_rate"] / trace["network_capacity"] for trace in traces]
    for name, samples, most in (("share", shares, 100), ("gap", [t["gap"] for t in traces], None)):
        table = pd.read_csv(tmp_path / "s" / f"curve-{name}.csv")
        assert list(table) == ["feedback.gradient_error", "time", "updates", "mean", "low", "high"]
        curve = table[table["feedback.gradient_error"] == 1]
        low, high = np.clip(stats.ttest_1samp(samples, 0).confidence_interval(0.95), 0, most)
        expected = np.column_stack([traces[0]["time"], np.mean(samples, 0), low, high])
        np.testing.assert_allclose(curve[["time", "mean", "low", "high"]], expected, 1e-9)
    updates = curve["updates"].to_numpy()
    assert updates[:20].tolist() == list(range(20))  # one for each broadcast before
    assert np.diff(updates[25:50]) == pytest.approx(2 / 3)  # while one of the three is cut off
    text, _ = read_pdf(tmp_path / "s" / "curve-share.pdf")
    for shown in ("Updates per agent", "Gradient error η", "Uniform rate", "Fault"):
        assert shown in text


@pytest.mark.long
def test_updates_are_counted_per_agent_that_takes_part_whatever_its_clock(dxl, tmp_path):
    options = sets(duration=0.4, agents__count=9, agents__present=4, agents__antennas=2)
    dxl("sweep", "--out=s", *options, "--vary=agents.clock=turns,broadcast", "--curve=sum_rate")
    curves = pd.read_csv(tmp_path / "s" / "curve-sum_rate.csv").groupby("agents.clock")
    assert curves["updates"].max().to_dict() == {"turns": 39 / 4, "broadcast": 39}
    assert curves["low"].count().sum() == 0  # one seed has no interval


def test_runs_that_left_out_broadcasts_count_with_their_last_row():
    def run(times, gaps, capacities):
        columns = {"time": times, "gap": gaps, "capacity": capacities, "updates": times}
        trace = {name: np.array(values, float) for name, values in columns.items()}
        return Details(trace, {}, np.array([[1.0, 2.0]]))

    runs = [run([0, 1, 3], [8, 4, 0], [9, 9, 0]), run([0, 2, 3], [6, 2, 1], [9, 9, 9])]
    curve = mean_curve(runs, TRACED["gap"], np.inf)
    np.testing.assert_equal(curve.band.mean, [7, 5, 3, np.nan])  # nobody on the air has no gap
    (axes,) = curves_figure(
        [({"color": "k"}, curve)], TRACED["gap"], "updates", Names(), Titles("Gap")
    ).axes
    assert (axes.get_yscale(), axes.get_ylim()[0]) == ("log", 1)
    (shade,) = axes.patches
    assert (shade.get_x(), shade.get_width()) == (0.5, 1)


@pytest.mark.long
def test_a_distribution_is_over_seeds_or_over_all_agents_of_all_seeds(dxl, tmp_path):
    cell = {"duration": 0.3, "agents.count": 5, "agents.present": 3, "cell.radius_m": 300}
    options = [f"--set={key}={value}" for key, value in cell.items()]
    options += ["--cdf=decoded_rate", "--cdf=share", "--cdf=time_to_converge"]
    dxl("sweep", "--out=s", "--seeds=4", "--vary=learner.name=auto,uniform", *options)
    runs = [run.summary for run in single_runs((1, 2, 3, 4), **cell)]
    expected = {
        "decoded_rate": [agent["decoded_rate"] for run in runs for agent in run["agents"][:3]],
        "share": [100 * run["mean_sum_rate"] / run["mean_network_capacity"] for run in runs],
    }
    for name, samples in expected.items():
        table = pd.read_csv(tmp_path / "s" / f"cdf-{name}.csv")
        assert list(table) == ["learner.name", "value", "probability"]
        ours, cdf = table[table["learner.name"] == "auto"], stats.ecdf(samples).cdf
        assert ours["value"].tolist() == pytest.approx(cdf.quantiles)
        assert ours["probability"].tolist() == pytest.approx(cdf.probabilities)
    times = pd.read_csv(tmp_path / "s" / "cdf-time_to_converge.csv")
    converged = sum(run["time_to_converge"] is not None for run in runs)
    assert set(times["learner.name"]) == {"auto"}
    assert times["probability"].max() == converged / 4
    assert "no value" in (tmp_path / "s" / "cdf-time_to_converge.caption.txt").read_text()


@pytest.mark.long
def test_a_line_says_if_some_of_its_seeds_failed(dxl, tmp_path):
    (tmp_path / "rule.py").write_text(
        "class Picky:\n"
        "    def __init__(self, dim): assert dim < 5\n"
        "    def update(self, observation): return observation.covariance\n"
    )
    options = [*sets(duration=0.1, agents__count=1), "--vary=learner.name=rule.py:Picky,auto"]
    dxl("sweep", "--out=s", "--seeds=6", *options, "--curve=share", "--cdf=rate", status=1)
    small = sum(run.channels[0].shape[1] < 5 for run in single_runs(range(1, 7), duration=0.01))
    for name in ("curve-share", "cdf-rate"):
        assert f"Picky ({small} of 6 seeds)" in read_pdf(tmp_path / "s" / f"{name}.pdf")[0]


@pytest.mark.long
def test_a_live_sweep_of_release_1_1_is_done_again_for_its_curve(dxl, tmp_path):
    out = shutil.copytree(ROOT / "tests/fixtures/release-1.1/live-sweep", tmp_path / "sweep")
    options = sets(duration=0.2, agents__count=1, agents__antennas=2, receiver__antennas=2)
    sweep = ["sweep", "--live", "--out=sweep", "--vary=agents.power_db=0,3", *options]
    assert "2 runs to do" in dxl(*sweep, "--curve=sum_rate").stderr
    run, table = load(out / "runs" / "3_seed-1_try-2"), pd.read_csv(out / "curve-sum_rate.csv")
    curve = table[table["agents.power_db"] == 3]
    assert curve["mean"].tolist() == pytest.approx(run.trace["sum_rate"])
    assert curve["updates"].is_monotonic_increasing
    assert curve["updates"].max() <= run.summary["agents"][0]["updates"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--curve=shortfall"], "is not one of share"),
        (["--cdf=decoded"], "did you mean decoded_rate"),
        (["--curve=gap", "--against=update"], "did you mean updates"),
        (["--against=updates"], "with --curve"),
        (["--curve=gap", "--vary=agents.count=1:101:1"], "at most 100"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused_before_any_run(options, cause, dxl, tmp_path):
    assert cause in dxl("sweep", "--out=s", *options, status=2).stderr
    assert not (tmp_path / "s").exists()

"""Sweeps and comparisons from Python, and the figures that papers report."""

import gc
import tempfile
import warnings

import numpy as np
import pandas as pd
import pytest

import dxl
from dxl_testbed import InputError, RunError, compare, load, simulate, sweep
from dxl_testbed.runs.replay import replay

LINK = {"duration": 0.2, "receiver": {"bandwidth_mhz": 5}}
GAINS = [np.array([[2j]]), np.array([[1j]])]
SMALL = {"duration": 0.2, "agents": {"count": 3, "antennas": 2}, "receiver": {"antennas": 2}}
QUIETLY = {"workers": 1, "quiet": True}


def rule_of_a_notebook():
    class Climber:
        def __init__(self, dim):
            self.score = np.zeros((dim, dim))

        def update(self, observation):
            self.score = self.score + observation.gradient
            return dxl.exp_map(self.score)

    return Climber


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Two single-antenna users with gains of 4 and 1 have nothing to learn."""
    out = tmp_path_factory.mktemp("sweep") / "power"
    vary = {"agents.power_db": [0, 10], "learner": ["auto", "uniform"]}
    return sweep(LINK, channels=GAINS, vary=vary, seeds=2, out=out, **QUIETLY)


def test_throughput_is_the_bandwidth_times_shannons_rate(stored):
    runs = pd.DataFrame(stored.results)
    rate = np.log2(1 + 5 * 10 ** (runs["agents.power_db"] / 10))
    assert len(runs) == 8
    np.testing.assert_allclose(runs["throughput"], 5 * rate)
    np.testing.assert_allclose(runs["mean_throughput"], 5 * rate)


def test_the_agents_rows_add_up_to_their_runs(stored):
    runs, agents = pd.DataFrame(stored.results).set_index("run"), pd.DataFrame(stored.agents)
    assert len(agents) == 16
    for own, whole in (
        ("mean_decoded_rate", "mean_sum_rate"),
        ("decoded_throughput", "throughput"),
    ):
        np.testing.assert_allclose(agents.groupby("run")[own].sum()[runs.index], runs[whole], 1e-6)


def test_a_stored_sweep_loads_with_the_same_columns_and_draws(stored):
    again = load(stored.folder)
    pd.testing.assert_frame_equal(pd.DataFrame(again.results), pd.DataFrame(stored.results))
    pd.testing.assert_frame_equal(pd.DataFrame(again.agents), pd.DataFrame(stored.agents))
    assert "Mbit/s" in again.cdf("mean_decoded_throughput").axes[0].get_xlabel()
    assert again.curve().axes[0].lines


def test_a_plot_of_rates_shows_capacity_and_uniform(stored):
    figure = stored.plot("throughput", hide=["seeds", "bands"])
    named = " ".join(text.get_text() for each in figure.legends for text in each.get_texts())
    assert "apacity" in named
    assert "Uniform" in named
    assert not figure.axes[0].collections
    assert stored.plot("throughput").axes[0].collections


def test_two_varied_keys_have_a_legend_each(stored):
    legends = [[text.get_text() for text in each.get_texts()] for each in stored.cdf().legends]
    assert ["auto", "uniform"] in legends
    assert ["0", "10"] in legends


def test_each_plot_has_a_table_of_its_means(stored):
    table = pd.read_csv(stored.folder / "sweep.csv")
    assert list(table["seeds"]) == [2] * 4
    np.testing.assert_allclose(table[["mean", "low", "high"]], 100)


def test_a_cdfs_caption_gives_three_percentiles():
    result = sweep(LINK, channels=GAINS[:1], set={"agents.power_db": 0}, **QUIETLY)
    assert result.cdf().remark.endswith(", ".join([f"{np.log2(5):.4g}"] * 3))


def test_the_mean_decoded_rate_sees_a_crash_that_is_over_at_the_end(tmp_path):
    crash = {"kind": "crash", "agents": [0], "start": 1.2, "stop": 1.7}
    scenario = {"duration": 2, "agents": {"power_db": 0}, "faults": [crash]}
    result = simulate(scenario, channels=GAINS[:1], out=tmp_path / "run")
    (agent,) = result.summary["agents"]
    on_air = result.trace["agents_on_air"][result.trace["time"] >= 1].mean()
    assert 0.3 < on_air < 0.6
    assert agent["decoded_rate"] == pytest.approx(np.log2(5))
    assert agent["mean_decoded_rate"] == pytest.approx(on_air * np.log2(5), rel=0.03)
    assert agent["decoded_throughput"] is None
    replay(tmp_path / "run")


def test_several_scenarios_are_one_more_varied_key(tmp_path):
    for name, power_db in (("near", 10), ("far", 0)):
        (tmp_path / f"{name}.toml").write_text(f"duration = 0.1\nagents.power_db = {power_db}")
    files = [tmp_path / "near.toml", tmp_path / "far.toml"]
    results = sweep(files, channels=GAINS, **QUIETLY).results
    rates = dict(zip(results["scenario"], results["sum_rate"], strict=True))
    assert rates == pytest.approx({"near": np.log2(51), "far": np.log2(6)})


@pytest.mark.parametrize(
    ("settings", "warns"), [({}, True), ({"receiver.bandwidth_mhz": 1}, False)]
)
def test_varied_subcarriers_warn_if_they_change_the_noise(settings, warns):
    with warnings.catch_warnings(record=True, action="always") as told:
        vary = {"channel.subcarriers": [2, 4]}
        sweep(SMALL | {"cell": {}}, vary=vary, set=settings, **QUIETLY)
    assert any("also sets the bandwidth" in str(each.message) for each in told) == warns


def test_a_class_is_swept_under_its_own_name_and_resumes(tmp_path):
    rule, out = rule_of_a_notebook(), tmp_path / "sweep"
    first = sweep(SMALL, vary={"learner": [rule, "uniform"]}, out=out, workers=2, quiet=True)
    alone = simulate(SMALL, learner=rule, set={"seed": int(first.results["seed"][0])})
    assert list(first.results["learner.name"]) == ["Climber", "uniform"]
    assert first.results["sum_rate"][0] == pytest.approx(alone.summary["sum_rate"], 1e-9)
    more = sweep(SMALL, vary={"learner": [rule, "uniform"]}, seeds=2, out=out, **QUIETLY)
    assert list(more.results["status"]) == ["ok"] * 4


def test_a_sweep_without_a_folder_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = sweep(SMALL, **QUIETLY)
    assert result.folder is None
    assert result.curve().axes[0].lines
    del result
    gc.collect()
    assert not list(tmp_path.glob("dxl-*"))


def test_a_sweep_in_which_every_run_fails_raises():
    class Broken:
        def __init__(self, dim):
            pass

        def update(self, observation):
            raise ValueError("no idea")

    with pytest.raises((RunError, InputError), match="no idea"):
        sweep(SMALL, learner=Broken, **QUIETLY)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"agents.count": 3}}, "list of values"),
        ({"vary": {"agents.count": []}}, "no value"),
        ({"vary": {"agents.cuont": [2]}}, "agents.count"),
        ({"seeds": 0}, "seeds"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        sweep(SMALL, **options)


def test_a_class_is_compared_on_cases_given_as_dictionaries():
    result = compare(
        rule_of_a_notebook(), cases={"small": SMALL}, only="uniform", seeds=2, **QUIETLY
    )
    shares = pd.DataFrame(result.results).set_index("learner")["share"]
    assert shares["uniform"] < shares["Climber"] <= 100
    assert "Climber leads" in repr(result)
    assert result.plot("small").axes[0].lines
    with pytest.raises(InputError, match="choose from small"):
        result.plot("large")

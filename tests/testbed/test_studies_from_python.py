"""Sweeps and comparisons from Python, and the figures that papers report."""

import gc
import shutil
import tempfile
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.markers import CARETDOWN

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


def broken_rule():
    class Broken:
        def __init__(self, dim):
            pass

        def update(self, observation):
            raise ValueError("no idea")

    return Broken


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


def band(subcarriers, spacing_khz):
    return SMALL | {"cell": {}, "channel": {"subcarriers": subcarriers, "spacing_khz": spacing_khz}}


@pytest.mark.parametrize(
    ("scenario", "vary", "warns"),
    [
        (band(2, 180), {"channel.subcarriers": [2, 4]}, True),
        (band(2, 180), {"channel.spacing_khz": [90, 180]}, True),
        ([band(2, 180), band(4, 180)], {}, True),
        ([band(2, 180), band(4, 90)], {}, False),
        (band(2, 180), {"channel.subcarriers": [2, 4], "receiver.bandwidth_mhz": [1]}, False),
    ],
)
def test_a_sweep_warns_if_its_bands_change_the_noise(scenario, vary, warns):
    with warnings.catch_warnings(record=True, action="always") as told:
        sweep(scenario, vary=vary, **QUIETLY)
    assert any("noise differs by 3.0 dB" in str(each.message) for each in told) == warns


def test_a_caption_gives_the_bandwidths_that_subcarriers_bring(tmp_path):
    with pytest.warns(UserWarning, match="also sets the bandwidth"):
        sweep(band(2, 180), vary={"channel.subcarriers": [2, 4]}, out=tmp_path, **QUIETLY)
    assert "Bandwidth = 0.36, 0.72 MHz" in (tmp_path / "sweep.caption.txt").read_text()


def test_a_cdf_of_mean_rates_leaves_out_agents_that_were_absent_and_says_so():
    presence = [
        {"agents": [0, 1], "stop": 0.15},
        {"agents": [0], "start": 0.15},
        {"agents": [2], "start": 0.15},
    ]
    result = sweep(LINK | {"presence": presence}, channels=[*GAINS, GAINS[1]], **QUIETLY)
    assert list(result.agents["stayed"]) == [True, False, False]
    figure = result.cdf()
    assert "except 2 that joined late or left" in figure.heading
    assert set(figure.axes[0].lines[0].get_xdata()) == {result.agents["mean_decoded_rate"][0]}
    assert "except 1 that left" in result.cdf("decoded_rate").heading


def test_the_agents_rows_outlast_their_traces(tmp_path):
    sweep(SMALL, seeds=2, out=tmp_path, **QUIETLY)
    before = (tmp_path / "agents.csv").read_text()
    shutil.rmtree(tmp_path / "traces")
    with pytest.raises(InputError, match="traces, which are gone"):
        load(tmp_path).cdf()
    more = sweep(SMALL, seeds=3, out=tmp_path, **QUIETLY)
    assert (tmp_path / "agents.csv").read_text().startswith(before)
    assert len(more.agents["slot"]) == 9


def test_keys_of_a_file_are_not_dropped_in_silence_beside_arrays():
    with pytest.raises(InputError, match=r"channels=: .* always hold amplitudes"):
        simulate(LINK, channels=GAINS, set={"channel.entries": "power"})
    with pytest.raises(InputError, match="always hold amplitudes"):
        simulate(LINK | {"channel": {"entries": "db"}}, channels=GAINS)
    with pytest.warns(UserWarning, match=r"channel\.model, which has no effect"):
        simulate(LINK, channels=GAINS, set={"channel.model": "jakes"})


def test_a_sweep_of_other_arrays_or_another_class_is_refused_in_the_callers_words(tmp_path):
    class Other(rule_of_a_notebook()):
        pass

    sweep(LINK, channels=GAINS, out=tmp_path, **QUIETLY)
    with pytest.raises(InputError, match="then channels= has changed"):
        sweep(LINK, channels=GAINS[:1], out=tmp_path, **QUIETLY)
    with pytest.raises(InputError, match="then the class Other, or"):
        sweep(LINK, channels=GAINS, learner=Other, out=tmp_path, **QUIETLY)


def test_a_stored_sweep_resumes_once_its_entries_are_said_to_be_amplitudes(tmp_path):
    (tmp_path / "h.csv").write_text("1,2\n3,4\n")
    scenario = LINK | {"channel": {"model": "file", "path": tmp_path / "h.csv", "axes": "rx,user"}}
    with pytest.warns(UserWarning, match="read as amplitudes"):
        first = sweep(scenario, out=tmp_path / "s", **QUIETLY)
    again = sweep(scenario, set={"channel.entries": "amplitude"}, out=tmp_path / "s", **QUIETLY)
    assert list(again.results["run"]) == list(first.results["run"])


def test_a_capacity_takes_the_dashes_of_its_line_where_colour_cannot_tell():
    vary = {"agents.power_db": [0, 10], "learner": ["auto", "uniform", "dxl"]}
    vary |= {"agents.count": [1, 2]}
    figure = sweep(SMALL, vary=vary, **QUIETLY).plot("sum_rate", hide="bands")
    named = [text.get_text() for each in figure.legends for text in each.get_texts()]
    assert "Network capacity (by dashes)" in named
    capacities = [line for line in figure.axes[0].lines if line.get_marker() == CARETDOWN]
    drawn = sorted(
        (each for each in capacities if len(each.get_xdata())), key=lambda e: e.get_ydata()[0]
    )
    assert [bool(each._unscaled_dash_pattern[1]) for each in drawn] == [False] * 3 + [True] * 3


def test_a_capacity_in_its_lines_colour_does_not_pass_for_a_dashed_learner():
    vary = {"agents.power_db": [0, 10, 20], "learner": ["auto", "uniform"]}
    result = sweep(SMALL, vary=vary, **QUIETLY)
    for figure in (result.curve("sum_rate"), result.cdf("sum_rate")):
        drawn = [line for line in figure.axes[0].lines if len(line.get_xdata())]
        assert sum(line.get_marker() == CARETDOWN for line in drawn) == 6
        assert sum(bool(line._unscaled_dash_pattern[1]) for line in drawn) == 3  # `uniform`


def test_a_curve_of_throughput_has_each_points_own_bandwidth(tmp_path):
    vary = {"receiver.bandwidth_mhz": [5, 20]}
    sweep(LINK, channels=GAINS, vary=vary, out=tmp_path, **QUIETLY)
    axes = load(tmp_path).curve("throughput").axes[0]
    assert axes.get_ylabel() == "Throughput (Mbit/s)"
    drawn = [line.get_ydata() for line in axes.lines if len(line.get_ydata())]
    expected = np.log2(1 + 4 + 1) * np.array([5, 20] * 3)  # reached, capacity and uniform
    assert [values[-1] for values in drawn] == pytest.approx(expected)


def test_a_curve_of_throughput_needs_a_bandwidth():
    with pytest.raises(InputError, match=r"set receiver\.bandwidth_mhz"):
        sweep(SMALL, **QUIETLY).curve("throughput")
    figure = sweep([SMALL | LINK, SMALL], **QUIETLY).curve("throughput")
    named = [text.get_text() for each in figure.legends for text in each.get_texts()]
    assert named[:2] == ["scenario 0", "scenario 1 (no value)"]


def test_a_learner_that_fails_is_marked_at_the_foot_of_a_plot_of_rates():
    with pytest.warns(UserWarning, match="runs failed"):
        result = sweep(SMALL, vary={"learner": [broken_rule(), "auto"]}, **QUIETLY)
    stars = [line for line in result.plot("sum_rate").axes[0].lines if line.get_marker() == "*"]
    assert [line.get_xydata().tolist() for line in stars] == [[[0, 0]], []]
    assert stars[1].get_label().startswith("No mean")


def test_the_start_that_a_dead_antenna_gives_is_no_harm_of_the_rule():
    class Even:
        """It gives the dead antenna nothing, so from its first answer on it is uniform."""

        def __init__(self, dim):
            self.answer = np.diag([1 / (dim - 1)] * (dim - 1) + [0])

        def update(self, observation):
            return self.answer

    case = SMALL | {"receiver": {"count": 3, "antennas": 4}, "channel": {"cross_gain_db": -20}}
    case["agents"] = case["agents"] | {"clock": "broadcast"}
    scores = compare(Even, cases={"links": case}, only="uniform", seeds=1, **QUIETLY).results
    assert scores["lowest"][0] < scores["lowest"][1] - 1
    assert scores["below_uniform"][0] == pytest.approx(0, abs=1e-6)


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
    with pytest.raises(RunError, match="no idea") as raised:
        sweep(SMALL, learner=broken_rule(), **QUIETLY)
    assert "results.csv" not in str(raised.value)  # which is not kept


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

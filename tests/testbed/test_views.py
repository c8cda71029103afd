import csv
import json
import re

import numpy as np
import pytest
from scipy import stats

from dxl_testbed import simulate
from dxl_testbed.runs.confidence import interval
from dxl_testbed.views.plots.charts import run_charts
from dxl_testbed.views.plots.curves import thin
from dxl_testbed.views.tables import as_csv
from support.commands import Watch, sets
from support.plots import bands, dashboard_of, pictures_in


def test_a_report_overlays_a_finished_and_a_killed_run_and_needs_nothing_else(dxl, tmp_path):
    scenario = {"duration": 0.5, "agents": {"count": 3}}
    fault = {"faults": [{"kind": "loss", "probability": 0.25}]}
    finished = simulate(scenario | fault, out=tmp_path / "_a$b$")
    simulate(scenario, out=tmp_path / "<i>killed")
    (tmp_path / "<i>killed" / "summary.json").unlink()
    dxl("report", "_a$b$", "<i>killed")
    page = (finished.folder / "report.html").read_text()
    for text in (
        "&lt;i&gt;killed",
        "loss 25% on all agents",
        f"{finished.summary['capacity']:.7g}",
    ):
        assert text in page
    assert "<i>" not in page
    assert not re.search(r"""(src|href)=["'](?!data:)|<script|url\(""", page)
    picture = pictures_in(page)[0]
    assert "_a$b$" in picture
    assert "&lt;i&gt;killed" in picture
    figures = finished.folder / "figures"
    assert (figures / "rate.pdf").read_bytes().startswith(b"%PDF")
    assert (figures / "gap.png").read_bytes().startswith(b"\x89PNG")


def test_a_report_of_what_is_no_run_says_so(dxl):
    assert "not a run's folder" in dxl("report", ".", status=2).stderr


def test_no_cell_runs_as_a_formula_and_numbers_stay_numbers():
    table = as_csv(["=a"], [["+1+1", " @x", "-10", -2.5, "-1 dB", "a;=b", "\t=c"]])
    assert list(csv.reader(table.decode().splitlines())) == [
        ["'=a"],
        ["'+1+1", "' @x", "-10", "-2.5", "'-1 dB", "a;'=b", "'\t'=c"],
    ]


def test_the_confidence_band_is_students():
    samples = [1.0, 4.0, 2.5, 3.0]
    expected = stats.ttest_1samp(samples, 0).confidence_interval(0.95)
    assert interval(samples)[1:] == pytest.approx(expected)


def test_thinning_keeps_a_dip_of_one_row():
    rates = np.ones(100_001)
    rates[54_321] = 0
    thinned = thin({"time": np.arange(len(rates)), "sum_rate": rates}, 800)
    assert len(thinned["time"]) <= 802
    assert {0, 54_321, 100_000} <= set(thinned["time"])


@pytest.mark.long
def test_with_nobody_on_the_air_no_view_shows_a_gap_and_the_fault_has_no_end(dxl, tmp_path):
    options = sets(duration=2, agents__count=2, faults="[{kind='crash', start=0.5}]")
    printed = dxl("simulate", "--out=run", *options).stdout
    assert re.search(r"Certified gap +–\n", printed)
    view = dashboard_of(tmp_path / "run")
    trace = view["trace"]
    assert [gap is None for gap in trace["gap"]] == [not n for n in trace["agents_on_air"]]
    assert (trace["gap"][-1], {name: text for name, _, text in view["tiles"]}["gap"]) == (None, "–")
    assert view["windows"]["label"] == ["crash on all agents, from 0.5 s, not ended"]
    dxl("report", "run")
    assert "Certified gap (bit/s/Hz)</th><td>–" in (tmp_path / "run/report.html").read_text()


@pytest.mark.long
def test_spare_slots_count_in_no_figure_of_a_report(dxl, tmp_path):
    result = simulate(
        {"duration": 0.2, "agents": {"count": 64, "present": 2}}, out=tmp_path / "run"
    )
    legend = result.plot("agent-rates").legends[0]
    assert [text.get_text() for text in legend.texts] == ["Agent 0", "Agent 1"]
    dxl("report", "run")
    page = (tmp_path / "run" / "report.html").read_text()
    assert "<td>2 of 2</td>" in page
    assert "off air" not in page


@pytest.mark.long
def test_a_run_that_tells_only_who_is_on_the_air_has_no_more_of_those_than_agents(dxl, tmp_path):
    result = simulate({"duration": 0.1, "agents": {"count": 4, "present": 1}}, out=tmp_path / "run")
    for agent in result.summary["agents"]:  # as release 1.0 stored it after two more had joined
        del agent["in_network"]
        agent["on_air"] = agent["slot"] < 3
    (result.folder / "summary.json").write_text(json.dumps(result.summary | {"agents_on_air": 3}))
    dxl("report", "run")
    assert "<td>3 of 3</td>" in (result.folder / "report.html").read_text()


@pytest.mark.long
def test_a_report_says_that_a_run_ended_early_only_if_it_had_an_end(dxl, tmp_path):
    for duration in ("forever", "600"):
        command = dxl.start("run", f"--out={duration}", *sets(duration=duration, agents__count=1))
        Watch(tmp_path / duration).learned(1)
        command.stop()
    dxl("report", "forever", "600")
    page = (tmp_path / "forever" / "report.html").read_text()
    assert re.findall(r"(\w+) ended early", page) == ["600"]


def test_what_a_browser_is_sent_stays_small_with_1000_agents(tmp_path):
    simulate({"duration": 0.02, "agents": {"count": 1000, "antennas": 2}}, out=tmp_path)
    view = dashboard_of(tmp_path, page=39)
    assert (view["states"], view["agents"][-1]["slot"]) == ({"on air": 1000}, 999)
    assert len(json.dumps(view)) < 10_000


def test_bands_stay_within_what_is_possible_and_few_seeds_are_shown():
    samples = {("10%",): [100, 100, 70], ("50%",): [1, 2, 40], ("90%",): [5, None, 7]}
    (axes,) = bands(["feedback.pilot_error"], samples).axes
    band, *seeds = axes.collections
    heights = band.get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (0, 100)
    assert [each.get_offsets()[:, 1].tolist() for each in seeds] == [
        [100, 100, 70],
        [1, 2, 40],
        [5, 7],
    ]
    np.testing.assert_allclose(
        axes.lines[0].get_xydata(), [[0.1, 90], [0.5, 43 / 3], [0.9, np.nan]]
    )


def test_one_strip_says_which_fault_struck_whom_and_when():
    faults = [{"kind": "partition", "agents": "0-2", "start": 0.1, "stop": 0.3}]
    result = simulate({"duration": 0.5, "agents": {"count": 4}, "faults": faults})
    result.summary["outages"] = [{"kind": "silence", "agents": [3], "start": 0.2, "stop": None}]
    figures = run_charts({"run": result._typed()})
    assert list(figures) == ["rate", "share", "gap", "agents", "agent-rates"]
    assert "network capacity" in figures["share"].axes[0].get_ylabel()
    assert [len(figure.axes) for figure in figures.values()] == [2, 1, 1, 1, 1]
    assert all(figure.axes[0].patches for figure in figures.values())  # the shade
    for figure in (figures["rate"], result.plot("gap"), result.plot("agent-rates")):
        assert [text.get_text() for text in figure.axes[1].texts] == [
            "partition on agents 0-2, from 0.1 to 0.3 s",
            "unscheduled silence of agent 3, from 0.2 s, not ended",
        ]

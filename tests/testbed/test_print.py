"""Plots that can go into a paper as they are: their labels, their size and their captions."""

import subprocess
import sys

import numpy as np
import pytest

from dxl_testbed import InputError, simulate
from dxl_testbed.inputs.values import Label
from dxl_testbed.scenario import load_experiment
from dxl_testbed.scenario.model import TABLES, Scenario
from dxl_testbed.views.captions import conditions_of, describe_conditions, with_learners
from dxl_testbed.views.labels import Names
from dxl_testbed.views.plots.style import line_style
from support.commands import sets
from support.plots import bands, pictures_in, read_pdf


def test_every_key_declares_a_label():
    for table in (Scenario, *TABLES.values()):
        for key, field in table.model_fields.items():
            if table is not Scenario or key not in TABLES:
                assert any(isinstance(each, Label) for each in field.metadata), key


@pytest.mark.parametrize(
    ("key", "values", "label", "places"),
    [
        ("feedback.gradient_error", ["50%", "1"], "Gradient error η", [0.5, 1]),
        ("faults.0.delay", ["0", "0.05", "100ms"], "Delay (ms)", [0, 50, 100]),
        ("faults[1].probability", ["0.1", "0.2"], "Loss probability", [0.1, 0.2]),
        ("duration", ["500ms", "1min"], "Duration (s)", [0.5, 60]),
        ("faults.0.bandwidth", ["8000", "1Mbit/s"], "Link rate (kbit/s)", [8, 1000]),
        ("channel.carrier_ghz", ["2", "3.5GHz"], "Carrier frequency (GHz)", [2, 3.5]),
        ("receiver.bandwidth_mhz", ["200kHz", "5"], "Bandwidth (MHz)", [0.2, 5]),
        ("agents.antennas.max", ["4", "2"], "Antennas max", [2, 4]),
        ("learner.step", ["-1", "3"], "Step γ", [-1, 3]),
        ("learner.my_gain", ["1", "2"], "My gain", [1, 2]),
    ],
)
def test_an_axis_has_its_keys_label_and_is_in_that_unit(key, values, label, places):
    (axes,) = bands([key], {(value,): [1.0] for value in values}, faults=["delay", "loss"]).axes
    assert axes.get_xlabel() == label
    assert axes.lines[0].get_xdata() == pytest.approx(places)


def legend_of(*labels, learners=("rules/a.py:Mine", "dxl")):
    samples = {(x, name): [1.0] for x in ("5ms", "10ms") for name in learners}
    figure = bands(["faults.0.delay", "learner.name"], samples, labels=labels)
    (legend,) = figure.legends
    texts = [legend.get_title(), *legend.texts]
    return [figure.axes[0].get_xlabel(), *(text.get_text() for text in texts)]


def test_a_label_renames_a_key_a_value_or_what_is_shown():
    assert legend_of() == ["Delay (ms)", "Learner", "Mine", "dxl"]
    assert legend_of(
        "faults.0.delay=Lag", "Learner=Rule", "rules/a.py:Mine=$ours", "dxl=τ = 1"
    ) == [
        "Lag (ms)",
        "Rule",
        r"\$ours",
        "τ = 1",
    ]
    assert legend_of("Delay=d (in ms)", "Mine=dxl", "dxl=Mine")[::2] == ["d (in ms)", "dxl"]
    assert legend_of("{a=1}=One", learners=["{a=1}", "b"])[2] == "One"
    assert legend_of(learners=["a.py:Mine", "b.py:Mine"])[2:] == ["a.py:Mine", "b.py:Mine"]


def test_a_varied_table_reads_as_words():
    tables = ['{name="a.py:Mine",step=0.5}', '{name=["auto","dxl"]}', "{}"]
    (axes,) = bands(["learner"], {(table,): [1.0] for table in tables}).axes
    ticks = [tick.get_text().replace("\n", " ") for tick in axes.get_xticklabels()]
    assert ticks == ["Mine, step 0.5", "auto / dxl", "none"]


@pytest.mark.parametrize("label", ["dxl", "=x", "x=", "x=" + "y" * 61])
def test_a_label_that_is_not_old_and_new_is_refused(label):
    with pytest.raises(InputError, match="--label"):
        Names([label])


def test_six_lines_differ_without_their_colours():
    assert len({line_style(index)["linestyle"] for index in range(6)}) == 6


@pytest.mark.long
def test_a_sweeps_pdf_fills_a_column_and_has_its_conditions_beside_it(dxl, tmp_path):
    options = sets(duration=0.2, agents__count=3, faults="[{kind='delay', link='down'}]")
    options += ["--vary=faults.0.delay=0,20ms", "--vary=learner.name=auto,dxl", "--seeds=2"]
    said = dxl("sweep", "--out=s", *options, "--label=dxl=DXL", "--label=dlx=x").stderr
    assert "no plot shows 'dlx'" in said
    text, width = read_pdf(tmp_path / "s" / "sweep.pdf")
    assert width == 3.5
    for shown in ("Delay (ms)", "Sum rate / network capacity (%)", "DXL", "Uniform rate"):
        assert shown in text
    assert "seeds" not in text
    caption = (tmp_path / "s" / "sweep.caption.txt").read_text()
    for told in ("second half", "95% confidence over 2 seeds", "Users K = 3", "Step γ of dxl = 10"):
        assert told in caption
    assert "kind = delay; link = down." in caption
    assert "20ms" not in caption.partition("Fault 0")[2]


@pytest.mark.parametrize("normalize", [True, False])
def test_a_caption_says_what_was_done_to_a_files_channels(tmp_path, normalize):
    np.savez(tmp_path / "h.npz", H=np.random.default_rng(0).normal(size=(6, 4, 2)))
    channel = {"model": "file", "path": str(tmp_path / "h.npz"), "axes": "user,rx,tx"}
    channel |= {"variable": "H", "select": "user=0:3", "normalize": normalize}
    caption = describe_conditions(conditions_of(load_experiment({"channel": channel})))
    assert "Channel file = h.npz; Variable = H; Selection = user=0:3" in caption
    assert ("Normalised" in caption) == normalize


def test_a_plot_of_a_share_shows_the_uniform_rate():
    run = simulate(set={"duration": 0.1, "agents.count": 3})
    levels = [
        line.get_ydata()[-1] for line in run.plot("share").axes[0].lines if len(line.get_xdata())
    ]
    uniform = 100 * run.trace["sum_rate"][0] / run.summary["capacity"]  # as agents start
    assert np.isclose(levels, uniform).sum() == 1


@pytest.mark.long
def test_a_report_is_relabelled_in_its_page_and_its_figures(dxl, tmp_path):
    for name in ("auto", "waterfill"):
        simulate(
            set={"duration": 0.1, "agents.count": 2, "learner.name": name}, out=tmp_path / name
        )
    labels = ["--label=auto=<b>Ours", "--label=sum_rate=Throughput", "--label=Time (s)=t"]
    assert dxl("report", "auto", "waterfill", "--out=both", *labels).stderr == ""
    page = (tmp_path / "both" / "report.html").read_text()
    assert "<h2>&lt;b&gt;Ours</h2>" in page
    assert "Throughput (bit/s/Hz)" in pictures_in(page)[0]
    text, _ = read_pdf(tmp_path / "both" / "figures" / "rate.pdf")
    assert ("<b>Ours" in text, "auto" in text, "Time" in text) == (True, False, False)
    assert "waterfill" not in read_pdf(tmp_path / "both" / "figures" / "agent-rates-2.pdf")[0]
    caption = (tmp_path / "both" / "figures" / "agent-rates-2.caption.txt").read_text()
    assert "against t. waterfill. Conditions" in caption
    assert "Learner = waterfill" in caption


@pytest.mark.long
def test_a_users_matplotlib_settings_change_no_figure(dxl, tmp_path, monkeypatch):
    dxl("simulate", "--out=run", *sets(duration=0.2, agents__count=2))
    dxl("report", "run", "--out=plain")
    settings = "text.usetex: True\nsavefig.bbox: tight\nfont.family: serif\naxes.facecolor: red\n"
    (tmp_path / "matplotlibrc").write_text(settings)
    monkeypatch.setenv("MPLBACKEND", "inline_of_another_environment")
    dxl("report", "run", "--out=styled")
    for name in ("figures/rate.pdf", "figures/rate.png", "report.html"):
        assert (tmp_path / "styled" / name).read_bytes() == (tmp_path / "plain" / name).read_bytes()
    dxl("sweep", "--out=s", *sets(duration=0.05, agents__count=2))
    script = "import dxl_testbed; dxl_testbed.load('run').plot().savefig('rate.eps')"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert "/FontType 42" in (tmp_path / "rate.eps").read_text()


def test_a_caption_tells_two_classes_of_one_name_by_their_files():
    names = ["a.py:Plain", "a.py:Plain", "b.py:Plain", "c.py:Other"]
    experiment = load_experiment({"agents": {"count": 4}, "learner": {"name": names}})
    caption = describe_conditions(with_learners(conditions_of(experiment), ["Plain", "Other"]))
    assert "Learner = a.py:Plain, b.py:Plain, Other" in caption

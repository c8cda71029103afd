"""A newcomer's slips, each answered with what to write."""

import pytest

from dxl_testbed import InputError, simulate
from dxl_testbed.views.plots.charts import run_charts
from support.places import EXAMPLES
from support.plots import bands

SHORT = {"duration": 0.05, "agents.count": 2}


@pytest.mark.parametrize(
    ("slip", "hint"),
    [
        ({"learner": "waterfill"}, "set learner.name"),
        ({"channel.snr_db": 10}, "agents.power_db"),
        ({"learner.name": f"{EXAMPLES / 'my_learner.py'}:momentum"}, "only Momentum"),
    ],
)
def test_a_wrong_key_or_name_is_answered_with_the_right_one(slip, hint):
    with pytest.raises(InputError, match=hint):
        simulate(set=SHORT | slip)


@pytest.mark.parametrize("key", ["gradient_error", "pilot_error"])
def test_a_percentage_without_its_sign_gets_a_warning(key):
    with pytest.warns(UserWarning, match='means 1500%: for 15%, write "15%"'):
        simulate(set=SHORT | {f"feedback.{key}": 15})


def test_a_long_table_is_told_the_columns_that_its_header_gives(dxl, tmp_path):
    (tmp_path / "h.csv").write_text("user,rx,tx,re,im\n0,0,0,1,2\n1,0,0,3,4\n")
    assert "user,rx,tx,re,im" in dxl("capacity", "h.csv", status=2).stderr


def test_a_sweeps_legend_says_which_line_is_missing():
    samples = {(x, name): [value] for x in "12" for name, value in (("a", 1.0), ("b", None))}
    (legend,) = bands(["x", "learner"], samples).legends
    named = [text.get_text() for text in legend.texts]
    assert named == ["a", "b (no run has a value)", "No mean: a run has no value"]


def test_overlaid_runs_on_unlike_channels_each_have_a_capacity_in_their_colour():
    runs = {str(seed): simulate(set=SHORT | {"seed": seed}) for seed in (1, 2)}
    lines = [
        line
        for line in run_charts({name: run._typed() for name, run in runs.items()})["rate"]
        .axes[0]
        .lines
        if len(line.get_ydata())
    ]
    colours = {line.get_ydata()[-1]: line.get_color() for line in lines}
    pairs = [{colours[run.summary[k]] for k in ("sum_rate", "capacity")} for run in runs.values()]
    assert [len(pair) for pair in pairs] == [1, 1]
    assert pairs[0] != pairs[1]


def test_overlaid_shares_still_say_which_capacity_they_are_of():
    crash = {"duration": 1.5, "faults": [{"kind": "crash", "agents": [0], "start": 0.1}]}
    runs = {str(seed): simulate(set=SHORT | crash | {"seed": seed}) for seed in (1, 2)}
    assert (
        "network capacity"
        in run_charts({name: run._typed() for name, run in runs.items()})["share"]
        .axes[0]
        .get_ylabel()
    )

"""`dxl compare`, against single runs and SciPy's paired test."""

import re
import signal
import types
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dxl.learners import BUILT_IN
from dxl_testbed import InputError, simulate
from dxl_testbed.studies.compare.contest import (
    STANDARD_CASES,
    Contender,
    choose_contenders,
    read_cases,
)
from dxl_testbed.studies.compare.output import describe
from dxl_testbed.studies.compare.scores import Score, Standing
from dxl_testbed.studies.compare.tuning import tune
from dxl_testbed.studies.sweep.grid import Packer, perform
from dxl_testbed.studies.sweep.journal import Entry
from dxl_testbed.views.labels import Names
from support.commands import wait_for
from support.plots import pictures_in

RULE = """
import numpy as np
import dxl
class Mine:
    def __init__(self, dim, step=0.001):
        if step < 0:
            raise ValueError("uphill only")
        self.score, self.step = np.zeros((dim, dim)), step
    def update(self, observation):
        if len(observation.precision) == 1:
            raise ArithmeticError("<b>one antenna")
        self.score = self.score + self.step * observation.gradient
        return dxl.exp_map(self.score)
"""
SMALL = 'duration = 0.12\n[agents]\ncount = 2\nantennas = 3\nclock = "broadcast"\n'
CASES = {
    "noisy": f"# Noise <i>here.\n{SMALL}[feedback]\ngradient_error = 0.2\n[learner]\nname = 'dxl'",
    "band": f"{SMALL}[channel]\nsubcarriers = 2",
    "=one": f"{SMALL}[receiver]\nantennas = 1",
}
COMMAND = ["compare", "rule.py:Mine", "--cases=cases", "--seeds=3", "--tune=step=0.001,0.7,-1"]


def write_cases(folder, cases):
    (folder / "rule.py").write_text(RULE)
    (folder / "cases").mkdir()
    for name, text in cases.items():
        (folder / "cases" / f"{name}.toml").write_text(text)


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return simulate(*arguments, **options)


@pytest.mark.long
def test_scores_are_those_of_single_runs_and_a_rule_that_breaks_costs_no_other(dxl, tmp_path):
    write_cases(tmp_path, CASES)
    out, stopped = tmp_path / "runs" / "compare", dxl.start(*COMMAND)
    wait_for(lambda: "runs\n" in stopped.stderr, "some runs")
    stopped.process.send_signal(signal.SIGSTOP)
    assert "another sweep is running" in dxl(*COMMAND, status=2).stderr
    stopped.process.terminate()
    stopped.process.send_signal(signal.SIGCONT)
    assert "resumes" in stopped.finish(1).stderr
    command = dxl(*COMMAND)
    assert "done before" in command.stderr.splitlines()[0]

    table = pd.read_csv(out / "scores.csv").set_index(["case", "learner"])
    assert list(table)[:5] == ["share", "low", "high", "lowest", "parameters"]
    assert list(table.loc["noisy"].index) == ["Mine", *BUILT_IN]
    broken = table[table["status"] != "ok"]
    assert broken["status"].to_dict() == {("'=one", "Mine"): "failed", ("band", "Mine"): "refused"}
    assert broken["share"].isna().all()
    assert table.loc["noisy", "Mine"]["parameters"] == "step=0.7"
    for learner, name in (("Mine", f"{tmp_path}/rule.py:Mine"), ("dxl", "dxl")):
        row = table.loc["noisy", learner]
        keys = {key: float(value) for key, value in re.findall(r"(\w+)=(\S+)", row["parameters"])}
        settings = [{"seed": seed, "learner": {"name": name, **keys}} for seed in (1, 2, 3)]
        runs = [quietly(tmp_path / "cases" / "noisy.toml", set=each) for each in settings]
        shares = np.array([100 * run.trace["sum_rate"] / run.summary["capacity"] for run in runs])
        late = shares[:, 6:].mean(axis=1)
        low, high = stats.ttest_1samp(late, 0).confidence_interval(0.95)
        expected = [late.mean(), low, min(high, 100), shares.min(), (shares[:, :1] - shares).max()]
        assert list(row[["share", "low", "high", "lowest", "below_uniform"]]) == pytest.approx(
            expected, abs=1e-6
        )

    assert max(map(len, command.stdout.splitlines())) <= 80
    printed = " ".join(command.stdout.split())
    for told in (
        "Mine cannot take band",
        "failed in =one: seed 1: ArithmeticError: <b>one antenna, at line 11.",
        "Chosen for Mine, as step: =one 0.001, noisy 0.7.",
        "the best step is the highest tried in noisy.",
        "step=-1 failed (uphill only) in noisy.",
        "Mine has figures in 1 of 3 cases.",
    ):
        assert told in printed
    page = (out / "compare.html").read_text()
    assert len(pictures_in(page)) == 3
    assert "Noise &lt;i&gt;here." in page
    assert not re.search(r"""(src|href)="(?!data:|#)|<script|<b>|<i>""", page)

    again = dxl("compare", "--cases=cases", "--seeds=3")  # the rivals' runs are kept
    assert set(re.findall(r"(\d+) runs? to do", again.stderr)) == {"0"}
    assert "Mine" not in (out / "scores.csv").read_text()


def tuned(folder, case, learner):
    """Its parameters, and the seeds that they were chosen on."""
    write_cases(folder, {"case": case})
    entries, seeds = {}, set()

    def run(runs):
        seeds.update(each.seed for each in runs)
        todo = (each for each in runs if each.name not in entries)
        entries.update({each.name: Entry(each.name, perform(each).row) for each in todo})
        return entries

    rivals = [each for each in choose_contenders(None, []) if each.label == learner]
    (found,) = tune(read_cases(folder / "cases"), rivals, Packer(), run).values()
    return found.parameters, seeds


def share_with(folder, learner, parameters):
    keys = {"learner": {"name": learner, **parameters}}
    summary = quietly(folder / "cases" / "case.toml", set=keys).summary
    return summary["mean_sum_rate"] / summary["mean_capacity"]


@pytest.mark.parametrize("learner", ["dxl", "projected"])
def test_a_rival_gets_the_step_that_a_weak_signal_needs_from_unscored_seeds(learner, tmp_path):
    parameters, seeds = tuned(tmp_path, f"{SMALL}power_db = -45", learner)
    assert min(seeds) > 1000  # the most that are scored
    assert (
        share_with(tmp_path, learner, parameters) > 0.99 > 0.8 > share_with(tmp_path, learner, {})
    )


def test_dxl_gets_a_discount_where_the_channel_moves(tmp_path):
    moving = SMALL.replace("0.12", "0.4") + '[channel]\nmodel = "jakes"'
    parameters, _ = tuned(tmp_path, moving, "dxl")
    assert parameters["step"] * parameters["tau"] > 0.05
    assert share_with(tmp_path, "dxl", parameters) > share_with(tmp_path, "dxl", {}) + 0.03


def standing_of(**shares):
    scores = [
        Score(Contender(label, None), {}, shares=list(each), status="ok" if len(each) else "failed")
        for label, each in shares.items()
    ]
    return Standing(types.SimpleNamespace(name="a case with quite a long name"), scores)


def leaders(**shares):
    standing = standing_of(**shares)
    return [score.contender.label for score in standing.scores if standing.leads(score)]


def test_a_lead_is_marked_exactly_where_the_paired_difference_is_significant():
    rng, marked = np.random.default_rng(1), 0
    for _ in range(200):
        theirs = rng.uniform(60, 90, 5)  # seeds differ by far more than learners
        ours = theirs + rng.normal(0.5, 0.5, 5)
        test = stats.ttest_rel(ours, theirs)
        expected = ["a" if test.statistic > 0 else "b"] * int(test.pvalue < 0.05)
        assert leaders(a=ours, b=theirs) == expected
        marked += len(expected)
    assert 20 < marked < 180


def test_no_lead_comes_from_one_seed_a_tie_round_off_or_a_rivals_failure():
    high, low = [99.0, 98.0], [90.0, 89.0]
    assert leaders(a=[99], b=[50]) == []
    assert leaders(auto=high, track=high, dxl=low) == ["auto", "track"]
    assert leaders(Mine=high, auto=high, track=high, dxl=low) == []
    assert leaders(a=np.add(low, 1e-6), b=low) == []
    assert leaders(a=high, b=[]) == []


def test_the_table_fits_80_columns_whatever_the_names():
    shares = dict.fromkeys(["A" * 50, *BUILT_IN], (100.0, 100.0))
    for labels in ([], [f"{name}={name * 6}" for name in BUILT_IN]):
        lines = describe([standing_of(**shares)], 2, Names(labels)).splitlines()
        assert max(map(len, lines)) <= 80
        assert lines[1].count("100.00") == 7


def test_each_standard_case_is_described_and_leaves_something_to_learn():
    cases = read_cases(STANDARD_CASES)
    assert len(cases) >= 12
    for case in cases:
        run = quietly(case.path, set={"duration": 0.01}).summary
        assert case.description
        assert not case.experiment.warnings
        assert run["uniform_rate"] < 0.99 * run["capacity"], case.name


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["rule.py:mine"], "only Mine"),
        (["rule.py:Mine", "--tune=learner.stpe=1,2"], "did you mean step"),
        (["rule.py:Mine", "--tune=step=1:101:1"], "at most 100"),
        (["--tune=step=1,2"], "your own rule"),
        (["--cases=nowhere"], "and nowhere has 0"),
        (["--cases=cases"], "the case bad.toml: a case needs an end"),
        (["--out=."], "already holds scores.csv"),
    ],
)
def test_a_mistake_shows_before_any_run(options, cause, dxl, tmp_path):
    write_cases(tmp_path, {"bad": 'duration = "forever"'})
    (tmp_path / "scores.csv").touch()
    assert cause in dxl("compare", *options, status=2).stderr
    assert not list(tmp_path.rglob("journal.jsonl"))


def test_hidden_files_and_folders_are_no_cases(tmp_path):
    write_cases(tmp_path, {"a": "duration = 1"})
    folder = tmp_path / "cases"
    (folder / "._a.toml").write_bytes(b"\x00\x05\x16\x07Mac OS X")
    (folder / ".#a.toml").symlink_to("user@host.123")  # the lock of Emacs
    (folder / "old.toml").mkdir()
    assert [case.name for case in read_cases(folder)] == ["a"]


@pytest.mark.parametrize(
    "names", [("a.TOML", "a.toml"), ("A.toml", "a.toml"), ("e\u0301.toml", "\u00e9.toml")]
)
def test_cases_that_a_file_system_may_confuse_are_refused(tmp_path, names):
    for name in names:
        (tmp_path / name).write_text("duration = 1")
    if len(list(tmp_path.iterdir())) == 1:
        pytest.skip("this file system cannot hold both")
    with pytest.raises(InputError, match=f"{names[0]} and {names[1]} share one name"):
        read_cases(tmp_path)

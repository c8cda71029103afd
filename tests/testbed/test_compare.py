"""`dxl compare`, against single runs and SciPy's paired test."""

import re
import signal
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dxl.learners import BUILT_IN
from dxl_agents.learner_spec import LearnerChoice
from dxl_testbed import InputError
from dxl_testbed.scenario import load_experiment
from dxl_testbed.studies.compare.case_files import STANDARD_CASES, Case, read_cases
from dxl_testbed.studies.compare.contenders import Contender
from dxl_testbed.studies.compare.standings import ASPECTS, Comparison, Performance, Standing
from dxl_testbed.studies.compare.table import describe
from dxl_testbed.views.labels import Names
from support.commands import wait_for
from support.comparisons import SMALL, compared, quietly, write_cases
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
CASES = {
    "noisy": f"# Noise <i>here.\n{SMALL}[feedback]\ngradient_error = 0.2\n[learner]\nname = 'dxl'",
    "band": f"{SMALL}[channel]\nsubcarriers = 2",
    "=one": f"{SMALL}[receiver]\nantennas = 1",
}
COMMAND = ["compare", "rule.py:Mine", "--cases=cases", "--seeds=3", "--tune=step=0.001,0.7,-1"]
COMMAND += ["--target=95%"]


@pytest.mark.long
def test_scores_are_those_of_single_runs_and_a_rule_that_breaks_costs_no_other(dxl, tmp_path):
    write_cases(tmp_path, CASES, RULE)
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
        assert row["share_overall"] == pytest.approx(shares.mean(), abs=1e-6)
        # Each agent updates once for each broadcast, so a row's number counts its updates.
        needed = [np.flatnonzero(each < 95).max() + 1 for each in shares]
        assert row["updates_to_target"] == pytest.approx(np.mean(needed))
        assert row["cpu_per_update"] > 0
    assert np.isnan(table.loc["noisy", "uniform"]["updates_to_target"])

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


def standing_of(**shares):
    """Each learner has these shares in both aspects."""
    performances = []
    for label, each in shares.items():
        spec = types.SimpleNamespace(choice=LearnerChoice.registered(label))
        performance = Performance(
            Contender(label, spec), {}, status="ok" if len(each) else "failed"
        )
        performance.shares = {aspect: list(each) for aspect in ASPECTS if len(each)}
        performances.append(performance)
    case = Case("a case with quite a long name", Path("case.toml"), "", load_experiment({}))
    return Standing(case, performances)


def leaders(**shares):
    standing = standing_of(**shares)
    return [each.contender.label for each in standing.performances if standing.leads(each, "end")]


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


def test_a_learner_with_an_advantage_neither_leads_nor_takes_anothers_lead():
    standing = standing_of(cheat=[99.9, 99.8], a=[99, 98], b=[90, 89])
    cheat, a, _ = standing.performances
    cheat.advantage = "avoids the noise"
    for aspect in ASPECTS:
        leads = [standing.leads(each, aspect) for each in standing.performances]
        assert leads == [False, True, False]
        assert not standing.is_behind(a, aspect)


def test_the_tables_fit_80_columns_whatever_the_names():
    variants = [f"{'A' * 50}{number}" for number in range(6)]
    standing = standing_of(**dict.fromkeys([*variants, *BUILT_IN], (100.0, 100.0)))
    for labels in ([], [f"{name}={name * 6}" for name in BUILT_IN]):
        text = describe(Comparison([standing], 2, 99.999), Names(labels))
        assert max(map(len, text.splitlines())) <= 80
        assert text.count("100.00") == 2 * len(standing.performances)
        assert all(text.count(f"A{number}") == 2 for number in range(6))


def test_the_key_names_the_cases_that_have_no_certified_optimum(tmp_path):
    write_cases(tmp_path, {"alone": SMALL, "rivals": f"{SMALL}[receiver]\ncount = 2\n"})
    _, text = compared(tmp_path, only=["scaled", "uniform"], seeds=1)
    assert "percent of network optimum or planner's best" in text
    assert "No optimum is certified in rivals." in text
    _, text = compared(tmp_path, only=["alone", "scaled", "uniform"], seeds=1)
    assert "percent of network capacity" in text
    assert "planner" not in text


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
        (["rule.py:Mine", "--tune=Minee.step=1,2"], "did you mean Mine.step"),
        (["rule.py:Mine", "./rule.py:Mine"], "is named twice"),
        (["--only=paper,waterfil"], "did you mean waterfill"),
        (["--target=100"], "a percent below 100"),
        (["--cases=nowhere"], "and nowhere has 0"),
        (["--cases=cases"], "the case bad.toml: a case needs an end"),
        (["--out=."], "already holds scores.csv"),
    ],
)
def test_a_mistake_shows_before_any_run(options, cause, dxl, tmp_path):
    write_cases(tmp_path, {"bad": 'duration = "forever"'}, RULE)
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

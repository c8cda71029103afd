"""Each rival of a comparison runs in its strongest form, and a user's rule can be tuned alike."""

import pytest

from dxl_testbed import InputError
from dxl_testbed.studies.compare.case_files import read_cases
from dxl_testbed.studies.compare.contenders import choose_contenders
from dxl_testbed.studies.compare.tuning import tune
from dxl_testbed.studies.sweep.grid import Packer, perform
from dxl_testbed.studies.sweep.journal import Entry
from support.comparisons import SMALL, compared, quietly, write_cases

RULES = """
import numpy as np, dxl
class Plain:
    parameter_grid = {"step": np.logspace(-6, 6, 25)}
    def __init__(self, dim, step=1e-4):
        self.score, self.step = np.zeros((dim, dim)), step
    def update(self, observation):
        self.score = self.score + self.step * observation.gradient
        return dxl.exp_map(self.score)
class Fixed(Plain):
    def __init__(self, dim):
        super().__init__(dim, 1e-3)
class Brittle(Plain):
    "Its bold form does well on all seeds but one, which only it can tell by its first draw."
    parameter_grid = {"bold": [False, True]}
    def __init__(self, dim, bold=False):
        super().__init__(dim, 1 if bold else 0.2)
        self.bold, self.is_lost = bold, None
    def update(self, observation):
        if self.is_lost is None:
            self.is_lost = self.bold and abs(observation.pilots[0, 0, 0]) in UNLUCKY
        return observation.covariance if self.is_lost else super().update(observation)
"""


def tuned(folder, case, learner):
    """Its parameters, and the seeds that they were chosen on."""
    write_cases(folder, {"case": case})
    entries, seeds = {}, set()

    def run(runs):
        seeds.update(each.seed for each in runs)
        todo = (each for each in runs if each.name not in entries)
        entries.update({each.name: Entry(each.name, perform(each).row) for each in todo})
        return entries

    rivals = [each for each in choose_contenders([], []) if each.label == learner]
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


@pytest.mark.long
def test_dxl_gets_a_discount_where_the_channel_moves(tmp_path):
    moving = SMALL.replace("0.12", "0.4") + '[channel]\nmodel = "jakes"'
    parameters, _ = tuned(tmp_path, moving, "dxl")
    assert parameters["step"] * parameters["tau"] > 0.05
    assert share_with(tmp_path, "dxl", parameters) > share_with(tmp_path, "dxl", {}) + 0.03


def test_water_filling_gets_a_memory_under_noise(tmp_path):
    noisy = SMALL.replace("0.12", "0.4") + "[feedback]\ngradient_error = 1"
    parameters, _ = tuned(tmp_path, noisy, "waterfill")
    assert share_with(tmp_path, "waterfill", parameters) > 0.99
    assert share_with(tmp_path, "waterfill", {}) < 0.93


def test_a_rule_is_tuned_as_it_declares_unless_tune_says_otherwise(tmp_path):
    write_cases(tmp_path, {"a": SMALL}, RULES)
    table, _ = compared(tmp_path, "Plain", "Fixed", only=["uniform"])
    assert table.loc["a", "Plain"]["share"] > 99 > 90 > table.loc["a", "Fixed"]["share"]
    assert table.loc["a", "Fixed"]["parameters"] == ""
    options = {"only": ["dxl"], "tune": ["step=0.01,0.02", "dxl.step=0.03,0.04"]}
    table, text = compared(tmp_path, "Fixed", "Plain", **options)
    assert list(table["parameters"]) == ["", "step=0.02", "step=0.04"]
    assert "Check --tune of Plain: the best step is the highest tried in a." in text


def test_tuned_values_that_fail_on_a_scored_seed_give_way_to_the_defaults(tmp_path):
    write_cases(tmp_path, {"a": SMALL})
    unlucky = [float(abs(h[0, 0])) for h in quietly(tmp_path / "cases" / "a.toml").channels]
    (tmp_path / "rule.py").write_text(f"{RULES}\nUNLUCKY = {unlucky}")
    table, text = compared(tmp_path, "Brittle", only=["uniform"])
    case, name = tmp_path / "cases" / "a.toml", f"{tmp_path}/rule.py:Brittle"
    runs = [quietly(case, learner=name, set={"seed": seed}).summary for seed in (1, 2, 3)]
    defaults = sum(100 * run["mean_sum_rate"] / run["capacity"] for run in runs) / 3
    assert table.loc["a", "Brittle"]["share"] == pytest.approx(defaults)
    assert "For Brittle in a, these values did better on the scored seeds" in text


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ("5", "must be a table"),
        ("{'step': 5}", "needs a list of 1 to 100"),
        ("{'step': range(10**12)}", "needs a list of 1 to 100"),
        ("{'step': [None]}", "takes numbers, texts"),
        ("{'stpe': [1, 2]}", "did you mean step"),
        ("[{'step': [1]}] * 11", "at most 10 tables"),
    ],
)
def test_a_wrong_declaration_is_named(tmp_path, grid, cause):
    (tmp_path / "rule.py").write_text(f"{RULES}\nPlain.parameter_grid = {grid}")
    with pytest.raises(InputError, match=cause):
        choose_contenders([f"{tmp_path}/rule.py:Plain"], [])

"""Rules that must not win a comparison. tests/testbed/live/test_credit.py has a stale copy too."""

import sys

import pytest

from support.comparisons import compared, write_cases

pytestmark = pytest.mark.long

NOISY = """duration = 0.6
[agents]
count = 3
antennas = 3
clock = "broadcast"
[feedback]
gradient_error = 1
"""
DECOYS = """
import numpy as np, dxl
class Honest:
    def __init__(self, dim):
        self.score = np.zeros((dim, dim))
    def direction(self, observation):
        return observation.gradient
    def update(self, observation):
        self.score = self.score + 0.5 * self.direction(observation)
        return dxl.exp_map(self.score)
class Textbook(Honest):
    def direction(self, observation):
        return observation.pilots[0].conj().T @ observation.precision @ observation.pilots[0]
class Glancing(Textbook):
    "It reads the gradient, so no run warns of it."
    def direction(self, observation):
        return super().direction(observation) + 1e-6 * observation.gradient
class Pooled:
    "It plans for every agent whose pilots it has seen."
    pool = {}
    def __init__(self, dim):
        pass
    def update(self, observation):
        self.pool[id(self)] = observation.pilots[0]
        plan = dxl.sum_capacity(list(self.pool.values())).covariances
        return plan[list(self.pool).index(id(self))]
class Lazy(dxl.Auto):
    def update(self, observation):
        return observation.covariance if observation.time < 0.2 else super().update(observation)
"""


def test_a_rule_that_goes_round_the_noise_is_marked_and_takes_nobodys_lead(tmp_path):
    write_cases(tmp_path, {"noisy": NOISY}, DECOYS)
    table, text = compared(tmp_path, "Textbook", "Glancing", "Honest", only=["uniform"])
    rows = table.loc["noisy"]
    assert rows.loc["Textbook", "share"] > rows.loc["Honest", "share"]
    assert list(rows["advantage"]) == ["avoids the noise"] * 2 + [""] * 2
    assert list(rows["leads"]) == list(rows["leads_speed"]) == [0, 0, 1, 0]
    assert f"?{rows.loc['Textbook', 'share']:.2f}" in text
    for told in (
        "Glancing does not compete in noisy: it does not meet feedback.gradient_error",
        "Textbook leads in no case.",
        "Honest is significantly behind another in no case.",
    ):
        assert told in text


def test_no_built_in_learner_is_marked_even_where_it_uses_pilots(tmp_path):
    write_cases(tmp_path, {"moving": NOISY + '[channel]\nmodel = "jakes"\nspeed_kmh = 1'})
    fixed = ["waterfill.from_pilots=true", "dxl.step=1", "projected.step=1"]
    table, _ = compared(tmp_path, tune=fixed, seeds=1)
    assert set(table["advantage"]) == {""}


def test_a_rule_that_pools_pilots_gains_nothing_or_is_marked(tmp_path, monkeypatch):
    write_cases(tmp_path, {"exact": NOISY.partition("[feedback]")[0].replace("0.6", "0.3")})
    (tmp_path / "decoys.py").write_text(DECOYS)
    importing = "import decoys\nclass Imported(decoys.Pooled):\n    def __init__(self, dim):\n"
    (tmp_path / "rule.py").write_text(f"{DECOYS}\n{importing}        self.pool.clear()\n")
    monkeypatch.syspath_prepend(tmp_path)
    table, text = compared(tmp_path, "Pooled", "Imported", only=["auto"])
    del sys.modules["decoys"]
    rows = table.loc["exact"]
    assert rows.loc["Pooled", "share"] < 98 < 99.99 < rows.loc["Imported", "share"]
    assert list(rows["advantage"]) == ["", "shares state", ""]
    assert list(rows["leads"]) == [0, 0, 1]
    assert "Pooled is significantly behind another in exact" in text


def test_a_rule_that_idles_at_first_is_behind_in_speed(tmp_path):
    write_cases(tmp_path, {"exact": NOISY.partition("[feedback]")[0]}, DECOYS)
    table, text = compared(tmp_path, "Lazy", only=["auto"], seeds=5)
    lazy, auto = table.loc["exact", "Lazy"], table.loc["exact", "auto"]
    assert lazy["share"] == pytest.approx(auto["share"], abs=0.01)
    assert lazy["updates_to_target"] == pytest.approx(auto["updates_to_target"] + 20)
    assert (lazy["leads_speed"], auto["leads_speed"]) == (0, 1)
    assert "Lazy is significantly behind another in exact (speed only)." in text

import csv

import numpy as np
import pytest

from dxl_testbed import simulate


@pytest.mark.long
def test_dxl_paper_draws_six_plots_from_the_products_own_runs(dxl, tmp_path):
    printed = dxl("paper", "--out=paper", "--seeds=1").stdout
    for suffix in ("png", "pdf"):
        assert len(list((tmp_path / "paper").glob(f"*.{suffix}"))) == 6
    assert printed.count("Measured:") == 10
    assert "HOLDS: The final sum rate worsens as the discount grows" in printed
    assert printed.count("ith η of the whole matrix, ") >= 3
    assert "DOES NOT HOLD: At η" not in printed
    with (tmp_path / "paper" / "users.csv").open(newline="") as file:
        rates = [float(row["sum_rate"]) for row in csv.DictReader(file) if row["curve"] == "K = 10"]
    learner = {"name": "dxl", "step": 10, "tau": 0.001, "decay": 0}
    scenario = {"duration": 0.07, "agents": {"count": 10, "clock": "broadcast"}, "learner": learner}
    np.testing.assert_array_equal(rates, simulate(scenario).trace["sum_rate"])

import pytest

from dxl_testbed.scenario import load_experiment
from soak import soak
from support.random_scenarios import random_scenario


@pytest.mark.parametrize("seed", range(6))
def test_a_random_scenario_passes_every_check_of_the_soak(seed):
    assert soak(seed).points_over_uniform >= -1


def test_every_seed_of_the_full_soak_draws_a_scenario_that_is_accepted():
    for seed in range(1000):
        assert load_experiment(random_scenario(seed)).scenario.seed == seed

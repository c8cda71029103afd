import pytest

from dxl_testbed.scenario import load_experiment
from soak import measure, soak
from support.random_scenarios import random_scenario


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_a_random_scenario_passes_every_check_of_the_soak(seed):
    assert soak(seed).points_over_uniform >= -1


@pytest.mark.long
def test_the_learner_is_not_blamed_for_a_newcomer_that_loss_keeps_off_the_air():
    # Slot 2 is due at 3 s of 7. Bursts take its joins, then its welcomes, until 5.85 s.
    outcome = measure(random_scenario(1715))
    assert outcome.rate >= 0.99 * outcome.best


def test_every_seed_of_the_full_soak_draws_a_scenario_that_is_accepted():
    for seed in range(1000):
        assert load_experiment(random_scenario(seed)).scenario.seed == seed

import pytest

from soak import soak


@pytest.mark.parametrize("seed", range(6))
def test_a_random_scenario_passes_every_check_of_the_soak(seed):
    assert soak(seed).points_over_uniform >= -1

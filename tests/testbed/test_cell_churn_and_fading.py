"""`auto` when strong agents leave a wideband cell, and under fast fading."""

import numpy as np
import pytest

import dxl
from dxl_testbed import simulate
from dxl_testbed.studies.compare.case_files import STANDARD_CASES
from support.networks import Loop, multipath, rate_of, uniform
from support.places import EXAMPLES


def seconds_below_uniform(run):
    """Add up the broadcasts at which the rate is over a point below uniform."""
    trace = run.trace
    is_below = trace["uniform_rate"] - trace["sum_rate"] > 0.01 * trace["capacity"]
    return is_below.sum() * (trace["time"][1] - trace["time"][0])


@pytest.mark.parametrize("seed", [1, 2])
def test_the_example_cell_is_back_at_uniform_within_eight_updates(seed):
    keys = {"seed": seed, "duration": 3, "recording.trace_every": 2}
    assert 0 < seconds_below_uniform(simulate(EXAMPLES / "cell.toml", set=keys)) <= 8 * 0.04


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_so_is_the_standard_case(seed):
    run = simulate(STANDARD_CASES / "cell-churn.toml", set={"seed": seed})
    assert 0 < seconds_below_uniform(run) <= 8 * 0.02


@pytest.mark.parametrize(
    "feedback", [{}, {"eta": 0.5}, {"samples": 20}, {"pilot_error": 0.15}, {"late": 3}], ids=str
)
def test_freed_subcarriers_are_taken_up_on_noisy_or_late_feedback_too(feedback):
    stay, leave = multipath(1, 12, 2, [2] * 4, 20), multipath(2, 12, 2, [2] * 2, 45)
    loop = Loop(dxl.Auto, stay + leave, **feedback).run(100)
    loop.keep(len(stay))
    even = rate_of(stay, uniform(stay))
    assert loop.rate() < 0.9 * even
    assert loop.run(8).rate() > 0.99 * even


def fast_fading_share(seeds, **settings):
    """Return the mean share of capacity in the standard case, with these settings."""
    runs = (
        simulate(STANDARD_CASES / "fast-fading.toml", set={"seed": seed, **settings})
        for seed in seeds
    )
    return np.mean([run.summary["mean_sum_rate"] / run.summary["mean_capacity"] for run in runs])


@pytest.mark.long
def test_the_correlation_of_fast_fading_is_learned_to_half_a_point():
    assert fast_fading_share(range(11, 14)) > 0.995


@pytest.mark.long
def test_a_long_delay_costs_little_under_fast_fading():
    late = [{"kind": "delay", "delay": 0.2, "link": "down"}]
    assert fast_fading_share(range(11, 14), faults=late) > 0.98


def test_noise_alone_does_not_make_it_start_again():
    """On two subcarriers, a noisy gradient is often tiny or favours the unused one by chance."""
    starts = []

    class Watched(dxl.Auto):
        def _start_again(self):
            starts.append(self._updates)
            super()._start_again()

    Loop(Watched, [np.array([[[0.2]], [[0.1]]], complex)] * 4, eta=1).run(1000)
    assert not any(starts)  # before the first update there is nothing to forget

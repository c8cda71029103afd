"""One suite over every learner, then what each promises. benchmarks/learners.py has more."""

import copy
import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dxl
from dxl.learners import BUILT_IN
from dxl.learners.forecast import Forecast
from support.networks import (
    Loop,
    gaussian,
    hermitian,
    multipath,
    paper_network,
    rayleigh,
    water_filling_rate,
)

sizes = st.sampled_from([0, 1e-200, 1e-30, 1e-3, 1, 1, 1e3, 1e28])
times = st.sampled_from([0, 1e-4, 0.01, 0.02, 0.03, 1e6])


@pytest.mark.long
@pytest.mark.parametrize("name", BUILT_IN)
@given(st.integers(1, 4), st.lists(st.tuples(sizes, sizes, times, times), min_size=1, max_size=12))
def test_every_learner_stays_feasible_on_any_input(name, dim, inputs):
    rng, learner, x = np.random.default_rng(len(inputs)), BUILT_IN[name](dim), np.eye(dim) / dim
    for gradient, pilot, time, horizon in inputs:
        pilots = pilot * gaussian(rng, 2, 3, dim)
        x = learner.update(
            dxl.Observation(gradient * hermitian(rng, dim), x, time, horizon, np.eye(3), pilots)
        )
        assert abs(x - x.conj().T).max() < 1e-12
        assert abs(np.trace(x) - 1) < 1e-12
        assert np.linalg.eigvalsh(x)[0] > -1e-12


@pytest.mark.parametrize("name", ["auto", "track", "dxl", "projected"])
def test_every_gradient_learner_reaches_capacity_on_a_static_channel(name):
    assert Loop(BUILT_IN[name], paper_network(1, 10)).run(200).share() > 0.999


@pytest.mark.parametrize("snr_db", [-30, 0, 60])
def test_water_filling_is_one_users_optimum_in_one_step(snr_db):
    channels = rayleigh(2, 3, [4], snr_db)
    rate = Loop(dxl.WaterFill, channels).run(1).rate()
    assert rate == pytest.approx(water_filling_rate(channels[0]), rel=1e-8)


@pytest.mark.parametrize(("users", "least"), [(10, 0.985), (25, 0.99), (50, 0.99), (100, 0.99)])
def test_auto_needs_two_updates_on_the_papers_networks(users, least):
    shares = [Loop(dxl.Auto, paper_network(seed, users)).run(2).share() for seed in range(5)]
    assert np.mean(shares) >= least


NETWORKS = {
    "alone": rayleigh(3, 4, [4], 5),
    "weak": rayleigh(4, 2, [8] * 3, -30),
    "strong": rayleigh(5, 4, [3] * 4, 60),
    "massive": rayleigh(6, 64, [4] * 4, 10),
    "near and far": rayleigh(7, 3, [1, 2, 4, 6], [40, 20, 0, -10]),
    "all alike": rayleigh(8, 4, [3], 0) * 12,
}


@pytest.mark.long
@pytest.mark.parametrize("network", NETWORKS)
def test_auto_needs_no_tuning_for_exact_noisy_or_late_feedback(network):
    channels = NETWORKS[network]
    assert Loop(dxl.Auto, channels).run(50).share() >= 0.999
    assert Loop(dxl.Auto, channels, eta=1).run(500).share() >= 0.995
    assert Loop(dxl.Auto, channels, late=10).run(500).share() >= 0.995


@pytest.mark.long
@pytest.mark.parametrize("snr_db", [0, 40])
def test_auto_adapts_after_a_long_calm_and_again_and_again(snr_db):
    channels = rayleigh(9, 6, [4] * 4, snr_db)
    loop = Loop(dxl.Auto, channels).run(10_000)
    for _ in range(5):
        loop.keep(2)
        assert loop.run(50).share() >= 0.995
        loop.run(50).join(channels[2:])
        assert loop.run(50).share() >= 0.995
        loop.run(50)


@pytest.mark.long
@pytest.mark.parametrize(
    ("noise", "early", "late"),
    [
        ({"eta": 0.5}, 0.985, 0.995),
        ({"eta": 1}, 0.96, 0.99),
        ({"samples": 20}, 0.985, 0.995),
        ({"pilot_error": 0.15}, 0.985, 0.995),
    ],
    ids=str,
)
def test_auto_adapts_when_agents_leave_or_join_after_a_noisy_calm(noise, early, late):
    channels = rayleigh(11, 4, [4] * 8, 20)
    left = Loop(dxl.Auto, channels[:4], **noise).run(1500)
    joined = copy.deepcopy(left)
    left.keep(2)
    joined.join(channels[4:])
    for loop in (left, joined):
        assert loop.run(50).share() >= early
        assert loop.run(150).share() >= late


def auto_after(*gradients, pending=0):
    """The share of power on the first of two antennas, after diagonal gradients at full load."""
    learner, x = dxl.Auto(2), np.eye(2) / 2
    for count, gradient in enumerate(gradients):
        seen = dxl.Observation(np.diag(gradient), x, 1 + count, 1, pending=min(count, pending))
        x = learner.update(seen)
    return x[0, 0]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_auto_takes_equal_steps_along_a_steady_gradient_of_any_size(scale):
    """D is ±0.1 and the step 16/9, so each update multiplies the odds by e^0.3556 = 1.427."""
    steady = scale * np.array([1, 0.8])
    assert auto_after(steady) == pytest.approx(1.427 / 2.427, abs=1e-3)
    assert auto_after(steady, steady) == pytest.approx(2.036 / 3.036, abs=1e-3)


def test_auto_waits_for_its_first_answer_to_be_on_the_air_and_then_takes_shorter_steps():
    """With 5 pending the step is 1/(1/16 + 17/4) at most, or e^0.046 in the odds."""
    steady = [[1, 0.8]] * 7
    first = auto_after(*steady[:6], pending=5)
    assert first == auto_after(steady[0])
    assert 0 < auto_after(*steady, pending=5) - first < 0.046 / 4


def test_auto_takes_shorter_steps_once_it_has_followed_a_gradient_that_turned():
    there, back = [1, 0.8], [0.8, 1]
    assert auto_after(there, back) == pytest.approx(0.5, abs=1e-3)
    assert 0.55 < auto_after(there, back, there) < auto_after(there) - 0.01


def test_projected_ascent_takes_the_nearest_covariance():
    learner, half = dxl.Projected(2, step=0.2, decay=1), np.eye(2) / 2
    for gradient, expected in (([2, 1], [0.6, 0.4]), ([2, 0], [0.7, 0.3]), ([90, 0], [1, 0])):
        x = learner.update(dxl.Observation(np.diag(gradient), half))
        np.testing.assert_allclose(x, np.diag(expected), atol=1e-12)


@pytest.mark.parametrize("uneven", [False, True])
def test_the_forecast_continues_waves_that_it_was_not_told_of(uneven):
    rng, forecast, errors = np.random.default_rng(10), Forecast(), []
    amplitudes = gaussian(rng, 6, 2)

    def signal(time):
        return amplitudes @ np.exp(2j * np.pi * np.array([23.0, -9.0]) * time)

    for time in 0.003 * np.cumsum(rng.integers(1, 4 if uneven else 2, 300)):
        forecast.add(time, signal(time))
        errors.append(np.linalg.norm(forecast.predict(0.006)[0] - signal(time + 0.006)))
    assert max(errors[-50:]) < 0.05 * np.linalg.norm(amplitudes)


def lone_user(rule, gains):
    """Its answers on diagonal channels with these power gains, on which it always sends evenly."""
    for each in gains:
        channel, even = np.diag(np.sqrt(each)), np.eye(2) / 2
        precision = np.linalg.inv(np.eye(2) + channel @ even @ channel)
        seen = dxl.Observation(channel @ precision @ channel, even, 0, 0, precision, channel[None])
        yield rule.update(seen)[0, 0]


@pytest.mark.parametrize("averaging", [0, 0.5, 1])
def test_water_filling_from_pilots_responds_to_the_mean_channel(averaging):
    gains = np.random.default_rng(0).uniform(2, 6, (8, 2))
    *_, last = lone_user(dxl.WaterFill(2, averaging=averaging, from_pilots=True), gains)
    weights = {  # in the long run, halves; before that, in proportion to n
        0: [0] * 7 + [1],
        0.5: [1 / 6, 2 / 6, 3 / 6, 1, 2, 4, 8, 16],
        1: range(1, 9),
    }
    a, b = np.average(gains, axis=0, weights=weights[averaging])
    assert last == pytest.approx((1 + 1 / b - 1 / a) / 2)


@pytest.mark.parametrize(("damping", "way"), [(0, 1), (0.5, 0.5), (1, 0.2)])
def test_damped_water_filling_moves_part_of_the_way(damping, way):
    *_, before, after = lone_user(dxl.WaterFill(2, damping=damping), [[9, 0.1]] * 18 + [[0.1, 9]])
    assert (before, after) == pytest.approx((1, 1 - way))


@pytest.mark.parametrize("from_pilots", [False, True])
@pytest.mark.parametrize("subcarriers", [1, 4])
def test_averaged_water_filling_withstands_noise(from_pilots, subcarriers):
    channels = rayleigh(1, 4, [3] * 4) if subcarriers == 1 else multipath(1, 4, 4, [2] * 4)
    strong = functools.partial(dxl.WaterFill, averaging=1, damping=1, from_pilots=from_pilots)
    plain, averaged = (Loop(each, channels, eta=1).run(100) for each in (dxl.WaterFill, strong))
    assert plain.share() < 0.95 < 0.985 < averaged.share()


def test_averaged_water_filling_keeps_a_mode_that_noise_makes_too_strong():
    even, too_strong = np.eye(2) / 2, np.diag([2.1, 0.1])  # no true gradient has XV above 1
    answer = dxl.WaterFill(2, averaging=1).update(dxl.Observation(too_strong, even))
    assert answer[0, 0] == pytest.approx(1)


def test_a_subclass_of_water_filling_need_not_call_its_constructor():
    class Own(dxl.WaterFill):
        def __init__(self, dim):
            pass

    assert list(lone_user(Own(2), [[4, 2]])) == pytest.approx([0.625])

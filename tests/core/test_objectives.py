"""Weighted rates and energy efficiency: their values, gradients, optima and certificates."""

import numpy as np
import pytest
from scipy.special import lambertw

import dxl
from dxl.energy import EnergyEfficiency
from dxl.mimo import pad
from dxl.objective import Problem
from dxl.weighted import WeightedRate
from support.networks import gaussian, hermitian, random_covariance, rayleigh
from support.objectives import cvxpy_optimum, random_problem, sent, weighted_rate

KINDS = ("weights", "energy", "both")


def objective_of(weights, costs=None):
    rate = WeightedRate(np.array(weights, float))
    return rate if costs is None else EnergyEfficiency(rate, *np.array(costs, float), 1)


def problem_of(channels, is_ergodic=False):
    everyone = np.ones(len(channels), bool)
    return Problem(pad(channels), [h.shape[-1] for h in channels], everyone, everyone, is_ergodic)


def value_of(channels, covariances, weights, costs):
    drawn = 1 if costs is None else costs[0] @ list(map(sent, covariances)) + costs[1].sum()
    return weighted_rate(channels, covariances, weights) / drawn


def some_covariances(rng, channels, most=1):
    shapes = (h.shape for h in channels)
    return [most * random_covariance(rng, s[-1]) + np.zeros((*s[:-2], 1, 1)) for s in shapes]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [0, 1, pytest.param(4, marks=pytest.mark.long)])
def test_the_optimum_is_cvxpys_and_no_gap_is_below_the_true_one(kind, seed):
    channels, weights, costs = random_problem(seed, kind)
    objective, problem = objective_of(weights, costs), problem_of(channels)
    best, theirs = objective.optimum(problem, 1e-6), cvxpy_optimum(channels, weights, costs)
    assert best.value == pytest.approx(theirs, abs=1e-5)
    assert best.value + best.gap >= theirs * (1 - 1e-12)
    for most in (1e-4, 0.3, 1) if costs else (1,):
        covariances = some_covariances(np.random.default_rng(seed), channels, most)
        value, gap = objective.certify(problem, pad(covariances))
        assert value == pytest.approx(value_of(channels, covariances, weights, costs))
        assert value + gap >= theirs * (1 - 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_each_agents_feedback_gives_its_gradient(kind):
    rng = np.random.default_rng(3)
    channels, weights = rayleigh(3, 3, [2, 3, 2, 1], 8), np.array([2, 0.5, 2, 1])
    weights = np.ones(4) if kind == "energy" else weights
    costs = None if kind == "weights" else (rng.uniform(1, 2, 4), rng.uniform(0, 1, 4))
    at = some_covariances(rng, channels, 0.5)
    _, feedback, _ = objective_of(weights, costs).measure(
        pad(channels), pad(at), [1] * 4, lambda p: p
    )
    drawn = 1 if costs is None else costs[0] @ list(map(sent, at)) + costs[1].sum()
    for precision, slots, efficiency, _ in feedback:
        for k in slots or range(4):
            way = hermitian(rng, len(at[k]))
            ends = (
                [q + (n == k) * s * way if n == k else q for n, q in enumerate(at)]
                for s in (1e-6, -1e-6)
            )
            rise = np.subtract(*(value_of(channels, each, weights, costs) for each in ends)) / 2e-6
            price = efficiency * (0 if costs is None else costs[0][k]) / weights[k]
            gradient = channels[k].conj().T @ precision @ channels[k] - price * np.eye(len(way))
            expected = weights[k] * np.vdot(way, gradient).real / drawn / np.log(2)
            assert rise == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("snr_db", [-120, -30, 0, 60, 130])
def test_two_single_antennas_have_their_closed_form_at_any_snr(snr_db):
    snr = 10 ** (snr_db / 10)
    channels = [np.sqrt(snr) * np.array([[1], [0]]), np.sqrt(snr / 2) * np.array([[1], [1]])]
    # The heavier is decoded last, and meets only the noise.
    rates = np.log1p([snr, snr / 2 / (1 + snr) + snr / 2]) / np.log(2)
    best = objective_of([3, 1]).optimum(problem_of(channels), 1e-6)
    assert best.value == pytest.approx(rates @ [3, 1], rel=1e-9)


@pytest.mark.parametrize("snr_db", [10, 60, 120])
@pytest.mark.parametrize("circuit", [1e-6, 0.05])
def test_one_links_best_efficiency_has_lamberts_closed_form(snr_db, circuit):
    gain = 10 ** (snr_db / 10)
    power = (np.exp(1 + lambertw((gain * circuit - 1) / np.e).real) - 1) / gain
    best = objective_of([1], ([1], [circuit])).optimum(problem_of([np.sqrt([[gain]])]), 1e-6)
    assert best.value == pytest.approx(np.log2(1 + gain * power) / (power + circuit), rel=1e-7)
    assert best.gap <= 1e-6 * best.value


def test_equal_weights_scale_capacity():
    channels = rayleigh(5, 4, [2, 3, 6], 10)
    best = objective_of([2.5] * 3).optimum(problem_of(channels), 1e-6)
    assert best.value == pytest.approx(2.5 * dxl.sum_capacity(channels).capacity, abs=1e-5)


def test_an_ergodic_efficiency_is_the_mean_rate_over_the_power():
    draws, powers = gaussian(np.random.default_rng(1), 200, 1, 1) * 10, np.linspace(0, 0.2, 20_001)
    rates = np.log2(1 + np.outer(powers, abs(draws) ** 2)).mean(axis=1)
    best = objective_of([1], ([1], [0.1])).optimum(problem_of([draws], is_ergodic=True), 1e-6)
    assert best.value == pytest.approx((rates / (powers + 0.1)).max(), rel=1e-7)


def test_a_user_without_a_channel_saves_all_its_power():
    costs = [1, 1], [0.05, 0.05]
    with_it = objective_of([1, 1], costs).optimum(problem_of([np.eye(2), np.zeros((2, 2))]), 1e-6)
    alone = objective_of([1], ([1], [0.1])).optimum(problem_of([np.eye(2)]), 1e-6)
    assert with_it.value == pytest.approx(alone.value, rel=1e-6)
    nobody = objective_of([1], ([1], [0.1])).optimum(problem_of([np.zeros((2, 2))]), 1e-6)
    assert nobody == (0, 0, 0)

"""The paper's results, one by one, as docs/method.md corrects them."""

import functools
import itertools

import numpy as np
import pytest
from scipy import optimize

import dxl
from support.networks import (
    Loop,
    cvxpy_capacity,
    gradients_of,
    hermitian,
    random_covariance,
    rate_of,
    rayleigh,
    received,
    water_filling_rate,
)

CHANNELS = rayleigh(1, 3, [2, 3, 2])
SIZES = [2, 3, 2]


def rule(**parameters):
    return functools.partial(dxl.DXL, **parameters)


def regularised_cost(covariances, tau):
    """F + τh, with F the negative sum rate in nats and h the negative entropy."""
    shares = np.concatenate([np.linalg.eigvalsh(x) for x in covariances]).clip(1e-300)
    return -np.log(2) * rate_of(CHANNELS, covariances) + tau * (shares * np.log(shares)).sum()


@functools.cache
def regularised_optimum(tau):
    """By BFGS on X = BB†/tr(BB†), with numerical derivatives."""

    def covariances(numbers):
        parts = np.split(numbers.view(complex), np.cumsum([size**2 for size in SIZES])[:-1])
        roots = [part.reshape(size, size) for part, size in zip(parts, SIZES, strict=True)]
        return [b @ b.conj().T / np.vdot(b, b).real for b in roots]

    start = np.concatenate([np.eye(size, dtype=complex).ravel() for size in SIZES]).view(float)
    found = optimize.minimize(
        lambda numbers: regularised_cost(covariances(numbers), tau), start, jac="3-point", tol=1e-9
    )
    return covariances(found.x)


def distance(these, those):
    return max(np.linalg.norm(a - b) for a, b in zip(these, those, strict=True))


def test_the_recursion_is_the_papers():
    learner, gradient = dxl.DXL(2, tau=0.1, step=2, decay=1), np.diag([1.0, 0.0])
    for score in (2, 2 + (1 - 0.2), 2.8 + 2 / 3 * (1 - 0.28)):
        x = learner.update(dxl.Observation(gradient, np.eye(2) / 2))
        assert x[0, 0] == pytest.approx(1 / (1 + np.exp(-score)))


def test_a_step_that_would_overshoot_the_discount_is_refused():
    with pytest.raises(ValueError, match="tau"):
        dxl.DXL(2, tau=0.5, step=2.1)


def test_scores_stay_within_the_largest_gradient_over_tau():
    rng, learner, sizes = np.random.default_rng(2), dxl.DXL(3, tau=0.05, step=4, decay=0), []
    for _ in range(500):
        gradient = np.diag([9.0, 0, 0]) + hermitian(rng, 3)
        learner.update(dxl.Observation(gradient / np.linalg.norm(gradient), np.eye(3) / 3))
        sizes.append(np.linalg.norm(learner.score))
    assert 0.9 / 0.05 < max(sizes) <= 1 / 0.05


@pytest.mark.parametrize("tau", [0.1, 0.5])
def test_the_rest_point_is_the_entropy_regularised_optimum(tau):
    loop = Loop(rule(tau=tau, step=1, decay=0), CHANNELS).run(400)
    assert distance(loop.covariances, regularised_optimum(tau)) < 1e-5
    for learner, v in zip(loop.learners, gradients_of(CHANNELS, loop.covariances), strict=True):
        np.testing.assert_allclose(tau * learner.score, v, atol=1e-9)


@pytest.mark.long
def test_the_loss_falls_with_tau_and_stays_within_its_bound():
    capacity, losses = cvxpy_capacity(CHANNELS), []
    for tau in (0.5, 0.1, 0.02, 0.004):
        rate = Loop(rule(tau=tau, step=1, decay=0), CHANNELS).run(1500).rate()
        losses.append(np.log(2) * (capacity - rate))
        assert -1e-6 < losses[-1] <= tau * np.log(SIZES).sum()
    assert losses == sorted(losses, reverse=True)


def test_small_steps_never_raise_the_regularised_cost():
    loop = Loop(rule(tau=0.2, step=0.05, decay=0), CHANNELS)
    costs = [regularised_cost(loop.run(1).covariances, 0.2) for _ in range(400)]
    assert np.diff(costs).max() < 0


def test_the_sum_rate_is_a_potential_for_each_users_own_rate():
    rng = np.random.default_rng(3)
    before = [random_covariance(rng, size) for size in SIZES]
    for k, size in enumerate(SIZES):
        after = [*before[:k], random_covariance(rng, size), *before[k + 1 :]]
        own = dxl.user_rates(CHANNELS, after)[k] - dxl.user_rates(CHANNELS, before)[k]
        assert own == pytest.approx(rate_of(CHANNELS, after) - rate_of(CHANNELS, before))


@pytest.mark.long
def test_random_updates_on_late_and_noisy_gradients_converge():
    def gradient(xs, rng):
        return [0.1 * hermitian(rng, len(v)) - v for v in gradients_of(CHANNELS, xs)]

    errors = [
        distance(regularised_optimum(0.5), found.last)
        for steps in (30, 6000)
        for found in [
            dxl.minimize(
                gradient,
                SIZES,
                steps=steps,
                learner=rule(tau=0.5, step=2, decay=1),
                update_probability=[0.2, 0.5, 0.9],
                max_delay=8,
            )
        ]
    ]
    assert errors[1] < 0.01 < errors[0]


def test_at_the_end_nobody_gains_by_deviating_alone():
    xs = Loop(rule(tau=1e-5, step=2, decay=0), CHANNELS).run(2000).covariances
    rates, gains = dxl.user_rates(CHANNELS, xs), []
    for k, channel in enumerate(CHANNELS):
        others = [list(itertools.compress(each, np.arange(3) != k)) for each in (CHANNELS, xs)]
        whitened = np.linalg.solve(np.linalg.cholesky(received(*others)), channel)
        gains.append(water_filling_rate(whitened) - rates[k])
    assert -1e-9 < min(gains) <= sum(gains) <= dxl.certified_gap(CHANNELS, xs) + 1e-9 < 1e-4

"""`minimize` is tested on sums whose samples differ in size, and on random convex problems."""

import numpy as np
import pytest

import dxl
from support.random_problems import Problem, cvxpy_minimum, minimize_value, outcome_of


def labelled_sum(loss, gain, offset, seed):
    """Return the mean of loss(gain·y·tr(AX) − offset) over 300 matrices A with labels y = ±1."""
    rng = np.random.default_rng(0)
    matrices, truth = rng.normal(size=(300, 8, 8)), rng.normal(size=8)
    matrices = (matrices + matrices.mT) / 2
    labels = np.sign(matrices @ truth @ truth)
    samples = gain * labels[:, None] * matrices.reshape(300, -1)
    one_a_step = {"noise": "sampled", "batch": 1, "level": 0, "chance": 0.5, "steps": 2000}
    return Problem(seed, [8], loss, samples, np.full(300, offset), np.ones(300), 1, **one_a_step)


@pytest.mark.parametrize(("loss", "gain", "offset"), [("logistic", -10, 0), ("quartic", 1, 0.5)])
def test_one_sample_a_step_of_a_finite_sum_does_not_freeze_it(loss, gain, offset):
    problems = [labelled_sum(loss, gain, offset, seed) for seed in range(5)]
    minimum, start = cvxpy_minimum(problems[0]), problems[0].value(problems[0].start())
    assert max(map(minimize_value, problems)) - minimum < 0.05 * (start - minimum)


@pytest.mark.parametrize("seed", range(5))
def test_tiny_gradients_among_ordinary_ones_do_not_freeze_it(seed):
    target = np.diag([0.7, 0.2, 0.1])

    def gradient(x, rng):
        noise = rng.normal(size=(3, 3))
        return (x - target + 0.05 * (noise + noise.T)) * rng.choice([1, 1e-6])

    assert np.linalg.norm(dxl.minimize(gradient, 3, steps=2000, seed=seed).x - target) < 0.03


@pytest.mark.long
def test_random_convex_problems_end_below_their_start_and_close_to_a_tuned_rival():
    outcomes = [outcome_of(seed) for seed in range(40)]
    assert all(-1e-5 < outcome.share < 1 for outcome in outcomes)
    assert np.mean([outcome.is_close_to_tuned for outcome in outcomes]) >= 0.95

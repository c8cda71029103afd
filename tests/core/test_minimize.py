import numpy as np
import pytest
from scipy import sparse

import dxl
from support.networks import hermitian, random_covariance

RNG = np.random.default_rng(1)
COST, TARGET = hermitian(RNG, 4), random_covariance(RNG, 4)


def noisy_distance(x, rng):
    return x - TARGET + 0.1 * hermitian(rng, 4)


@pytest.mark.long
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_default_learner_needs_no_tuning_at_any_scale(scale):
    found = dxl.minimize(lambda x, rng: scale * noisy_distance(x, rng), 4, steps=2000)
    assert np.linalg.norm(found.x - TARGET) < 0.02
    found = dxl.minimize(lambda x, rng: scale * (COST + 500 * np.eye(4)), 4, steps=300)
    assert np.vdot(COST, found.x).real == pytest.approx(np.linalg.eigvalsh(COST)[0], abs=1e-5)


@pytest.mark.long
def test_agents_may_differ_in_size_and_a_real_one_stays_real():
    def gradient(xs, rng):
        return [np.diag([2, 1, 3]), noisy_distance(xs[1], rng)]

    real, other = dxl.minimize(gradient, [3, 4], update_probability=0.5, max_delay=5, steps=3000).x
    assert real.dtype == float
    np.testing.assert_allclose(real, np.diag([0, 1, 0]), atol=1e-6)
    assert np.linalg.norm(other - TARGET) < 0.03


def test_players_with_their_own_costs_reach_the_nash_equilibrium():
    """Player k pays ‖X_k − T_k‖² + ‖X_0 − X_1‖², so X_0 = (2T_0 + T_1)/3."""
    targets = [TARGET, random_covariance(np.random.default_rng(2), 4)]
    players = [lambda xs, rng, k=k: 2 * xs[k] - targets[k] - xs[1 - k] for k in (0, 1)]
    found = dxl.minimize(players, [4, 4])
    np.testing.assert_allclose(found.x[0], (2 * targets[0] + targets[1]) / 3, atol=1e-3)


def test_updates_and_delays_are_as_asked():
    iterates, ages, moves = [np.eye(2) / 2], [], []

    def gradient(x, rng):
        ages.append(next(age for age, old in enumerate(iterates[::-1]) if (old == x).all()))
        return hermitian(rng, 2)

    dxl.minimize(gradient, 2, steps=400, max_delay=3, callback=lambda _, x: iterates.append(x))
    assert set(ages) == {0, 1, 2, 3}
    moves = dxl.minimize(noisy_distance, 4, update_probability=0.3).history["change"]
    assert np.mean(moves > 0) == pytest.approx(0.3, abs=0.05)


def test_each_stopping_rule_gives_its_reason():
    def solve(**options):
        return dxl.minimize(lambda x, rng: x - TARGET, 4, steps=5000, **options)

    assert (solve(callback=lambda step, x: step == 7).steps, solve().reason) == (7, "steps")
    assert solve(callback=lambda step, x: x[0, 0].real < 2).reason == "callback"
    assert solve(x_tolerance=1e-6).reason == "x_tolerance"
    found = solve(tolerance=1e-3)
    assert found.reason == "tolerance"
    assert len(found.history["gap"]) == found.steps < 5000
    assert np.linalg.norm(found.x - TARGET) ** 2 / 2 <= found.gap <= 1e-3


def test_the_seed_decides_the_result_and_the_gradient_cannot_alter_the_iterate():
    def careless(x, rng):
        gradient = noisy_distance(x, rng)
        x *= 0
        return gradient

    first, second, other = (
        dxl.minimize(gradient, 4, steps=50, seed=seed).x
        for gradient, seed in ((noisy_distance, 3), (careless, 3), (noisy_distance, 4))
    )
    assert (first == second).all()
    assert (first != other).any()


@pytest.mark.parametrize(
    ("answer", "dim", "cause"),
    [
        (np.eye(3), 2, r"shape \(2, 2\), but has shape \(3, 3\)"),
        (None, 2, "type object"),
        ([[0, 1e-7], [0, 0]], 2, "not Hermitian"),
        (1j * np.eye(2), 2, "not Hermitian"),
        (np.diag([1, np.nan]), 2, "step 1 is not finite"),
        ([np.eye(2)], [2, 2], "list of 2"),
        ([np.eye(2), np.eye(2)], [2, 3], "agent 1"),
        (np.eye(2), 0, "dim must be"),
        (np.eye(2), 2.5, "dim must be"),
    ],
)
def test_a_bad_gradient_gets_a_clear_error(answer, dim, cause):
    with pytest.raises(ValueError, match=cause):
        dxl.minimize(lambda x, rng: answer, dim)


def test_round_off_is_no_error():
    skewed = np.float32([[1, 0.5], [0.5000001, 1]])
    found = dxl.minimize(lambda x, rng: skewed, 2, steps=200)
    np.testing.assert_allclose(found.x, [[0.5, -0.5], [-0.5, 0.5]], atol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("rule", ["tolerance", "x_tolerance"])
@pytest.mark.parametrize("quiet", [0, 1e-12])
def test_a_run_of_zero_or_tiny_gradients_is_not_convergence(rule, quiet):
    own = np.random.default_rng(3)  # so that `minimize` cannot see the gradient to be random

    def gradient(x, rng):
        return (x - TARGET) * (1 if own.random() < 0.04 else quiet)

    for _ in range(5):
        found = dxl.minimize(gradient, 4, steps=900, **{rule: 1e-6})
        assert np.linalg.norm(found.last - TARGET) < 0.05


@pytest.mark.parametrize("at", [1, 2, 300, 950])
def test_one_huge_gradient_spoils_neither_the_answer_nor_its_gap(at):
    steps = iter(range(1, 1001))
    found = dxl.minimize(
        lambda x, rng: noisy_distance(x, rng) * (1e9 if next(steps) == at else 1), 4
    )
    assert np.linalg.norm(found.x - TARGET) < 0.03
    assert found.gap < 0.02


def test_a_steep_penalty_at_the_start_does_not_freeze_it():
    cost, excess = np.diag(np.arange(10.0)), np.diag(np.arange(10.0) > 4)
    found = dxl.minimize(
        lambda x, rng: cost + 2e6 * max(0, np.vdot(excess, x) - 0.2) * excess, 10, steps=2000
    )
    assert np.vdot(cost, found.x) <= found.gap < 4e-7  # the minimum is 0


@pytest.mark.parametrize("dim", [10, 60, 150])
def test_a_barrier_is_not_overshot_in_any_dimension(dim):
    weights = np.array([10.0] + [1.0] * (dim - 1))

    def gradient(x, rng):
        inverse = np.linalg.inv(x)
        return -inverse * weights @ inverse

    found = dxl.minimize(gradient, dim, steps=150)
    assert weights @ np.linalg.inv(found.x).diagonal() - np.sqrt(weights).sum() ** 2 < 2e-7
    assert found.gap < 1e-6 * np.sqrt(weights).sum() ** 2


@pytest.mark.long
def test_exact_gradients_converge_on_an_ill_conditioned_problem_and_with_delays():
    scales = np.outer(*[np.logspace(0, 1, 4)] * 2)
    for options in ({}, {"max_delay": 10}):
        found = dxl.minimize(lambda x, rng: scales * (x - TARGET), 4, steps=4000, **options)
        assert np.linalg.norm(found.x - TARGET) < (2e-2 if options else 1e-4)


def test_exact_gradients_come_to_rest_under_a_long_delay():
    found = dxl.minimize(lambda x, rng: x - TARGET, 4, steps=2000, max_delay=50)
    assert np.linalg.norm(found.last - TARGET) < 1e-3


@pytest.mark.parametrize(("chance", "steps"), [(0.2, 500), (0.01, 2000)])
@pytest.mark.parametrize("seed", range(3))
def test_rare_large_samples_that_carry_the_mean_gradient_count_in_full(chance, steps, seed):
    usual, rare = np.diag([0, 1, 2.0]), np.diag([3 / chance, 0, 0])
    mean = chance * rare + (1 - chance) * usual  # diag(3, 1 − chance, 2 − 2·chance)
    found = dxl.minimize(
        lambda x, rng: rare if rng.random() < chance else usual, 3, steps=steps, seed=seed
    )
    assert np.vdot(mean, found.x) == pytest.approx(1 - chance, abs=0.1)


@pytest.mark.long
def test_skewed_noise_leaves_no_bias_at_a_minimum_inside():
    own = np.random.default_rng(4)  # so that `minimize` cannot see the gradient to be random

    def gradient(x, _):
        return x - TARGET + COST * (1 if own.random() < 0.05 else -1 / 19)

    assert np.linalg.norm(dxl.minimize(gradient, 4, steps=10_000).x - TARGET) < 0.015


@pytest.mark.long
def test_a_likelihood_with_a_rare_outcome_is_maximised():
    """Its samples grow without bound near the boundary, which must not freeze the steps."""
    shares = np.array([0.7, 0.25, 0.04, 0.01])

    def gradient(x, rng):
        return -np.diag(rng.multinomial(1, shares) / x.diagonal())

    found = [dxl.minimize(gradient, 4, steps=2000, seed=seed).x.diagonal() for seed in range(6)]
    assert np.log(shares / found).mean(axis=0) @ shares < 0.06  # a tenth of what it starts with


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.coo_array, sparse.dia_array])
def test_a_gradient_may_be_sparse_and_the_steps_a_whole_float(form):
    found = dxl.minimize(lambda x, rng: form(np.diag([2.0, 1, 3])), 3, steps=1e2)
    assert found.steps == 100
    np.testing.assert_allclose(found.x, np.diag([0, 1, 0]), atol=1e-6)
    with pytest.raises(ValueError, match="list of 2"):
        dxl.minimize(lambda x, rng: form(np.eye(2)), [2, 2])


@pytest.mark.parametrize("steps", [10.5, np.inf, np.nan, "100", 0.0])
def test_steps_that_are_no_whole_number_are_refused(steps):
    with pytest.raises(ValueError, match="steps must be a whole number"):
        dxl.minimize(lambda x, rng: x, 2, steps=steps)

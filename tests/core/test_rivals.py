"""Several receivers: their value, the prices that give its gradient, and the planner."""

import numpy as np
import pytest

from dxl.energy import EnergyEfficiency
from dxl.estimators import estimate_interference_price
from dxl.mimo import pad
from dxl.objective import Problem
from dxl.weighted import WeightedRate
from support.networks import gaussian, hermitian, random_covariance
from support.rivals import Rivals, central_wmmse, exhaustive_optimum, random_rivals


def posed(network, **options):
    everyone = np.ones(len(network.homes), bool)
    sizes = [h.shape[-1] for h in network.channels]
    objective = WeightedRate(network.weights, network.homes, network.count, **options)
    return objective, Problem(pad(network.channels), sizes, everyone, everyone, False)


@pytest.mark.parametrize("gain_db", [0, 50])
@pytest.mark.parametrize("seed", range(6))
def test_an_agents_precision_and_the_others_costs_give_its_gradient(seed, gain_db):
    rng, network = np.random.default_rng(seed), random_rivals(seed)
    network = network._replace(channels=[10 ** (gain_db / 20) * h for h in network.channels])
    at = [random_covariance(rng, h.shape[-1]) for h in network.channels]
    objective, problem = posed(network)
    value, feedback, costs = objective.measure(problem.gains, pad(at), problem.members, lambda p: p)
    assert value == pytest.approx(network.value(at), rel=1e-7)
    assert np.linalg.eigvalsh(costs).min() > -1e-9
    for precision, slots, _, home in feedback if not gain_db else ():
        for k in slots:
            others = [c for c in range(network.count) if c != home]
            cross = np.vstack([network.link(k, c) for c in others])
            price = estimate_interference_price(cross[None], np.vstack(costs[others]))
            own, way = network.link(k, home), hermitian(rng, len(at[k]))
            gradient = network.weights[k] * own.conj().T @ precision @ own - price
            up, down = (
                network.value([*at[:k], at[k] + s * way, *at[k + 1 :]]) for s in (1e-7, -1e-7)
            )
            expected = np.vdot(way, gradient).real / np.log(2)
            assert (up - down) / 2e-7 == pytest.approx(expected, rel=1e-3, abs=1e-4)


def test_a_price_from_noisy_pilots_has_no_bias():
    rng = np.random.default_rng(1)
    cross, costs = gaussian(rng, 4, 2), np.vstack([random_covariance(rng, 2) for _ in range(2)])
    exact = sum(
        g.conj().T @ c @ g for g, c in zip(np.split(cross, 2), np.split(costs, 2), strict=True)
    )
    draws = [
        estimate_interference_price(cross + gaussian(rng, 2, 4, 2), costs) for _ in range(4000)
    ]
    assert np.mean(draws, axis=0) == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_the_planner_finds_the_global_optimum_of_single_antenna_links(seed):
    network = random_rivals(seed, single_antennas=True)
    objective, problem = posed(network)
    best = objective.optimum(problem, 1e-6).value
    assert best == pytest.approx(exhaustive_optimum(network), rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_the_planner_is_not_behind_wmmse(seed):
    network = random_rivals(seed)
    objective, problem = posed(network)
    assert objective.optimum(problem, 1e-6).value >= 0.999 * central_wmmse(network)


def test_of_two_links_that_drown_each_other_the_efficient_planner_runs_one():
    network = Rivals([np.array([[10], [30]]), np.array([[30], [10]])], np.arange(2), 2, np.ones(2))
    rate, problem = posed(network)
    best = EnergyEfficiency(rate, np.ones(2), np.full(2, 0.05), 1).optimum(problem, 1e-6)
    powers = np.linspace(0, 1, 100_001)
    assert best.value == pytest.approx((np.log2(1 + 100 * powers) / (powers + 0.1)).max(), rel=1e-5)


def test_selfish_agents_are_at_rest_at_full_power_and_cooperating_ones_are_not():
    network = Rivals([np.array([[3], [2]]), np.array([[2], [1]])], np.arange(2), 2, np.ones(2))
    gaps = [
        objective.certify(problem, np.ones((2, 1, 1))).gap
        for objective, problem in (posed(network, cooperate=False), posed(network))
    ]
    # Link 1 gains 1/6 nats for each unit of power, and costs receiver 0 4·(1/5 − 1/14).
    assert gaps == pytest.approx([0, (4 * (1 / 5 - 1 / 14) - 1 / 6) / np.log(2)], abs=1e-12)

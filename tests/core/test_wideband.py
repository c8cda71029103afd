"""Subcarriers in the library and in every learner."""

import copy
import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag

import dxl
from dxl.learners import BUILT_IN
from dxl.matrices import clipped_exp_map
from dxl.optimum import capacity, newton
from support.networks import Loop, gaussian, multipath, rate_of, rayleigh, uniform


def test_equal_subcarriers_give_the_flat_result():
    flat, powers = rayleigh(1, 3, [1, 2, 4], 5), [1, 2, 0.5]
    band = [np.array([h] * 5) for h in flat]
    one, many = dxl.sum_capacity(flat, powers), dxl.sum_capacity(band, powers)
    assert (many.capacity, many.uniform_rate) == pytest.approx(
        (one.capacity, one.uniform_rate), abs=1e-6
    )
    even = [[p * q for p, q in zip(powers, uniform(each), strict=True)] for each in (flat, band)]
    for figure in (dxl.sum_rate, dxl.user_rates, dxl.certified_gap):
        assert figure(band, even[1]) == pytest.approx(figure(flat, even[0]))


@pytest.mark.parametrize("snr_db", [-40, 0, 50])
def test_the_flat_code_on_block_diagonal_matrices_gives_f_times_the_rate(snr_db):
    band, powers = multipath(2, 4, 2, [1, 3, 2], snr_db), np.array([1, 2, 0.5])
    best = dxl.sum_capacity(band, powers)
    blocks = dxl.sum_capacity([block_diag(*h) for h in band], 4 * powers)
    assert 4 * best.capacity == pytest.approx(blocks.capacity, abs=5e-6 * min(best.capacity, 1))
    assert [q.shape for q in best.covariances] == [(4, 1, 1), (4, 3, 3), (4, 2, 2)]
    assert [q.trace(0, 1, 2).real.mean() for q in best.covariances] == pytest.approx(powers)
    assert rate_of(band, best.covariances) == pytest.approx(best.capacity)


@pytest.mark.parametrize("method", ["water-filling first", "dense", "iterative"])
@pytest.mark.parametrize("shape", [(3, 1, [1, 1, 1]), (2, 2, [2, 1, 3])], ids=str)
def test_capacity_agrees_with_cvxpy(shape, method, monkeypatch):
    if method != "water-filling first":
        monkeypatch.setattr(capacity, "_FEWEST_ROUNDS", np.inf)
        monkeypatch.setattr(newton, "_MAX_DENSE_ANTENNAS", 10 if method == "dense" else 0)
    band, (count, antennas, _) = multipath(3, *shape, 5), shape
    qs = [[cp.Variable((h.shape[2],) * 2, hermitian=True) for _ in h] for h in band]
    with warnings.catch_warnings(action="ignore"):
        signals = (
            sum(h[f] @ q[f] @ h[f].conj().T for h, q in zip(band, qs, strict=True))
            for f in range(count)
        )
        nats = sum(cp.log_det(np.eye(antennas) + signal) for signal in signals)
        limits = [cp.real(sum(map(cp.trace, q))) == count for q in qs] + [
            x >> 0 for q in qs for x in q
        ]
        expected = cp.Problem(cp.Maximize(nats), limits).solve("CLARABEL") / count / np.log(2)
    best = dxl.sum_capacity(band)
    assert (best.capacity, best.converged) == (pytest.approx(expected, abs=1e-5), True)


def test_dead_subcarriers_silent_users_and_twins_are_certified():
    band = multipath(4, 16, 2, [2, 2, 1], 20)
    band = [h * (np.arange(16) % 4 > 0)[:, None, None] for h in (*band, band[0], 0 * band[1])]
    assert dxl.sum_capacity(band).converged


def test_subcarriers_must_match():
    with pytest.raises(ValueError, match="same subcarriers"):
        dxl.sum_capacity([np.ones((3, 2, 2)), np.ones((2, 2))])


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_learner_returns_a_feasible_stack(name):
    rng, learner, x = np.random.default_rng(0), BUILT_IN[name](2), np.array([np.eye(2) / 6] * 3)
    for time, size in enumerate([1, 0, 1e-30, 1e20, 1, 1]):
        noise, precision = size * gaussian(rng, 3, 2, 2), np.array([np.eye(4)] * 3)
        x = learner.update(
            dxl.Observation(
                noise + noise.conj().mT, x, time, 1, precision, gaussian(rng, 2, 3, 4, 2)
            )
        )
        assert x.shape == (3, 2, 2)
        assert x.trace(0, 1, 2).sum() == pytest.approx(1, abs=1e-12)
        assert np.linalg.eigvalsh(x).min() > -1e-12


@pytest.mark.parametrize("name", ["dxl", "projected", "waterfill"])
def test_on_equal_subcarriers_a_learner_does_what_it_does_on_one(name):
    flat = rayleigh(5, 3, [2, 3])
    rates = [
        Loop(BUILT_IN[name], each).run(4).rate()
        for each in (flat, [np.array([h] * 4) for h in flat])
    ]
    assert rates[0] == pytest.approx(rates[1])


@pytest.mark.long
@pytest.mark.parametrize(
    "network", [(32, 1, [1] * 6, 5), (8, 4, [2, 3], 30), (16, 2, [2], -20)], ids=str
)
def test_the_default_needs_no_tuning(network):
    channels = multipath(6, *network)
    assert Loop(dxl.Auto, channels).run(50).share() >= 0.998
    assert Loop(dxl.Auto, channels, eta=1).run(500).share() >= 0.99
    assert Loop(dxl.Auto, channels, late=10).run(500).share() >= 0.995


def test_the_default_adapts_to_churn_under_noise():
    channels = multipath(7, 8, 4, [4] * 4, 20)
    left = Loop(dxl.Auto, channels[:2], eta=0.5).run(1500)
    joined = copy.deepcopy(left)
    left.keep(1)
    joined.join(channels[2:])
    for loop in (left, joined):
        assert loop.run(50).share() >= 0.985
        assert loop.run(150).share() >= 0.995


@pytest.mark.parametrize("memory", [0, 50])
def test_hundreds_of_modes_at_the_cut_get_no_power_however_long_the_memory(memory):
    scores = np.full((500, 1, 1), -6.0)
    scores[0] = 0
    assert clipped_exp_map(scores, 6, memory)[1][0].item() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("network", [(8, 4, [2] * 3, 0), (64, 1, [1] * 6, 5), (16, 2, [2] * 4, 20)])
def test_the_default_starts_without_falling_below_the_uniform_rate(network):
    loop = Loop(dxl.Auto, multipath(7, *network))
    even = loop.rate()
    assert min(loop.run(1).rate() for _ in range(20)) > even

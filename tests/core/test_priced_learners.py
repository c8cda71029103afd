"""What the learners that take a price do with one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dxl
from support.networks import gaussian, hermitian, random_covariance

PRICED = [dxl.Scaled, dxl.WaterFill, dxl.WMMSE]
sizes = st.sampled_from([0, 1e-200, 1e-30, 1e-3, 1, 1, 1e3, 1e28])


def answers(learner, channel, price, updates):
    """Those of one user alone, whose channel may be a stack."""
    band, dim = channel[..., 0, 0].size, channel.shape[-1]
    x = np.eye(dim) / dim / band + np.zeros((*channel.shape[:-2], 1, 1))
    for time in range(updates):
        received = np.eye(channel.shape[-2]) + band * channel @ x @ channel.conj().mT
        precision = np.linalg.inv(received)
        gradient = channel.conj().mT @ precision @ channel - price
        seen = dxl.Observation(gradient, x, time, 1, precision, channel[None], price=price + 0 * x)
        x = learner.update(seen)
    return x


@pytest.mark.parametrize(("rule", "updates"), list(zip(PRICED, (200, 1, 3000), strict=True)))
@pytest.mark.parametrize(
    ("price", "expected"),
    # Each mode gets 1/price − 1/gain, for the gains 4 and 2, until the power is used up.
    [
        (5, [0, 0]),
        (3, [1 / 12, 0]),
        (1.25, [0.55, 0.3]),
        (0.5, [0.625, 0.375]),
        (0, [0.625, 0.375]),
    ],
)
def test_each_pours_only_what_is_worth_its_price(rule, updates, price, expected):
    found = answers(rule(2), np.diag([2, 2**0.5]), price * np.eye(2), updates)
    assert found == pytest.approx(np.diag(expected), abs=2e-3)


@pytest.mark.parametrize("from_pilots", [False, True])
@pytest.mark.parametrize("level", [0.01, 3])
def test_water_filling_meets_the_optimality_conditions_of_any_price(level, from_pilots):
    rng = np.random.default_rng(4)
    channel = 2 * gaussian(rng, 4, 3, 3)
    price = level * np.array([random_covariance(rng, 3) + np.eye(3) for _ in range(4)])
    x = answers(dxl.WaterFill(3, from_pilots=from_pilots), channel, price, 1)
    precision = np.linalg.inv(np.eye(3) + 4 * channel @ x @ channel.conj().mT)
    gradient, used = channel.conj().mT @ precision @ channel - price, x.trace(0, 1, 2).real.sum()
    top = np.linalg.eigvalsh(gradient).max()
    assert top == pytest.approx(np.vdot(x, gradient).real, abs=1e-7)
    assert (used == pytest.approx(1)) if level < 1 else (used < 0.9 and abs(top) < 1e-7)


def test_wmmse_takes_the_textbook_step():
    rng, price = np.random.default_rng(2), 3 * np.eye(2)
    channel, beams = 3 * gaussian(rng, 3, 2), np.eye(2) / 2**0.5
    seen = channel @ beams
    receiver = np.linalg.solve(np.eye(3) + seen @ seen.conj().T, seen)
    weight, back = np.linalg.inv(np.eye(2) - receiver.conj().T @ seen), channel.conj().T @ receiver
    beams = np.linalg.solve(price + back @ weight @ back.conj().T, back @ weight)
    assert answers(dxl.WMMSE(2), channel, price, 1) == pytest.approx(beams @ beams.conj().T)


@pytest.mark.long
@pytest.mark.parametrize("rule", PRICED)
@given(st.integers(1, 4), st.lists(st.tuples(sizes, sizes, sizes), min_size=1, max_size=12))
def test_each_stays_feasible_on_any_input(rule, dim, inputs):
    rng, learner, x = np.random.default_rng(len(inputs)), rule(dim), np.eye(dim) / dim
    for time, (gain, pilot, cost) in enumerate(inputs):
        pilots, price = pilot * gaussian(rng, 2, 3, dim), cost * random_covariance(rng, dim)
        gradient = gain * hermitian(rng, dim) - price
        x = learner.update(
            dxl.Observation(gradient, x, time, 1, np.eye(3) / 2, pilots, price=price)
        )
        size = np.linalg.norm(x)
        assert abs(x - x.conj().T).max() <= 1e-10 * size + 1e-150
        assert np.trace(x).real < 1 + 1e-12
        assert np.linalg.eigvalsh(x)[0] >= -1e-10 * size - 1e-150

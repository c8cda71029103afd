import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.linalg import expm

import dxl
from dxl.matrices import clipped_exp_map, fill, product
from dxl.streams import complex_normal
from support.networks import hermitian

finite = st.floats(allow_nan=False, allow_infinity=False)


@st.composite
def scores(draw):
    dim = draw(st.integers(1, 6))
    real, imaginary = np.triu(draw(arrays(float, (2, dim, dim), elements=finite)), 1)
    score = real + real.T + np.diag(draw(arrays(float, dim, elements=finite)))
    return score + 1j * (imaginary - imaginary.T) if draw(st.booleans()) else score


@given(scores())
def test_any_finite_score_gives_a_covariance(score):
    x = dxl.exp_map(score)
    assert x.dtype == score.dtype
    assert abs(x - x.conj().T).max() < 1e-14
    assert abs(np.trace(x) - 1) < 1e-14
    assert np.linalg.eigvalsh(x)[0] > -1e-14


def test_the_map_is_the_normalised_matrix_exponential_whatever_multiple_of_i_is_added():
    score = hermitian(np.random.default_rng(1), 4)
    expected = expm(score) / np.trace(expm(score))
    for shift in (0, 5000, -5000):
        np.testing.assert_allclose(dxl.exp_map(score + shift * np.eye(4)), expected, atol=1e-11)


@pytest.mark.parametrize("score", [np.ones((2, 3)), np.ones(2), [[np.nan]], [[0, 0], [0, np.inf]]])
def test_what_is_no_score_is_refused(score):
    with pytest.raises(ValueError, match="score"):
        dxl.exp_map(score)


def test_filling_takes_one_level_off_until_the_sum_is_one():
    np.testing.assert_allclose(
        fill(np.array([[-5, 0.2, 0.6], [7, 7, 7]])), [[0, 0.3, 0.7], [1 / 3] * 3]
    )


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 4, 1), (3, 1, 3), (4, 5, 1), (4, 5, 3)])
def test_the_quick_product_rounds_as_the_operator_does(shape):
    rng = np.random.default_rng(0)
    for _ in range(50):
        a, b = complex_normal(rng, shape[1::-1]).conj().T, complex_normal(rng, shape[1:])
        assert product(a, b).tobytes() == (a @ b).tobytes()


@pytest.mark.parametrize("size", [3, 16, 17])
@pytest.mark.parametrize("stacked", [False, True])
def test_the_clipped_map_is_the_same_for_few_modes_and_for_many(size, stacked):
    modes = np.linalg.qr(complex_normal(np.random.default_rng(size), (size, size)))[0]

    def with_values(first, second, rest):
        matrix = modes @ np.diag([first, second] + [rest] * (size - 2)) @ modes.conj().T
        return matrix[None] if stacked else matrix

    score, covariance = clipped_exp_map(with_values(5, 4, -20), depth=6, memory=2)
    weights = np.exp([0, -1, -6]) - (1 - 1e-6) * np.exp(-6)
    weights /= weights @ [1, 1, size - 2]
    np.testing.assert_allclose(score, with_values(0, -1, -8), atol=1e-12)
    np.testing.assert_allclose(covariance, with_values(*weights), atol=1e-12)

"""Channel models and noise against their theory."""

import numpy as np
import pytest
from scipy.special import j0

from dxl.objective import SumRate
from dxl_receiver.medium.emulated import EmulatedMedium
from dxl_testbed.channelfiles import ChannelSet
from dxl_testbed.channelmodels import MODELS
from dxl_testbed.channelmodels.model import ChannelSpec
from dxl_testbed.scenario.model import FeedbackTable
from support.machines import MS


def drawn(name, seed, rows, sizes, period=3 * MS, **keys):
    spec = ChannelSpec(seed, [(rows, size) for size in sizes], period)
    return MODELS[name](MODELS[name].Keys(**keys), spec)


def recorded(user, period, step):
    spec = ChannelSpec(0, [user.shape[1:]], period * MS, ChannelSet((user,)))
    return MODELS["file"](MODELS["file"].Keys(time_step=f"{step}ms"), spec)


def series(channels, count):
    return np.array([channels.at(seq) for seq in range(count)])


@pytest.mark.parametrize("model", ["static", "fast", "jakes"])
def test_a_slot_has_the_same_channel_whoever_else_is_there_and_whenever_it_is_asked(model):
    few = drawn(model, 7, 3, [2, 4], correlation=0.5, rician_k=1)
    many = drawn(model, 7, 3, [2, 4, 6, 1], correlation=0.5, rician_k=1)
    in_order = series(few, 150)
    for seq in (149, 3, 70, 0):
        np.testing.assert_allclose(many.at(seq)[:2, :, :4], in_order[seq], atol=1e-14)


def test_a_jakes_channel_depends_on_time_alone():
    short, long = (drawn("jakes", 1, 3, [2], period * MS, speed_kmh=50) for period in (3, 7))
    np.testing.assert_allclose(short.at(70), long.at(30), atol=1e-12)


def test_jakes_autocorrelation_follows_j0():
    h = series(drawn("jakes", 2, 4, [4] * 5, MS, speed_kmh=30), 3000).reshape(3000, -1)
    doppler = 30 / 3.6 * 2e9 / 299_792_458
    lags = np.arange(60)
    measured = [np.mean(h[lag:] * h[: len(h) - lag].conj()) for lag in lags]
    np.testing.assert_allclose(measured, j0(2 * np.pi * doppler * lags / 1000), atol=0.025)


def test_fast_fading_is_independent_rayleigh():
    h = series(drawn("fast", 3, 2, [2, 2]), 5000).reshape(5000, -1)
    np.testing.assert_allclose(h.conj().T @ h / len(h), np.eye(8), atol=0.06)
    assert abs(np.mean(h[1:] * h[:-1].conj())) < 0.02
    assert np.mean(abs(h) ** 4) == pytest.approx(2, abs=0.08)


def test_transmit_correlation_decays_as_asked_in_a_direction_for_each_user():
    h = series(drawn("fast", 4, 4, [3, 3], correlation=0.8), 4000)
    measured = np.einsum("tkni,tknj->kij", h.conj(), h) / (4 * 4000)
    expected = 0.8 ** abs(np.subtract.outer(range(3), range(3)))
    np.testing.assert_allclose(abs(measured), [expected, expected], atol=0.03)
    assert abs(measured[0, 0, 1] - measured[1, 0, 1]) > 0.2


def test_the_rician_factor_is_the_ratio_of_steady_to_scattered_power():
    h = series(drawn("fast", 5, 3, [2], rician_k=4), 4000)[:, 0]
    np.testing.assert_allclose(abs(h.mean(axis=0)) ** 2, 0.8, atol=0.03)
    np.testing.assert_allclose(h.var(axis=0), 0.2, atol=0.02)
    assert np.linalg.svd(h.mean(axis=0), compute_uv=False)[1] < 0.05


@pytest.mark.parametrize(("period", "step"), [(10, 25), (10, 10), (10, 3)])
def test_a_file_is_played_at_its_time_step_and_loops(period, step):
    played = recorded(np.arange(7.0).reshape(7, 1, 1), period, step)
    instants = [seq * period // step for seq in range(60)]
    for seq in range(50):
        assert played.at(seq).item() == instants[seq] % 7
        same = [other for other in range(60) if instants[other] == instants[seq]]
        assert played.span(seq) == (same[0], same[-1])


def test_noisy_feedback_is_unbiased_and_as_strong_as_asked():
    channels = recorded(3 * drawn("static", 6, 5, [4]).at(0), 1, 1)
    medium = EmulatedMedium(
        SumRate(),
        channels,
        [4],
        [2.0],
        FeedbackTable(signal_samples=12, pilot_error=0.5),
        1,
        [0],
        1,
    )
    medium.transmit(0, np.eye(4) / 4)
    h = channels.at(0)[0]
    w = np.eye(5) + h @ h.conj().T / 2
    mean = np.mean([medium.measure(seq).feedback[0].precision for seq in range(3000)], axis=0)
    np.testing.assert_allclose(np.linalg.eigvals(w @ mean), 1, atol=0.05)
    errors = np.array([medium.pilots(0, seq) - h for seq in range(1000)])
    assert errors.std() / np.sqrt(np.mean(abs(h) ** 2)) == pytest.approx(0.5, rel=0.02)
    assert abs(np.mean(errors[:, 0] * errors[:, 1].conj())) < 0.03 * errors.var()

"""Subcarriers through the product: models, runs, files, limits and pages."""

import json

import numpy as np
import pytest
from scipy.special import j0

import dxl
from dxl_testbed import InputError, load, simulate
from dxl_testbed.runs.recording.records import Reader
from dxl_testbed.runs.replay import replay
from dxl_testbed.scenario import load_experiment
from support.commands import Watch, sets
from support.networks import rate_of
from support.places import EXAMPLES
from support.plots import dashboard_of

SMALL = {
    "receiver.antennas": 2,
    "agents.antennas": [1, 2, 3],
    "channel.subcarriers": 6,
    "channel.spacing_khz": 900,
}


def model(antennas=40, **channel):
    scenario = {"receiver": {"antennas": antennas}, "agents": {"count": 2, "antennas": 40}}
    return load_experiment(scenario | {"channel": channel}).channels()


@pytest.mark.parametrize(
    ("profile", "spread_ns"),
    [("EPA", 43), ("EVA", 357), ("ETU", 991), ("tdl-a", 300), ("TDL-B", 300), ("TDL-C", 300)],
)
def test_a_profile_has_power_1_and_the_delay_spread_of_the_standard(profile, spread_ns):
    """Near zero, |correlation|² = 1 − (2π·Δf·spread)²."""
    h = model(subcarriers=2, spacing_khz=5, profile=profile, delay_spread="300ns").at(0)
    assert np.mean(abs(h) ** 2) == pytest.approx(1, abs=0.05)
    alike = abs(np.vdot(h[0], h[1])) ** 2 / (np.vdot(h[0], h[0]) * np.vdot(h[1], h[1])).real
    assert (1 - alike) ** 0.5 / (2 * np.pi * 5e3) == pytest.approx(spread_ns * 1e-9, rel=0.04)


@pytest.mark.parametrize("name", ["static", "fast", "jakes"])
def test_subcarriers_are_correlated_as_the_taps_say(name):
    delays = 1e-9 * np.array([0, 50, 120, 200, 230, 500, 1600, 2300, 5000])
    powers = 10 ** (np.array([-1, -1, -1, 0, 0, 0, -3, -5, -7]) / 10)
    expected = np.exp(-2j * np.pi * 180e3 * np.outer(range(8), delays)) @ powers / powers.sum()
    h = model(model=name, subcarriers=8, profile="ETU").at(3)
    np.testing.assert_allclose((h * h[0].conj()).mean(axis=(1, 2, 3)), expected, atol=0.05)


def test_each_agent_fades_at_its_own_speed_whatever_was_asked_before():
    channels = model(20, model="jakes", subcarriers=2, speed_kmh=[3, 12])
    h = np.array([channels.at(seq) for seq in range(40)])
    for slot, speed in enumerate((3, 12)):
        expected = j0(2 * np.pi * speed / 3.6 * 2e9 / 3e8 * 0.01 * np.arange(6))
        seen = [(h[lag : lag + 30, :, slot] * h[:30, :, slot].conj()).mean() for lag in range(6)]
        np.testing.assert_allclose(seen, expected, atol=0.06)
    np.testing.assert_array_equal(channels.at(37), h[37])


@pytest.mark.long
@pytest.mark.parametrize("name", ["static", "fast", "jakes"])
def test_a_run_with_every_noise_and_a_crash_learns_replays_and_repeats(name, tmp_path):
    settings = SMALL | {"duration": 1.5, "channel.model": name, "channel.correlation": 0.9}
    settings |= {
        "agents.clock": "broadcast",
        "agents.heartbeat": "5ms",
        "recording.trace_every": 30,
    }
    settings["feedback"] = {"signal_samples": 30, "pilot_error": 0.1, "gradient_error": 0.1}
    settings["faults"] = [{"kind": "crash", "agents": 2, "start": 0.2, "stop": 0.4}]
    result = simulate(set=settings, out=tmp_path)
    summary = result.summary
    assert summary["mean_sum_rate"] > 0.93 * summary["mean_capacity"] > summary["mean_uniform_rate"]
    assert replay(tmp_path).broadcasts == 150
    assert load_experiment(tmp_path).plan() == load_experiment(None, settings.items()).plan()
    assert [h.shape for h in load(tmp_path).channels] == [(6, 2, 1), (6, 2, 2), (6, 2, 3)]
    assert [q.trace(0, 1, 2).real.mean() for q in result.covariances] == pytest.approx([1] * 3)
    if name != "fast":
        assert rate_of(result.channels, result.covariances) == pytest.approx(summary["sum_rate"])


def test_under_fast_fading_the_band_has_the_flat_ergodic_capacity():
    settings = SMALL | {"duration": 0.02, "channel.model": "fast", "channel.correlation": 0.9}
    flat = {key: value for key, value in settings.items() if "sub" not in key and "khz" not in key}
    capacities = [simulate(set=each).summary["capacity"] for each in (settings, flat)]
    assert capacities[0] == pytest.approx(capacities[1], rel=0.005)


@pytest.mark.long
def test_track_holds_97_percent_on_eva_at_walking_speed():
    settings = {
        "duration": 0.6,
        "channel.subcarriers": 32,
        "channel.speed_kmh": 5,
        "recording.trace_every": 10,
    }
    summary = simulate(EXAMPLES / "tracking.toml", set=settings).summary
    assert summary["mean_sum_rate"] >= 0.97 * summary["mean_capacity"]


def test_single_antennas_divide_the_band_and_both_pages_show_it(dxl, tmp_path):
    result = simulate(EXAMPLES / "share-the-band.toml", out=tmp_path / "run")
    powers = np.array(result.covariances).real.reshape(6, 64) / 10**0.5  # each has 5 dB
    assert np.mean(powers.max(axis=0) > 0.9 * powers.sum(axis=0)) > 0.8
    np.testing.assert_allclose(result.plot("band").axes[0].images[0].get_array(), powers, atol=1e-9)
    np.testing.assert_allclose(dashboard_of(tmp_path / "run")["band"]["rows"], powers, rtol=5e-3)
    solved = json.loads(dxl("capacity", "run/result.npz", "--power-db=5", "--json").stdout)
    assert solved["capacity"] == pytest.approx(result.summary["capacity"], abs=2e-6)


@pytest.mark.long
def test_a_file_with_time_and_subcarriers_runs_live(dxl, tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(5, 2, 2, 3, 2)))
    file = sets(
        channel__path="h.npy", channel__axes="subcarrier,time,user,rx,tx", channel__time_step=2
    )
    command = dxl.start("run", "--out=run", "--set=duration=forever", *file)
    assert Watch(tmp_path / "run").learned(2, 0.995)["subcarriers"] == 5
    command.stop()
    (tmp_path / "h.npy").unlink()
    dxl("replay", "run")
    dxl("report", "run")
    assert (tmp_path / "run" / "figures" / "band.png").exists()


def test_a_flat_run_keeps_the_first_recording_format(tmp_path):
    simulate({"duration": 0.02}, out=tmp_path)
    assert next(Reader(tmp_path).read()).subcarriers == 1
    assert b"\x95\xa7opening\x01" in next(tmp_path.glob("recording/*.dxl")).read_bytes()[:40]


def test_a_users_learner_must_say_that_it_takes_stacks():
    class Flat(dxl.Auto):
        def update(self, observation):
            return np.eye(2) / 2

    for learner in (f"{EXAMPLES / 'my_learner.py'}:Momentum", Flat):
        with pytest.raises(InputError, match=r"written for flat channels.*wideband = True"):
            simulate(set=SMALL, learner=learner)
    for settings in (SMALL, {"agents.count": 3}):
        own = f"{EXAMPLES / 'wideband_learner.py'}:Normalized"
        summary = simulate(set=settings | {"duration": 2}, learner=own).summary
        assert summary["sum_rate"] > 0.995 * summary["capacity"]


def test_the_stated_limits_admit_and_refuse(tmp_path):
    many = {
        "agents.count": 2,
        "agents.antennas": 2,
        "receiver.antennas": 4,
        "channel.subcarriers": 1024,
    }
    assert simulate(set=many | {"duration": 0.05}).summary["subcarriers"] == 1024
    channel = np.ones((273, 64, 4))
    assert dxl.sum_capacity([channel]).capacity == pytest.approx(np.log2(1 + 256))
    np.save(tmp_path / "h.npy", channel)
    file = {"channel.path": tmp_path / "h.npy", "channel.axes": "subcarrier,rx,tx"}
    with pytest.raises(InputError, match="such as subcarrier=::3"):
        load_experiment(None, file.items())
    assert (
        load_experiment(None, (file | {"channel.select": "subcarrier=::3"}).items()).subcarriers
        == 91
    )

"""Powers in dBm, and users dropped in a cell."""

import math

import numpy as np
import pytest
from scipy import stats

from dxl.streams import stream
from dxl_testbed import InputError, simulate
from dxl_testbed.scenario import load_experiment
from support.random_scenarios import in_a_cell, random_network

FOUR_SITES = [[100, 100], [-100, 100], [-100, -100], [100, -100]]
AT_1_KM = {"cell.positions_m": [[600, -800]], "cell.shadowing_db": 0}


def loaded(**more):
    return load_experiment(None, [(key.replace("__", "."), value) for key, value in more.items()])


def agents_of(keys, name):
    return [agent[name] for agent in simulate(set={"duration": 0.01} | keys).summary["agents"]]


@pytest.mark.parametrize(
    ("keys", "snr_db"),
    [
        ({}, 23 - 128.1 + 174 - 73.0103 - 5),
        ({"agents.power_dbm": "10 dBm"}, 10 - 128.1 + 174 - 73.0103 - 5),
        ({"receiver.bandwidth_mhz": 10, "receiver.noise_figure_db": 9}, 23 - 128.1 + 174 - 70 - 9),
        ({"channel.subcarriers": 50}, 23 - 128.1 + 174 - 69.5424 - 5),  # 9 MHz
        ({"channel.subcarriers": 4, "receiver.bandwidth_mhz": "100 kHz"}, 23 - 128.1 + 174 - 55),
        ({"cell.path_loss_db": 35.3}, 23 - 148.1 + 174 - 73.0103 - 5),
        (  # 26 m from the top of the site
            {
                "cell.positions_m": [[24, 0]],
                "cell.height_m": 10,
                "cell.path_loss_db": 30.5,
                "cell.path_loss_slope_db": 36.7,
            },
            23 - 30.5 - 51.9295 + 174 - 73.0103 - 5,
        ),
        ({"cell.positions_m": [[0, 0]]}, 23 - 15.3 + 174 - 73.0103 - 5),  # as at 1 m
        (  # the second site is too far to count, so the mean is half that at the first
            {"cell.sites_m": [[0, 0], [9e6, 0]], "receiver.antennas": 6},
            23 - 128.1 + 174 - 73.0103 - 5 - 3.0103,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:the best agent's SNR", "ignore:receiver.bandwidth_mhz")
def test_link_budgets_match_those_worked_out_by_hand(keys, snr_db):
    assert agents_of(AT_1_KM | keys, "snr_db") == [pytest.approx(snr_db, abs=1e-3)]


@pytest.mark.parametrize("model", ["static", "fast", "jakes"])
@pytest.mark.parametrize("band", [1, 4])
def test_a_cell_scales_each_sites_rows_of_the_same_fading(model, band):
    keys = {"channel__model": model, "channel__subcarriers": band, "channel__rician_k": 2}
    keys |= {"receiver__antennas": 4, "agents__count": 2}
    cell = {"positions_m": [[10, 0], [100, 0]], "sites_m": [[0, 0], [110, 0]], "shadowing_db": 0}
    plain, scaled = loaded(**keys).channels(), loaded(**keys, cell=cell).channels()
    near, far = 10 ** (-52.9 / 20), 10 ** (-90.5 / 20)
    amplitudes = np.array([[near, near, far, far], [far, far, near, near]])[..., None]
    np.testing.assert_allclose(scaled.at(7), amplitudes * plain.at(7), rtol=1e-12)
    if model == "fast":
        np.testing.assert_allclose(scaled.sample(40), amplitudes * plain.sample(40), rtol=1e-12)


def test_the_rate_of_one_link_follows_from_its_budget():
    run = simulate(set=AT_1_KM | {"duration": 0.01, "receiver.antennas": 1, "agents.antennas": 1})
    watts, noise_watts = 10**2.3 / 1000, 10**-20.4 * 20e6 * 10**0.5
    expected = math.log2(1 + watts * abs(run.channels[0].item()) ** 2 / noise_watts)
    assert run.summary["sum_rate"] == pytest.approx(expected)


def test_drops_are_uniform_over_the_rings_area_with_lognormal_shadowing():
    drop = loaded(agents__count=2000, receiver__antennas=1, cell={}).links.drop
    x, y = drop.positions_m.T
    radii = np.hypot(x, y)
    shadowing = -10 * np.log10(drop.gains[:, 0]) - 128.1 - 37.6 * np.log10(radii / 1000)
    assert 35 <= radii.min() < radii.max() <= 250
    assert stats.kstest((radii**2 - 35**2) / (250**2 - 35**2), "uniform").pvalue > 0.01
    assert stats.kstest(np.arctan2(y, x) / (2 * np.pi) + 0.5, "uniform").pvalue > 0.01
    assert stats.kstest(shadowing / 8, "norm").pvalue > 0.01
    assert abs(np.corrcoef([radii, x, y, shadowing])[3, :3]).max() < 0.07


def test_users_keep_clear_of_every_site_and_each_link_has_its_own_shadowing():
    cell = {"sites_m": FOUR_SITES, "min_distance_m": 60}
    drop = loaded(agents__count=2000, receiver__antennas=4, cell=cell).links.drop
    distances = np.linalg.norm(drop.positions_m[:, None] - FOUR_SITES, axis=-1)
    radii = np.linalg.norm(drop.positions_m, axis=1)
    assert min(distances.min(), radii.min()) >= 60
    # The sites' discs end at 201.4 m, so the rim beyond 210 m is whole.
    assert np.mean(radii > 210) == pytest.approx((250**2 - 210**2) / (250**2 - 5 * 60**2), abs=0.03)
    shadowing = -10 * np.log10(drop.gains) - 15.3 - 37.6 * np.log10(distances)
    np.testing.assert_allclose(np.cov(shadowing.T), 64 * np.eye(4), atol=6)


def test_a_seed_is_one_drop_and_a_slot_keeps_its_place():
    few, many, other = (
        loaded(seed=seed, agents__count=count, cell={}).links.drop
        for seed, count in ((1, 3), (1, 9), (2, 3))
    )
    np.testing.assert_array_equal(few.positions_m, many.positions_m[:3])
    np.testing.assert_array_equal(few.gains, many.gains[:3])
    assert not np.isin(few.positions_m, other.positions_m).any()
    area, turn = stream(1, "drop", 2).random(2)  # stored runs are replayed on this
    place = math.sqrt(35**2 + area * (250**2 - 35**2)) * np.exp(2j * np.pi * turn)
    assert complex(*few.positions_m[2]) == pytest.approx(place)


def test_dbm_works_on_physical_gains():
    keys = {"duration": 0.01, "agents.power_dbm": [23, 13], "receiver.bandwidth_mhz": 10}
    summary = simulate(set=keys, channels=[[[1e-6]], [[1e-5j]]]).summary
    assert [agent["snr_db"] for agent in summary["agents"]] == pytest.approx([2, 12])
    assert summary["sum_rate"] == pytest.approx(math.log2(1 + 10**0.2 + 10**1.2))
    assert (summary["warnings"], summary["sites_m"], summary["bandwidth_mhz"]) == ([], None, 10)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"agents__power_dbm": 23}, "needs path loss"),
        ({"agents__power_db": "23 dBm"}, "agents.power_dbm"),
        ({"agents__power_dbm": 23, "agents__power_db": 0, "channel__path": "h.npy"}, "give one"),
        ({"cell": {}, "agents__power_db": 10}, "give agents.power_dbm alone"),
        ({"cell": {}, "channel__path": "h.npy"}, "a file has its own gains"),
        (
            {"agents__power_dbm": 23, "channel__path": "h.npy", "channel__normalize": True},
            "normalize takes away",
        ),
        ({"cell": True}, r"must be a table, as in \[cell\]"),
        ({"cell__radius": 100}, "did you mean cell.radius_m"),
        ({"cell__radius_m": 0.5}, "both are metres"),
        ({"cell__sites_m": FOUR_SITES}, "a multiple of 4"),
        ({"cell__sites_m": [[1, 2, 3]]}, r"a point is \[x, y\]"),
        ({"cell__sites_m": []}, "1 to 512 points"),
        ({"cell__positions_m": [[50, 0]] * 2, "agents__count": 3}, "lists 2 values"),
        ({"cell__positions_m": [[50, 0]], "agents__power_dbm": [1, 2]}, "there are 2 agents"),
        ({"cell__path_loss_db": -35.3}, "from 0 to 200"),
        ({"cell__positions_m": [[0, 0]], "agents__power_dbm": 80}, "above 140 dB"),
        (
            {
                "cell": {"radius_m": 150, "min_distance_m": 140, "sites_m": FOUR_SITES},
                "receiver__antennas": 4,
            },
            "hardly any place",
        ),
    ],
    ids=str,
)
def test_contradictions_are_refused_with_the_reason(keys, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", np.eye(2))
    with pytest.raises(InputError, match=words):
        loaded(**keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cell__path_loss_db": 128.1}, "the loss at 1 m"),
        ({"cell__path_loss_slope_db": 3.76}, "ten times that"),
        (
            {"cell": {"path_loss_db": 128.1, "radius_m": 0.5, "min_distance_m": 0.035}},
            "lengths are in metres",
        ),
        ({"cell__positions_m": [[0.3, 0], [1.2, 0]]}, "within 5 m of a site"),
        ({"cell": {"radius_m": 2, "min_distance_m": 0.035, "height_m": 25}}, "in metres"),
        ({"cell": {"sites_m": [45, 5], "positions_m": [45.002, 5]}}, "within 5 m of a site"),
        ({"cell__positions_m": [[48.833, 2.326], [48.835, 2.33]]}, "within 5 m of each other"),
        ({"cell__sites_m": [[250, 250], [750, 350]], "receiver__antennas": 2}, "[500, 300]"),
        ({"cell__sites_m": [[0, 0], [400, 0]], "receiver__antennas": 2}, "around (0, 0)"),
        ({"channel__subcarriers": 12, "receiver__bandwidth_mhz": 20}, "span 2.16 MHz"),
        ({"channel__subcarriers": 12, "receiver__bandwidth_mhz": 1}, "channel.spacing_khz"),
        ({"receiver__noise_figure_db": 7}, "no effect"),
        ({"cell__positions_m": [50, 0], "cell__radius_m": 90}, "no effect with cell.positions_m"),
    ],
    ids=str,
)
def test_likely_slips_are_warned_of(keys, words):
    (warning,) = loaded(**keys).warnings
    assert words in warning


@pytest.mark.parametrize(
    "keys",
    [
        {"cell__sites_m": [[-250, -50], [250, 50]]},
        {"cell__sites_m": [[0, 0], [9, 9]]},
        {"cell__sites_m": [[250, 250], [750, 350]], "receiver__count": 2},
        {"cell__sites_m": [[250, 250]], "cell__positions_m": [[300, 300]]},
        {"cell__positions_m": [[50, 0], [50, 0]]},
        {"cell__positions_m": [[2, 0], [50, 0]]},
    ],
    ids=str,
)
def test_a_sound_layout_gets_no_warning(keys):
    assert not loaded(receiver__antennas=2, **keys).warnings


@pytest.mark.parametrize(("seed", "sites"), [(0, 1), (1, 1), (2, 4), (3, 4)])
def test_the_default_learner_does_no_harm_in_a_cell(seed, sites):
    trace = simulate(in_a_cell(random_network(seed, 50), sites)).trace
    assert (trace["sum_rate"] >= trace["uniform_rate"] - 0.01 * trace["capacity"]).all()
    assert trace["sum_rate"][-1] > 0.998 * trace["capacity"][-1]


def test_the_map_has_each_site_and_agent_in_its_place():
    places, sites = [[50.0, 0.0], [0.0, -70.0]], [[0.0, 0.0], [9.0, 9.0]]
    keys = {"cell.positions_m": places, "cell.sites_m": sites, "receiver.antennas": 2}
    run = simulate(set=keys | {"duration": 0.05})
    drawn_sites, dots = run.plot("map").axes[0].collections
    assert (drawn_sites.get_offsets().tolist(), dots.get_offsets().tolist()) == (sites, places)
    assert dots.get_array().tolist() == [agent["decoded_rate"] for agent in run.summary["agents"]]

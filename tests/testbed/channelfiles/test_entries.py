"""Files of powers and decibels, and the line that says how real entries were read."""

import math

import numpy as np
import pytest

from dxl_testbed import simulate
from dxl_testbed.channelfiles import read_channels, write_channels
from dxl_testbed.scenario import load_experiment
from dxl_testbed.views.captions import conditions_of, describe_conditions
from testbed.channelfiles import writers
from testbed.channelfiles.writers import refusal

AMPLITUDES = [[0.1, 0], [10, 0.01]]
TABLES = {
    "power": [[0.01, 0], [100, 1e-4]],
    "db": [[-20, -np.inf], [20, -40]],
    "loss-db": [[20, np.inf], [-20, 40]],
}


@pytest.mark.parametrize("write", writers.ALL)
@pytest.mark.parametrize("entries", TABLES)
def test_gains_become_amplitudes_in_every_format(path, write, entries):
    write(path, H=np.array(TABLES[entries]))
    channels = read_channels(path, axes="rx,tx", entries=entries)
    np.testing.assert_allclose(channels.users[0][0], AMPLITUDES, rtol=1e-14)
    assert channels.warnings(0) == []


def test_unsigned_losses_and_guard_bands_are_read(path):
    writers.npz(path, H=np.array([[20, 40]], np.uint8))
    np.testing.assert_allclose(read_channels(path, entries="loss-db").users[0], [[[0.1, 0.01]]])
    writers.npz(path, H=np.array([np.nan, -20, 20]))
    channels = read_channels(path, axes="subcarrier", entries="db")
    np.testing.assert_allclose(channels.users[0].ravel(), [0.1, 10])


@pytest.mark.parametrize("write", [writers.npz, writers.mat5])
@pytest.mark.parametrize(
    ("values", "is_db"),
    [
        ([[-97.5, -85], [-80.1, -74]], True),
        ([[-3, -41], [-12.5, -20]], True),
        ([[97.5, 85], [120.1, 74]], False),
        ([[-97.5, 85], [-80.1, -74]], False),
        ([[-0.5, -1.2], [-0.1, -2 + 0j]], False),
    ],
)
def test_real_entries_get_one_line_until_the_option_is_given(path, write, values, is_db):
    write(path, H=np.array(values))
    (line,) = read_channels([path, path], normalize=True).warnings(0)
    assert "read as amplitudes" in line and "--entries (scenario: channel.entries)" in line
    assert ("look like gains in dB" in line) == is_db
    assert not read_channels(path, normalize=True, entries="amplitude").warnings(0)
    write(path, H=np.array(values) * [1, 1j])
    assert not read_channels(path, normalize=True).warnings(0)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([[1, 1j]], {"entries": "power"}, "complex numbers cannot be powers"),
        ([[1, 2]], {"entries": "db", "axes": "rx,complex"}, "no complex axis"),
        ([[1, -2]], {"entries": "power"}, "give --entries db"),
        ([[1, np.inf]], {"entries": "db"}, "write -inf for no link"),
        ([[1, np.inf]], {"entries": "db"}, "give --entries loss-db"),
        ([[1, -np.inf]], {"entries": "loss-db"}, "give --entries db"),
        ([[1, np.nan]], {"entries": "loss-db"}, "write inf for no link"),
        ([[1, 9999]], {"entries": "db"}, "9999 is a gain of over 300 dB"),
        ([[1, -np.inf]], {}, "give --entries db"),
        ([[1, np.inf]], {}, "give --entries loss-db"),
    ],
)
def test_entries_that_cannot_be_of_their_kind_are_refused(path, values, options, words):
    writers.npz(path, H=np.array(values))
    assert words in refusal(path, **options)


@pytest.mark.parametrize(("entries", "sign", "none"), [("db", -1, "-inf"), ("loss-db", 1, "inf")])
def test_a_zero_far_above_the_other_decibels_is_warned_of(path, entries, sign, none):
    writers.npz(path, H=sign * np.array([[92, 0, 105]]))
    warnings = read_channels(path, entries=entries).warnings(119)
    assert "0 dB are far above the rest" in warnings[0] and f"write {none} in" in warnings[0]
    assert "--power-db" not in "".join(warnings)
    writers.npz(path, H=sign * np.array([[9, 0, 45]]))
    assert not read_channels(path, entries=entries).warnings(0)


def test_stored_amplitudes_are_not_converted_twice(path, tmp_path):
    path.write_text("-20.5,-30.5")
    write_channels(tmp_path / "stored.npz", read_channels(path, entries="db"))
    assert "leave out --entries" in refusal(tmp_path / "stored.npz", entries="db")


@pytest.mark.filterwarnings("error")
def test_a_run_tells_its_entries_and_is_repeated_without_the_key(path, tmp_path):
    path.write_text("20.0,10.0")
    keys = {"duration": 0.05, "channel.path": str(path), "channel.axes": "rx,user"}
    keys |= {"agents.power_db": 0}
    with pytest.warns(UserWarning, match="read as amplitudes"):
        simulate(set=keys)
    keys |= {"channel.entries": "db"}
    assert "Entries = db" in describe_conditions(conditions_of(load_experiment(None, keys.items())))
    first = simulate(set=keys, out=tmp_path / "run")
    again = simulate(tmp_path / "run" / "scenario.toml")
    assert load_experiment(tmp_path / "run").model_keys.entries is None
    for run in (first, again):
        assert run.trace["capacity"][-1] == pytest.approx(math.log2(1 + 100 + 10))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("channel", [{}, {"path": "gains.csv", "entries": "amplitude"}])
def test_arrays_from_python_are_amplitudes_without_a_word(channel):
    scenario = {"duration": 0.05, "agents": {"power_db": 0}, "channel": channel}
    run = simulate(scenario, channels=[np.array([[3.0]])])
    assert run.trace["capacity"][-1] == pytest.approx(math.log2(10))

"""`dxl capacity`, against closed forms and independently solved measurements."""

import json
import math
import sys
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest

import dxl as core
from dxl_testbed.cli import main
from support.places import MEASURED_CHANNELS as MEASURED
from testbed.channelfiles import writers

CASES = [
    case
    for name in ("expected.toml", "wideband.toml")
    for case in (tomllib.loads((MEASURED / name).read_text())["case"] if MEASURED.is_dir() else [])
]
measured = pytest.mark.skipif(not CASES, reason="the measured channels are absent")

# Users on orthogonal directions, so that each water-fills alone. The first has gains 4 and 1, and
# powers 7/8 and 1/8; the second has gains 9 and 0.
ROTATION = np.linalg.qr(writers.gaussian(3, 3))[0]
NETWORK = ROTATION @ np.array([[[2, 0], [0, 1j], [0, 0]], [[0, 0], [0, 0], [0, 3]]])
CAPACITY = math.log2((1 + 4 * 7 / 8) * (1 + 1 / 8) * (1 + 9))
UNIFORM_RATE = math.log2((1 + 4 / 2) * (1 + 1 / 2) * (1 + 9 / 2))


@pytest.fixture
def capacity(monkeypatch, capsys):
    """The command in this process, which spares each case the start of Python."""

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["dxl", "capacity", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed

    return run


@pytest.mark.parametrize("write", writers.ALL)
def test_one_network_has_one_capacity_in_every_format(capacity, path, write):
    layouts = [
        ({"H": NETWORK.transpose(2, 0, 1)}, ["--axes=tx,user,rx"]),
        ({"H_0": NETWORK[0], "H_1": NETWORK[1]}, []),
        ({"H_re": NETWORK.real, "H_im": NETWORK.imag}, ["--axes=user,rx,tx"]),
    ]
    if write in writers.MATLAB_LIKE:
        layouts.append(({"results": {"H": list(NETWORK)}}, []))
    for variables, options in layouts:
        write(path, **variables)
        results = json.loads(capacity(path, *options, "--json").out)
        assert results["capacity"] == pytest.approx(CAPACITY, abs=1e-6)
        assert results["uniform_rate"] == pytest.approx(UNIFORM_RATE, abs=1e-12)
        assert 0 <= results["gap"] <= 1e-6


@measured
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["path"])
def test_measured_channels_have_their_independently_solved_capacities(capacity, case):
    options = [f"--{key}={case[key]}" for key in ("variable", "axes", "select") if key in case]
    options += ["--normalize"] * case.get("normalize", False)
    results = json.loads(capacity(MEASURED / case["path"], *options, "--json").out)
    assert results["capacity"] == pytest.approx(case["capacity"], abs=2e-6)
    assert results["uniform_rate"] == pytest.approx(case["uniform_rate"], abs=1e-6)
    assert results["gap"] <= 1e-6
    assert [warning for warning in results["warnings"] if "NaN throughout" not in warning] == []


@measured
def test_a_null_subcarrier_of_a_measurement_is_refused(capacity):
    options = "--axes=user,subcarrier,rx,tx", "--select=subcarrier=0"
    printed = capacity(MEASURED / "ubilocate_csi_data.mat", *options, status=2)
    assert "user=0,subcarrier=0,rx=0,tx=0 (from 0) is NaN" in printed.err


def test_results_go_to_stdout_and_all_else_to_stderr(capacity, path):
    writers.npz(path, H=np.array([[1e-6j]]))
    printed = capacity(path)
    assert printed.out.splitlines()[0] == "Capacity       1.442695e-12 bit/s/Hz"  # 1e-12 / ln 2
    read, warning = printed.err.splitlines()
    assert read.startswith("Read H (rx 1 × tx 1): 1 user") and read.endswith("SNR -120.0 dB")
    assert warning.startswith("warning:") and "--normalize" in warning


@pytest.mark.parametrize(("power", "total"), [("10", 10 + 40), ("-10 dB", 0.5), ("20, 0", 100 + 4)])
def test_power_is_one_value_or_one_a_user(capacity, path, power, total):
    writers.npz(path, H_0=np.array([[1]]), H_1=np.array([[2]]))
    results = json.loads(capacity(path, "--power-db", power, "--json").out)
    assert results["capacity"] == pytest.approx(math.log2(1 + total))


def test_a_time_axis_gives_means_and_says_so(capacity, path):
    writers.npz(path, H=np.sqrt([1, 3, 63]).reshape(3, 1, 1))
    results = json.loads(capacity(path, "--axes=time,rx,tx", "--json").out)
    assert results["capacities"] == pytest.approx([1, 2, 6])
    assert (results["capacity"], results["instants"]) == (pytest.approx(3), 3)
    assert "means over 3 instants" in capacity(path, "--axes=time,rx,tx").out


def test_subcarriers_share_the_power(capacity, path):
    writers.npz(path, H=np.sqrt([4, 1, 1e-3]))
    results = json.loads(capacity(path, "--axes=subcarrier", "--json").out)
    level = (3 + 1 / 4 + 1) / 2  # the third stays dry
    assert results["capacity"] == pytest.approx(math.log2(4 * level * level) / 3)
    assert results["subcarriers"] == 3


def test_samples_give_the_ergodic_capacity(capacity, path):
    writers.npz(path, H=np.tile([np.diag([2, 0]), np.diag([0, 2])], (600, 1, 1)))
    results = json.loads(capacity(path, "--axes=sample,rx,tx", "--json").out)
    assert (results["capacity"], results["ergodic"]) == (pytest.approx(math.log2(1 + 4 / 2)), True)


def test_a_gap_that_was_not_reached_is_reported(capacity, path, monkeypatch):
    unfinished = SimpleNamespace(capacity=1.0, uniform_rate=1.0, gap=0.5, converged=False)
    monkeypatch.setattr(core, "sum_capacity", lambda channels, powers: unfinished)
    writers.npz(path, H=np.array([[1]]))
    printed = capacity(path, "--json")
    assert "between 1 and 1.5" in printed.err
    assert json.loads(printed.out)["converged"] is False


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--axes=time,rx,tx"], "time=::2"),
        (["--axes=user,rx,tx", "--power-db=nan"], "--power-db must be a number"),
        (["--axes=user,rx,tx", "--power-db=1,2"], "2 powers"),
        (["--axes=user,rx,tx", "--power-db=190"], "round-off"),
        ([], "--axes"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(capacity, path, options, words):
    writers.npz(path, H=np.ones((1001, 1, 1)))
    printed = capacity(path, *options, status=2)
    (line,) = printed.err.splitlines()
    assert words in line and not printed.out


@pytest.mark.parametrize(
    ("flags", "snr_db", "mhz"),
    [
        ([], 23 - 100 + 174 - 73.0103 - 5, 20),
        (["--bandwidth-mhz=10", "--noise-figure-db=7"], 23 - 100 + 174 - 70 - 7, 10),
    ],
)
def test_power_in_dbm_is_taken_over_the_thermal_noise(capacity, path, flags, snr_db, mhz):
    writers.npz(path, H=np.array([[1e-5j]]))
    printed, rate = capacity(path, "--power-dbm=23", *flags), math.log2(1 + 10 ** (snr_db / 10))
    assert float(printed.out.split()[1]) == pytest.approx(rate, abs=1e-4)
    assert f"Over {mhz} MHz, the capacity is {rate * mhz:.6g} Mbit/s" in printed.out
    assert "warning" not in printed.err


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--power-db=3", "give one"),
        ("--normalize", "physical gains"),
        ("--bandwidth-mhz=20e6", "--bandwidth-mhz must be a number"),
    ],
)
def test_what_contradicts_a_power_in_dbm_is_refused(capacity, path, flag, words):
    writers.npz(path, H=np.array([[1e-5]]))
    assert words in capacity(path, "--power-dbm=23", flag, status=2).err


def test_a_refusal_of_too_high_an_snr_has_the_readers_doubts(capacity, path):
    writers.npz(path, H=np.array([[-143.0, -120], [-114, -131]]))
    message = capacity(path, "--power-dbm=23", status=2).err
    assert "look like gains in dB" in message and "--entries" in message
    assert "--normalize" not in message


@pytest.mark.parametrize(
    ("entries", "text"),
    [("amplitude", "10,0,1"), ("power", "100,0,1"), ("dB", "20,-inf,0"), ("loss-db", "-20,Inf,0")],
)
def test_each_kind_of_entries_gives_the_capacity_of_its_gains(capacity, path, entries, text):
    path.write_text(text)
    printed = capacity(path, "--axes=rx,user", "--skip-silent", "--entries", entries, "--json")
    results = json.loads(printed.out)
    assert (results["capacity"], results["warnings"]) == (pytest.approx(math.log2(102)), [])
    assert ("with no phases" in printed.err) == (entries != "amplitude")


def test_how_real_entries_were_read_is_printed_and_in_the_json(capacity, path):
    path.write_text("0.31,2.4")
    printed = capacity(path, "--json")
    (line,) = json.loads(printed.out)["warnings"]
    assert "read as amplitudes" in line and "--entries" in line and line in printed.err
    assert "not one of amplitude, power" in capacity(path, "--entries=watts", status=2).err


@pytest.mark.parametrize(
    ("text", "wrong", "right"), [("110.0", "db", "loss-db"), ("-110.0", "loss-db", "db")]
)
def test_decibels_of_the_wrong_sign_get_advice_that_works(capacity, path, text, wrong, right):
    path.write_text(text)
    flags = path, "--power-dbm=23", "--bandwidth-mhz=10", "--json"
    assert f"give --entries {right} " in capacity(*flags, "--entries", wrong, status=2).err
    rate = json.loads(capacity(*flags, "--entries", right).out)["capacity"]
    assert rate == pytest.approx(math.log2(1 + 10 ** ((23 - 110 + 174 - 70 - 5) / 10)))

"""What earlier releases stored and sent is still understood."""

import json
import re
import shutil
import sys

import msgpack
import numpy as np
import pytest
import zmq

import dxl_testbed
from dxl_protocol.transport.keys import client_keys, receiver_keys
from dxl_protocol.wire.codec import decode, encode
from dxl_testbed.runs.replay import replay
from dxl_testbed.scenario import load_experiment
from dxl_testbed.scenario.saving import scenario_text
from dxl_testbed.views.labels import Names
from dxl_testbed.views.report import write_report
from releases.results import table
from support.commands import sets
from support.networks import rate_of
from support.places import ROOT

FIRST = ROOT / "tests" / "fixtures" / "format-1"
SECOND = ROOT / "tests" / "fixtures" / "release-1.1"
FRAMES = [
    pytest.param(name, frame, id=f"{folder.name}-{name}")
    for folder in (FIRST, SECOND)
    for name, frame in json.loads((folder / "messages.json").read_text()).items()
]
RUNS = [
    *(FIRST / name for name in ("static", "jakes", "fast", "file")),
    *(SECOND / name for name in ("subcarriers", "stored-class", "live-sweep/runs/3_seed-1")),
]


@pytest.mark.parametrize("run", RUNS, ids=lambda run: run.name)
def test_a_stored_run_loads_replays_and_runs_again_on_the_same_channels(run):
    stored = dxl_testbed.load(run)
    assert stored.summary == json.loads((run / "summary.json").read_text())
    assert replay(run).broadcasts == stored.summary["broadcasts"]
    again = dxl_testbed.simulate(
        run, learner="auto" if run.name == "stored-class" else None, set={"learner.step": None}
    )
    assert stored.summary.keys() <= again.summary.keys()
    for old, new in zip(stored.channels, again.channels, strict=True):
        np.testing.assert_allclose(old, new, atol=1e-12)


@pytest.mark.long
def test_stored_runs_make_a_report_and_a_killed_one_is_worked_out(tmp_path):
    killed = shutil.copytree(FIRST / "static", tmp_path / "killed")
    for name in ("summary.json", "result.npz", "trace.csv"):
        (killed / name).unlink()
    whole = dxl_testbed.load(FIRST / "static")
    rate = rate_of(whole.channels, whole.covariances)
    assert dxl_testbed.load(killed).summary["sum_rate"] == pytest.approx(rate)
    page = write_report([killed, *RUNS], tmp_path, Names())
    assert "crash on agent 1" in page.read_text("utf-8")


@pytest.mark.parametrize("run", RUNS, ids=lambda run: run.name)
def test_a_stored_scenario_is_saved_again_as_the_same_text_so_sweeps_still_know_it(run):
    stored, saved = (run / "scenario.toml").read_text(), scenario_text(load_experiment(run))
    assert re.sub(r"\A#.*\n", "", saved) == re.sub(r"\A#.*\n", "", stored)


def test_stored_columns_are_read_by_name(tmp_path):
    folder = shutil.copytree(FIRST / "static", tmp_path / "run")
    rows = [line.split(",") for line in (folder / "trace.csv").read_text().splitlines()]
    extra = ["newer", *["7"] * (len(rows) - 1)]
    lines = (",".join([cell, *row[::-1]]) + "\n" for cell, row in zip(extra, rows, strict=True))
    (folder / "trace.csv").write_text("".join(lines))
    trace = dxl_testbed.load(folder).trace
    assert set(trace.pop("newer")) == {7}
    np.testing.assert_equal(trace, dxl_testbed.load(FIRST / "static").trace)
    assert replay(folder).ended == "completed"


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="it was stored by Python 3.11")
def test_a_stored_class_runs_again():
    """It mixes a single beam evenly with the uniform covariance, on gains of 4 and 1/4."""
    summary = dxl_testbed.simulate(SECOND / "stored-class").summary
    assert summary["sum_rate"] == pytest.approx(np.log2((1 + 4 * 0.75) * (1 + 0.25 / 4)))


def test_a_live_sweep_resumes_with_its_rows_and_their_folders(dxl, tmp_path):
    shutil.copytree(SECOND / "live-sweep", tmp_path / "sweep")
    options = sets(duration=0.2, agents__count=1, agents__antennas=2, receiver__antennas=2)
    said = dxl("sweep", "--live", "--out=sweep", "--vary=agents.power_db=0,3", *options).stderr
    assert "0 runs to do; 2 were done" in said
    then, now = (
        table(each / "results.csv") for each in (SECOND / "live-sweep", tmp_path / "sweep")
    )
    assert {name: now[name] for name in then} == then


@pytest.mark.parametrize(("name", "digits"), FRAMES)
def test_a_message_is_read_and_written_again_with_every_field(name, digits):
    frame = bytes.fromhex(digits)
    message = decode(frame)
    assert type(message).__name__ == name
    assert msgpack.unpackb(frame[8:]).items() <= msgpack.unpackb(encode(message)[8:]).items()


def test_key_files_of_format_1_are_read(tmp_path):
    pairs = {name: [key.decode() for key in zmq.curve_keypair()] for name in ("receiver", "agent")}
    for name, (public, secret) in pairs.items():
        text = f'metadata\n    format = "1"\ncurve\n    public-key = "{public}"\n'
        (tmp_path / f"{name}.key").write_text(text)
        (tmp_path / f"{name}.key_secret").write_text(f'{text}    secret-key = "{secret}"\n')
    assert receiver_keys(tmp_path).agents == {pairs["agent"][0]}
    assert client_keys(tmp_path, "agent").receiver == pairs["receiver"][0]

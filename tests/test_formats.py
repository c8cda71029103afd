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
from dxl_testbed.outputs.folder import OutputFolder
from dxl_testbed.runs.recording.records import DamageError
from dxl_testbed.runs.replay import replay
from dxl_testbed.scenario import load_experiment
from dxl_testbed.scenario.saving import scenario_text
from dxl_testbed.studies.sweep.journal import Journal
from dxl_testbed.version import __version__
from dxl_testbed.views.labels import Names
from dxl_testbed.views.report import write_report
from releases.results import assert_same, table
from support.commands import sets, summary_of
from support.networks import rate_of
from support.places import ROOT

FIRST = ROOT / "tests" / "fixtures" / "format-1"
SECOND = ROOT / "tests" / "fixtures" / "release-1.1"
THIRD = ROOT / "tests" / "fixtures" / "release-1.2"
FRAMES = [
    pytest.param(name, frame, id=f"{folder.name}-{name}")
    for folder in (FIRST, SECOND, THIRD)
    for name, frame in json.loads((folder / "messages.json").read_text()).items()
]
RUNS = [
    *(FIRST / name for name in ("static", "jakes", "fast", "file")),
    *(SECOND / name for name in ("subcarriers", "stored-class", "live-sweep/runs/3_seed-1")),
    *(THIRD / name for name in ("cell", "learner-each", "overlapping-faults")),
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
    page = write_report([killed, THIRD / "killed", *RUNS], tmp_path, Names())
    assert "crash on agent 1" in page.read_text("utf-8")


def test_a_killed_run_goes_on_from_its_checkpoint_to_the_figures_that_its_release_gave(tmp_path):
    killed = shutil.copytree(THIRD / "killed", tmp_path / "killed")
    then = json.loads((THIRD / "killed.json").read_text())
    assert_same(then, dxl_testbed.load(killed).summary, "1.2.0/killed/summary.json")
    assert replay(killed).broadcasts == then["broadcasts"]

    # The recording alone gives the same figures, so only a changed total shows what was read.
    checkpoint = json.loads((path := killed / "recording" / "checkpoint.json").read_text())
    assert checkpoint["broadcasts"] < then["broadcasts"]
    checkpoint["course"]["total"] += 50  # broadcasts of 20 ms, each short by 1 bit/s/Hz
    path.write_text(json.dumps(checkpoint))
    shortfall = dxl_testbed.load(killed).summary["shortfall"]
    assert shortfall == pytest.approx(then["shortfall"] + 1, abs=1e-4)


@pytest.mark.parametrize("number", [0, 1], ids=["crash", "partition"])
def test_replay_checks_the_time_to_recover_of_each_overlapping_fault(number, tmp_path):
    run = shutil.copytree(THIRD / "overlapping-faults", tmp_path / "run")
    summary = summary_of(run)
    summary["faults"][number]["time_to_recover"] += 0.02
    (run / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(DamageError, match=rf"faults\[{number}\].time_to_recover"):
        replay(run)


@pytest.mark.parametrize("run", [*RUNS, THIRD / "killed"], ids=lambda run: run.name)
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
    assert not any("changed during" in warning for warning in summary["warnings"])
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


@pytest.mark.long
def test_a_sweep_resumes_and_draws_its_curve_and_distribution_from_stored_traces(dxl, tmp_path):
    sweep = shutil.copytree(THIRD / "sweep", tmp_path / "sweep")
    tables = ("results.csv", "curve-share.csv", "cdf-decoded_rate.csv")
    for name in tables:
        (sweep / name).unlink()
    options = sets(duration=0.2, agents__count=2, agents__antennas=2, receiver__antennas=2)
    options += ["--vary=agents.power_db=0,3", "--seeds=2", "--curve=share", "--cdf=decoded_rate"]
    assert "0 runs to do; 4 were done" in dxl("sweep", "--out=sweep", *options).stderr
    assert (sweep / "curve-share.png").stat().st_size
    for name in tables:
        assert_same(numbers(THIRD / "sweep" / name), numbers(sweep / name), f"1.2.0/sweep/{name}")


def numbers(path):
    """A CSV file's columns, with floats for the cells that are numbers."""

    def read(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    return {name: list(map(read, cells)) for name, cells in table(path).items()}


@pytest.mark.long
def test_a_comparison_goes_on_in_its_folder_with_todays_learners(dxl, tmp_path):
    folder = shutil.copytree(THIRD / "comparison", tmp_path / "comparison")
    dxl("compare", "--cases", THIRD / "cases", "--seeds=1", "--workers=1", "--out=comparison")
    then, now = (numbers(each / "scores.csv") for each in (THIRD / "comparison", folder))
    assert then.keys() <= now.keys()
    assert set(now["status"]) == {"ok"}
    shares = [dict(zip(each["learner"], each["share"], strict=True)) for each in (then, now)]
    assert shares[0].keys() <= shares[1].keys()
    assert shares[1]["uniform"] == pytest.approx(shares[0]["uniform"], abs=1e-3)
    assert (folder / "compare.html").stat().st_size

    # The stored runs are known by their names, and done again in place. Tuning may choose other
    # values for dxl and projected now, and then has no use for their runs.
    entries = Journal(OutputFolder(folder / "sweep", "sweep")).entries
    stored = [entries[each.stem].figures for each in THIRD.glob("comparison/sweep/traces/*")]
    redone = {row["learners_used"] for row in stored if row["version"] == __version__}
    assert redone >= {"auto", "track", "waterfill", "uniform"}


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

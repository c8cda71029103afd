"""A live sweep counts a run only under the code that ran, and the faults that struck."""

import json
import socket

import pytest

from releases.results import table
from support.commands import Watch, free_address, sets

pytestmark = pytest.mark.long

LEARNS = "import dxl\nclass Plain(dxl.Auto): pass\n"
IDLES = "import dxl\nclass Plain(dxl.Uniform): pass\n"
SMALL = sets(duration=0.4, agents__count=1, agents__antennas=2, receiver__antennas=2)


@pytest.fixture
def address(tmp_path):
    (tmp_path / "v1.py").write_text(LEARNS)
    (tmp_path / "v2.py").write_text(IDLES)
    return free_address()


def host(dxl, address, learner, *options):
    return dxl.start("agent", "--connect", address, "--stay", f"--learner={learner}", *options)


def sweep(address, *options):
    return ["sweep", "--live", f"--bind={address}", "--out=s", *SMALL, *options]


def results(tmp_path):
    return table(tmp_path / "s" / "results.csv")


def test_a_hosts_other_file_of_the_same_name_spoils_the_run(dxl, address, tmp_path):
    host(dxl, address, "v1.py:Plain")
    said = dxl(*sweep(address, "--vary=learner.name=v1.py:Plain,v2.py:Plain"), status=1).stderr
    rows = results(tmp_path)
    assert rows["status"] == ["ok", "spoiled"]
    for text in (said, rows["error"][1]):
        assert f"agent 0 on {socket.gethostname()} ran Plain from v1.py" in text
        assert "and not Plain from v2.py" in text


def test_two_files_that_a_name_cannot_tell_apart_must_both_be_here(dxl, address):
    vary = "--vary=learner.name=v1.py:Plain,v3.py:Plain"
    assert "v3.py is not here" in dxl(*sweep(address, vary), status=2).stderr


def test_an_edited_rule_that_only_hosts_name_is_never_mixed_in(dxl, address, tmp_path):
    agents = host(dxl, address, "v1.py:Plain")
    dxl(*sweep(address))
    caption = tmp_path / "s" / "sweep.caption.txt"
    assert "Learner = Plain" in caption.read_text()
    dxl("report", "s/runs/seed-1")
    assert "Learner = Plain" in (tmp_path / "s/runs/seed-1/figures/rate.caption.txt").read_text()

    agents.stop()
    (tmp_path / "v1.py").write_text(IDLES + "# edited\n")
    agents = host(dxl, address, "v1.py:Plain")
    said = dxl(*sweep(address, "--seeds=2"), status=1).stderr
    assert "ran Plain from v1.py" in said
    assert "where this sweep already has Plain from a file that is not here" in said
    assert results(tmp_path)["status"] == ["ok", "spoiled"]

    agents.stop()
    (tmp_path / "v1.py").write_text(LEARNS)
    host(dxl, address, "v1.py:Plain")
    dxl(*sweep(address, "--seeds=2"))
    assert results(tmp_path)["status"] == ["ok", "ok"]
    assert "auto" not in caption.read_text()


def test_two_hosts_with_two_versions_of_a_rule_spoil_the_run(dxl, address, tmp_path):
    for slot, learner in enumerate(("v1.py:Plain", "v2.py:Plain")):
        host(dxl, address, learner, f"--slots={slot}")
    dxl(*sweep(address, *sets(agents__count=2)), status=1)
    (error,) = results(tmp_path)["error"]
    assert "ran Plain from v2.py" in error
    assert "and others Plain from v1.py" in error
    assert "give every host the same file" in error


def test_a_parameter_that_the_hosts_learner_never_got_is_not_credited(dxl, address, tmp_path):
    host(dxl, address, "waterfill")
    dxl(*sweep(address, "--set=learner.name=dxl", "--vary=learner.step=1,10"))
    assert results(tmp_path)["learner.step"] == [f"{n} (not used by waterfill)" for n in (1, 10)]
    assert "dxl =" not in (tmp_path / "s" / "sweep.caption.txt").read_text()


def test_a_row_that_an_earlier_release_credited_wrongly_is_done_again(dxl, address, tmp_path):
    agents = host(dxl, address, "v1.py:Plain")
    command = sweep(address, "--set=learner.name=v2.py:Plain")
    dxl(*command, status=1)
    journal = tmp_path / "s" / "journal.jsonl"
    header, entry = map(json.loads, journal.read_text().splitlines())
    del entry["figures"]["entrants"]
    entry["figures"] |= {"spoiled": "", "version": "1.2.0"}
    journal.write_text(f"{json.dumps(header)}\n{json.dumps(entry)}\n")
    agents.stop()
    host(dxl, address, "v2.py:Plain")
    assert "1 run to do" in dxl(*command).stderr
    rows = results(tmp_path)
    assert float(rows["sum_rate"][0]) == pytest.approx(float(rows["uniform_rate"][0]))


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        (["start", "loss", "--probability=0.5"], "an operator started loss 50%"),
        (["lift", "0"], "an operator lifted delay 20 ms"),
        (["lift", "1"], "an operator lifted duplicate"),
        (["list"], ""),
    ],
)
def test_an_operators_fault_spoils_the_run(order, cause, dxl, address, tmp_path):
    host(dxl, address, "auto")
    faults = "[{kind='delay', delay='20ms'}, {kind='duplicate', probability=0.1, start=7.9}]"
    command = dxl.start(*sweep(address, *sets(duration=8, faults=faults)))
    Watch(tmp_path / "s/runs/seed-1").learned(1, 0)
    dxl("fault", *order, "--connect", address)
    command.finish(1 if cause else 0)
    rows = results(tmp_path)
    assert rows["status"] == ["spoiled" if cause else "ok"]
    assert cause in rows["error"][0]

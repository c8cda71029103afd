import os
import resource
import signal
import sys

import pytest

from dxl_testbed import InputError, __version__, simulate
from dxl_testbed.studies.pools import _worker_count
from dxl_testbed.studies.sweep.axes import parse_axes
from support.commands import PATIENCE_S, is_gone, sets, wait_for
from support.gated_sweep import GRID, rows


def test_values_split_at_commas_outside_brackets_and_quotes():
    assert parse_axes(["a=[1,2], {min=1,max=2},'x,y',3"]) == {
        "a": ["[1,2]", "{min=1,max=2}", "'x,y'", "3"]
    }
    with pytest.raises(InputError, match="KEY=A,B"):
        parse_axes(["a=1,,2"])


def test_a_mistake_at_any_point_shows_before_anything_runs(dxl, tmp_path):
    assert (
        "with agents.count=0" in dxl("sweep", "--out=s", "--vary=agents.count=2,0", status=2).stderr
    )
    assert not (tmp_path / "s").exists()


@pytest.mark.long
def test_a_sweep_holds_its_folder_until_it_is_killed_and_then_resumes(dxl, tmp_path, gate):
    command = dxl.start("sweep", "--out=s", "--workers=1", *GRID)
    wait_for(lambda: any(gate.iterdir()), "a run at the gate")
    family = command.descendants()
    assert "another sweep is running" in dxl("sweep", "--out=s", *GRID, status=2).stderr
    command.process.kill()
    wait_for(lambda: all(map(is_gone, family)), "the workers to end")
    (gate / "open").touch()
    assert "6 runs to do; 6 were done before" in dxl("sweep", "--out=s", *GRID).stderr
    table = rows(tmp_path / "s")
    assert [(r["faults.0.delay"], r["seed"]) for r in table[2:4]] == [("5ms", "3"), ("40ms", "1")]
    alone = {"seed": 3, "duration": 0.3, "channel": {"path": tmp_path / "h.npz"}}
    summary = simulate(alone | {"faults": [{"kind": "delay", "delay": "40ms"}]}).summary
    assert (len(table), float(table[-1]["mean_sum_rate"])) == (12, summary["mean_sum_rate"])
    assert (tmp_path / "s" / "sweep.png").stat().st_size > 10_000
    assert "another sweep" in dxl("sweep", "--out=s", "--set=duration=0.1", status=2).stderr


@pytest.mark.long
def test_a_run_that_fails_or_dies_is_recorded_and_costs_no_other(dxl, tmp_path, gate):
    vary = "--vary=learner.name=rules.py:Raises,rules.py:Dies,auto"
    command = dxl("sweep", "--out=s", vary, *sets(duration=0.1, agents__count=2), status=1)
    assert "2 of 3 runs failed" in command.stderr
    table = rows(tmp_path / "s")
    assert [row["status"] for row in table] == ["failed", "failed", "ok"]
    assert table[0]["error"] == "ValueError: =no"
    assert "died, with status 3" in table[1]["error"]


@pytest.mark.long
def test_a_quiet_sweep_beside_a_users_signal_py_prints_nothing(dxl, tmp_path):
    for name in ("signal", "random", "socket"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('mine')")
    command = dxl("sweep", "--out=s", "--quiet", "--seeds=2", *sets(duration=0.05, agents__count=2))
    assert command.stdout + command.stderr == ""
    assert [row["status"] for row in rows(tmp_path / "s")] == ["ok", "ok"]
    assert "another sweep" in dxl("sweep", "--out=s", "--quiet", status=2).stderr


@pytest.mark.long
def test_more_workers_than_descriptors_allow_are_cut_down(dxl, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (48, 48))

    options = ["--seeds=16", "--workers=16", *sets(duration=0.02, agents__count=1)]
    assert "room for 2 workers" in dxl("sweep", "--out=s", *options, preexec_fn=limit).stderr
    assert [row["status"] for row in rows(tmp_path / "s")] == ["ok"] * 16


def test_a_range_has_both_ends_and_exact_decimals():
    assert parse_axes(
        ["a=1,2:10:2", "b=0:0.3:0.1", "c=0:20ms:10ms", "d=10:-10:-10", "e=t=0:9:2"]
    ) == {
        "a": ["1", "2", "4", "6", "8", "10"],
        "b": ["0", "0.1", "0.2", "0.3"],
        "c": ["0ms", "10ms", "20ms"],
        "d": ["10", "0", "-10"],
        "e": ["t=0:9:2"],
    }
    for text, cause in [("0:0.1:1", "FIRST:LAST"), ("1:2:0", "FIRST"), ("1ms:1s:1ms", "one unit")]:
        with pytest.raises(InputError, match=cause):
            parse_axes([f"a={text}"])
    with pytest.raises(InputError, match="more than"):
        parse_axes(["a=0:1e300:1"])


def test_the_headline_falls_as_loss_rises_and_other_metrics_are_plotted(dxl, tmp_path):
    options = sets(duration=3, agents__count=6, faults="[{kind='loss', agents='1-5'}]")
    options += ["--vary=faults.0.probability=0.5,0.95,1", "--plot=shortfall"]
    command = dxl("sweep", "--out=s", *options, "--plot=time_to_recover")
    table = rows(tmp_path / "s")
    shares = [float(row["mean_sum_rate"]) / float(row["mean_network_capacity"]) for row in table]
    assert shares[0] > shares[1] > 0.5 > shares[2]
    assert {row["version"] for row in table} == {__version__}
    plots = sorted(path.name for path in (tmp_path / "s").glob("*.png"))
    assert plots == ["sweep-shortfall.png", "sweep.png"]
    assert "no run has a value for time_to_recover" in command.stderr
    assert "did you mean shortfall" in dxl("sweep", "--out=t", "--plot=shortfal", status=2).stderr


# Each worker stops as Python starts in it, so that Ctrl-C comes before it has run any of our code.
SLOW_START = """
import os, pathlib, sys, time
if "--multiprocessing-fork" in sys.orig_argv:
    gate = pathlib.Path(os.environ["GATE"])
    (gate / str(os.getpid())).touch()
    while not (gate / "open").exists():
        time.sleep(0.02)
"""


@pytest.mark.long
def test_ctrl_c_as_the_workers_start_prints_no_traceback(dxl, tmp_path, gate, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(SLOW_START)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    command = dxl.start("sweep", "--out=s", "--seeds=2", "--workers=2", start_new_session=True)
    wait_for(lambda: len(list(gate.iterdir())) == 2, "both workers to start")
    family = command.descendants()
    os.killpg(command.process.pid, signal.SIGINT)
    command.process.wait(PATIENCE_S)
    wait_for(lambda: all(map(is_gone, family)), "the workers to end")
    assert "stopped after 0 of 2 runs" in command.stderr
    assert "Traceback" not in command.stderr


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        counts = [_worker_count(asked, jobs=500) for asked in (61, 128)]
    assert counts == [61, 61]
    assert capsys.readouterr().err.count("Windows allows 61 workers") == 1

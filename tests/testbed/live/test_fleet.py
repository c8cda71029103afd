"""`--hosts`, with a launch command that starts each host on this machine."""

import os
import re
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import dxl_testbed
from releases.results import table
from support.commands import Watch, free_address, is_gone, sets, summary_of, wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="--hosts needs POSIX")

REMOTE_DXL = str(Path(sys.executable).with_name("dxl"))
LAUNCH = "env HOST_NAME={host}"
HERE = [f"--launch={LAUNCH}", f"--remote-dxl={REMOTE_DXL}"]
RULE = """
import os
import numpy as np
{top}

class Rule:
    def __init__(self, dim):
        self.dim = dim

    def update(self, gradient, *_, **__):
        {update}
        return np.diag(np.eye(self.dim)[{antenna}])
"""


def write_rule(folder, top="", update="", antenna=0):
    (folder / "rule.py").write_text(RULE.format(top=top, update=update, antenna=antenna))
    return "--set=learner.name=rule.py:Rule"


def script(folder, text):
    path = folder / "script"
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def test_slots_go_to_the_hosts_in_order_and_the_results_name_them(dxl, tmp_path):
    (tmp_path / "hosts.txt").write_text("# the lab\none\ntwo:1  # slow\n\nlocal\n")
    options = sets(duration=0.5, agents__count=6)
    said = dxl("run", "--out=run", "--hosts=@hosts.txt", *HERE, *options).stdout
    summary = summary_of(tmp_path / "run")
    assert [a["host"] for a in summary["agents"]] == ["one"] * 3 + ["two"] + ["local"] * 2
    assert [host["route"] for host in summary["hosts"]] == ["tunnel", "tunnel", "direct"]
    assert re.search(r"Host one: agents 0-2, through its login's tunnel, round trip \d", said)


@pytest.mark.parametrize("command", [["run"], ["sweep", "--live"]])
def test_a_second_list_of_hosts_is_refused(dxl, command):
    said = dxl(*command, "--hosts=one:1", "--hosts=two:2", *HERE, status=2).stderr
    assert "--hosts is given twice" in said


@pytest.mark.long
def test_ten_hosts_start_side_by_side_and_show_their_progress(dxl, tmp_path):
    # None goes on before all ten have begun, so one after another they would never start.
    meet = 'touch "at-$1"; until [ $(ls at-* | wc -l) = 10 ]; do sleep 0.1; done; shift; exec "$@"'
    where = [f"--launch={script(tmp_path, meet)} {{host}}", f"--remote-dxl={REMOTE_DXL}"]
    hosts = ",".join(f"h{number}:1" for number in range(10))
    said = dxl("run", "--out=run", f"--hosts={hosts}", *where, *sets(duration=1)).stderr
    assert re.findall(r"h\d is ready after \S+ s \((\d+)/10\)", said) == [*map(str, range(1, 11))]
    assert summary_of(tmp_path / "run")["agents_on_air"] == 10
    dxl("report", "run")
    assert "h9: agent 9, through" in (tmp_path / "run" / "report.html").read_text()


@pytest.mark.filterwarnings("ignore:learning did harm")
def test_a_class_from_python_reaches_the_hosts():
    class FirstAntenna:
        def __init__(self, dim):
            self.dim = dim

        def update(self, gradient):
            return np.diag(np.eye(self.dim)[0])

    result = dxl_testbed.run(
        {"duration": 1},
        learner=FirstAntenna,
        hosts={"one": 2, "two": 1},
        launch=LAUNCH,
        remote_dxl=REMOTE_DXL,
    )
    beams = np.array([channel[:, 0] for channel in result.channels])
    expected = np.linalg.slogdet(np.eye(5) + beams.T @ beams.conj())[1] / np.log(2)
    assert result.summary["sum_rate"] == pytest.approx(expected)
    assert [agent["host"] for agent in result.summary["agents"]] == ["one", "one", "two"]


def test_a_rule_that_prints_a_lot_freezes_nobody(dxl, tmp_path):
    rule = write_rule(tmp_path, update=r"print('\x1b[2J' + 'x' * 50_000)")
    said = dxl("run", "--out=run", "--hosts=one:1", *HERE, rule, *sets(duration=1)).stderr
    assert summary_of(tmp_path / "run")["agents"][0]["updates"] > 5  # a pipe holds two such lines
    assert re.search("one: .*xxx", said)
    assert "\x1b" not in said


@pytest.mark.parametrize(
    ("top", "update", "status", "cause"),
    [
        (
            "if os.environ.get('HOST_NAME') == 'two': import not_there",
            "",
            2,
            "on two, .*not_there.*install what it imports on two",
        ),
        ("", "1 / (os.environ['HOST_NAME'] != 'two')", 1, "on two, .*ZeroDivisionError"),
    ],
)
def test_a_host_on_which_the_rule_fails_is_named(dxl, tmp_path, top, update, status, cause):
    options = [write_rule(tmp_path, top, update), *sets(duration="forever")]
    options += sets(receiver__join_timeout=3600)
    said = dxl("run", "--hosts=one:1,two:1", *HERE, *options, status=status).stderr
    assert re.search(f"(?s)error: {cause}", said), said


@pytest.mark.parametrize(
    ("remote", "cause"),
    [
        ("echo \"Error: No such command 'host'.\" >&2; exit 2", "its dxl-testbed is too old"),
        ("echo dxl-host-line-1 1.2.9; cat >/dev/null", "its dxl-testbed 1.2.9 is too old"),
        (r"printf 'dxl-host-line-1 9.0.0\r\n'; cat >/dev/null", "something else writes"),
        ("echo 'no room' >&2; exit 3", r"env ended with status 3 \(no room\). Check that"),
    ],
)
def test_a_host_that_cannot_serve_is_named_before_any_run(dxl, tmp_path, remote, cause):
    where = [f"--launch={LAUNCH}", f"--remote-dxl={script(tmp_path, remote)}"]
    assert re.search(f"error: one: {cause}", dxl("run", "--hosts=one", *where, status=2).stderr)
    assert not (tmp_path / "runs").exists()


@pytest.mark.long
def test_a_lost_host_is_an_outage_and_not_a_smaller_network(dxl, tmp_path):
    gate = 'while [ -e closed ]; do sleep 0.1; done; exec env "$@"'
    where = [f"--launch={script(tmp_path, gate)} HOST_NAME={{host}}", f"--remote-dxl={REMOTE_DXL}"]
    bind = f"--bind={free_address()}"
    command = dxl.start(
        "run", "--out=run", "--hosts=a:2,b:2", bind, *where, "--set=duration=forever"
    )
    watch = Watch(tmp_path / "run")
    before = watch.learned(4)
    (tmp_path / "closed").touch()
    psutil.Process(before["agents"][3]["pid"]).parent().parent().kill()
    assert watch.learned(2)["network_capacity"] == pytest.approx(before["network_capacity"])
    (tmp_path / "closed").unlink()
    after = watch.learned(4)
    assert [agent["restarts"] for agent in after["agents"]] == [0, 0, 1, 1]
    family = command.descendants()
    os.kill(command.process.pid, signal.SIGKILL)
    wait_for(lambda: all(map(is_gone, family)), "every process to end", 15)


@pytest.mark.long
def test_a_sweep_sets_a_rule_against_a_built_in_one_and_never_mixes_versions(dxl, tmp_path):
    def sweep(out, hosts="one:1,two:1", status=0):
        varied = "--vary=learner.name=rule.py:Rule,waterfill"
        options = [varied, f"--out={out}", f"--hosts={hosts}", *HERE, *sets(duration=0.5)]
        return dxl("sweep", "--live", *options, status=status)

    for antenna in (0, 1):
        write_rule(tmp_path, antenna=antenna)
        assert sweep(f"sweep-{antenna}").stderr.count("is ready") == 2
        rows = table(tmp_path / f"sweep-{antenna}" / "results.csv")
        assert rows["learners_used"] == ["Rule", "waterfill"]
        result = dxl_testbed.load(tmp_path / f"sweep-{antenna}" / rows["folder"][0])
        assert [each[antenna, antenna].real for each in result.covariances] == pytest.approx([1, 1])
    assert "rule.py has changed" in sweep("sweep-0", status=2).stderr
    assert "same scenario and hosts" in sweep("sweep-1", "one:1,far:1", status=2).stderr

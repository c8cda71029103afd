"""`--hosts` against three real ssh servers."""

import os
import re
import signal
from pathlib import Path

import pytest

from releases.results import table
from support.commands import Watch, free_address, sets, summary_of, wait_for
from support.engine import docker
from support.ssh_hosts import DOCKERFILE, REMOTE_DXL, Lab

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1500)]

GONE_S = 15
RULE = """
import socket, subprocess
from dxl.learners import BUILT_IN

class Rule(BUILT_IN["dxl"]):
    def __init__(self, dim):
        super().__init__(dim)
        print("made on", socket.gethostname())
        if "itself" in socket.gethostname():
            self.helper = subprocess.Popen(["sleep", "1000"])
"""


@pytest.fixture(scope="module")
def ssh_image(image):
    name = f"dxl-test-sshd:{os.getpid()}"
    docker("build", "--tag", name, "-", input=DOCKERFILE.format(image=image))
    yield name
    docker("rmi", "--no-prune", name, check=False)


@pytest.fixture
def lab(ssh_image, tmp_path, tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("lab"), ssh_image)
    lab.environment["TMPDIR"] = str(tmp_path)
    (tmp_path / "rule.py").write_text(RULE)
    try:
        lab.open()
        yield lab
    finally:
        lab.close()


@pytest.fixture
def start(dxl, lab):
    def start(*arguments, hosts="lab1:2,lab2:2,lab3:2", remote=REMOTE_DXL):
        where = [f"--hosts={hosts}", f"--remote-dxl={remote}"]
        return dxl.start(*arguments, *where, env=lab.environment)

    return start


@pytest.fixture
def endless(start, tmp_path):
    """A run of the user's rule that has learned, and goes on."""
    command = start("run", "--out=run", *sets(duration="forever", learner__name="rule.py:Rule"))
    command.address()
    watch = Watch(tmp_path / "run")
    watch.learned(6, 0.99)
    return command, watch


def test_a_users_rule_runs_through_a_fault_and_leaves_nothing(start, lab, tmp_path):
    files = [host.files() for host in lab.hosts]
    fault = "[{kind='crash', agents='2-3', start=0.5, stop=1}]"
    options = sets(duration=4, learner__name="rule.py:Rule", faults=fault)
    done = start("run", "--out=run", *options, remote="/opt/my $tools/dxl").finish()
    summary = summary_of(tmp_path / "run")
    assert [(a["host"], a["learner"], a["restarts"]) for a in summary["agents"]] == [
        (host, "Rule", int(host == "lab2")) for host in ("lab1", "lab2", "lab3") for _ in range(2)
    ]
    assert summary["sum_rate"] > 0.99 * summary["capacity"]
    for host, slots in zip(summary["hosts"], ([0, 1], [2, 3], [4, 5]), strict=True):
        assert (host["slots"], host["route"], host["losses"]) == (slots, "tunnel", 0)
        assert 0 < host["round_trip"]["median"] <= host["round_trip"]["max"]
        assert f"{host['name']}: made on {host['name']}-itself" in done.stderr
    wait_for(lambda: not lab.commands(), "the hosts' processes to end", GONE_S)
    assert [host.files() for host in lab.hosts] == files
    assert not list(tmp_path.glob("dxl-keys-*"))


def test_a_host_that_is_killed_is_an_outage_and_is_started_again(endless, lab, tmp_path):
    command, watch = endless
    lab.hosts[1].kill()
    cut = watch.learned(4, 0.99)
    assert [agent["slot"] for agent in cut["agents"] if not agent["on_air"]] == [2, 3]
    command.said("lab2 is lost")
    lab.hosts[1].boot()
    command.said("lab2 is back")
    watch.learned(6, 0.99)
    command.stop()
    summary = summary_of(tmp_path / "run")
    assert [host["losses"] for host in summary["hosts"]] == [0, 1, 0]
    assert [agent["restarts"] for agent in summary["agents"]] == [0, 0, 1, 1, 0, 0]
    assert {slot for outage in summary["outages"] for slot in outage["agents"]} == {2, 3}
    assert all(agent["in_network"] for agent in summary["agents"])


def test_a_cut_cable_leaves_no_process_and_the_host_returns_when_it_is_mended(endless, lab):
    command, watch = endless
    lab.hosts[2].cut_cable()
    wait_for(lambda: not lab.hosts[2].commands(), "its processes to end", GONE_S)
    command.said("lab3 is lost: it was silent")
    lab.hosts[2].mend_cable()
    command.said("lab3 is back")
    watch.learned(6, 0.99)


def test_a_launcher_that_is_killed_leaves_nothing_and_showed_no_secret(endless, lab, dxl, tmp_path):
    command, watch = endless
    options = command.said(r"give `dxl fault` (--connect \S+ --keys \S+)")[1].split()
    dxl("fault", "start", "pause", "--agents=0", *options)
    watch.until(lambda summary: summary["faults"] and summary["faults"][0]["observed"]["injected"])
    secrets = [
        re.search('secret-key = "(.*)"', file.read_text())[1]
        for file in Path(options[-1]).glob("*.key_secret")
    ]
    here = command.descendants()
    lines = "\n".join([*lab.commands(), *(" ".join(process.cmdline()) for process in here)])
    assert len(secrets) == 3
    assert "sleep 1000" in lines
    assert not any(secret in lines for secret in secrets)
    command.process.send_signal(signal.SIGKILL)
    wait_for(lambda: not (lab.commands() or Path(options[-1]).exists()), "all to end", GONE_S)


def test_with_bind_the_agents_connect_directly(start, lab, tmp_path):
    port = free_address().split(":")[1]
    near = f"--bind={lab.launcher}:{port}"
    start("run", "--out=run", near, *sets(duration=1), hosts="lab1:2,local:1").finish()
    summary = summary_of(tmp_path / "run")
    assert [(host["name"], host["route"]) for host in summary["hosts"]] == [
        ("lab1", "direct"),
        ("local", "direct"),
    ]
    assert all(agent["updates"] for agent in summary["agents"])
    assert all(host["round_trip"]["median"] > 0 for host in summary["hosts"])
    refused = start("run", f"--bind={free_address()}", hosts="lab2:1").finish(2).stderr
    assert re.search("lab2 cannot reach the receiver: .*leave --bind out", refused)


def test_a_sweep_logs_in_once_and_agrees_with_the_simulation(start, dxl, tmp_path):
    sweep = ["sweep", "--vary=faults.0.delay=10ms,50ms,150ms", "--set=duration=2"]
    done = start(*sweep, "--live").finish()
    dxl(*sweep, "--set=agents.count=6", "--out=simulated")
    live = table(tmp_path / "runs" / "sweep" / "results.csv")
    simulated = table(tmp_path / "simulated" / "results.csv")
    assert done.stderr.count("is ready") == 3
    assert live["hosts"] == ["lab1:2 (tunnel), lab2:2 (tunnel), lab3:2 (tunnel)"] * 3
    expected = pytest.approx(list(map(float, simulated["mean_sum_rate"])), rel=0.01)
    assert list(map(float, live["mean_sum_rate"])) == expected


def test_each_host_that_is_of_no_use_is_named_with_its_cure(start, lab, tmp_path):
    docker("pause", lab.hosts[1].container)
    hosts, patient = "lab1,lab2,unknown-key,no-login,closed", sets(receiver__join_timeout=3600)
    said = start("run", *patient, hosts=hosts, remote="dxl").finish(2).stderr
    for pattern in (
        "lab1: it has no command dxl.*--remote-dxl",
        "lab2: ssh cannot log in.*timed out",
        "unknown-key: .*Host key verification failed.*Run `ssh unknown-key` once",
        "no-login: .*Permission denied.*ssh-copy-id",
        "closed: .*Connection refused",
    ):
        assert re.search(pattern, said), said
    assert not (tmp_path / "runs").exists()


def test_docker_exec_takes_the_place_of_ssh(dxl, image, tmp_path):
    (tmp_path / "rule.py").write_text(RULE)
    names = [f"dxl-test-exec-{os.getpid()}-{number}" for number in range(2)]
    try:
        for name in names:
            docker("run", "-d", "--init", "--network=none", f"--name={name}", image, "sleep", "inf")
        where = [f"--hosts={','.join(names)}", "--launch=docker exec -i {host}"]
        options = sets(duration="forever", agents__count=5, learner__name="rule.py:Rule")
        command = dxl.start("run", "--out=run", *where, *options)
        summary = Watch(tmp_path / "run").learned(5, 0.99)
        assert [agent["host"] for agent in summary["agents"]] == [names[0]] * 3 + [names[1]] * 2
        command.process.kill()
        wait_for(lambda: all("dxl" not in docker("top", name) for name in names), "the end", GONE_S)
    finally:
        docker("rm", "--force", *names, check=False)

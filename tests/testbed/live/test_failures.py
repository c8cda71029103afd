"""What goes wrong between hosts ends with its true cause, and never hangs."""

import os
import re
import resource
import socket
import subprocess
import sys
import urllib.request

import pytest

from dxl_protocol.transport.address import Address
from dxl_protocol.transport.reachability import diagnose
from dxl_testbed.scenario import load_experiment
from support.commands import PATIENCE_S, Watch, free_address, sets, summary_of
from support.relay import Relay

RAISES = "class Bad:\n def __init__(self, dim): pass\n def update(self, _): return 1 / 0\n"


def test_a_learner_that_raises_on_another_host_fails_the_run_with_its_traceback(dxl, tmp_path):
    address = free_address()
    (tmp_path / "bad.py").write_text(RAISES)
    options = sets(duration="forever", agents__count=3, receiver__period="100ms")
    receiver = dxl.start("receiver", "--bind", address, "--out=run", "--keep-agents", *options)
    good = dxl.start("agent", "--connect", address, "--slots=0", "--count=1")
    staying = dxl.start(
        "agent", "--connect", address, "--slots=1-2", "--learner=bad.py:Bad", "--stay"
    )
    assert "ZeroDivisionError" in receiver.finish(1).stderr
    good.finish()
    staying.said("(?s)ZeroDivisionError.*Waiting for the next run")
    summary = summary_of(tmp_path / "run")
    assert summary["ended"] == "failed"
    assert re.search("(?s)the learner in slot [12] failed.*ZeroDivisionError", summary["errors"][0])
    assert "keep up" not in str(summary["warnings"])


def test_a_run_that_nobody_joined_fails(dxl, tmp_path):
    options = sets(duration=0.2, receiver__join_timeout=0.1)
    command = dxl("receiver", "--bind", free_address(), "--out=run", *options, status=1)
    assert "no agent joined" in command.stderr
    assert summary_of(tmp_path / "run")["ended"] == "failed"


def test_a_run_in_which_a_fault_lets_nobody_update_names_that_and_no_port(dxl):
    options = sets(duration=0.5, agents__count=1, faults="[{kind='partition'}]")
    said = dxl("run", *options, status=1).stderr
    assert "no agent ever updated, under partition on all agents, from 0 s" in said


@pytest.mark.long
def test_with_the_broadcast_port_blocked_both_ends_name_it(dxl, tmp_path):
    # A period that even a busy machine keeps, so that any talk of overload is false.
    options = sets(duration="forever", agents__count=2, receiver__period="100ms")
    receiver = dxl.start("receiver", "--bind", free_address(), "--out=run", *options)
    with Relay(receiver.address(), blocked=[0]) as relay:
        address, port = relay.address, relay.port
        agents = dxl.start("agent", "--connect", address, "--count=2")
        agents.said(f"port {port}, for broadcasts, is silent")
        receiver.said(
            f"never updated. Broadcasts go out on port {receiver.address().split(':')[1]}"
        )
        Watch(tmp_path / "run").until(lambda s: s["duration"] > 3)
        receiver.process.terminate()
        assert "no agent ever updated" in receiver.finish(1).stderr
    assert "keep up" not in receiver.stderr
    assert str(port + 1) not in agents.stderr


@pytest.mark.long
def test_a_broadcast_port_that_is_blocked_in_mid_run_is_an_outage_at_both_ends(dxl, tmp_path):
    options = sets(duration="forever", agents__count=3, agents__period="100ms")
    options += sets(receiver__period="100ms")
    receiver = dxl.start("receiver", "--bind", free_address(), "--out=run", *options)
    port = int(receiver.address().split(":")[1])
    near = dxl.start("agent", "--connect", receiver.address(), "--slots=0")
    with Relay(receiver.address()) as relay:
        far = dxl.start("agent", "--connect", relay.address, "--slots=1-2")
        watch = Watch(tmp_path / "run")
        began = watch.until(lambda s: all(a["updates"] for a in s["agents"]))["duration"]
        relay.blocked.add(0)
        far.said(f"broadcasts do not reach . of the agents here.* port {relay.port} ")
        watch.until(lambda s: s["duration"] > began + 5)
        relay.blocked.clear()
        far.said("No agent here misses")
        receiver.stop()
    summary = summary_of(tmp_path / "run")
    deafness = [each for each in summary["outages"] if each["kind"] == "deafness"]
    assert sorted(slot for each in deafness for slot in each["agents"]) == [1, 2]
    assert all(each["port"] == port and each["stop"] > began + 5 for each in deafness)
    assert "agents 1, 2 stayed on the air without hearing broadcasts" in str(summary["warnings"])
    assert f"to broadcasts on port {port}" in receiver.stdout.replace("\n  ", " ")
    assert "keep up" not in receiver.stderr
    assert "warning" not in near.stderr
    stored = load_experiment(tmp_path / "run").faults
    assert {(fault.kind, fault.link) for fault in stored} == {("partition", "down")}


@pytest.mark.long
def test_a_run_whose_scenario_cannot_be_stored_as_it_ran_fails_and_keeps_its_results(dxl, tmp_path):
    command = dxl.start("run", "--out=run", *sets(duration="forever", agents__count=1))
    Watch(tmp_path / "run").learned(1)
    (tmp_path / "run" / ".scenario.toml.partial").mkdir()  # which even root cannot write to
    dxl("fault", "start", "duplicate", "--probability=0.1", "--connect", command.address())
    command.said("not stored yet: cannot write")
    command.process.terminate()
    assert "scenario.toml does not describe what happened" in command.finish(1).stderr
    assert "does not describe" in summary_of(tmp_path / "run")["errors"][0]


@pytest.mark.long
def test_with_the_control_port_blocked_the_agent_names_that(dxl):
    receiver = dxl.start("receiver", "--bind", free_address(), "--out=run")
    with Relay(receiver.address(), blocked=[1]) as relay:
        address, port = relay.address, relay.port + 1
        agents = dxl.start("agent", "--connect", address)
        agents.said(f"port {port}, for control messages, is silent")
    assert "for broadcasts" not in agents.stderr


def test_a_name_that_does_not_resolve_is_told_from_a_refusal(monkeypatch):
    assert "refuses connections on ports" in diagnose(Address.parse(free_address()))

    def unknown(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "unknown")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    assert "the name base does not resolve" in diagnose(Address("base", 7550))


def test_a_refusal_that_takes_two_seconds_as_on_windows_is_not_taken_for_a_firewall(monkeypatch):
    def refuse_slowly(_, timeout):
        raise ConnectionRefusedError if timeout > 2.5 else TimeoutError

    monkeypatch.setattr(socket, "create_connection", refuse_slowly)
    assert "refuses connections on ports" in diagnose(Address.parse(free_address()))


@pytest.mark.long
@pytest.mark.parametrize("host", ["..", "_a", "-a", "a..b", "[1::2::3]"])
@pytest.mark.parametrize("command", [["agent"], ["fault", "list"]])
def test_a_host_that_is_no_name_is_refused(dxl, command, host):
    said = dxl(*command, f"--connect={host}:7550", status=2).stderr
    assert "neither a host's name nor an IP address" in said


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_too_few_descriptors_are_found_at_the_start(dxl, tmp_path, method):
    options = {
        "env": os.environ | {"DXL_START_METHOD": method},
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)),
        "status": 1,
    }
    assert "ulimit -n 100" in dxl("run", "--out=run", *sets(agents__count=30), **options).stderr
    assert not (tmp_path / "run").exists()
    if method == "spawn":
        host = ["agent", "--connect", free_address(), "--count=30"]
        assert "ulimit -n 70" in dxl(*host, **options).stderr


def test_as_many_agents_as_the_check_admits_do_run(dxl, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))

    options = sets(agents__count=12, duration="forever")
    command = dxl.start("run", "--dashboard", "--out=run", *options, preexec_fn=limit)
    Watch(tmp_path / "run").until(lambda s: sum(a["updates"] > 0 for a in s["agents"]) == 12)
    command.stop()
    summary = summary_of(tmp_path / "run")
    assert summary["agents_on_air"] == 12
    assert [agent["restarts"] for agent in summary["agents"]] == [0] * 12


def test_agents_that_are_stopped_together_with_the_receiver_are_in_its_last_figures(dxl, tmp_path):
    address = free_address()
    options = sets(duration="forever", agents__count=2)
    receiver = dxl.start("receiver", "--bind", address, "--out=run", "--keep-agents", *options)
    agents = dxl.start("agent", "--connect", address, "--count=2")
    watch = Watch(tmp_path / "run")
    began = watch.learned(2)["duration"]
    agents.process.terminate()
    watch.until(lambda s: s["duration"] > began + 0.3)
    receiver.stop()
    agents.finish()
    assert summary_of(tmp_path / "run")["agents_on_air"] == 2


@pytest.mark.long
def test_an_overloaded_run_gives_its_dashboard_and_periods_that_fit_as_it_goes(dxl):
    options = sets(duration="forever", agents__count=6, receiver__period="0.1ms")
    command = dxl.start("run", f"--dashboard-bind={free_address()}", *options)
    url = command.said(r"Dashboard: (\S+)")[1]
    value, unit = command.said(
        r"so far, .* should fit: --set receiver.period=(\d+)(us|ms|s)"
    ).groups()
    assert unit != "us" or int(value) > 200
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert b"DXL testbed" in opener.open(url).read()


def test_a_run_is_not_timed_by_the_monotonic_clock(tmp_path):
    """On Windows before Python 3.13 it ticks every 15.6 ms. Here it does not tick at all."""
    script = """
import time
time.monotonic_ns = lambda: 0
from dxl_testbed.cli import main
main()
"""
    options = sets(duration=1, agents__count=1)
    command = [sys.executable, "-c", script, "run", "--out=run", *options]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=PATIENCE_S)
    summary = summary_of(tmp_path / "run")
    assert summary["broadcasts"] + summary["broadcasts_missed"] == 100

"""Agents that stay wait through whatever is not their own fault."""

import contextlib
import re
import socket
import threading

import psutil
import pytest

from dxl_protocol.transport.address import Address
from dxl_protocol.transport.connection import Connection
from dxl_protocol.transport.listener import Listener
from dxl_protocol.transport.reachability import diagnose, find
from dxl_testbed import load
from support.commands import Watch, free_address, sets, summary_of, wait_for
from support.machines import MS
from support.places import EXAMPLES
from support.relay import Relay

SHORT = sets(duration=0.5, agents__count=1)


@pytest.mark.long
@pytest.mark.parametrize("keys", [[], ["--keys=keys"]], ids=["plain", "keyed"])
def test_behind_a_port_forwarder_they_wait_for_each_run(dxl, tmp_path, keys):
    dxl("keys", "keys")
    address = free_address()
    with Relay(address) as relay:
        agents = dxl.start("agent", "--connect", relay.address, "--stay", *keys)
        agents.said("like a port forwarder with nothing behind it")
        for out in ("first", "second"):
            before = relay.turned_away
            wait_for(lambda before=before: relay.turned_away > before + 25, "many attempts")
            assert agents.process.poll() is None, agents.stderr
            dxl("receiver", "--bind", address, "--out", out, *SHORT, *keys)
            assert summary_of(tmp_path / out)["agents_on_air"] == 1
    assert "key" not in agents.stderr


@pytest.mark.long
def test_behind_a_port_forwarder_a_wrong_key_is_still_reported(dxl):
    dxl("keys", "keys")
    dxl("keys", "other")
    receiver = dxl.start("receiver", "--bind", free_address(), "--keys=keys")
    with Relay(receiver.address()) as relay:
        agent = ["agent", "--connect", relay.address, "--stay"]
        assert "wrong key" in dxl(*agent, "--keys=other", status=2).stderr
        assert "give --keys" in dxl(*agent, status=2).stderr


@pytest.mark.long
def test_with_a_learner_that_cannot_take_a_run_they_sit_it_out_and_it_says_why(dxl, tmp_path):
    address, flat = free_address(), f"--learner={EXAMPLES / 'my_learner.py'}:Momentum"
    unfit = dxl.start("agent", "--connect", address, "--stay", "--slots=1-2", flat)
    dxl.start("agent", "--connect", address, "--stay", "--slots=0")
    options = sets(agents__count=3, agents__present=1, agents__lease=2, channel__subcarriers=4)
    wide = dxl.start("receiver", "--bind", address, "--out=wide", "--set=duration=99", *options)
    unfit.said("(?s)written for flat channels.*Waiting for the next run")
    watch = Watch(tmp_path / "wide")
    failed_at = watch.until(lambda s: s["errors"])["duration"]
    watch.until(lambda s: s["duration"] > failed_at + 3)
    wide.stop()
    summary = summary_of(tmp_path / "wide")
    assert unfit.stderr.count("written for flat channels") == 1
    assert "Momentum is written for flat channels" in summary["warnings"][0]
    assert [agent["learner"] for agent in summary["agents"]] == ["auto", None, None]
    assert not [outage for outage in summary["outages"] if outage["agents"]]

    dxl("receiver", "--bind", address, "--out=flat", *sets(duration=0.5, agents__count=3))
    learners = [agent["learner"] for agent in summary_of(tmp_path / "flat")["agents"]]
    assert learners == ["auto", "Momentum", "Momentum"]


@pytest.mark.long
def test_a_sweep_that_lacks_an_agent_for_its_learner_leads_with_that(dxl):
    address, flat = free_address(), f"--learner={EXAMPLES / 'my_learner.py'}:Momentum"
    dxl.start("agent", "--connect", address, "--stay", flat).said("No receiver answers")
    options = [*SHORT, *sets(channel__subcarriers=4, receiver__join_timeout=4), "--seeds=1"]
    said = dxl("sweep", "--live", f"--bind={address}", "--out=s", *options, status=1).stderr
    assert re.search("The first: an agent could not take part: .*flat channels.*needs 1", said)


@pytest.mark.long
def test_an_edit_to_the_learner_while_they_wait_counts_for_the_very_next_run(dxl, tmp_path):
    address, rule = free_address(), tmp_path / "rule.py"
    code = "class Rule:\n def __init__(self, dim): pass\n def update(self, _): return {}\n"
    rule.write_text(code.format([[1, 0], [0, 0]]))
    agents = dxl.start("agent", "--connect", address, "--stay", "--learner=rule.py:Rule")
    agents.said("No receiver answers")
    rule.write_text(code.format([[0, 0], [0, 1]]))
    agents.said("has changed")
    dxl("receiver", "--bind", address, "--out=run", *SHORT, "--set=agents.antennas=2")
    result = load(tmp_path / "run")
    assert result.covariances[0].tolist() == [[0, 0], [0, 1]]
    assert result.summary["agents"][0]["restarts"] == 0


@pytest.mark.long
def test_a_learner_that_breaks_while_they_wait_is_the_next_runs_error(dxl, tmp_path):
    address, rule = free_address(), tmp_path / "rule.py"
    rule.write_text("from dxl import Auto")
    agents = dxl.start("agent", "--connect", address, "--stay", "--learner=rule.py:Auto")
    agents.said("No receiver answers")
    rule.write_text("((")
    agents.said("(?s)SyntaxError.*Waiting for the next run")
    receiver = dxl.start("receiver", "--bind", address, "--out=run", *SHORT)
    receiver.said("(?s)An agent has stopped: loading .*rule.py failed.*SyntaxError")


class NameServer:
    """In place of the system's. It hangs until it `answers`."""

    def __init__(self, monkeypatch):
        self.answers, self.hosts, self.asked = threading.Event(), ["127.0.0.1"], 0
        self._real = socket.getaddrinfo
        monkeypatch.setattr(socket, "getaddrinfo", self._look_up)

    def _look_up(self, name, *arguments, **options):
        if name != "localhost":
            return self._real(name, *arguments, **options)
        self.asked += 1
        self.answers.wait(60)
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (host, 0)) for host in self.hosts]


def gets_through(connection, listener):
    connection.send(b"hello")
    connection.receive(10 * MS)
    return any(frame == b"hello" for _, _, frame in listener.receive(10 * MS))


def test_a_name_server_that_hangs_costs_no_sockets_and_is_waited_for(monkeypatch):
    with Listener(Address.parse(free_address())) as listener:
        server, address = NameServer(monkeypatch), Address("localhost", listener.address.port)
        with Connection(address, None, [b""], check_keys=True) as connection:
            descriptors = psutil.Process().num_fds()
            for _ in range(40):  # as in two minutes of silence. A context has 64 sockets.
                connection.reconnect()
                assert not gets_through(connection, listener)
            assert server.asked == 1
            wait_for(lambda: psutil.Process().num_fds() <= descriptors, "sockets to close")
            server.answers.set()
            wait_for(lambda: gets_through(connection, listener))
            server.answers.clear()  # from now on, the address that it has will do
            connection.reconnect()
            wait_for(lambda: gets_through(connection, listener))
            server.answers.set()


def test_a_name_is_followed_to_its_new_address(monkeypatch):
    with Listener(Address.parse(free_address())) as listener:
        server = NameServer(monkeypatch)
        server.hosts = ["127.0.0.2"]
        server.answers.set()
        with Connection(Address("localhost", listener.address.port), None) as connection:
            wait_for(lambda: not gets_through(connection, listener) and server.asked > 1)
            server.hosts = ["127.0.0.1"]
            wait_for(lambda: gets_through(connection, listener))


@pytest.mark.parametrize("is_first_mute", [False, True], ids=["refused", "mute"])
def test_a_name_with_several_addresses_leads_to_the_one_that_answers(monkeypatch, is_first_mute):
    port = Address.parse(free_address()).port
    server, name = NameServer(monkeypatch), Address("localhost", port)
    server.hosts = ["127.0.0.2", "127.0.0.3", "127.0.0.1"]
    server.answers.set()
    with contextlib.ExitStack() as stack:
        if is_first_mute:
            stack.enter_context(socket.create_server(("127.0.0.2", port + 1)))
        connection = stack.enter_context(Connection(name, None))
        connection.receive(10 * MS)
        listener = stack.enter_context(Listener(Address("127.0.0.1", port)))  # it comes later
        wait_for(lambda: gets_through(connection, listener))
        assert diagnose(name) is None


def test_a_name_stays_at_the_address_that_answers_it(monkeypatch):
    port = Address.parse(free_address()).port
    server, name = NameServer(monkeypatch), Address("localhost", port)
    server.hosts = ["127.0.0.1", "127.0.0.2"]
    server.answers.set()
    first, second = (Address(host, port) for host in server.hosts)
    with Listener(first), Listener(second):
        assert [find(name, known) for known in (first, second)] == [first, second]

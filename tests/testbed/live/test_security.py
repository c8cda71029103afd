"""Keys, on a receiver of the test's own."""

import shutil

import numpy as np
import pytest
import zmq

from dxl_protocol.transport.address import Address, SetupError
from dxl_protocol.transport.connection import Connection
from dxl_protocol.transport.keys import ClientKeys, client_keys, create_keys
from dxl_protocol.transport.operator import request_faults
from dxl_protocol.wire.codec import EVERYONE, decode, encode
from dxl_protocol.wire.faults import Fault
from dxl_protocol.wire.messages import Broadcast, Join, Leave, Refusal, Update, Welcome
from support.commands import Watch, free_address, sets, wait_for
from support.machines import MS


@pytest.fixture
def address(dxl, tmp_path):
    """A receiver with keys that is broadcasting to one agent, and has a slot to spare."""
    dxl("keys", "keys")
    create_keys(tmp_path / "keys", ["agent-2"])
    (tmp_path / "host").mkdir()
    for name in ("receiver.key", "agent.key_secret"):
        shutil.copy(tmp_path / "keys" / name, tmp_path / "host")
    address = free_address()
    options = sets(
        duration="forever",
        agents__count=2,
        agents__present=1,
        agents__antennas=2,
        agents__lease=600,
    )
    dxl.start("receiver", "--bind", address, "--keys=keys", "--out=run", *options)
    dxl.start("agent", "--connect", address, "--keys=host")
    Watch(tmp_path / "run").learned(1)
    return address


def ask(connection, message, kind):
    def answered():
        connection.send(encode(message))
        return [m for frame in connection.receive(50 * MS) if isinstance(m := decode(frame), kind)]

    return wait_for(answered, kind.__name__)[0]


def test_without_a_listed_key_a_peer_neither_hears_nor_joins(address, tmp_path):
    where, good = Address.parse(address), client_keys(tmp_path / "host", "agent")
    unlisted = ClientKeys(good.receiver, *(key.decode() for key in zmq.curve_keypair()))
    with (
        Connection(where, None, [b""]) as keyless,
        Connection(where, unlisted, [b""]) as stranger,
        Connection(where, good, [EVERYONE]) as member,
    ):
        heard = []
        while len(heard) < 100:  # long enough for a member to hear a hundred
            heard += member.receive(100 * MS)
            for outsider in (keyless, stranger):
                outsider.send(encode(Join(bytes(16))))
                assert outsider.receive(0) == []
    assert isinstance(decode(heard[0]), Broadcast)
    assert Watch(tmp_path / "run").now()["agents"][1]["learner"] is None


@pytest.mark.long
def test_an_agent_with_the_wrong_key_exits_and_says_so(dxl, address, tmp_path):
    dxl("keys", "other")
    connect = f"--connect={address}"
    assert "wrong key" in dxl("agent", connect, "--keys=other", status=2).stderr
    shutil.copy(tmp_path / "keys" / "receiver.key", tmp_path / "other")
    assert "rejected this key" in dxl("agent", connect, "--keys=other", status=2).stderr
    assert "give --keys" in dxl("agent", connect, status=2).stderr


def test_an_agents_key_starts_no_fault_and_moves_no_other_covariance(dxl, address, tmp_path):
    where, mine = Address.parse(address), client_keys(tmp_path / "host", "agent")
    with pytest.raises(SetupError, match="operator's key"):
        request_faults(where, mine, start=Fault("crash"))
    assert dxl("fault", "list", "--connect", address, "--keys=keys").stdout == "No faults.\n"

    theirs, beam = client_keys(tmp_path / "keys", "agent-2"), np.diag([1.0, 0.0])
    with Connection(where, theirs) as victim, Connection(where, mine) as thief:
        token = ask(victim, Join(b"v" * 16, covariance=np.eye(2) / 2), Welcome).token
        first_slot = bytes(4) + token[4:]
        assert ask(victim, Update(first_slot, 9, beam), Refusal).reason == "token"
        thief.send(encode(Leave(token)))
        assert ask(thief, Update(token, 9, beam), Refusal).reason == "token"  # even if stolen
    watch = Watch(tmp_path / "run")
    summary = watch.until(lambda s: s["messages"]["dropped"].get("token", 0) >= 2)
    assert summary["agents_on_air"] == 2
    np.testing.assert_array_equal(watch.result().covariances[1], np.eye(2) / 2)


@pytest.mark.parametrize("command", ["receiver", "run"])
def test_listening_beyond_loopback_needs_keys_or_consent(dxl, command):
    assert "or --insecure" in dxl(command, "--bind=0.0.0.0:7550", status=2).stderr

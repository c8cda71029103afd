"""`dxl receiver` and `dxl agent`, apart."""

import subprocess
import sys
import threading

import numpy as np
import pytest
import zmq

from support.commands import Watch, free_address, sets, summary_of
from support.machines import raw_frame
from support.places import EXAMPLES


def receiver(dxl, address, out="run", **values):
    options = sets(**{"duration": "forever", "agents__count": 3} | values)
    return dxl.start("receiver", "--bind", address, "--out", out, *options)


def places(summary):
    return [(agent["slot"], agent["pid"]) for agent in summary["agents"]]


def test_agents_wait_for_an_absent_receiver_and_exit_when_the_run_is_over(dxl, tmp_path):
    address = free_address()
    agents = dxl.start("agent", "--connect", address, "--count=3")
    agents.said("No receiver answers .* start `dxl receiver`")
    receiver(dxl, address, duration=1).finish()
    assert "The run is over" in agents.finish().stderr
    assert summary_of(tmp_path / "run")["agents_on_air"] == 3


@pytest.mark.long
def test_capacity_follows_late_joiners_and_leavers_and_a_full_testbed_says_so(dxl, tmp_path):
    address = free_address()
    receiver(dxl, address, agents__present=2)
    dxl.start("agent", "--connect", address, "--count=2")
    watch = Watch(tmp_path / "run")
    two = watch.learned(2)["capacity"]
    late = dxl.start("agent", "--connect", address)
    assert watch.learned(3)["capacity"] > two
    extra = dxl.start("agent", "--connect", address)
    extra.said("full.*raise agents.count")
    extra.stop()
    late.stop()
    assert abs(watch.learned(2)["capacity"] - two) < 1e-5


def test_a_restarted_receiver_gets_its_agents_back_with_their_slots_and_scores(dxl, tmp_path):
    address = free_address()
    first = receiver(dxl, address, "first")
    dxl.start("agent", "--connect", address, "--count=3")
    before = Watch(tmp_path / "first").until(
        lambda s: (
            min(a["updates"] for a in s["agents"]) > 60 and s["sum_rate"] > 0.999 * s["capacity"]
        )
    )
    first.process.kill()
    first.process.wait()
    second = receiver(dxl, address, "second")
    Watch(tmp_path / "second").learned(3)
    second.stop()
    assert places(summary_of(tmp_path / "second")) == places(before)
    opening = np.loadtxt(tmp_path / "second" / "trace.csv", delimiter=",", skiprows=1)[0]
    assert opening[1] > 0.995 * opening[2]


def test_an_agent_written_from_the_wire_document_joins_and_learns(dxl, tmp_path):
    address, source = free_address(), EXAMPLES / "wire_agent.py"
    assert "dxl" not in "".join(
        line for line in source.read_text().splitlines() if "import" in line
    )
    command = receiver(dxl, address, agents__count=1, agents__antennas=6)
    with subprocess.Popen([sys.executable, source, *address.split(":")]) as agent:
        try:
            summary = Watch(tmp_path / "run").learned(1)
            command.stop()
            assert agent.wait(60) == 0
        finally:
            agent.kill()
    assert summary["uniform_rate"] < 0.95 * summary["capacity"]


def test_a_receiver_of_another_version_ends_the_agents_with_advice(dxl):
    address = free_address()
    with zmq.Context() as context, context.socket(zmq.ROUTER) as future:
        future.linger = 0
        future.bind(f"tcp://127.0.0.1:{int(address.split(':')[1]) + 1}")
        agents = dxl.start("agent", "--connect", address)
        while agents.process.poll() is None:
            if future.poll(50):
                future.send_multipart([future.recv_multipart()[0], raw_frame({}, version=2)])
    assert "version 2 and this side version 1: install the same" in agents.finish(1).stderr


def test_a_peer_that_floods_with_garbage_does_not_stop_the_others(dxl, tmp_path):
    address, done = free_address(), threading.Event()
    receiver(dxl, address)

    def flood():
        rng = np.random.default_rng(1)
        with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
            socket.linger, socket.sndtimeo = 0, 60_000
            socket.connect(f"tcp://127.0.0.1:{int(address.split(':')[1]) + 1}")
            socket.send(bytes(2**20 + 1))
            for count in range(5_000_000):
                if done.is_set():
                    return
                socket.send_multipart([rng.bytes(50)] * (1 + count % 2))

    flooder = threading.Thread(target=flood)
    flooder.start()
    try:
        dxl.start("agent", "--connect", address, "--count=3")
        watch = Watch(tmp_path / "run")
        watch.learned(3)
        summary = watch.until(lambda s: s["messages"]["dropped"].get("checksum", 0) > 20_000)
    finally:
        done.set()
        flooder.join()
    assert (summary["agents_on_air"], summary["messages"]["dropped"]["oversized"]) == (3, 1)

"""The agent's loop, on a connection and a clock that the test plays."""

import itertools
from types import SimpleNamespace

import pytest

from dxl_agents.events import Identity
from dxl_agents.processes import agent_loop
from dxl_agents.processes.pipes import Setup, Start
from dxl_protocol.wire.codec import encode
from dxl_protocol.wire.messages import End, Welcome
from support.machines import MS, RUN, TOKEN, settings

SECOND = 1000 * MS


class SilentReceiver:
    """A connection that brings a welcome, and then nothing until the run's end."""

    is_calm = False

    def __init__(self, end, stall):
        self.now, self.wakes, self.reconnections = 0, [], []
        self._end, self._stall = end, stall

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def send(self, frame):
        pass

    def listen(self, wanted):
        pass

    def reconnect(self):
        self.reconnections.append(self.now)

    def receive(self, wait_ns):
        if not self.wakes:
            self.wakes.append(0)
            slow = settings(clock="periodic", period_ns=10**9 * SECOND, heartbeat_ns=2 * SECOND)
            return [encode(Welcome(RUN, 0, TOKEN, slow))]
        self.now += wait_ns + self._stall
        self._stall = 0
        self.wakes.append(self.now)
        return [encode(End(RUN))] if self.now >= self._end else []


@pytest.fixture
def run_until(monkeypatch):
    def run(end, stall=0):
        receiver = SilentReceiver(end, stall)
        clock = SimpleNamespace(perf_counter_ns=lambda: receiver.now)
        monkeypatch.setattr(agent_loop, "Connection", lambda *_, **__: receiver)
        monkeypatch.setattr(agent_loop, "time", clock)
        monkeypatch.setattr(agent_loop, "seed_globals", lambda _: None)
        agent_loop.run_agent(
            Start(0, Identity(bytes(16)), None), Setup(None, None, "", ()), lambda _: None
        )
        return receiver

    return run


def test_an_idle_agent_wakes_only_for_its_heartbeats(run_until):
    wakes = run_until(20 * SECOND).wakes
    assert [b - a for a, b in itertools.pairwise(wakes)] == [2 * SECOND] * 10


def test_it_reconnects_after_30_to_45_silent_heartbeats(run_until):
    (reconnection,) = run_until(110 * SECOND).reconnections
    assert 60 * SECOND < reconnection <= 92 * SECOND


def test_the_silence_of_its_own_stall_does_not_count(run_until):
    assert run_until(1060 * SECOND, stall=1000 * SECOND).reconnections == []

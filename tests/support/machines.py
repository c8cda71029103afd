"""The state machines in memory, and the bytes of the wire made without the product's codec."""

import struct
import zlib

import msgpack
import numpy as np

from dxl_agents.agent import Agent, Identity
from dxl_protocol.wire.codec import decode, encode
from dxl_protocol.wire.messages import Broadcast, Join, Pilot, Settings, Update, Welcome
from dxl_receiver.receiver import Receiver
from dxl_testbed.drivers.network import Network
from dxl_testbed.scenario import check_learners, load_experiment

MS = 1_000_000
RUN = b"run-0001"
TOKEN = bytes(44)


def raw_frame(content, version=1):
    prefix, body = b"DXL" + bytes([version]), msgpack.packb(content)
    return prefix + struct.pack("<I", zlib.crc32(prefix + body)) + body


def raw_matrix(matrix):
    matrix = np.asarray(matrix, "<c16")
    return {"shape": list(matrix.shape), "data": matrix.tobytes()}


def network(scenario, record=lambda _: None):
    experiment = load_experiment(scenario)
    return Network(experiment.plan(), experiment.medium(), record, check_learners(experiment))


def settings(**changes):
    usual = {
        "antennas": 2,
        "power": 1.0,
        "clock": "broadcast",
        "period_ns": 10 * MS,
        "broadcast_period_ns": 10 * MS,
        "heartbeat_ns": 50 * MS,
        "max_age_ns": 50 * MS,
        "learner": "auto",
        "parameters": {},
        "gradient_error": 0.0,
        "seed": 5,
    }
    return Settings(**usual | changes)


class AgentBench:
    """One agent, with the test as its receiver."""

    def __init__(self, spec=None, **changes):
        self.events, self.sent, self.now = [], [], 0
        self.agent = Agent(Identity(bytes(16)), self.events.append, spec=spec)
        self.settings = settings(**changes)
        self.give(Welcome(RUN, 0, TOKEN, self.settings))

    def give(self, *messages):
        for message in messages:
            self.agent.receive(message if isinstance(message, bytes) else encode(message), self.now)
        self._poll()

    def broadcast(self, seq, run=RUN):
        self.give(Broadcast(run, seq, np.eye(2) / (2 + seq)))

    def pilot(self, seq, until, run=RUN):
        self.give(Pilot(run, seq, np.diag([1.0, 2.0 + seq])[None], until))

    def wait(self, duration):
        end = self.now + duration
        while self.agent.deadline <= end:
            self.now = max(self.now, self.agent.deadline)
            self._poll()
        self.now = end

    def _poll(self):
        if frame := self.agent.poll(self.now):
            self.sent.append(decode(frame))


class ReceiverBench:
    """A receiver, with the test as its agents."""

    def __init__(self, scenario=(), run=RUN, **options):
        usual = {"duration": "forever", "agents": {"count": 2, "antennas": 2}}
        self.experiment = load_experiment(usual | dict(scenario))
        self.records, self.out, self.now, self._serial = [], [], 0, 0
        self.medium = self.experiment.medium()
        plan = self.experiment.plan()
        self.receiver = Receiver(plan, self.medium, self.records.append, 0, run=run, **options)

    def give(self, message, peer=b"peer", key=None, first=None):
        """The answers that go to this peer, or the `first` so many."""
        frame = message if isinstance(message, bytes) else encode(message)
        self.receiver.receive(peer, key, frame, self.now)
        out = self.receiver.poll(self.now)
        self.out += out
        return list(map(decode, [frame for _, to, frame, _ in out if to == peer][:first]))

    def join(self, name, key=None, **fields):
        self._serial += 1
        return self.give(Join(name.ljust(16), serial=self._serial, **fields), name, key)[0]

    def update(self, welcome, covariance=((0.5, 0), (0, 0.5)), key=None, **fields):
        self._serial += 1
        update = Update(welcome.token, self._serial, np.array(covariance), **fields)
        return self.give(update, welcome.token[12:28].strip(), key)

    def wait(self, duration, speaking=()):
        end = self.now + duration
        while self.receiver.deadline <= end and not self.receiver.over:
            self.now = max(self.now, self.receiver.deadline)
            self.out += self.receiver.poll(self.now)
            for welcome in speaking:
                self.update(welcome)
        self.now = end

    def status(self):
        return self.receiver.status(self.now).plain()

    def on_air(self):
        return [agent["on_air"] for agent in self.status()["agents"]]

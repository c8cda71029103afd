"""The receiver, the agents and their supervisor joined in virtual time.

Every message is encoded as it is live, but most are handed over without being decoded again. A
message takes no time unless a fault delays it.
"""

import functools
import heapq
import itertools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dxl.matrices import Matrix
from dxl.streams import stream
from dxl_agents.agent import Agent, Event, Finished, Identity
from dxl_agents.clocks import NEVER
from dxl_agents.learner_spec import LearnerError, LearnerSpec
from dxl_agents.supervisor import Supervisor
from dxl_protocol.transport.sockets import QUEUE_LENGTH
from dxl_protocol.wire.arrays import are_covariances
from dxl_protocol.wire.codec import EVERYONE, air_topic, decode, own_topic
from dxl_protocol.wire.fields import WireError
from dxl_protocol.wire.messages import Message
from dxl_receiver.faults.outbox import Outgoing
from dxl_receiver.medium.interface import Medium
from dxl_receiver.plan import Plan
from dxl_receiver.receiver import Receiver
from dxl_receiver.status import Sample, Status

_SUPERVISOR = b"supervisor"


@dataclass(slots=True, eq=False)
class Node:
    """An agent's stand-in for a process. A paused one keeps a backlog, as its sockets would."""

    peer: bytes
    agent: Agent | None = None
    backlog: list[bytes] | None = None
    wake: int = NEVER


class Network:
    """The receiver, a supervisor and its agents, run together in virtual time.

    `step` moves to the next instant at which anything is due, until `outcome` is set.
    """

    def __init__(
        self,
        plan: Plan,
        medium: Medium,
        record: Callable[[Sample | Status], None],
        specs: Sequence[LearnerSpec],
    ) -> None:
        self.now = 0
        self.outcome: Finished | None = None
        rng = stream(plan.seed, "ids")
        self.receiver = Receiver(plan, medium, record, 0, run=rng.bytes(8))
        slots = sorted({slot for each in plan.presence for slot in each.slots}) or range(
            plan.present
        )
        identities = [Identity(rng.bytes(16), slot=slot) for slot in slots]
        self.nodes = [Node(identity.agent) for identity in identities]
        self._specs = [specs[slot] for slot in slots]
        self._addressed = {
            address: n
            for n in self.nodes
            for address in (n.peer, own_topic(n.peer), air_topic(n.peer))
        }
        self._supervisor = Supervisor(identities, self, lambda _: None)
        self._timers: list[tuple[int, int, Node]] = []
        self._order = itertools.count()
        self._exits: deque[int] = deque()
        self._heard = False
        self._period_ns = plan.period_ns
        self._unchecked: list[tuple[Agent, Matrix]] = []

    def step(self) -> None:
        receiver, supervisor, timers = self.receiver, self._supervisor, self._timers
        due = min(receiver.deadline, supervisor.deadline, timers[0][0] if timers else NEVER)
        self.now = now = max(self.now, due)
        # At one instant the receiver goes first, so a broadcast precedes the updates due then.
        if receiver.deadline <= now:
            if (now - (receiver.started_at or 0)) % self._period_ns == 0:
                self._check_answers()
            if supervisor.outcome is None:
                self._follow_faults()
                self._poll_receiver()
        elif supervisor.deadline <= now:
            self._poll_supervisor()
        else:
            wake, _, node = heapq.heappop(timers)
            if wake == node.wake:
                node.wake = NEVER
                self._attend(node)
        while self._heard:
            self._poll_receiver()
        if receiver.over:
            self._check_answers()
        self.outcome = supervisor.outcome or (Finished() if receiver.over else None)

    def start(self, index: int, identity: Identity) -> None:
        node = self.nodes[index]
        notify = functools.partial(self._notice, index)
        try:
            spec = self._specs[index].own_copy(index)
        except LearnerError as error:
            notify(Finished(str(error), bad_input=True))
            return
        node.agent = Agent(identity, notify, spec=spec, checks_later=True)
        self._wake(node, self.now)

    def kill(self, index: int) -> None:
        self.nodes[index].agent = self.nodes[index].backlog = None
        self._exits.append(index)

    def pause(self, index: int) -> None:
        self.nodes[index].backlog = []

    def resume(self, index: int) -> None:
        node = self.nodes[index]
        backlog, node.backlog = node.backlog or [], None
        for frame in backlog:
            self._deliver(node, frame)
        self._wake(node, self.now)

    def _notice(self, index: int, event: Event) -> None:
        self._supervisor.notice(index, event, self.now)

    def _follow_faults(self) -> None:
        """Begin and end the faults that are due, and let the supervisor carry out its orders.

        Killing takes no time here, so the broadcast of this instant already shows it.
        """
        if frames := self.receiver.follow_faults(self.now):
            self._route(frames)
            while self._supervisor.deadline <= self.now:
                self._poll_supervisor()

    def _poll_supervisor(self) -> None:
        frame = self._supervisor.poll(self.now)
        while self._exits:
            self._supervisor.exited(self._exits.popleft(), self.now)
        if frame is not None:
            self._transmit(_SUPERVISOR, frame)

    def _poll_receiver(self) -> None:
        self._heard = False
        self._route(self.receiver.poll(self.now))

    def _route(self, frames: list[Outgoing]) -> None:
        for _, to, frame, message in frames:
            if to == EVERYONE:
                self._deliver_to_all(frame)
            elif to == _SUPERVISOR:
                self._supervisor.receive(frame, self.now)
            else:
                self._deliver(self._addressed[to], frame, message)

    def _deliver_to_all(self, frame: bytes) -> None:
        """Hand a frame to every agent.

        It is decoded once: a message is immutable, so they share it.
        """
        try:
            message = decode(frame)
        except WireError:
            message = None
        now = self.now
        for node in self.nodes:
            agent = node.agent
            if agent is None or node.backlog is not None or message is None:
                self._deliver(node, frame)
            elif agent.listening:
                agent.handle(message, now)
                if agent.deadline < node.wake:
                    self._wake(node, agent.deadline)

    def _deliver(self, node: Node, frame: bytes, message: Message | None = None) -> None:
        if node.backlog is not None:
            if len(node.backlog) < QUEUE_LENGTH:
                node.backlog.append(frame)
        elif node.agent is not None:
            if message is None:
                node.agent.receive(frame, self.now)
            else:
                node.agent.handle(message, self.now)
            self._wake(node, node.agent.deadline)

    def _attend(self, node: Node) -> None:
        if (agent := node.agent) is not None and node.backlog is None:
            before = agent.covariance
            frame = agent.poll(self.now)
            if agent.covariance is not before and agent.covariance is not None:
                self._unchecked.append((agent, agent.covariance))
            self._wake(node, agent.deadline)
            if frame is not None:
                self._transmit(node.peer, frame, agent.last_sent)

    def _check_answers(self) -> None:
        """Check that the learners' answers since the last broadcast are covariances.

        They are checked as one stack, which costs little more than one does.
        """
        answers, self._unchecked = self._unchecked, []
        if not are_covariances([covariance for _, covariance in answers]):
            for agent, covariance in answers:
                agent.check(covariance)

    def _transmit(self, peer: bytes, frame: bytes, message: Message | None = None) -> None:
        self.receiver.receive(peer, None, frame, self.now, message)
        self._heard = True

    def _wake(self, node: Node, when: int) -> None:
        when = max(when, self.now)
        if when < node.wake:
            node.wake = when
            heapq.heappush(self._timers, (when, next(self._order), node))

"""A supervisor runs here on a real socket, with a fork server that runs its agents."""

import contextlib
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from dxl_agents.events import Finished
from dxl_agents.processes.fork_client import ForkClient
from dxl_agents.processes.group import AgentGroup
from dxl_agents.processes.pipes import Exited, Report
from dxl_agents.processes.receiver_watch import SILENCE_NS, ReceiverWatch
from dxl_agents.processes.spawn import can_fork
from dxl_agents.supervisor import ROSTER_INTERVAL_NS, Supervisor
from dxl_protocol.transport.connection import Connection
from dxl_protocol.transport.descriptors import require_room
from dxl_protocol.transport.doorbell import Doorbell
from dxl_protocol.wire.codec import encode
from dxl_protocol.wire.messages import Roster

_WAKE_NS = 50_000_000
_REAP_NS = 200_000_000
_LINGER_NS = 1_500_000_000
_MAX_FORK_SERVER_DEATHS = 3


def supervise(
    group: AgentGroup,
    is_stopped: Callable[[], bool],
    warn: Callable[[str], None],
    fork_server: subprocess.Popen[bytes] | None = None,
    *,
    linger: Callable[[], bool] = lambda: False,
) -> Finished:
    """Keep the agents going until the run is over, one of them fails, or it `is_stopped`.

    If `linger` then says so, they go on for a moment before they leave. Agents that stay tell of
    a failure with `warn`, and sit out the rest of that run.
    """
    if not can_fork():
        require_room(len(group.identities), 1)
    group.remember(group.identities)
    with (
        contextlib.closing(Doorbell()) as doorbell,
        Connection(group.address, group.keys, check_keys=True, doorbell=doorbell) as connection,
    ):
        server = ForkClient(group, fork_server, doorbell)
        supervisor = Supervisor(group.identities, server, warn, stay=group.stay)
        try:
            watch = ReceiverWatch(group, connection, warn, time.perf_counter_ns())
            loop = _Loop(group, supervisor, server, connection, warn, watch)
            loop.run(is_stopped)
            now = time.perf_counter_ns()
            receiver_is_there = now - supervisor.last_frame_at < SILENCE_NS
            if linger() and receiver_is_there:
                loop.run(lambda: time.perf_counter_ns() > now + _LINGER_NS)
        finally:
            server.close()
        outcome = supervisor.outcome or Finished()
        if outcome.error:
            _await_handshake(connection)
        for frame in supervisor.leave_frames():
            connection.send(frame)
        group.remember([replace(each, life=each.life + 1) for each in supervisor.identities])
        if group.stay and outcome.error and not outcome.is_final:
            warn(f"error: {outcome.error}")
            warn("Waiting for the next run.")
            _sit_out(connection, is_stopped)
    return outcome


def _await_handshake(connection: Connection) -> None:
    """Wait a moment for the supervisor's own connection.

    An agent may join and fail before its supervisor, which must tell of that, has connected.
    """
    until = time.perf_counter_ns() + _LINGER_NS
    while not connection.handshakes.succeeded and time.perf_counter_ns() < until:
        connection.receive(_WAKE_NS)


def _sit_out(connection: Connection, is_stopped: Callable[[], bool]) -> None:
    """Wait for the next run. Each has a listener of its own, so it shows as a new handshake."""
    met = connection.handshakes.succeeded
    while connection.handshakes.succeeded == met and not is_stopped():
        connection.send(encode(Roster()))  # or it would not notice that the receiver has gone
        time.sleep(ROSTER_INTERVAL_NS / 1e9)
        connection.receive(0)


@dataclass(slots=True)
class _Loop:
    """The loop carries frames and reports to a supervisor, and watches all that it depends on."""

    _group: AgentGroup
    _supervisor: Supervisor
    _server: ForkClient
    _connection: Connection
    _warn: Callable[[str], None]
    _receiver: ReceiverWatch
    _fork_server_deaths: int = 0
    _code: list[bytes | None] | None = None

    def run(self, is_stopped: Callable[[], bool]) -> None:
        supervisor = self._supervisor
        next_reap = now = time.perf_counter_ns()
        while supervisor.outcome is None and not is_stopped():
            frame = supervisor.poll(now)
            if frame is not None:
                self._connection.send(frame)
            frames = self._connection.receive(min(supervisor.deadline - now, _WAKE_NS))
            last_woke, now = now, time.perf_counter_ns()
            if now - last_woke > SILENCE_NS / 4:
                self._receiver.note_stall(now)
            for frame in frames:
                supervisor.receive(frame, now)
            while not self._server.reports.empty():
                self._fork_server_deaths = 0
                match self._server.reports.get():
                    case Exited(index):
                        supervisor.exited(index, now)
                    case Report(index, event):
                        supervisor.notice(index, event, now)
            if now >= next_reap:
                next_reap = now + _REAP_NS
                self._watch_fork_server(now)
                self._receiver.check_silence(supervisor.last_frame_at, now)
                self._receiver.check_deafness(supervisor.deaf)
                self._watch_learners()
                self._group.remember(supervisor.identities)

    def _watch_fork_server(self, now: int) -> None:
        """Have the fork server reap its agents, or replace it if it has died itself."""
        if self._server.process.poll() is None:
            self._server.reap()
            return
        self._fork_server_deaths += 1
        if self._fork_server_deaths > _MAX_FORK_SERVER_DEATHS:
            self._supervisor.notice(0, Finished("the process that starts agents keeps dying"), now)
            return
        self._server.close()
        self._server.open()
        for index in range(len(self._group.identities)):  # they died with it
            self._supervisor.exited(index, now)

    def _watch_learners(self) -> None:
        """Restart the agents that wait for a run if their learner's file has changed.

        Agents load their learner as they start, which may be long before their run does.
        """
        if not self._group.stay or self._supervisor.has_joined:
            return
        before, self._code = self._code, self._group.learners_code()
        if before is not None and before != self._code:
            self._warn("The learner's file has changed, and is read again.")
            for index in range(len(self._group.identities)):
                self._server.kill(index)

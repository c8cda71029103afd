"""A supervisor on a real socket, with a fork server that runs its agents as processes."""

import contextlib
import queue
import subprocess
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

from dxl_agents.agent import Finished, Identity
from dxl_agents.processes import pipes
from dxl_agents.processes.group import AgentGroup
from dxl_agents.processes.launch import launch_fork_server
from dxl_agents.processes.pipes import Exited, Reap, Record, Report, Setup, Signal, Start
from dxl_agents.processes.spawn import can_fork
from dxl_agents.supervisor import ROSTER_INTERVAL_NS, Supervisor
from dxl_protocol.transport.connection import Connection
from dxl_protocol.transport.descriptors import require_room
from dxl_protocol.transport.doorbell import Doorbell
from dxl_protocol.transport.reachability import diagnose, in_background
from dxl_protocol.wire.codec import encode
from dxl_protocol.wire.messages import Roster

_WAKE_NS = 50_000_000
_REAP_NS = 200_000_000
_SILENCE_NS = 2 * 10**9
_SILENCE_NS_PER_AGENT = 10_000_000
_LINGER_NS = 1_500_000_000
_MAX_FORK_SERVER_DEATHS = 3
_BUSY = "it is too busy, though both of its ports are open"


class _ForkServerPipes:
    """The supervisor's side of a fork server. Threads serve both pipes, so neither can block.

    It rings the `doorbell` when an agent has exited, since the receiver must hear of that at once.
    """

    def __init__(
        self, group: AgentGroup, process: subprocess.Popen[bytes] | None, doorbell: Doorbell
    ) -> None:
        self._doorbell = doorbell
        self.reports: queue.SimpleQueue[Record] = queue.SimpleQueue()
        self._group = group
        self.open(process)

    def open(self, process: subprocess.Popen[bytes] | None = None) -> None:
        self.process = process or launch_fork_server()
        self._commands: queue.SimpleQueue[Record | None] = queue.SimpleQueue()
        self._commands.put(Setup(self._group.address, self._group.keys))
        for work in (self._write, self._read):
            threading.Thread(target=work, args=(self.process,), daemon=True).start()

    def start(self, index: int, identity: Identity) -> None:
        self._commands.put(Start(index, identity, self._group.learners[index]))

    def kill(self, index: int) -> None:
        self._commands.put(Signal(index, "kill"))

    def pause(self, index: int) -> None:
        self._commands.put(Signal(index, "pause"))

    def resume(self, index: int) -> None:
        self._commands.put(Signal(index, "resume"))

    def reap(self) -> None:
        if self._commands.empty():
            self._commands.put(Reap())

    def close(self) -> None:
        self._commands.put(None)
        try:
            self.process.wait(2 + len(self._group.identities) / 50)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def _write(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin is not None
        commands = self._commands
        with contextlib.suppress(OSError), process.stdin as pipe:
            while (command := commands.get()) is not None:
                pipes.write_record(pipe.fileno(), command)

    def _read(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdout is not None
        with process.stdout as pipe:
            for report in pipes.read_records(pipe):
                self.reports.put(report)
                if isinstance(report, Exited):
                    self._doorbell.ring()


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
        server = _ForkServerPipes(group, fork_server, doorbell)
        supervisor = Supervisor(group.identities, server, warn, stay=group.stay)
        try:
            loop = _Loop(group, supervisor, server, connection, warn)
            loop.run(is_stopped)
            until = time.perf_counter_ns() + _LINGER_NS
            if linger() and until - supervisor.last_frame_at < _LINGER_NS + _SILENCE_NS:
                loop.run(lambda: time.perf_counter_ns() > until)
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
    """An agent may join and fail before its supervisor, which must tell of that, has connected."""
    until = time.perf_counter_ns() + _LINGER_NS
    while not connection.handshakes.succeeded and time.perf_counter_ns() < until:
        connection.receive(_WAKE_NS)


def _sit_out(connection: Connection, is_stopped: Callable[[], bool]) -> None:
    """Each run has a listener of its own, so the next one shows as a new handshake."""
    met = connection.handshakes.succeeded
    while connection.handshakes.succeeded == met and not is_stopped():
        connection.send(encode(Roster()))  # or it would not notice that the receiver has gone
        time.sleep(ROSTER_INTERVAL_NS / 1e9)
        connection.receive(0)


@dataclass(slots=True)
class _Loop:
    _group: AgentGroup
    _supervisor: Supervisor
    _server: _ForkServerPipes
    _connection: Connection
    _warn: Callable[[str], None]
    _connected: int = field(default_factory=time.perf_counter_ns)
    _began: int = field(default_factory=time.perf_counter_ns)
    _answered: bool = False
    _trouble: str | None = None
    _diagnosis: Future[str | None] | None = None
    _fork_server_deaths: int = 0
    _deaf: int = 0
    _code: list[bytes | None] | None = None

    def run(self, is_stopped: Callable[[], bool]) -> None:
        supervisor = self._supervisor
        next_reap = now = time.perf_counter_ns()
        while supervisor.outcome is None and not is_stopped():
            frame = supervisor.poll(now)
            if frame is not None:
                self._connection.send(frame)
            frames = self._connection.receive(min(supervisor.deadline - now, _WAKE_NS))
            asleep, now = now, time.perf_counter_ns()
            if now - asleep > _SILENCE_NS / 4:
                self._connected = now  # this process did not run, so silence proves nothing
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
                self._watch_receiver(now)
                self._watch_broadcasts()
                self._watch_learners()
                self._group.remember(supervisor.identities)

    def _watch_fork_server(self, now: int) -> None:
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

    def _watch_receiver(self, now: int) -> None:
        received = self._supervisor.last_frame_at
        # The roster waits its turn among the agents' frames.
        timeout = _SILENCE_NS + len(self._group.identities) * _SILENCE_NS_PER_AGENT
        if now - max(received, self._connected) > timeout:
            self._connection.reconnect()
            self._connected, self._answered = now, False
            if received > self._began or now - self._began > self._group.patience_ns:
                self._diagnose()
        elif not self._answered and now - received < _SILENCE_NS:
            self._answered = True
            if self._trouble:
                self._warn(f"The receiver at {self._group.address} answers.")
            self._trouble = self._diagnosis = None
            self._diagnose()  # that it answers says nothing of the port for broadcasts
        if self._diagnosis is not None and self._diagnosis.done():
            trouble, self._diagnosis = self._diagnosis.result(), None
            if self._answered and trouble:
                self._warn(f"warning: {trouble}. Without broadcasts no agent can learn.")
            elif not self._answered and (trouble := trouble or _BUSY) != self._trouble:
                self._trouble = trouble
                self._warn(
                    f"No receiver answers at {self._group.address}, as {trouble}. Still trying."
                )

    def _watch_broadcasts(self) -> None:
        count, address = self._supervisor.deaf, self._group.address
        if count > self._deaf:
            self._warn(
                f"warning: broadcasts do not reach {count} of the agents here, so they cannot "
                f"learn. Check that port {address.port} of {address.host} is open to this host."
            )
        elif self._deaf and not count:
            self._warn("No agent here misses the broadcasts any more.")
        self._deaf = count

    def _watch_learners(self) -> None:
        """Agents load their learner as they start, which may be long before their run does."""
        if not self._group.stay or self._supervisor.has_joined:
            return
        before, self._code = self._code, self._group.learners_code()
        if before not in (None, self._code):
            self._warn("The learner's file has changed, and is read again.")
            for index in range(len(self._group.identities)):
                self._server.kill(index)

    def _diagnose(self) -> None:
        self._diagnosis = self._diagnosis or in_background(lambda: diagnose(self._group.address))

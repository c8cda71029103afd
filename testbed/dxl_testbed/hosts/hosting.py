"""`dxl host` is the far end of a login. It runs the agents that the launcher asks for.

It writes nothing to disk. When the line closes or falls silent it just dies, and its agents with
it. They must not leave in good order, or a host that was lost would not count as an outage.
"""

import asyncio
import contextlib
import os
import signal
import socket
import subprocess
import threading
import time
from collections.abc import AsyncIterator
from dataclasses import asdict
from pathlib import Path

from dxl_agents.events import Finished, Identity
from dxl_agents.learner_spec import LearnerChoice, LearnerSource
from dxl_agents.processes.group import AgentGroup
from dxl_agents.processes.launch import launch_fork_server
from dxl_agents.processes.supervisor_loop import supervise
from dxl_protocol.transport.address import Address, TransportError
from dxl_protocol.transport.descriptors import require_room
from dxl_protocol.transport.keys import ClientKeys
from dxl_protocol.transport.reachability import find, obstacle
from dxl_testbed.console.terminal import printable
from dxl_testbed.hosts import messages
from dxl_testbed.hosts.line import GarbledError, Line
from dxl_testbed.hosts.messages import Begin, Dismiss, Done, Ping, Pong, RoundTrip, Unreachable

_READ_BYTES = 2**18
_RETRY_S = 1.0


class Hosting:
    """This serves one launcher on standard input and output, for run after run."""

    def __init__(self, fork_server: subprocess.Popen[bytes]) -> None:
        self._fork_server = fork_server
        self._output = os.dup(1)
        os.dup2(2, 1)  # whatever prints must not garble the line
        os.set_blocking(self._output, True)
        self._line = Line(self._write, self._hear)
        self._runs: asyncio.Queue[tuple[Begin, threading.Event]] = asyncio.Queue()
        self._dismissed = threading.Event()
        self._tunnelled_run: int | None = None

    async def serve(self) -> None:
        # The kernel keeps this deadline, so it holds even while a write to a cut line blocks.
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(messages.SILENCE_S)
        asyncio.get_running_loop().add_reader(0, self._read)
        self._line.greet()
        await asyncio.gather(self._keep_pinging(), self._do_runs())

    def _read(self) -> None:
        try:
            if not (data := os.read(0, _READ_BYTES)):
                os._exit(0)
            signal.alarm(messages.SILENCE_S)
            self._line.feed(data)
        except (OSError, GarbledError):
            os._exit(1)

    def _write(self, data: bytes) -> None:
        unwritten = memoryview(data)
        try:
            while unwritten:
                unwritten = unwritten[os.write(self._output, unwritten) :]
        except OSError:
            os._exit(1)

    def _hear(self, message: messages.Message) -> None:
        match message:
            case Pong(sent_ns) if self._tunnelled_run is not None:
                self._line.send(RoundTrip(self._tunnelled_run, time.perf_counter_ns() - sent_ns))
            case Dismiss():
                self._dismissed.set()
            case Begin():
                self._dismissed.set()
                self._dismissed = threading.Event()
                self._runs.put_nowait((message, self._dismissed))

    async def _keep_pinging(self) -> None:
        while True:
            self._line.send(Ping(time.perf_counter_ns()))
            await asyncio.sleep(messages.PING_S)

    async def _do_runs(self) -> None:
        while True:
            begin, dismissed = await self._runs.get()
            try:
                outcome = await self._do_run(begin, dismissed)
            except TransportError as error:
                outcome = Finished(str(error))
            self._line.send(Done(begin.run, _lines(outcome.error or ""), outcome.bad_input))
            if self._fork_server.poll() is not None:  # each run has processes of its own
                self._fork_server = launch_fork_server()

    async def _do_run(self, begin: Begin, dismissed: threading.Event) -> Finished:
        way = self._direct(begin, dismissed) if begin.receiver else self._tunnelled(begin)
        async with way as address:
            if address is None:
                return Finished()
            # Its warnings are about commands that are started by hand. The receiver has its own.
            arguments = _group(begin, address), dismissed.is_set, lambda _: None, self._fork_server
            return await asyncio.to_thread(supervise, *arguments)

    @contextlib.asynccontextmanager
    async def _tunnelled(self, begin: Begin) -> AsyncIterator[Address | None]:
        """Open the tunnel for a run, and give its address. Pings then time the round trip."""
        require_room(len(begin.seats), 2)
        async with self._line.tunnel.entrance(begin.port) as address:
            self._tunnelled_run = begin.run
            self._line.send(Ping(time.perf_counter_ns()))
            try:
                yield address
            finally:
                self._tunnelled_run = None

    @contextlib.asynccontextmanager
    async def _direct(
        self, begin: Begin, dismissed: threading.Event
    ) -> AsyncIterator[Address | None]:
        """Give the receiver's own address once it answers there, or None if dismissed before."""
        while not dismissed.is_set():
            found = await asyncio.to_thread(_reachable, begin)
            if isinstance(found, Address):
                timing = asyncio.create_task(self._time_connections(begin.run, found))
                try:
                    yield found
                finally:
                    timing.cancel()
                return
            self._line.send(Unreachable(begin.run, found))
            await asyncio.to_thread(dismissed.wait, _RETRY_S)
        yield None

    async def _time_connections(self, run: int, address: Address) -> None:
        while True:
            with contextlib.suppress(OSError):
                self._line.send(RoundTrip(run, await asyncio.to_thread(_connect_ns, address)))
            await asyncio.sleep(messages.PING_S)


def _reachable(begin: Begin) -> Address | str:
    """Return the IP address at which the receiver answers this host, or else what is in the way."""
    came_from = os.environ.get("SSH_CONNECTION", "").split()[:1] if begin.everywhere else []
    obstacles = []
    for name in (*came_from, begin.receiver):
        address = find(Address(name, begin.port))
        found = obstacle(address) if address else f"the name {name} does not resolve"
        if address and not found:
            return address
        obstacles.append(found or "")
    return "; ".join(obstacles)


def _connect_ns(address: Address) -> int:
    """Time a TCP connection's opening, which takes one round trip and needs no process's help."""
    with socket.socket(socket.AF_INET6 if address.is_ipv6 else socket.AF_INET) as connection:
        connection.settimeout(messages.SILENCE_S)
        began = time.perf_counter_ns()
        connection.connect((address.host, address.control_port))
        return time.perf_counter_ns() - began


def _group(begin: Begin, address: Address) -> AgentGroup:
    identities = [Identity(seat.agent, seat.life, slot=seat.slot) for seat in begin.seats]
    learners: list[LearnerChoice | None] = []
    for seat in begin.seats:
        if seat.file is None:
            learners.append(None)
        else:
            file = begin.files[seat.file]
            path = Path(file.path)
            learners.append(LearnerChoice(seat.learner, LearnerSource.FILE, path, code=file.code))
    keys = ClientKeys(**asdict(begin.keys)) if begin.keys else None
    return AgentGroup(address, keys, identities, learners, host=begin.name)


def _lines(error: str) -> tuple[str, ...]:
    """Cut an error to what a message takes: of a long one, the first line and the last ones."""
    lines = error.splitlines()
    del lines[1 : max(1, len(lines) - messages.MAX_ERROR_LINES + 1)]
    return tuple(printable(line[: messages.MAX_ERROR_LINE]) for line in lines)

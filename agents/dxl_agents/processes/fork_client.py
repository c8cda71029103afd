"""A supervisor commands its fork server, and hears from it, through the pipes served here."""

import contextlib
import queue
import subprocess
import threading

from dxl_agents.events import Identity
from dxl_agents.processes import pipes
from dxl_agents.processes.group import AgentGroup
from dxl_agents.processes.launch import launch_fork_server
from dxl_agents.processes.pipes import Exited, Reap, Record, Setup, Signal, Start
from dxl_protocol.transport.doorbell import Doorbell


class ForkClient:
    """This is the supervisor's side of a fork server. Threads serve both pipes, so neither blocks.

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
        """Connect to this fork server, or to a new one."""
        self.process = process or launch_fork_server()
        self._commands: queue.SimpleQueue[Record | None] = queue.SimpleQueue()
        group = self._group
        self._commands.put(Setup(group.address, group.keys, group.host, group.offers))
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
        """End the fork server, and with it every agent."""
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

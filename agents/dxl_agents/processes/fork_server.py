"""The fork server is the preloaded process from which agents are forked.

The supervisor cannot fork them itself, since its ZeroMQ threads would not survive in a copy. The
server has no threads. It reads the supervisor's commands on standard input, and it and the agents
report on standard output. When the input closes, for whatever reason, it kills every agent: so
none outlives the supervisor.
"""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterable

from dxl_agents.events import Finished
from dxl_agents.processes import pipes
from dxl_agents.processes.agent_loop import run_agent
from dxl_agents.processes.launch import python_module
from dxl_agents.processes.pipes import Exited, Reap, Record, Report, Setup, Signal, Spawned, Start
from dxl_agents.processes.sharing import prepare_to_fork
from dxl_agents.processes.spawn import Forked, can_fork, end_with_parent, suspend
from dxl_protocol.transport.descriptors import room_for_agents

Child = Forked | subprocess.Popen[bytes]


class ForkServer:
    """A fork server starts, signals and reaps agents' processes, as its supervisor commands.

    It is idle between commands, and only then may a signal handler touch its children.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._reports = os.dup(1)
        self._children: dict[int, Child] = {}
        self._is_idle = False

    def serve(self, commands: Iterable[Record]) -> None:
        """Obey the commands until they end, and then kill every agent."""
        room_for_agents(1)  # a spawned agent costs a pipe
        _ballast = prepare_to_fork() if can_fork() else None
        if can_fork():
            signal.signal(signal.SIGCHLD, self._notice_death)
        try:
            for command in commands:
                self._is_idle = False
                self._obey(command)
                self._is_idle = True
        finally:
            self._is_idle = False
            for child in self._children.values():
                child.kill()
            for child in self._children.values():
                child.wait()

    def become_agent(self, start: Start) -> None:
        """Turn this new process into the agent, until its run is over."""
        if can_fork():
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        os.dup2(2, 1)  # a learner may print
        sys.stdout = sys.stderr
        run_agent(start, self._setup, lambda e: self._report(Report(start.index, e)))

    def _obey(self, command: Record) -> None:
        match command:
            case Start(index):
                try:
                    self._children[index] = self._start(command)
                except OSError as error:
                    failure = Finished(f"cannot start another agent process: {error}")
                    self._report(Report(index, failure))
            case Signal(index, "kill") if index in self._children:
                self._children[index].kill()
                self._reap(index)
            case Signal(index, action) if index in self._children:
                suspend(self._children[index].pid, action == "pause")
            case Reap():
                self._reap_the_dead()

    def _notice_death(self, *_: object) -> None:
        """Report at once an agent that died unbidden. The next `Reap` finds any that this misses.

        The signal may come in the middle of a command, and also tells of children that only stop.
        """
        if self._is_idle and self._children:
            self._is_idle = False
            with contextlib.suppress(ChildProcessError):
                if os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                    self._reap_the_dead()
            self._is_idle = True

    def _reap_the_dead(self) -> None:
        for gone in [i for i, child in self._children.items() if child.poll() is not None]:
            self._reap(gone)

    def _start(self, start: Start) -> Child:
        if can_fork():
            return Forked(lambda: self.become_agent(start))
        # A new interpreter, whose input closes when this process ends.
        command, environment = python_module("dxl_agents.processes.fork_server")
        child = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment)
        assert child.stdin is not None
        pipes.write_record(child.stdin.fileno(), Spawned(self._setup, start, os.getpid()))
        return child

    def _reap(self, index: int) -> None:
        self._children.pop(index).wait()
        self._report(Exited(index))

    def _report(self, report: Report | Exited) -> None:
        with contextlib.suppress(BrokenPipeError):
            pipes.write_record(self._reports, report)


def main() -> None:
    """Be a fork server or, where agents are spawned, one agent: the first record says which."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the supervisor decides when to stop
    records = pipes.read_records(sys.stdin.buffer)
    match next(records, None):
        case Setup() as setup:
            ForkServer(setup).serve(records)
            if sys.platform != "win32" and os.getpgrp() == os.getpid():
                os.killpg(0, signal.SIGKILL)  # for the processes that learners have started
        case Spawned(setup, start, parent):
            end_with_parent(parent)
            ForkServer(setup).become_agent(start)


if __name__ == "__main__":
    main()

"""Run jobs on this machine's cores. A job that fails costs no other."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any, TypeVar

from dxl_agents.processes.launch import ONE_THREAD
from dxl_protocol.transport.descriptors import room_for_agents
from dxl_testbed.console.stop import Stop
from dxl_testbed.console.terminal import say
from dxl_testbed.errors import RunError

Job = TypeVar("Job")
Value = TypeVar("Value")
Outcomes = Generator[tuple[int, Value | BaseException], None, None]
"""Outcomes are each job's position with its value, or with what it raised, as they finish."""

_STOP_CHECK_S = 0.2
_DESCRIPTORS_EACH = 3
_MAX_WORKERS_ON_WINDOWS = 61  # as in Python's own pool: `wait` takes few handles there


def on_cores(
    work: Callable[[Job], Value], jobs: Sequence[Job], stop: Stop, workers: int | None
) -> Outcomes[Value]:
    """Do the jobs on worker processes, and yield their outcomes.

    A job whose worker dies is tried once more, on a new one.
    """
    waiting, retried = deque(range(len(jobs))), set()
    idle: list[_Worker] = []
    running: dict[_Worker, int] = {}
    try:
        count = _worker_count(workers, len(jobs))
        while len(idle) < count and not stop.is_set():
            idle.append(_Worker(work))
        while (waiting or running) and not stop.is_set():
            while waiting and idle:
                worker, index = idle.pop(), waiting.popleft()
                running[worker] = index
                worker.give(jobs[index])
            ready = wait([worker.pipe for worker in running], _STOP_CHECK_S)
            for worker in [each for each in running if each.pipe in ready]:
                index = running.pop(worker)
                try:
                    outcome = worker.pipe.recv()
                except (EOFError, OSError):
                    outcome = death(worker.end())
                    idle.append(_Worker(work))
                    if index not in retried:
                        retried.add(index)
                        waiting.append(index)
                        continue
                else:
                    idle.append(worker)
                yield index, outcome
    finally:
        for worker in (*idle, *running):
            worker.end()


def _worker_count(asked: int | None, jobs: int) -> int:
    """Return as many workers as were asked for, or one a core, within the system's limits."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    count, room = min(asked or cores, jobs), max(room_for_agents(_DESCRIPTORS_EACH), 1)
    if sys.platform == "win32" and count > _MAX_WORKERS_ON_WINDOWS:
        count = _MAX_WORKERS_ON_WINDOWS
        say(f"warning: Windows allows {count} workers only")
    if count > room:
        say(f"warning: the limit on open files (`ulimit -n`) leaves room for {room} workers only")
    return min(count, room)


class _Worker:
    """A worker is a process that answers each job on its `pipe`."""

    def __init__(self, work: Callable[[Any], Any]) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(work, theirs))
        with theirs, _apart_from_the_caller(), _ctrl_c_held_back():
            self._process.start()

    def give(self, job: object) -> None:
        with contextlib.suppress(OSError):  # it has died, which its pipe will show
            self.pipe.send(job)

    def end(self) -> int | None:
        """Kill the process, and return its exit status."""
        self._process.kill()
        self._process.join()
        status = self._process.exitcode
        self._process.close()
        self.pipe.close()
        return status


@contextlib.contextmanager
def _apart_from_the_caller() -> Iterator[None]:
    """Have a process that starts meanwhile use one thread, and import none of the user's files.

    It would otherwise run the user's script again, or a signal.py in the current folder.
    """
    variables = ONE_THREAD | {"PYTHONSAFEPATH": "1"}
    main, before = sys.modules["__main__"], {name: os.environ.get(name) for name in variables}
    sys.modules["__main__"] = ModuleType("__main__")
    os.environ.update(variables)
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextlib.contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Keep Ctrl-C from any process that starts meanwhile, even as it imports.

    This process gets the signal later. Windows cannot hold a signal back.
    """
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # or the first worker would start it, which lifts the block
    blocked_before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked_before)


def _serve(work: Callable[[Any], Any], pipe: Connection) -> None:
    """Answer jobs, as a worker's program.

    The parent decides when to stop, and a worker does not outlive it.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(attempt(work, pipe.recv()))


def attempt(work: Callable[[Job], Value], job: Job) -> Value | RunError:
    """Return the job's value, or else what it raised."""
    try:
        return work(job)
    except BaseException as error:  # as text: a user's own class may not unpickle
        return RunError(str(error) or type(error).__name__)
    finally:
        sys.stdout.flush()  # what a learner printed: this process ends by being killed


def death(status: int | None) -> RunError:
    """Return the outcome of a job whose process ended with this status."""
    return RunError(f"its process died, with status {status}")

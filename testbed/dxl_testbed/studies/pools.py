"""Run jobs on this machine's cores. A job that fails costs no other."""

import contextlib
import multiprocessing
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from dxl_agents.processes.launch import ONE_THREAD
from dxl_protocol.transport.descriptors import room_for_agents
from dxl_testbed.errors import RunError
from dxl_testbed.stop import Stop
from dxl_testbed.terminal import say

Job = TypeVar("Job")
Value = TypeVar("Value")
Outcomes = Generator[tuple[int, Value | BaseException], None, None]
"""Each job's position with its value, or with what it raised, as they finish."""

_STOP_CHECK_S = 0.2
_DESCRIPTORS_EACH = 3
_MAX_WORKERS_ON_WINDOWS = 61  # as in Python's own pool: `wait` takes few handles there
_READY = b"dxl: ready for jobs\n"
_of_this_thread = threading.local()


def on_cores(
    work: Callable[[Job], Value], jobs: Sequence[Job], stop: Stop, workers: int | None
) -> Outcomes[Value]:
    """A job whose worker dies is tried once more, on a new one."""
    # Otherwise a worker would start by importing a user's own signal.py from the current folder.
    os.environ["PYTHONSAFEPATH"] = "1"
    waiting, retried = deque(range(len(jobs))), set()
    idle: list[_Worker] = []
    running: dict[_Worker, int] = {}
    try:
        count = _worker_count(workers, len(jobs))
        while len(idle) < count and not stop.is_set():
            idle.append(_Worker(work))
        while (waiting or running) and not stop.is_set():
            while waiting and idle:
                running[worker := idle.pop()] = waiting.popleft()
                worker.give(jobs[running[worker]])
            ready = wait([worker.pipe for worker in running], _STOP_CHECK_S)
            for worker in [each for each in running if each.pipe in ready]:
                index = running.pop(worker)
                try:
                    outcome = worker.pipe.recv()
                except (EOFError, OSError):
                    outcome = _died(worker.end())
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
    """A process that answers each job on its `pipe`."""

    def __init__(self, work: Callable[[Any], Any]) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(work, theirs))
        with theirs, _ctrl_c_held_back():
            self._process.start()

    def give(self, job: object) -> None:
        with contextlib.suppress(OSError):  # it has died, which its pipe will show
            self.pipe.send(job)

    def end(self) -> int | None:
        """Returns its exit status."""
        self._process.kill()
        self._process.join()
        status = self._process.exitcode
        self._process.close()
        self.pipe.close()
        return status


@contextlib.contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A process that starts meanwhile never gets Ctrl-C, even as it imports. This one does, later.

    Windows cannot hold a signal back.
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
    """The parent decides when to stop, and a worker does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(_attempt(work, pipe.recv()))


def _attempt(work: Callable[[Job], Value], job: Job) -> Value | RunError:
    try:
        return work(job)
    except BaseException as error:  # as text: a user's own class may not unpickle
        return RunError(str(error) or type(error).__name__)
    finally:
        sys.stdout.flush()  # what a learner printed: this process ends by being killed


def _died(status: int | None) -> RunError:
    return RunError(f"its process died, with status {status}")


def in_own_process(work: Callable[[Job], Value], job: Job) -> Value | RunError:
    """Do the job in a process that serves this thread alone, and try once more if that dies.

    Threads share the global random generators, the modules and the filters of warnings. A lock
    would not keep a job to itself, as Dask's own threads draw from `random` too.
    """
    for _ in range(2):
        child = getattr(_of_this_thread, "child", None) or _Child()
        _of_this_thread.child = child
        try:
            return child.do(work, job)
        except (EOFError, OSError, pickle.UnpicklingError):
            _of_this_thread.child = None
            status = child.end()
    return _died(status)


class _Child:
    """A process that answers jobs on its standard streams, and ends with its parent.

    It is no `_Worker`, as `multiprocessing` lets a daemon, such as Dask's worker, have no child.
    """

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as pools; pools._serve_on_streams()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C is for its parent
        )
        assert self._process.stdin
        assert self._process.stdout
        self._jobs, self._answers = self._process.stdin, self._process.stdout
        for line in self._answers:  # a site's start-up code may print
            if line.endswith(_READY):
                break

    def do(self, work: Callable[[Job], Value], job: Job) -> Value | RunError:
        # Pickled twice, so that the thread which reads it there has nothing to import.
        pickle.dump(pickle.dumps((work, job)), self._jobs)
        self._jobs.flush()
        outcome: Value | RunError = pickle.load(self._answers)
        return outcome

    def end(self) -> int:
        """Returns its exit status."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_CHECK_S)  # or the kill might hide why it is ending
        self._process.kill()
        self._answers.close()
        with contextlib.suppress(OSError):
            self._jobs.close()
        return self._process.wait()


def _serve_on_streams() -> None:
    """This is a `_Child`'s program. A learner finds no input, and prints to the standard error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    jobs, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    received: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def receive_until_parent_ends() -> None:
        try:
            while True:
                received.put(pickle.load(jobs))
        finally:
            os._exit(1)

    threading.Thread(target=receive_until_parent_ends, daemon=True).start()
    with contextlib.suppress(OSError):
        answers.write(_READY)
        while True:
            answers.flush()
            work, job = pickle.loads(received.get())
            pickle.dump(_attempt(work, job), answers)

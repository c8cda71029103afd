"""Run a thread's jobs in a process of its own, as each thread of a Dask worker must."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable

from dxl_agents.processes.launch import ONE_THREAD
from dxl_testbed.errors import RunError
from dxl_testbed.studies.pools import Job, Value, attempt, death

_EXIT_WAIT_S = 0.2
_READY = b"dxl: ready for jobs\n"
_of_this_thread = threading.local()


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
    return death(status)


class _Child:
    """A child is a process that answers jobs on its standard streams, and ends with its parent.

    The pool's workers would not do: `multiprocessing` lets a daemon, as Dask's is, have no child.
    """

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as child; child._serve_on_streams()"],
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
        """Kill the process, and return its exit status."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_WAIT_S)  # or the kill might hide why it is ending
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
            pickle.dump(attempt(work, job), answers)

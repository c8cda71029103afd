"""Agents' processes are started, stopped and killed here: forked on Linux, spawned elsewhere.

macOS has fork, but its system libraries, which NumPy uses, are not safe across it.
"""

import contextlib
import ctypes
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable

_PR_SET_PDEATHSIG = 1


def can_fork() -> bool:
    return sys.platform == "linux" and os.environ.get("DXL_START_METHOD") != "spawn"


def end_with_parent(parent: int) -> None:
    """Make this spawned process exit when `parent` does.

    Its standard input must be a pipe that only `parent` holds open.
    """

    def wait_for_the_parent() -> None:
        if sys.platform == "win32":  # there, a thread that reads stdin can make an import hang
            import psutil

            with contextlib.suppress(psutil.Error):
                psutil.Process(parent).wait()
        else:
            os.read(0, 1)
        os._exit(1)

    _die_with(parent)
    threading.Thread(target=wait_for_the_parent, daemon=True).start()


def _die_with(parent: int) -> None:
    """On Linux, have the kernel kill this process when `parent` dies, even while it is stopped."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        if os.getppid() != parent:
            os._exit(1)


def suspend(pid: int, paused: bool) -> None:
    if sys.platform == "win32":
        import psutil

        process = psutil.Process(pid)
        (process.suspend if paused else process.resume)()
    else:
        os.kill(pid, signal.SIGSTOP if paused else signal.SIGCONT)


class Forked:
    """This is a copy of this process that runs `work` and exits, with the methods of a Popen.

    The process that is copied must have no threads.
    """

    def __init__(self, work: Callable[[], None]) -> None:
        parent = os.getpid()
        self._status: int | None = None
        self.pid = os.fork()
        if self.pid:
            return
        status = 1
        try:
            _die_with(parent)
            work()
            status = 0
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(status)

    def poll(self) -> int | None:
        if self._status is None:
            pid, status = os.waitpid(self.pid, os.WNOHANG)
            self._status = status if pid else None
        return self._status

    def kill(self) -> None:
        if self._status is None:
            os.kill(self.pid, signal.SIGKILL)

    def wait(self) -> int:
        if self._status is None:
            self._status = os.waitpid(self.pid, 0)[1]
        return self._status

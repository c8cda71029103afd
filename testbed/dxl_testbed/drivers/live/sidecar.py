"""Processes that watch a live run from the side, and so can never delay it."""

import contextlib
import os
import pickle
import socket
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from dxl_agents.processes.launch import launch
from dxl_agents.processes.spawn import end_with_parent

_RESTARTS = 20
_RESTART_DELAY_S = 0.5
_NICENESS = 5


class Sidecar:
    """This runs `module` from `start` until `close`, and again if a signal kills it.

    The module gets `setup` by calling `begin_sidecar`, and with it any `listener`.
    """

    def __init__(self, module: str, setup: object, listener: socket.socket | None) -> None:
        self._listener = listener
        self._module = module
        self._setup = setup
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_running, daemon=True)

    def start(self) -> None:
        """Start the process without waiting for it. A second call does nothing."""
        if self._thread.ident is None:
            self._thread.start()

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            if self._process is not None:
                self._process.kill()
        if self._thread.ident is not None:
            self._thread.join()

    def _keep_running(self) -> None:
        for _ in range(_RESTARTS):
            with self._lock:
                if self._closed.is_set():
                    return
                process = self._process = launch(self._module, inherit=self._listener)
            assert process.stdin is not None
            with contextlib.suppress(OSError), process.stdin as pipe:
                if self._listener is None:  # somebody is waiting for one that serves pages
                    lower_priority(process.pid, 2 * _NICENESS)
                pipe.write(pickle.dumps((os.getpid(), self._setup, self._share(process.pid))))
                pipe.flush()
                process.wait()
            if process.wait() >= 0 or self._closed.wait(_RESTART_DELAY_S):
                return

    def _share(self, pid: int) -> int | bytes | None:
        if sys.platform == "win32":
            return self._listener and self._listener.share(pid)
        return None if self._listener is None else self._listener.fileno()


def lower_priority(pid: int, niceness: int = _NICENESS) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, pid, max(niceness, os.nice(0)))
            # Linux shares the cores among sessions first, and a sidecar has one of its own.
            Path(f"/proc/{pid}/autogroup").write_text(str(niceness))


def begin_sidecar() -> tuple[Any, socket.socket | None]:
    """Return this sidecar process's setup and listener, and have it end when the launcher does."""
    try:
        parent, setup, shared = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        sys.exit(1)
    end_with_parent(parent)
    if sys.platform == "win32":
        return setup, shared and socket.fromshare(shared)
    return setup, None if shared is None else socket.socket(fileno=shared)

"""Helper processes start here. It imports little, so that they and their parent load at once."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import socket

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""This environment keeps BLAS to one thread. It would otherwise start one for each core."""

DETACHED: dict[str, Any] = {"start_new_session": True}
"""These arguments of Popen keep the terminal's Ctrl-C from a child."""
if sys.platform == "win32":
    DETACHED = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}

_VENV_REDIRECTS = sys.platform == "win32"


def python_module(module: str) -> tuple[list[str], dict[str, str]]:
    """Return the command and environment that run a module in the very process that Popen starts.

    On Windows a virtual environment's python.exe only starts the real one, under another id.
    `-P` keeps a user's own `random.py` or `dxl.py` from shadowing the real one.
    """
    python, environment = sys.executable, {**os.environ, **ONE_THREAD}
    if _VENV_REDIRECTS and sys.prefix != sys.base_prefix:
        environment["__PYVENV_LAUNCHER__"] = python  # as multiprocessing does it
        python = getattr(sys, "_base_executable", python)
    return [python, "-P", "-m", module], environment


def launch(
    module: str, *, stdout: int | None = None, inherit: "socket.socket | None" = None
) -> subprocess.Popen[bytes]:
    """Run a module with a pipe to its input, out of reach of the terminal's Ctrl-C."""
    command, environment = python_module(module)
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=stdout,
        pass_fds=[inherit.fileno()] if inherit and sys.platform != "win32" else [],
        env=environment,
        **DETACHED,
    )


def launch_fork_server() -> subprocess.Popen[bytes]:
    return launch("dxl_agents.processes.fork_server", stdout=subprocess.PIPE)


@contextlib.contextmanager
def early_fork_server() -> Iterator[subprocess.Popen[bytes]]:
    """Start a fork server that loads while its supervisor does, and kill it on the way out.

    Whatever goes wrong, its loading is not waited for.
    """
    process = launch_fork_server()
    try:
        yield process
    finally:
        process.kill()
        process.wait()

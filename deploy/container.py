"""What the containers of docker-compose.yml run: `container.py receiver` or `container.py agent`.

It turns the DXL_* variables into a `dxl` command, and decides what follows when that ends.
"""

import contextlib
import itertools
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from dxl_testbed.console.compose import COMPOSE_MARK
from dxl_testbed.console.stop import Stop
from dxl_testbed.errors import InputError

_LEARNERS_FILE = re.compile(r"""([^=,\["']+\.py):""")
_RESTARTS = 10
_ABSENCE_S = 5.0
_QUIET_S = 2.5
_stop = Stop()


def setting(name: str) -> str:
    return os.environ.get(name, "").strip()


def words(name: str) -> list[str]:
    """Split as a shell would, but with nothing expanded or run."""
    try:
        return shlex.split(setting(name))
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def receiver_command() -> list[str]:
    name, scenario, sweep = setting("DXL_RUN"), setting("DXL_SCENARIO"), words("DXL_SWEEP")
    if name and not re.fullmatch(r"\w[\w.=,+-]{0,99}", name):
        raise InputError("DXL_RUN takes up to 100 letters, digits and . = , + - _")
    common = ["--bind=0.0.0.0:7550", "--insecure", *(f"--set={each}" for each in words("DXL_SET"))]
    if sweep:  # the same name resumes it
        agents = [scenario] if scenario else [f"--set=agents.count={setting('DXL_AGENTS')}"]
        announce(out := Path("/runs", name or "sweep"))
        return ["sweep", "--live", f"--out={out}", *agents, *common, *sweep]
    name = name or time.strftime("%Y%m%d-%H%M%S")
    folders = (Path("/runs", f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))
    announce(out := next(folder for folder in folders if not folder.exists()))
    return [
        "receiver",
        scenario or str(Path(__file__).with_name("compose.toml")),
        f"--out={out}",
        f"--dashboard-bind=0.0.0.0:{setting('DXL_DASHBOARD_PORT')}",
        "--keep-agents",
        *common,
    ]


def announce(out: Path) -> None:
    """Compose shows nothing that is printed after Ctrl-C."""
    print(f"The results will be in .{out}, beside docker-compose.yml.")
    print("Ctrl-C ends the run. `docker compose logs receiver` then shows its figures.")


def check_learner() -> None:
    """The agents would all exit at once, and leave the receiver waiting."""
    from dxl_agents.learner_spec import LearnerChoice, LearnerError

    try:
        LearnerChoice.parse(setting("DXL_LEARNER")).load()
    except LearnerError as error:
        raise InputError(f"DXL_LEARNER: {error}") from None


def named_files() -> list[Path]:
    """The learners' files that the scenario, its settings or its sweep may name.

    Whatever is wrong with those is for the receiver to report.
    """
    texts = []
    with contextlib.suppress(InputError):
        texts += [*words("DXL_SET"), *words("DXL_SWEEP")]
        if scenario := setting("DXL_SCENARIO"):
            from dxl_testbed.scenario.documents import read_document

            learner = read_document(Path(scenario)).get("learner")
            names = learner.get("name") if isinstance(learner, dict) else None
            texts += map(str, names if isinstance(names, list) else [names])
    files = (Path(name.strip()) for text in texts for name in _LEARNERS_FILE.findall(text))
    return [file for file in dict.fromkeys(files) if os.access(file, os.R_OK) and file.is_file()]


def run(arguments: list[str], is_needed: Callable[[], bool] = lambda: True) -> int:
    """The command's exit status, or minus the signal that killed it."""
    process = subprocess.Popen(["dxl", *arguments])

    while process.poll() is None:
        time.sleep(0.2)
        if _stop.is_set() or not is_needed():
            process.terminate()
            return max(process.wait(), 0)
    return process.returncode


def receiver() -> int:
    """A receiver that crashes starts again. A run that failed would only fail again."""
    os.umask(0o002)  # ./runs passes on its group, which can then add reports
    try:
        if setting("DXL_LEARNER"):
            check_learner()
        for _ in range(_RESTARTS):
            if (status := run(receiver_command())) >= 0:
                break
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        status = 2
    if not _stop.is_set():
        dismiss_agents(_QUIET_S * (1 + 2 * bool(status)))
    return status if status >= 0 else 1


def dismiss_agents(quiet_s: float) -> None:
    """Agents that start only after the end would wait for ever, and so would `up`."""
    from dxl_protocol.transport.address import Address
    from dxl_protocol.transport.listener import Listener
    from dxl_protocol.wire.codec import encode
    from dxl_protocol.wire.messages import End

    began = heard = time.monotonic()
    with Listener(Address("0.0.0.0", 7550)) as listener:
        while time.monotonic() < min(heard, began + quiet_s) + quiet_s and not _stop.is_set():
            for peer, _, _ in listener.receive(10**8):
                listener.send(peer, encode(End(bytes(8))))
                heard = time.monotonic()


def agent() -> int:
    """Docker restarts a container that exits with other than 0, and only a crash deserves that."""
    last_seen: float | None = None

    def has_receiver() -> bool:
        nonlocal last_seen
        try:
            socket.gethostbyname("receiver")
            last_seen = time.monotonic()
        except OSError:
            pass
        return last_seen is None or time.monotonic() - last_seen < _ABSENCE_S

    command = ["agent", "--connect=receiver:7550", "--remember=/tmp/agents.json"]
    if learner := setting("DXL_LEARNER"):
        command.append(f"--learner={learner}")
    else:
        command += [f"--offer={file}" for file in named_files()]
    status = run([*command, "--stay"], has_receiver) if setting("DXL_SWEEP") else run(command)
    return int(status < 0)


if __name__ == "__main__":
    try:
        os.chdir("/files")
    except OSError as error:  # which matters only if a file there is named
        if setting("DXL_SCENARIO") or setting("DXL_LEARNER"):
            print(f"warning: DXL_FILES: {error.strerror} for user {os.getuid()}. Set DXL_USER")
    os.environ[COMPOSE_MARK] = "1"
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, _stop.on_signal)
    sys.exit({"receiver": receiver, "agent": agent}[sys.argv[1]]())

"""The `dxl` command as real processes."""

import contextlib
import json
import random
import re
import socket
import subprocess
import sys
import time

import psutil

from dxl_testbed.runs.stored import Follower

PATIENCE_S = 90
DXL = [sys.executable, "-m", "dxl_testbed"]
# Chromium opens no page on these ports, which belong to other protocols (ERR_UNSAFE_PORT).
_BAD_PORTS = {2049, 3659, 4045, 5060, 5061, 6000, 6566, *range(6665, 6670), 6697}
_PORTS = [port for port in range(2000, 7500, 2) if _BAD_PORTS.isdisjoint((port, port + 1))]


def wait_for(condition, what="the condition", patience=PATIENCE_S):
    give_up = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < give_up, f"gave up waiting for {what}"
        time.sleep(0.03)
    return value


def free_address():
    """Two closed loopback ports in a row, below those that `dxl run` and the kernel pick."""
    while True:
        port = random.SystemRandom().choice(_PORTS)
        with contextlib.suppress(OSError), socket.socket() as a, socket.socket() as b:
            a.bind(("127.0.0.1", port))
            b.bind(("127.0.0.1", port + 1))
            return f"127.0.0.1:{port}"


def sets(**values):
    """`--set` options, with `agents__count` for `agents.count`."""
    return [f"--set={key.replace('__', '.')}={value}" for key, value in values.items()]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Command:
    def __init__(self, arguments, folder, name, program=DXL, **options):
        self._out, self._err = folder / f"{name}.out", folder / f"{name}.err"
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [*program, *map(str, arguments)], cwd=folder, stdout=out, stderr=err, **options
            )

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def said(self, pattern):
        def found():
            running = self.process.poll() is None
            match = re.search(pattern, self.stderr)
            assert match or running, f"it ended without saying {pattern!r}:\n{self.stderr}"
            return match

        return wait_for(found, repr(pattern))

    def address(self):
        return self.said(r"Receiver on (\S+),")[1]

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def finish(self, status=0):
        assert self.process.wait(PATIENCE_S) == status, self.stderr
        return self

    def stop(self):
        self.process.terminate()
        return self.finish()


class Commands:
    def __init__(self, folder, program=DXL, name="command"):
        self.folder, self._program, self._name = folder, program, name
        self._started = []

    def start(self, *arguments, **options):
        name = f"{self._name}-{len(self._started)}"
        command = Command(arguments, self.folder, name, self._program, **options)
        self._started.append(command)
        return command

    def __call__(self, *arguments, status=0, **options):
        return self.start(*arguments, **options).finish(status)

    def close(self):
        for command in self._started:
            if command.process.poll() is None:
                family = command.descendants()
                command.process.kill()
                command.process.wait()
                wait_for(lambda family=family: all(map(is_gone, family)), "its children to end")


class Watch:
    """A run that is still going, seen through its folder."""

    def __init__(self, folder):
        wait_for(lambda: any(folder.glob("recording/*.dxl")), "the run's folder")
        self._follower = Follower(folder)

    def result(self):
        self._follower.catch_up()
        analysis = self._follower.analysis
        return analysis.result() if analysis.status else None

    def now(self):
        result = self.result()
        return result and result.summary_json

    def until(self, condition, what="the run's state"):
        def met():
            summary = self.now()
            return summary if summary and condition(summary) else None

        return wait_for(met, what)

    def learned(self, agents, share=0.999):
        """Wait for a broadcast after this call with so many on the air, and so near capacity."""
        before = (self.now() or {"broadcasts": 0})["broadcasts"]
        return self.until(
            lambda s: (
                s["broadcasts"] > before
                and s["agents_on_air"]
                == agents
                == sum(a["updates"] > 0 and a["on_air"] for a in s["agents"])
                and s["sum_rate"] >= share * s["capacity"]
            ),
            f"{agents} agents at {share:.1%} of capacity",
        )

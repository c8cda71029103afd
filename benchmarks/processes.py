"""Live runs and the bare loop as process trees that can be measured."""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from dxl_receiver.status import Sample
from dxl_testbed.runs.recording.records import Reader
from support.commands import DXL, free_address, sets, summary_of, wait_for


class Tree:
    """A command, and all of its descendants."""

    def __init__(self, process):
        self.process = process

    def members(self):
        root = psutil.Process(self.process.pid)
        return [root, *root.children(recursive=True)]

    def cores_used(self, seconds):
        """By each member, over the next `seconds`."""
        # Each has its own start: on a busy machine, reading them all takes a good part of the time.
        before = [(member, _cpu_seconds(member), time.monotonic()) for member in self.members()]
        time.sleep(seconds)
        return [(_cpu_seconds(m) - used) / (time.monotonic() - start) for m, used, start in before]


class Run(Tree):
    def __init__(self, process, folder):
        super().__init__(process)
        self.folder = folder

    def wait_for_broadcasts(self):
        reader = Reader(self.folder)

        def has_started():
            assert self.process.poll() is None, "the run has ended: start it by hand to see why"
            return any(isinstance(record, Sample) for record in reader.read())

        wait_for(has_started, "the start", 120)

    def summary(self):
        assert self.process.wait() == 0
        return summary_of(self.folder)


def _cpu_seconds(process):
    """From the scheduler's own count: clock ticks are too coarse for many small processes."""
    tasks = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9


def updates_of(summary):
    return sum(agent["updates"] for agent in summary["agents"])


@contextlib.contextmanager
def dxl_run(*flags, verb="run", program=DXL, **settings):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "run")
        command = [*program, verb, "--quiet", f"--out={folder}", *flags, *sets(**settings)]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                yield Run(process, folder)
            finally:
                process.terminate()


@contextlib.contextmanager
def bare_loop(*arguments):
    """Entered once it has started. Its last line of output is its count of updates."""
    script, port = Path(__file__).with_name("bare.py"), free_address().split(":")[1]
    command = [sys.executable, script, port, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        yield Tree(process)
        process.wait()


@contextlib.contextmanager
def load(*arguments):
    command = [sys.executable, Path(__file__).with_name("load.py"), *map(str, arguments)]
    with subprocess.Popen(command) as process:
        try:
            yield Tree(process)
        finally:
            process.kill()

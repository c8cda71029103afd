"""How long the tests take."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from releases.history import Release
from support.places import ROOT


def _timed(python, folder, *options):
    command = [python, "-m", "pytest", "-q", "--numprocesses=2", "--dist=worksteal", *options]
    start = time.monotonic()
    said = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    return time.monotonic() - start, said.splitlines()[-1]


def against_release():
    """`make test` and `make test-long` beside the `make test` of release 1.1."""
    with tempfile.TemporaryDirectory() as scratch:
        release = Release("1.1.0", Path(scratch))
        base, outcome = _timed(release.python, release.source)
    yield f"1.1: {base:.0f} s; {outcome}"
    for name, options in {"test": [], "test-long": ["-m", "long"]}.items():
        seconds, outcome = _timed(sys.executable, ROOT, *options)
        yield f"{name}: {seconds:.0f} s, {seconds / base:.2f}×; {outcome}"

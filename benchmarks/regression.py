"""Whether a simulation has become dearer than in release 1.2. This needs valgrind.

CPU time varies by a tenth on one commit, so instructions are counted in its place. Start-up is
left out, since a release runs here through an import hook, and perhaps without cached bytecode.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from releases.history import Release

_SIMULATION = "import json, sys, dxl_testbed; dxl_testbed.simulate(set=json.loads(sys.argv[1]))"
_CASES = {"static": {"duration": 2}, "Jakes": {"duration": 0.5, "channel.model": "jakes"}}


def _instructions(python, settings):
    counter = ["valgrind", "--tool=cachegrind", "--cache-sim=no", "--cachegrind-out-file=/dev/null"]
    command = [python, "-P", "-W", "ignore", "-c", _SIMULATION, json.dumps(settings)]
    environment = os.environ | {"PYTHONHASHSEED": "0"}
    subprocess.run(command, env=environment, check=True)  # so that its modules are compiled
    done = subprocess.run(
        [*counter, *command], env=environment, capture_output=True, text=True, check=True
    )
    return int(re.search(r"I\s+refs:\s+([\d,]+)", done.stderr)[1].replace(",", ""))


def against_release():
    """Instructions of the built-in network's simulation, over those of release 1.2."""
    with tempfile.TemporaryDirectory() as scratch:
        pythons = sys.executable, Release("1.2.0", Path(scratch)).python
        for name, case in _CASES.items():
            ours, theirs = (_instructions(python, case) for python in pythons)
            our_start, their_start = (
                _instructions(python, case | {"duration": 0.01}) for python in pythons
            )
            ratio = (ours - our_start) / (theirs - their_start)
            yield f"{name}: {ratio:.3f}× after its first broadcast"

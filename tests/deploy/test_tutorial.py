"""docs/tutorial.md, word for word, in a fresh copy of the project."""

import os
import re
import subprocess
import sys

import pytest

from support.engine import copy_project
from support.places import ROOT

pytestmark = [pytest.mark.install, pytest.mark.timeout(1800)]

NUMBER = r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)"
MARK = "=== shown in the tutorial ==="


def script_and_outputs():
    """A block is a file if the text before it names one, and otherwise commands or their output."""
    script, outputs = ["set -e"], []
    text = (ROOT / "docs" / "tutorial.md").read_text()
    for name, kind, block in re.findall(r"(?:`(\S+)`:\n\n)?```(\w+)\n(.*?)```", text, re.DOTALL):
        if kind == "text":
            script.append(f"echo {MARK}")
            outputs.append(block)
        else:
            assert name or kind == "sh"
            script.append(block if kind == "sh" else f"cat > {name} <<'END'\n{block}END")
    return "\n".join(script), outputs


def says_the_same(shown, printed):
    shown, printed = (re.split(NUMBER, " ".join(line.split())) for line in (shown, printed))
    return shown[::2] == printed[::2] and list(map(float, shown[1::2])) == pytest.approx(
        list(map(float, printed[1::2])), rel=1e-3, abs=1e-3
    )


def test_each_step_prints_what_the_tutorial_shows(tmp_path):
    copy_project(tmp_path / "clone", base=None)
    script, outputs = script_and_outputs()
    done = subprocess.run(
        ["bash", "-c", script],
        cwd=tmp_path / "clone",
        env=os.environ | {"COLUMNS": "80", "PYTHON": sys.executable},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout
    assert len(outputs) >= 8
    for shown, printed in zip(outputs, done.stdout.split(MARK)[:-1], strict=True):
        for line in set(shown.splitlines()) - {"..."}:
            assert any(says_the_same(line, each) for each in printed.splitlines()), (line, printed)
    for figure in ("sweep/sweep.pdf", "curves/curve-share.pdf", "compared/figures/delay.pdf"):
        assert (tmp_path / "clone" / "study" / figure).read_bytes().startswith(b"%PDF")

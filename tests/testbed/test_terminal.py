"""What is printed to a terminal of 80 columns fits it, and says what a log says."""

import contextlib
import os
import re
import subprocess

import numpy as np
import pytest

from dxl_testbed.console.terminal import wrapped
from support.commands import DXL
from support.places import EXAMPLES

pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")


def on_terminal(arguments, folder, columns=80):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, columns))
    output = b""
    with subprocess.Popen([*DXL, *arguments], cwd=folder, stdout=theirs, stderr=theirs):
        os.close(theirs)
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(ours, 4096):
                output += chunk
    os.close(ours)
    return re.split("[\r\n]", re.sub(r"\x1b\[[\d;?]*\w", "", output.decode()))


@pytest.mark.long
@pytest.mark.parametrize(
    "command",
    [
        "simulate --set duration=0.3 --set channel.model=jakes --set channel.speed_kmh=300",
        f"simulate {EXAMPLES / 'bad-links.toml'} --set receiver.period=50ms",
        "simulate --set learner.name=gradient",
        "capacity weak.npy --axes user,rx,tx",
        "keys secrets",
        "sweep --help",
        "compare --help",
    ],
    ids=lambda command: command.split()[0],
)
def test_no_line_is_wider_than_the_terminal(command, tmp_path):
    np.save(tmp_path / "weak.npy", 1e-7 * np.ones((3, 2, 2)))
    lines = on_terminal(command.split(), tmp_path)
    assert sum(map(len, lines)) > 100
    assert [line for line in lines if len(line) > 80] == []


def test_a_log_has_the_same_words_on_one_line(dxl, tmp_path):
    arguments = ["simulate", "--set", "learner.name=gradient"]
    (logged,) = dxl(*arguments, status=2).stderr.splitlines()
    assert len(logged) > 80
    assert " ".join(on_terminal(arguments, tmp_path)).split() == logged.split()


def test_on_a_narrow_terminal_each_sentence_is_wrapped_once(tmp_path):
    lines = on_terminal(["simulate", "--set=duration=0.3"], tmp_path, columns=60)
    first = next(n for n, line in enumerate(lines) if "agents on the air after" in line)
    sentence = [line for line in lines[first:] if line][:3]
    assert max(map(len, sentence)) < 60
    assert (sentence[1].endswith("ms."), sentence[2][:7]) == (True, "Results")


@pytest.mark.parametrize("command", ["capacity", "report", "replay"])
def test_help_shows_no_python_type(dxl, command):
    assert not re.search(r"<[\w\[\]]+>", dxl(command, "--help").stdout)


def test_paths_and_commands_stay_whole():
    text = "see a-long/path-with/hyphens and then try `dxl run --set a=1` again"
    assert wrapped(text, 22).split("\n") == [
        "see",
        "  a-long/path-with/hyphens",
        "  and then try",
        "  `dxl run --set a=1`",
        "  again",
    ]

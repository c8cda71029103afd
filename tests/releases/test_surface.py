"""Names, parameters, commands and flags, as the installed release gives them."""

import contextlib
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.commands import Commands

pytestmark = pytest.mark.releases


def names(python):
    script = Path(__file__).with_name("surface.py")
    return json.loads(subprocess.check_output([python, "-P", script]))


def broken_calls(then, now):
    """Yields each way in which a call that fits the parameters `then` may not fit `now`."""
    by_name = {new["name"]: new for new in now}
    for position, old in enumerate(then):
        new = by_name.pop(old["name"], None)
        if new is None:
            yield f"{old['name']} is gone"
        elif old["kind"].startswith("POSITIONAL") and now.index(new) != position:
            yield f"{old['name']} has moved"
        elif new["kind"] not in (old["kind"], "POSITIONAL_OR_KEYWORD"):
            yield f"{old['name']} is now {new['kind']}"
        elif new["required"] and not old["required"]:
            yield f"{old['name']} has lost its default"
    yield from (f"{name} is new and required" for name, new in by_name.items() if new["required"])


def flags(commands, *words):
    """Yields each command and each of its flags, as its help shows them."""
    text, command = commands(*words, "--help").stdout, " ".join(["dxl", *words])
    yield command
    options, _, subcommands = text.partition("\nCommands:\n")
    for spellings, value in re.findall(r"(?m)^  (-[\w-]+(?:(?:, | / )-[\w-]+)*)( \S)?", options):
        for flag in re.findall(r"-[\w-]+", spellings):
            yield f"{command} {flag}{' VALUE' if value else ''}"
    for word in re.findall(r"(?m)^  (\w\S*)", subcommands):
        yield from flags(commands, *words, word)


def test_every_public_name_is_there_and_takes_the_same_calls(release):
    then, now = names(release.python), names(sys.executable)
    assert then["dxl.sum_capacity"] and then["dxl_testbed.simulate"]
    assert sorted(then.keys() - now.keys()) == []
    assert [f"{name}: {how}" for name in then for how in broken_calls(then[name], now[name])] == []


@pytest.fixture(scope="session")
def todays_flags(tmp_path_factory):
    with contextlib.closing(Commands(tmp_path_factory.mktemp("help"))) as dxl:
        return set(flags(dxl))


def test_every_command_is_there_with_every_flag(old, todays_flags):
    then = set(flags(old))
    assert {"dxl -h", "dxl fault lift --all", "dxl run --set VALUE"} <= then  # the help was read
    assert sorted(then - todays_flags) == []

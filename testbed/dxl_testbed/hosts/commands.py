"""The command that starts `dxl host` on a host, and what it means when that fails."""

import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from dxl_testbed.errors import InputError
from dxl_testbed.hosts.listing import LOCAL, Host, read_hosts
from dxl_testbed.version import __version__

_PLACEHOLDER = "{host}"
_SSH_FAILED = 255
_NOT_FOUND = 127

# All else is as the user has configured it, the check of host keys above all.
_SSH_OPTIONS = (
    "BatchMode=yes",  # the prompts of many hosts would be mixed up
    "ConnectTimeout=5",
    "RemoteCommand=none",  # one in the user's configuration would abort the login
    "ClearAllForwardings=yes",  # their ports may be taken by the user's own login
    "ServerAliveInterval=5",  # or a shared connection would hang for long after a cut
)


@dataclass(frozen=True, slots=True)
class Logins:
    """These are a command's hosts, with the way to start `remote_dxl` on each of them.

    `launch` has the words of a command in place of ssh, if there is one.
    """

    hosts: tuple[Host, ...]
    launch: tuple[str, ...]
    remote_dxl: str

    @classmethod
    def parse(cls, hosts: str | None, launch: str | None, remote_dxl: str | None) -> Self | None:
        """Read the options `--hosts`, `--launch` and `--remote-dxl`. None means no hosts."""
        if hosts is None:
            if launch is not None or remote_dxl is not None:
                raise InputError("--launch and --remote-dxl are for a command with --hosts")
            return None
        logins = cls(read_hosts(hosts), _read_launch(launch), _read_path(remote_dxl))
        for program in {logins.command(host.name)[0] for host in logins.hosts}:
            if shutil.which(program) is None:
                raise InputError(f"{program} is not on the PATH: install it, or see --launch")
        return logins

    def command(self, host: str) -> list[str]:
        """Return the command for a host. It is the same for every run, and so holds no secret."""
        if host == LOCAL:
            return [sys.executable, "-P", "-m", "dxl_testbed", "host"]
        if self.launch:
            words = (word.replace(_PLACEHOLDER, host) for word in self.launch)
            return [*words, self.remote_dxl, "host"]
        options = (word for option in _SSH_OPTIONS for word in ("-o", option))
        return ["ssh", "-T", *options, "--", host, f"{_for_a_shell(self.remote_dxl)} host"]

    def explain(self, host: str, status: int | None, said: Sequence[str]) -> str:
        """Give the cause and the cure for a command that ended, or with None hung, too early."""
        text, program = "\n".join(said), self.command(host)[0]
        words = f" ({' / '.join(said)})" if said else ""
        name = re.escape(self.remote_dxl.rpartition("/")[2])
        if status is None:
            return f"it does not answer{words}. {self._how_to_check(host)}"
        if "No such command" in text:
            return too_old(None)
        if status == _SSH_FAILED and program == "ssh":
            return f"ssh cannot log in{words}. {_ssh_cure(host, text)}"
        if status == _NOT_FOUND or re.search(rf"(?i){name}\b.*(not found|no such file)", text):
            return (
                f"it has no command {self.remote_dxl}{words}. Install dxl-testbed {__version__} "
                "there, and if it is in a virtual environment, give --remote-dxl PATH/bin/dxl"
            )
        return f"{program} ended with status {status}{words}. {self._how_to_check(host)}"

    def _how_to_check(self, host: str) -> str:
        start = self.command(host)[:-2] if self.launch or host == LOCAL else ["ssh", host]
        return f"Check that `{shlex.join([*start, self.remote_dxl, '--version'])}` works"


def too_old(version: str | None) -> str:
    """Word the refusal of a host whose release is older than ours, as its learners may differ."""
    return (
        f"its dxl-testbed{f' {version}' if version else ''} is too old. Install {__version__} "
        "there, or name that one's command with --remote-dxl"
    )


def _ssh_cure(host: str, said: str) -> str:
    if "Host key verification failed" in said:
        return f"Run `ssh {host}` once, and check the key that it shows"
    if "Permission denied" in said:
        return (
            f"`ssh {host}` must work without a prompt: use `ssh-copy-id {host}` and ssh-agent, or "
            "log in first under ControlMaster"
        )
    return f"Check the name, and that `ssh {host}` works"


def _read_launch(text: str | None) -> tuple[str, ...]:
    if text is None:
        return ()
    try:
        words = tuple(shlex.split(text))
    except ValueError as error:
        raise InputError(f"--launch: {error}") from None
    if not any(_PLACEHOLDER in word for word in words):
        raise InputError(f"--launch needs {_PLACEHOLDER}, as in 'docker exec -i {_PLACEHOLDER}'")
    return words


def _read_path(path: str | None) -> str:
    """Check `--remote-dxl`. Shells do not agree on how to quote what this refuses."""
    if path is None:
        return "dxl"
    if not path.isprintable() or not re.fullmatch(r"[^-'\\!][^'\\!]{0,999}", path):
        raise InputError("--remote-dxl takes a path without ' \\ or !, as in '~/venv/bin/dxl'")
    return path


def _for_a_shell(path: str) -> str:
    """Quote a path for the login's shell, which is left to expand a leading `~/`."""
    home = "~/" if path.startswith("~/") else ""
    rest = path.removeprefix(home)
    return home + (rest if re.fullmatch(r"[\w./-]+", rest, re.ASCII) else f"'{rest}'")

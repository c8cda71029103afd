"""The hosts that a user lists, and the slots that each of them gets."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from dxl_testbed.errors import InputError
from dxl_testbed.inputs.limits import MAX_AGENTS, MAX_HOSTS
from dxl_testbed.inputs.text import decode_text

LOCAL = "local"
"""This name stands for the machine that the command runs on."""

_MAX_FILE_BYTES = 2**20
_ENTRY = re.compile(
    r"(?P<name>\w[\w.@/+-]{0,199}|(?:\w[\w.+-]{0,63}@)?\[[0-9A-Fa-f:.]{2,45}\])"
    r"(?::(?P<count>\d{1,9}))?",
    re.ASCII,
)


class Host(NamedTuple):
    """A host runs so many `agents` or, with None, an even share of those that are left."""

    name: str
    agents: int | None = None

    def __str__(self) -> str:
        name = re.sub(r"([^@]*:.*)$", r"[\1]", self.name)
        return name if self.agents is None else f"{name}:{self.agents}"


def read_hosts(text: str) -> tuple[Host, ...]:
    """Read `HOST[:COUNT],…`, or with `@FILE` a file of such entries."""
    listed = _read_list(Path(text[1:]).expanduser()) if text.startswith("@") else text
    entries = re.findall(r"[^\s,;\"]+", re.sub(r"[^\S\n]*:[^\S\n]*", ":", listed))
    if not 0 < len(entries) <= MAX_HOSTS:
        raise InputError(f"--hosts takes 1 to {MAX_HOSTS} hosts, as in lab1:10,lab2:10")
    hosts: dict[str, Host] = {}
    for host in map(_read_entry, entries):
        if hosts.setdefault(host.name, host) is not host:
            raise InputError(f"--hosts has {host.name} twice: name it once, with all its agents")
    return tuple(hosts.values())


def hosts_text(hosts: str | Iterable[str] | Mapping[str, int]) -> str:
    """Write the hosts that a Python caller gave as `--hosts` takes them."""
    if isinstance(hosts, Mapping):
        return ",".join(str(Host(str(name), count)) for name, count in hosts.items())
    return hosts if isinstance(hosts, str) else ",".join(map(str, hosts))


def stated_count(hosts: Iterable[Host]) -> int | None:
    """Return the number of agents that the hosts' counts add up to, if each has one."""
    counts = [host.agents for host in hosts]
    return None if None in counts else min(sum(filter(None, counts)), MAX_AGENTS)


def check_counts(hosts: Sequence[Host], agents: int) -> None:
    """Raise InputError unless the hosts' counts fit a command whose largest run has `agents`."""
    counted = sum(host.agents or 0 for host in hosts)
    sharing = sum(host.agents is None for host in hosts)
    if counted > agents or (counted < agents and not sharing):
        raise InputError(
            f"the counts in --hosts add up to {counted}, but the scenario starts {agents} agents: "
            "make them agree, or leave the counts out to share evenly. A number after a host is "
            "no port, which goes in ~/.ssh/config"
        )


def share_slots(hosts: Sequence[Host], slots: Sequence[int]) -> dict[str, list[int]]:
    """Deal the slots out in order, by host. A host for which none is left has no entry."""
    sharing = sum(host.agents is None for host in hosts)
    left = max(len(slots) - sum(host.agents or 0 for host in hosts), 0)
    shares = iter(left // sharing + (turn < left % sharing) for turn in range(sharing))
    dealt, first = {}, 0
    for host in hosts:
        count = next(shares) if host.agents is None else host.agents
        if own := list(slots[first : first + count]):
            dealt[host.name] = own
        first += count
    return dealt


def _read_entry(entry: str) -> Host:
    match = _ENTRY.fullmatch(entry)
    if match is None or match["name"].isdigit():
        raise InputError(
            f"{entry[:60]!r} in --hosts is no host: write HOST or HOST:COUNT, as in lab1:10, and "
            "an IPv6 address in [brackets]"
        )
    count = int(match["count"]) if match["count"] else None
    if count == 0:
        raise InputError(f"--hosts gives {match['name']} no agents: leave it out")
    return Host(re.sub(r"[\[\]]", "", match["name"]), count)


def _read_list(path: Path) -> str:
    """Return a file's text without its comments."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
        if len(data) > _MAX_FILE_BYTES:
            raise InputError("it is over 1 MiB")
        return re.sub("#.*", "", decode_text(data))
    except (OSError, InputError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"cannot read the list of hosts {path}: {cause}") from None

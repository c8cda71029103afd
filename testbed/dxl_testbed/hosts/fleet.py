"""A fleet is a command's hosts, which stay logged in from one run to the next."""

import contextlib
import pickle
import queue
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from dxl_agents.processes.launch import launch
from dxl_protocol.transport.address import Address
from dxl_protocol.transport.keys import create_keys
from dxl_testbed.console.stop import Stop
from dxl_testbed.console.terminal import say
from dxl_testbed.errors import InputError, RunError
from dxl_testbed.hosts.commands import Logins
from dxl_testbed.hosts.messages import Begin, Dismiss
from dxl_testbed.hosts.orders import Away, Order, Ready, Report, Setup
from dxl_testbed.version import __version__

_POLL_S = 0.02
_REMINDER_S = 5.0
_OTHER_FAILURES_S = 6.0  # ssh gives up on a silent host after 5 s
_PARTING_S = 10.0
_MOST_NAMED = 10


class Fleet:
    """This is the launcher's end of its gateway, which logs in to the hosts at once.

    Attributes:
        keys: The folder of keys. Unless the user has chosen, it lasts as long as the fleet.
        releases: The release of each host that takes orders just now.
        causes: Why each of the others does not, if a login to it has failed or was lost.
    """

    def __init__(
        self, logins: Logins, patience_s: float, keys: Path | None, *, insecure: bool, quiet: bool
    ) -> None:
        self.hosts = logins.hosts
        self.releases: dict[str, str] = {}
        self.causes: dict[str, str] = {}
        self._quiet = quiet
        self._runs = 0
        self._reports: queue.SimpleQueue[tuple[str, Report]] = queue.SimpleQueue()
        self._writer = ThreadPoolExecutor(1)  # a large order must not delay a broadcast
        self._gateway = launch("dxl_testbed.hosts.gateway", stdout=subprocess.PIPE)
        scratch = None if keys or insecure else Path(tempfile.mkdtemp(prefix="dxl-keys-"))
        self.keys = keys or scratch
        self._write(Setup(logins, patience_s, scratch))
        if scratch is not None:
            create_keys(scratch, ["receiver", "agent", "operator"])
        threading.Thread(target=self._read, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        assert self._gateway.stdin is not None
        self._writer.shutdown()
        with contextlib.suppress(OSError):
            self._gateway.stdin.close()
        try:
            self._gateway.wait(_PARTING_S)
        except subprocess.TimeoutExpired:
            self._gateway.kill()
            self._gateway.wait()

    def await_hosts(self, stop: Stop) -> None:
        """Wait until every host takes orders. Raises InputError with each one that cannot."""
        began, total = time.monotonic(), len(self.hosts)
        next_reminder, give_up = began + _REMINDER_S, float("inf")
        self._tell(f"Logging in to {total} host{'s' * (total > 1)}.")
        while (waiting := self._unheard()) and time.monotonic() < give_up:
            if stop.is_set():
                raise RunError(f"stopped while waiting for {_listed(waiting)}")
            if time.monotonic() > next_reminder:
                next_reminder += 3 * _REMINDER_S
                self._tell(f"Waiting for {_listed(waiting)}.")
            time.sleep(_POLL_S)
            for host, report in self._take():
                if isinstance(report, Ready):
                    took = time.monotonic() - began
                    self._tell(
                        f"{host} is ready after {took:.1f} s ({len(self.releases)}/{total})."
                    )
                elif isinstance(report, Away):
                    give_up = min(give_up, time.monotonic() + _OTHER_FAILURES_S)
        if self.causes or waiting:
            raise InputError(self._failures(waiting))
        for host, release in self.releases.items():
            if release != __version__:
                say(f"warning: {host} has dxl-testbed {release}, whose learners may differ")

    def new_run(self) -> int:
        """Return a number for the next run, which tells its reports from those of earlier ones."""
        self._runs += 1
        return self._runs

    def order(self, host: str, message: Begin | Dismiss, receiver: Address | None) -> None:
        """Send a message to a host, and have its tunnel lead to `receiver`."""
        self._writer.submit(self._write, Order(host, message, receiver))

    def news(self) -> Iterator[tuple[str, Report]]:
        """Yield what has been reported of hosts since the last call, and tell the user of changes.

        Of a host that is away, only the loss is news, and not each login that fails.
        """
        were_ready = set(self.releases)
        for host, report in self._take():
            if isinstance(report, Ready):
                were_ready.add(host)
                self._tell(f"{host} is back.")
            elif isinstance(report, Away):
                if host not in were_ready:
                    continue
                were_ready.remove(host)
                say(f"warning: {host} is lost: {report.cause}. Trying again until it returns.")
            yield host, report

    def _take(self) -> Iterator[tuple[str, Report]]:
        """Yield the reports that have come, once `releases` and `causes` have followed each."""
        if self._gateway.poll() is not None:
            raise RunError("the process that keeps the logins to the hosts has died")
        while not self._reports.empty():
            host, report = self._reports.get()
            if isinstance(report, Ready):
                self.releases[host] = report.release
                self.causes.pop(host, None)
            elif isinstance(report, Away):
                self.causes[host] = report.cause
                self.releases.pop(host, None)
            yield host, report

    def _unheard(self) -> list[str]:
        heard = self.releases.keys() | self.causes.keys()
        return [host.name for host in self.hosts if host.name not in heard]

    def _failures(self, silent: list[str]) -> str:
        causes = self.causes | dict.fromkeys(silent, "it has not answered yet")
        lines = [f"{name}: {causes[name]}" for name, _ in self.hosts if name in causes]
        count = f"{len(lines)} of {len(self.hosts)} hosts cannot be used."
        return "\n".join([count, *lines]) if len(lines) > 1 else lines[0]

    def _tell(self, text: str) -> None:
        if not self._quiet:
            say(text)

    def _write(self, order: Setup | Order) -> None:
        assert self._gateway.stdin is not None
        with contextlib.suppress(OSError):  # `_take` tells of a gateway that has died
            pickle.dump(order, self._gateway.stdin)
            self._gateway.stdin.flush()

    def _read(self) -> None:
        assert self._gateway.stdout is not None
        with self._gateway.stdout as pipe, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._reports.put(pickle.load(pipe))


def _listed(hosts: list[str]) -> str:
    more = len(hosts) - _MOST_NAMED
    return ", ".join(hosts[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")

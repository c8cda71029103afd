"""The gateway is the process that keeps a login to each host, and relays their tunnels.

It reads the launcher's orders on standard input, and reports on standard output. When the input
closes, for whatever reason, it ends the logins and removes the run's keys.
"""

import asyncio
import contextlib
import functools
import os
import pickle
import queue
import re
import shutil
import signal
import sys
import threading
import traceback

from dxl_protocol.transport.descriptors import room_for_agents
from dxl_testbed.hosts import messages
from dxl_testbed.hosts.commands import too_old
from dxl_testbed.hosts.login import Login
from dxl_testbed.hosts.messages import Done, Message, RoundTrip, Unreachable
from dxl_testbed.hosts.orders import Away, Order, Ready, Report, Setup
from dxl_testbed.hosts.output import Output
from dxl_testbed.version import __version__

_LOGINS_AT_ONCE = 10  # sshd begins to drop connections when so many have yet to log in
_FIRST_WAIT_S = 3.0  # after which the command's output is shown, such as a place in a queue
_LEAST_PATIENCE_S = 15.0
_RETRY_S = 1.0
_MOST_UNREAD = 10_000
_GARBLED = (
    "something else writes to its output. Check that nothing in the login's scripts prints later "
    "on, and that --launch makes no terminal, as -t does"
)


class Gateway:
    """This logs in to each host, and again whenever it is lost."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._ready: dict[str, Login] = {}
        self._turns = asyncio.Semaphore(_LOGINS_AT_ONCE)
        self._output = Output()
        self._reports: queue.Queue[tuple[str, Report]] = queue.Queue()

    async def serve(self) -> None:
        """Keep the logins until the launcher has gone."""
        loop, gone = asyncio.get_running_loop(), asyncio.Event()
        loop.add_signal_handler(signal.SIGTERM, gone.set)
        threading.Thread(target=self._read_orders, args=(loop, gone), daemon=True).start()
        threading.Thread(target=self._write_reports, daemon=True).start()
        async with asyncio.TaskGroup() as group:
            keepers = [
                group.create_task(self._keep(host.name)) for host in self._setup.logins.hosts
            ]
            await gone.wait()
            for keeper in keepers:
                keeper.cancel()
        self._output.close(_RETRY_S)

    async def _keep(self, host: str) -> None:
        is_first = True
        while True:
            await self._log_in(host, is_first=is_first)
            is_first = False
            await asyncio.sleep(_RETRY_S)

    async def _log_in(self, host: str, *, is_first: bool) -> None:
        """Log in once, and serve that login until it is lost."""
        held: list[str] = []  # what it prints before it greets, which a failure quotes instead
        is_showing = False

        def show(text: str) -> None:
            if is_showing:
                self._output.show(host, text)
            elif is_first and len(held) < _MOST_UNREAD:
                held.append(text)

        def begin_to_show() -> None:
            nonlocal is_showing
            is_showing = True
            while held:
                show(held.pop(0))

        login = Login(functools.partial(self._pass_on, host), show)
        async with contextlib.AsyncExitStack() as logged_in:
            async with self._turns:
                try:
                    await login.start(self._setup.logins.command(host))
                except OSError as error:
                    self._report(host, Away(f"its command cannot be run: {error}"))
                    return
                logged_in.push_async_callback(lambda: asyncio.shield(login.end()))
                has_greeted = await login.await_greeting(_FIRST_WAIT_S)
            if not has_greeted and login.status is None:
                if is_first:
                    begin_to_show()
                has_greeted = await login.await_greeting(
                    max(self._setup.patience_s, _LEAST_PATIENCE_S) - _FIRST_WAIT_S
                )
            if refusal := await self._refusal(host, login, has_greeted=has_greeted):
                self._report(host, Away(refusal))
                return
            begin_to_show()
            await self._serve(host, login)

    async def _refusal(self, host: str, login: Login, *, has_greeted: bool) -> str | None:
        """Say why a new login is of no use, if it is not."""
        if login.is_garbled:
            return _GARBLED
        if not has_greeted:
            words = await login.words()
            return self._setup.logins.explain(host, login.status, words)
        release = login.line.release or ""
        return too_old(release) if _numbers(release) < _numbers(__version__) else None

    async def _serve(self, host: str, login: Login) -> None:
        self._ready[host] = login
        self._report(host, Ready(login.line.release or ""))
        try:
            await login.await_loss()
        finally:
            del self._ready[host]
        silent = f"it was silent for {messages.SILENCE_S} s"
        cause = _GARBLED if login.is_garbled else "its login ended" if login.has_ended else silent
        self._report(host, Away(cause))

    def _obey(self, order: Order) -> None:
        if login := self._ready.get(order.host):
            login.line.tunnel.receiver = order.receiver
            login.line.send(order.message)

    def _pass_on(self, host: str, message: Message) -> None:
        is_read = self._reports.qsize() < _MOST_UNREAD  # not while the launcher is stopped
        if isinstance(message, Unreachable | Done) or (is_read and isinstance(message, RoundTrip)):
            self._report(host, message)

    def _report(self, host: str, report: Report) -> None:
        self._reports.put((host, report))

    def _read_orders(self, loop: asyncio.AbstractEventLoop, gone: asyncio.Event) -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                loop.call_soon_threadsafe(self._obey, pickle.load(sys.stdin.buffer))
        loop.call_soon_threadsafe(gone.set)

    def _write_reports(self) -> None:
        with contextlib.suppress(OSError), open(1, "wb", closefd=False) as pipe:
            while True:
                pickle.dump(self._reports.get(), pipe)
                pipe.flush()


def _numbers(release: str) -> list[int]:
    return [int(each) for each in re.findall(r"\d+", release)[:3]]


def main() -> None:
    try:
        setup: Setup = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        sys.exit(1)
    room_for_agents(2)
    try:
        asyncio.run(Gateway(setup).serve())
    except Exception:
        traceback.print_exc()
    finally:
        if setup.scratch is not None:
            shutil.rmtree(setup.scratch, ignore_errors=True)
        os._exit(0)  # its threads may be blocked on pipes


if __name__ == "__main__":
    main()

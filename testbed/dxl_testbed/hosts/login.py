"""One login to a host lasts from its command's start to that command's end."""

import asyncio
import contextlib
import os
import signal
from collections import deque
from collections.abc import Callable
from typing import cast

from dxl_testbed.hosts import messages
from dxl_testbed.hosts.line import GarbledError, Line
from dxl_testbed.hosts.messages import Message, Ping, Pong
from dxl_testbed.hosts.output import Lines

_LAST_WORDS = 4
_PARTING_S = 2.0


class Login(asyncio.SubprocessProtocol):
    """This is the launcher's end of a login, whose messages go to `hear` and output to `show`.

    Attributes:
        line: The line to `dxl host`.
        last_words: What the command printed last.
        is_garbled: Whether something else has written to the line.
        has_ended: Whether the line is of no more use.
    """

    def __init__(self, hear: Callable[[Message], None], show: Callable[[str], None]) -> None:
        self.line = Line(self._write, self._hear)
        self.last_words: deque[str] = deque(maxlen=_LAST_WORDS)
        self.is_garbled = False
        self._pass_on = hear
        self._show = show
        self._errors = Lines()
        self._greeted, self._exited, self._drained = (asyncio.Event() for _ in range(3))
        self.has_ended = False
        self._silent_ticks = 0

    @property
    def status(self) -> int | None:
        """This is the command's exit status, or None while it runs."""
        return self._process.get_returncode()

    async def start(self, command: list[str]) -> None:
        """Run the command, out of reach of the terminal's Ctrl-C and in a group of its own."""
        loop = asyncio.get_running_loop()
        await loop.subprocess_exec(lambda: self, *command, start_new_session=True)

    async def await_greeting(self, patience_s: float) -> bool:
        """Wait for `dxl host` to greet. False if the time is up, or the command has ended."""
        for _ in range(max(round(patience_s / messages.PING_S), 1)):
            self._write(b"\n")  # a login's script may be waiting for a line of its own
            if await _within(self._greeted, messages.PING_S) or self.has_ended:
                break
        return self._greeted.is_set() and not self.has_ended

    async def await_loss(self) -> None:
        """Wait until the line has ended or fallen silent.

        Silence is counted in ticks, so that it proves nothing while this process does not run.
        """
        while not self.has_ended and self._silent_ticks * messages.PING_S < messages.SILENCE_S:
            self._silent_ticks += 1
            await _within(self._exited, messages.PING_S)

    async def end(self) -> None:
        """Close the command's input, which ends `dxl host`. Kill the command if it stays."""
        self.line.tunnel.close()
        if not self._input.is_closing():
            self._input.abort()
        for number in (signal.SIGTERM, signal.SIGKILL):
            if await _within(self._exited, _PARTING_S):
                break
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.get_pid(), number)
        # A master connection that ssh leaves behind may hold the pipes open for good.
        await _within(self._drained, messages.PING_S)
        await _within(self._exited, _PARTING_S)
        self.pipe_data_received(2, b"\n")
        self._process.close()

    async def words(self) -> list[str]:
        """Return the last of what was printed in place of a greeting, on either stream."""
        if self.has_ended:
            await _within(self._exited, _PARTING_S)
            await _within(self._drained, messages.PING_S)
        self.pipe_data_received(2, b"\n")
        return [*Lines().take(self.line.chatter + b"\n"), *self.last_words][-_LAST_WORDS:]

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._process = cast(asyncio.SubprocessTransport, transport)
        self._input = cast(asyncio.WriteTransport, self._process.get_pipe_transport(0))

    def pipe_data_received(self, fd: int, data: bytes) -> None:
        if fd == 2:
            for text in self._errors.take(data):
                self.last_words.append(text)
                self._show(text)
            return
        if self.is_garbled:
            return
        self._silent_ticks = 0
        try:
            self.line.feed(data)
        except GarbledError:
            self.is_garbled = self.has_ended = True
        self._answer_greeting()

    def pipe_connection_lost(self, fd: int, exc: Exception | None) -> None:
        if fd == 2:
            self._drained.set()
        else:
            self.has_ended = True

    def process_exited(self) -> None:
        self.has_ended = True
        self._exited.set()

    def _answer_greeting(self) -> None:
        if self.line.release is not None and not self._greeted.is_set():
            self._greeted.set()
            self.last_words.clear()
            self.line.greet()

    def _write(self, data: bytes) -> None:
        if not self._input.is_closing():
            self._input.write(data)

    def _hear(self, message: Message) -> None:
        if isinstance(message, Ping):
            self.line.send(Pong(message.sent_ns))
        else:
            self._pass_on(message)


async def _within(event: asyncio.Event, seconds: float) -> bool:
    """Wait for an event, and say whether it came in time."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()

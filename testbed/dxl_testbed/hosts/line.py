"""A line carries messages and a tunnel over one pair of pipes: the login's input and output."""

import asyncio
from collections.abc import Callable

import msgpack

from dxl_testbed.hosts.messages import GREETING, MAX_CODE_BYTES, Message, as_map, from_map
from dxl_testbed.hosts.tunnel import Tunnel
from dxl_testbed.version import __version__

_LONGEST_CHATTER = 2**16


class GarbledError(ValueError):
    """Something other than the far end of a line has written to it."""


class Line:
    """This is one end of a line. Its owner `feed`s it what arrives, and it calls `write`.

    A message is a msgpack map, and an item of the `tunnel` is an array. Line ends may stand between
    them. One follows each write, since Slurm holds output back until then.

    Attributes:
        release: That of the far end, once it has greeted.
        chatter: The last of what came before its greeting.
    """

    def __init__(self, write: Callable[[bytes], None], hear: Callable[[Message], None]) -> None:
        self.tunnel = Tunnel(self._send)
        self.release: str | None = None
        self.chatter = b""
        self._write = write
        self._hear = hear
        self._packer = msgpack.Packer()
        self._unpacker = msgpack.Unpacker(max_buffer_size=2 * MAX_CODE_BYTES, max_array_len=2**14)
        self._unsent: list[bytes] = []

    def greet(self) -> None:
        self._write(b"\n" + GREETING + __version__.encode() + b"\n")

    def send(self, message: Message) -> None:
        self._send(as_map(message))

    def feed(self, data: bytes) -> None:
        """Take in bytes from the far end. Raises GarbledError if they are not a line's."""
        try:
            self._unpacker.feed(data if self.release is not None else self._after_greeting(data))
            for item in self._unpacker:
                if type(item) is list:
                    self.tunnel.hear(item)
                elif type(item) is dict and (message := from_map(item)):
                    self._hear(message)
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise GarbledError from error

    def _after_greeting(self, data: bytes) -> bytes:
        """Look for the greeting, even in mid-line, and return what follows it."""
        heard = self.chatter + data
        before, greeting, rest = heard.partition(GREETING)
        release, line_end, rest = rest.partition(b"\n")
        if not (greeting and line_end):
            self.chatter = heard[-_LONGEST_CHATTER:]
            return b""
        if release.endswith(b"\r"):  # it has been through a terminal
            raise ValueError
        self.chatter, self.release = before, release[:40].decode("ascii")
        return rest

    def _send(self, item: object) -> None:
        """Send an item, together with all others of this turn of the event loop."""
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        self._unsent.append(self._packer.pack(item))

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        self._write(b"".join([*unsent, b"\n"]))

"""A tunnel carries many TCP connections over one line, from a host's loopback to the receiver.

It needs only the login's input and output, so it works where ssh's own forwarding is forbidden,
and under commands that have none. Each connection has a window of its own. So an agent that is
paused holds up no other, and ZeroMQ's queues fill and drop just as they do on a direct connection.

An item is `[kind, stream, value]`: OPEN with a port, DATA with bytes, CREDIT with the number of
bytes that have been passed on, or CLOSE.
"""

import asyncio
import contextlib
import itertools
import socket
from collections.abc import AsyncIterator, Callable
from typing import Any, cast

from dxl_protocol.transport.address import Address, TransportError

WINDOW_BYTES = 2**18

_OPEN, _DATA, _CREDIT, _CLOSE = range(4)
_LOOPBACK = "127.0.0.1"
_BACKLOG = 2048

Send = Callable[[list[Any]], None]


class Tunnel:
    """This is one end of a tunnel. The launcher's connects only to the two ports of `receiver`."""

    def __init__(self, send: Send) -> None:
        self.receiver: Address | None = None
        self._send = send
        self._streams: dict[int, _Stream] = {}
        self._numbers = itertools.count()
        self._connecting: set[asyncio.Task[None]] = set()

    @contextlib.asynccontextmanager
    async def entrance(self, port: int) -> AsyncIterator[Address]:
        """Listen on this host's loopback in place of the receiver, which has that `port`."""
        sockets, loop = _two_ports_in_a_row(), asyncio.get_running_loop()
        with contextlib.ExitStack() as listening:
            for offset, each in enumerate(sockets):

                def accept(far_port: int = port + offset) -> _Stream:
                    stream = self._add(next(self._numbers))
                    self._send([_OPEN, stream.number, far_port])
                    return stream

                server = await loop.create_server(accept, sock=each, backlog=_BACKLOG)
                listening.callback(server.close)
            yield Address(_LOOPBACK, sockets[0].getsockname()[1])

    def hear(self, item: list[Any]) -> None:
        """Act on an item from the far end. Raises ValueError or TypeError if it is none."""
        kind, number, value = item
        stream = self._streams.get(number)
        if stream is None:
            if kind == _OPEN:
                task = asyncio.create_task(self._connect(self._add(number), value))
                self._connecting.add(task)
                task.add_done_callback(self._connecting.discard)
        elif kind == _DATA:
            stream.deliver(value)
        elif kind == _CREDIT:
            stream.take_credit(value)
        elif kind == _CLOSE:
            stream.close()

    def close(self) -> None:
        for stream in list(self._streams.values()):
            stream.close()

    def _add(self, number: int) -> "_Stream":
        self._streams[number] = _Stream(number, self._send, self._streams)
        return self._streams[number]

    async def _connect(self, stream: "_Stream", port: int) -> None:
        receiver = self.receiver
        try:
            if receiver is None or port not in (receiver.port, receiver.control_port):
                raise ConnectionRefusedError
            await asyncio.get_running_loop().create_connection(lambda: stream, receiver.host, port)
        except OSError:
            stream.connection_lost(None)


class _Stream(asyncio.Protocol):
    """A stream is one connection in the tunnel, with its socket at this end.

    It is among the `open_streams` until either end has closed it.
    """

    def __init__(self, number: int, send: Send, open_streams: dict[int, "_Stream"]) -> None:
        self.number = number
        self._send = send
        self._open_streams = open_streams
        self._socket: asyncio.Transport | None = None
        self._early = bytearray()  # what came before the socket was connected
        self._credit = WINDOW_BYTES
        self._uncredited = 0
        self._is_backed_up = False

    def deliver(self, data: bytes) -> None:
        """Pass on bytes from the far end."""
        if self._uncredited > 4 * WINDOW_BYTES:
            raise ValueError("the far end ignores its window")
        self._uncredited += len(data)
        if self._socket is None:
            self._early += data
        elif not self._socket.is_closing():
            self._socket.write(data)
            self._give_credit()

    def take_credit(self, size: int) -> None:
        self._credit += size
        if self._socket is not None and self._credit > 0:
            self._socket.resume_reading()

    def close(self) -> None:
        """Close the socket, once it has passed on all that it was given."""
        del self._open_streams[self.number]
        if self._socket is not None:
            self._socket.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        # asyncio leaves this out for a socket that was made without a protocol's number.
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.write(bytes(self._early))
        self._early.clear()
        self._give_credit()
        if self.number not in self._open_streams:
            self._socket.close()

    def data_received(self, data: bytes) -> None:
        assert self._socket is not None
        self._send([_DATA, self.number, data])
        self._credit -= len(data)
        if self._credit <= 0:
            self._socket.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._open_streams.pop(self.number, None):
            self._send([_CLOSE, self.number, None])

    def pause_writing(self) -> None:
        self._is_backed_up = True

    def resume_writing(self) -> None:
        self._is_backed_up = False
        self._give_credit()

    def _give_credit(self) -> None:
        if not self._is_backed_up and self._uncredited >= WINDOW_BYTES // 4:
            self._send([_CREDIT, self.number, self._uncredited])
            self._uncredited = 0


def _two_ports_in_a_row() -> tuple[socket.socket, socket.socket]:
    for _ in range(100):
        first = socket.create_server((_LOOPBACK, 0))
        try:
            return first, socket.create_server((_LOOPBACK, first.getsockname()[1] + 1))
        except (OSError, OverflowError):
            first.close()
    raise TransportError(f"found no two free ports on {_LOOPBACK}")

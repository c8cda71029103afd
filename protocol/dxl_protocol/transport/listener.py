"""The receiver's end has a PUB and a ROUTER socket, and an allow-list that guards both."""

import random
import socket
from collections.abc import Iterator
from typing import Any, Self

import zmq
from zmq.utils import z85

from dxl_protocol.transport.address import Address, SetupError, TransportError
from dxl_protocol.transport.keys import ReceiverKeys
from dxl_protocol.transport.reachability import look_up
from dxl_protocol.transport.sockets import (
    Context,
    Socket,
    open_socket,
    poll_timeout_ms,
)
from dxl_protocol.wire.codec import MAX_UP_BYTES

_DOMAIN = b"dxl"
_PRIVATE_PORTS = range(10_000, 32_000, 2)  # below the ports that outgoing connections take
_LINGER_MS = 300
_NOBLOCK_MORE = int(zmq.NOBLOCK | zmq.SNDMORE)  # combined once, which saves a third of `send`


class Listener:
    """A listener is both sockets, bound. Without an address, it finds free ports on loopback."""

    def __init__(self, address: Address | None, keys: ReceiverKeys | None = None) -> None:
        self._keys = keys
        self._context: Context = zmq.Context(io_threads=2)
        self._poller = zmq.Poller()
        try:
            if keys is not None:
                self._authenticator = self._context.socket(zmq.REP)
                self._authenticator.bind("inproc://zeromq.zap.01")
                self._poller.register(self._authenticator, zmq.POLLIN)
            self.address = self._bind_anywhere() if address is None else self._bind(address)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self._poller.register(self._control, zmq.POLLIN)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._context.destroy(linger=_LINGER_MS)

    def publish(self, topic: bytes, frame: bytes) -> None:
        self._broadcasts.send(topic + frame, zmq.NOBLOCK)

    def send(self, peer: bytes, frame: bytes) -> None:
        """Send a frame to one peer. ROUTER drops it if the peer is gone or its queue is full."""
        self._control.send(peer, _NOBLOCK_MORE)
        self._control.send(frame, zmq.NOBLOCK)

    def receive(self, wait_ns: int) -> Iterator[tuple[bytes, str | None, bytes]]:
        """Wait, then yield (peer, its public key, frame) while there are any, peers in turn."""
        for ready, _ in self._poller.poll(poll_timeout_ms(wait_ns)):
            if ready is not self._control:
                self._answer_handshakes(ready)
        while True:
            try:
                peer = self._control.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            part: Any = self._control.recv(zmq.NOBLOCK, copy=False)
            frame = b"" if part.more else part.bytes  # a message has one part
            key = part.get("User-Id") if self._keys else None
            while part.more:
                part = self._control.recv(zmq.NOBLOCK, copy=False)
            yield peer, key, frame

    def _answer_handshakes(self, authenticator: Socket) -> None:
        """Answer ZeroMQ's requests (ZAP) on whether to admit a key: 200 admits, 400 refuses."""
        assert self._keys is not None
        for _ in range(64):
            try:
                version, request, _, _, _, mechanism, *keys = authenticator.recv_multipart(
                    zmq.NOBLOCK
                )
            except zmq.Again:
                return
            key = z85.encode(keys[0]).decode() if mechanism == b"CURVE" else ""
            status = b"200" if key in self._keys.agents or key in self._keys.operators else b"400"
            authenticator.send_multipart([version, request, status, b"", key.encode(), b""])

    def _bind_anywhere(self) -> Address:
        for port in random.SystemRandom().sample(_PRIVATE_PORTS, 100):
            try:
                return self._bind(Address("127.0.0.1", port))
            except TransportError:
                continue
        raise TransportError("found no two free ports on 127.0.0.1")

    def _bind(self, address: Address) -> Address:
        numeric = _resolve(address)
        self._broadcasts = self._open(zmq.PUB, numeric)
        self._control = self._open(zmq.ROUTER, numeric)
        try:
            self._broadcasts.bind(numeric.broadcasts)
            self._control.bind(numeric.control)
        except zmq.ZMQError as error:
            self._broadcasts.close()
            self._control.close()
            if error.errno == zmq.EADDRINUSE:
                raise TransportError(
                    f"port {address.port} or {address.port + 1} on {address.host} is already in "
                    "use: stop what holds it, or choose another with --bind HOST:PORT"
                ) from None
            raise SetupError(
                f"cannot listen on {address} ({zmq.strerror(error.errno or 0)}): "
                "give --bind an address of this machine, and a port from 1024 up"
            ) from None
        return address

    def _open(self, kind: int, address: Address) -> Socket:
        opened = open_socket(self._context, kind, MAX_UP_BYTES, ipv6=address.is_ipv6)
        opened.backlog = 2048
        # An I/O thread reads nothing until it has run out of things to write. On a busy machine,
        # one that also had the broadcasts would leave covariances unread for a tenth of a second.
        opened.affinity = 1 if kind == zmq.PUB else 2
        if self._keys is not None:
            opened.curve_server = True
            opened.curve_secretkey = self._keys.secret.encode()
            opened.zap_domain = _DOMAIN
            opened.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        return opened


def _resolve(address: Address) -> Address:
    """Return the address with an IP address as its host, since not every libzmq binds to a name.

    Of a name's several addresses it takes the first that is this machine's.
    """
    if not (found := look_up(address.host)):
        raise SetupError(f"cannot find the host {address.host!r}: give --bind an IP address")
    return Address(next(filter(_is_own, found), found[0]), address.port)


def _is_own(host: str) -> bool:
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as trial:
            trial.bind((host, 0))
    except OSError:
        return False
    return True

"""The connecting end: a DEALER as the control socket and, for an agent, a SUB for broadcasts."""

import contextlib
import random
import sys
from collections.abc import Sequence
from typing import Self

import zmq

from dxl_protocol.transport.address import Address, SetupError
from dxl_protocol.transport.keys import ClientKeys
from dxl_protocol.transport.reachability import in_background, needs_ipv6
from dxl_protocol.transport.sockets import (
    QUEUE_LENGTH,
    Context,
    Socket,
    open_socket,
    poll_timeout_ms,
)
from dxl_protocol.wire.codec import MAX_DOWN_BYTES, TOPIC_BYTES

_POLLIN, _POLLOUT = int(zmq.POLLIN), int(zmq.POLLOUT)  # pyzmq's enums would double `receive`'s cost
_REJECTIONS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
)
_CLOSING_S = 2
_MAX_FAILED_HANDSHAKES = 5
"""Handshakes that may fail in a row for no stated reason, as when a receiver is shutting down."""


class Connection:
    """Sockets to a receiver that may be absent, or come back at another IP address.

    With `topics` it also hears broadcasts, and the topic `always` even while it does not `listen`.
    With `check_keys`, `receive` raises SetupError when the receiver will not shake hands.
    """

    _control: Socket

    def __init__(
        self,
        address: Address,
        keys: ClientKeys | None,
        topics: Sequence[bytes] = (),
        *,
        always: bytes | None = None,
        check_keys: bool = False,
    ) -> None:
        self._address = address
        self._keys = keys
        self._topics, self._always = topics, always
        self._check_keys = check_keys
        self._failed_handshakes = 0
        self._context: Context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 64)
        self._sockets: list[Socket] = []
        self._monitor: Socket | None = None
        self._unsent: bytes | None = None
        try:
            self.reconnect()
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise SetupError(f"cannot connect to {address}: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._monitor is not None:  # an event for a closed monitor would block libzmq for good
            self._control.disable_monitor()
        with contextlib.suppress(TimeoutError):  # it may also be in a slow lookup of the name
            in_background(lambda: self._context.destroy(linger=200)).result(_CLOSING_S)

    def reconnect(self) -> None:
        """Start again with new sockets.

        libzmq never notices a half-open connection, and gives up for good after a protocol error.
        """
        if self._monitor is not None:
            self._control.disable_monitor()
        for socket in self._sockets:
            socket.close()
        self._sockets, self._ipv6 = [], needs_ipv6(self._address)
        self._poller = zmq.Poller()
        if self._topics:
            self._broadcasts = self._open(zmq.SUB)
            if self._always is not None:
                self._broadcasts.subscribe(self._always)
            self._listening = False
            self.listen(True)
            self._broadcasts.connect(self._address.broadcasts)
        self._control = self._open(zmq.DEALER)
        self._control.immediate = True  # queue nothing for a receiver that is not there
        if self._check_keys:
            self._monitor = self._control.get_monitor_socket(
                _REJECTIONS | zmq.EVENT_HANDSHAKE_SUCCEEDED, f"inproc://{random.getrandbits(64)}"
            )
            self._watch(self._monitor)
        self._control.connect(self._address.control)
        self._hold(self._unsent)

    def listen(self, wanted: bool) -> None:
        """Start or stop hearing broadcasts. The receiver sends none to those who do not listen."""
        if wanted != self._listening:
            self._listening = wanted
            for topic in self._topics:
                self._broadcasts.set(zmq.SUBSCRIBE if wanted else zmq.UNSUBSCRIBE, topic)

    def send(self, frame: bytes) -> None:
        """Send now if possible. If not, the newest such frame goes once it can."""
        try:
            self._control.send(frame, zmq.NOBLOCK)
        except zmq.Again:
            self._hold(frame)
        else:
            if self._unsent is not None:
                self._hold(None)

    def receive(self, wait_ns: int) -> list[bytes]:
        """Wait for a frame, then return those that have come, broadcasts without their topic."""
        frames: list[bytes] = []
        ready = self._poller.poll(poll_timeout_ms(wait_ns))
        for _ in range(2 * QUEUE_LENGTH):
            if not ready:
                break
            for socket, events in ready:
                if events & _POLLOUT and self._unsent is not None:
                    self.send(self._unsent)
                if not events & _POLLIN:
                    continue
                if socket is self._control:
                    frames.append(socket.recv(zmq.NOBLOCK))
                elif socket is not self._monitor:
                    frames.append(socket.recv(zmq.NOBLOCK)[TOPIC_BYTES:])
                elif socket is not None:
                    self._note_handshake(socket.recv_multipart()[0])
            ready = self._poller.poll(0)
        return frames

    def _hold(self, frame: bytes | None) -> None:
        self._unsent = frame
        self._poller.register(
            self._control, zmq.POLLIN if frame is None else zmq.POLLIN | zmq.POLLOUT
        )

    def _watch(self, socket: Socket) -> None:
        self._sockets.append(socket)
        self._poller.register(socket, zmq.POLLIN)

    def _open(self, kind: int) -> Socket:
        socket = open_socket(self._context, kind, MAX_DOWN_BYTES, ipv6=self._ipv6)
        socket.connect_timeout = 3000
        socket.reconnect_ivl = 100
        socket.reconnect_ivl_max = 400
        if self._keys is not None:
            socket.curve_serverkey = self._keys.receiver.encode()
            socket.curve_publickey = self._keys.public.encode()
            socket.curve_secretkey = self._keys.secret.encode()
        self._watch(socket)
        return socket

    def _note_handshake(self, report: bytes) -> None:
        # Not zmq.utils.monitor: it imports asyncio, which adds 3 MB to a process.
        event = int.from_bytes(report[:2], sys.byteorder)
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._failed_handshakes = 0
            return
        self._failed_handshakes += 1
        where = f"the receiver at {self._address}"
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise SetupError(
                f"{where} rejected this key: use one whose public half is in its --keys folder"
            )
        if (
            event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
            or self._failed_handshakes >= _MAX_FAILED_HANDSHAKES
        ):
            raise SetupError(
                f"{where} refused the handshake: receiver.key is the wrong key for it, or it "
                "runs without --keys"
                if self._keys
                else f"{where} refused the handshake: it needs a key, so give --keys DIR"
            )

"""The connecting end has a DEALER as its control socket and, for an agent, a SUB for broadcasts."""

import contextlib
import random
from collections.abc import Sequence
from typing import Self

import zmq

from dxl_protocol.transport import handshakes
from dxl_protocol.transport.address import Address, SetupError
from dxl_protocol.transport.doorbell import Doorbell
from dxl_protocol.transport.keys import ClientKeys
from dxl_protocol.transport.reachability import Whereabouts
from dxl_protocol.transport.sockets import (
    QUEUE_LENGTH,
    Context,
    Socket,
    open_socket,
    poll_timeout_ms,
)
from dxl_protocol.wire.codec import EVERYONE, MAX_DOWN_BYTES, TOPIC_BYTES

_POLLIN, _POLLOUT = int(zmq.POLLIN), int(zmq.POLLOUT)  # pyzmq's enums would double `receive`'s cost
_NOBLOCK = int(zmq.NOBLOCK)
_LOOKUP_POLL_NS = 20_000_000
_LOOK_AGAIN_NS = 500_000_000
_MOST_COMMON = 8


class Connection:
    """A connection is the sockets to a receiver that may be absent, or move to another IP address.

    With `topics` it also hears broadcasts, and the topic `always` even while it does not `listen`.
    A frame of that topic then does not end a wait in `receive`, but is returned when that is over.
    With `check_keys`, `receive` raises SetupError when the receiver will not shake hands.
    With a `doorbell`, it stops waiting when another thread rings that.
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
        doorbell: Doorbell | None = None,
    ) -> None:
        self.handshakes = handshakes.Handshakes(address, has_keys=keys is not None)
        self._whereabouts = Whereabouts(address)
        self._keys = keys
        self._topics, self._always = topics, always
        self._check_keys = check_keys
        self._doorbell = doorbell
        self._context: Context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 64)
        self._sockets: list[Socket] = []
        self._monitor: Socket | None = None
        self._unsent: bytes | None = None
        self._hears_common_topic = False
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
        self._context.destroy(linger=200)

    def reconnect(self) -> None:
        """Start again with new sockets.

        libzmq never notices a half-open connection, and gives up for good after a protocol error.
        """
        if self._monitor is not None:
            self._control.disable_monitor()
        for socket in self._sockets:
            socket.close()
        self._sockets = []
        self._poller = zmq.Poller()
        self._listening = False
        if self._doorbell is not None:
            self._poller.register(self._doorbell.descriptor, zmq.POLLIN)
        if self._topics:
            self._broadcasts = self._open(zmq.SUB)
            if self._always is not None:
                self._broadcasts.subscribe(self._always)
            self.listen(True)
        self._control = self._open(zmq.DEALER)
        self._control.immediate = True  # queue nothing for a receiver that is not there
        if self._check_keys:
            self._monitor = self._control.get_monitor_socket(
                handshakes.EVENTS, f"inproc://{random.getrandbits(64)}"
            )
            self._watch(self._monitor)
        if found := self._whereabouts.found:
            if self._topics:
                self._broadcasts.connect(found.broadcasts)
            self._control.connect(found.control)
        self._whereabouts.look()
        self._hold(self._unsent)

    def listen(self, wanted: bool) -> None:
        """Start or stop hearing broadcasts. The receiver sends none to those who do not listen."""
        if wanted != self._listening:
            self._listening = wanted
            self._poller.register(self._broadcasts, _POLLIN if wanted else 0)
            for topic in self._topics:
                self._broadcasts.set(zmq.SUBSCRIBE if wanted else zmq.UNSUBSCRIBE, topic)

    def send(self, frame: bytes) -> None:
        """Send now if possible. If not, the newest such frame goes once it can."""
        try:
            self._control.send(frame, _NOBLOCK)
        except zmq.Again:
            self._hold(frame)
        else:
            if self._unsent is not None:
                self._hold(None)

    def receive(self, wait_ns: int) -> list[bytes]:
        """Wait for a frame, then return those that have come, broadcasts without their topic."""
        frames: list[bytes] = []
        if self._unsent is not None:  # so it is not connected, and the receiver may have moved
            self._whereabouts.look()
            wait_ns = min(wait_ns, _LOOK_AGAIN_NS)
        if self._whereabouts.is_looking:
            wait_ns = min(wait_ns, _LOOKUP_POLL_NS)
            if self._whereabouts.has_changed():
                self.reconnect()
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
                    frames.append(socket.recv(_NOBLOCK))
                elif self._doorbell is not None and socket == self._doorbell.descriptor:
                    self._doorbell.answer()
                elif socket is not self._monitor:
                    frames += self._published()
                elif socket is not None and (peer := self._whereabouts.found):
                    self.handshakes.note(socket.recv_multipart()[0], peer)
            ready = self._poller.poll(0)
        if self._topics and not self._listening:
            frames += self._published()
        return frames

    @property
    def is_calm(self) -> bool:
        """It is calm if all is sent, and broadcasts are the common ones: no fault times them."""
        return (
            self._unsent is None and self._hears_common_topic and not self._whereabouts.is_looking
        )

    def drain(self) -> list[bytes]:
        """Return what a calm agent has been sent, without waiting, and pilots before broadcasts."""
        return [*_waiting(self._control), *self._published()]

    def _published(self) -> list[bytes]:
        """Take what has been published, but of a backlog of common broadcasts only the newest.

        An agent that is behind would otherwise spend its turn on those, and fall further behind.
        """
        waiting = _waiting(self._broadcasts)
        if len(waiting) > _MOST_COMMON:
            older, newest = waiting[:-_MOST_COMMON], waiting[-_MOST_COMMON:]
            waiting = [each for each in older if not each.startswith(EVERYONE)] + newest
        return list(map(self._without_topic, waiting))

    def _without_topic(self, published: bytes) -> bytes:
        topic = published[:TOPIC_BYTES]
        if topic != self._always:
            self._hears_common_topic = topic == EVERYONE
        return published[TOPIC_BYTES:]

    def _hold(self, frame: bytes | None) -> None:
        """Keep a frame until the control socket can take it. With None, keep none."""
        self._unsent = frame
        self._poller.register(
            self._control, zmq.POLLIN if frame is None else zmq.POLLIN | zmq.POLLOUT
        )

    def _watch(self, socket: Socket) -> None:
        self._sockets.append(socket)
        self._poller.register(socket, zmq.POLLIN)

    def _open(self, kind: int) -> Socket:
        found = self._whereabouts.found
        socket = open_socket(
            self._context, kind, MAX_DOWN_BYTES, ipv6=bool(found and found.is_ipv6)
        )
        socket.connect_timeout = 3000
        socket.reconnect_ivl = 100
        socket.reconnect_ivl_max = 400
        if self._keys is not None:
            socket.curve_serverkey = self._keys.receiver.encode()
            socket.curve_publickey = self._keys.public.encode()
            socket.curve_secretkey = self._keys.secret.encode()
        self._watch(socket)
        return socket


def _waiting(socket: Socket) -> list[bytes]:
    frames = []
    with contextlib.suppress(zmq.Again):
        for _ in range(2 * QUEUE_LENGTH):
            frames.append(socket.recv(_NOBLOCK))
    return frames

"""A control socket's handshakes show whether its keys are right. ZeroMQ itself raises nothing."""

import sys
from concurrent.futures import Future

import zmq

from dxl_protocol.transport.address import Address, SetupError
from dxl_protocol.transport.reachability import greets, in_background

EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
)
_MOST_BROKEN_OFF = 5


class Handshakes:
    """This is the record of one socket's handshakes, kept from the `EVENTS` of its monitor.

    It counts those that `succeeded`. With a wrong receiver.key, the receiver just breaks off. So
    does one that is shutting down, and a port forwarder with nothing behind it. The key is
    therefore blamed only after several such handshakes in a row, after each of which ZeroMQ was
    still found to be there.
    """

    def __init__(self, address: Address, *, has_keys: bool) -> None:
        self.succeeded = 0
        self._receiver = f"the receiver at {address}"
        self._has_keys = has_keys
        self._broken_off = 0
        self._probe: Future[bool] | None = None

    def note(self, report: bytes, peer: Address) -> None:
        """Take in one report from the monitor. Raises SetupError if the keys are at fault."""
        # Not zmq.utils.monitor: it imports asyncio, which adds 3 MB to a process.
        event = int.from_bytes(report[:2], sys.byteorder)
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.succeeded += 1
            self._broken_off, self._probe = 0, None
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise SetupError(
                f"{self._receiver} rejected this key: use one whose public half is in its --keys "
                "folder"
            )
        elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL or self._keeps_breaking_off(peer):
            cause = "it needs a key, so give --keys DIR"
            if self._has_keys:
                cause = "receiver.key is the wrong key for it, or it runs without --keys"
            raise SetupError(f"{self._receiver} refused the handshake: {cause}")

    def _keeps_breaking_off(self, peer: Address) -> bool:
        if self._probe is not None:
            if not self._probe.done():
                return False
            self._broken_off = self._broken_off + 1 if self._probe.result() else 0
        self._probe = in_background(lambda: greets(peer))
        return self._broken_off >= _MOST_BROKEN_OFF

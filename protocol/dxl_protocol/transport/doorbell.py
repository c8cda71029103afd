"""A doorbell lets one thread wake another that is waiting on sockets."""

import contextlib
import socket


class Doorbell:
    """A doorbell is a `descriptor` that is readable from a `ring` until the next `answer`.

    It is a pair of sockets, since Windows cannot wait on a pipe together with a socket.
    """

    def __init__(self) -> None:
        self._button, self._bell = socket.socketpair()
        self._button.setblocking(False)
        self.descriptor = self._bell.fileno()

    def ring(self) -> None:
        with contextlib.suppress(OSError):  # it is ringing already, or closed
            self._button.send(b"!")

    def answer(self) -> None:
        """Stop the ringing. This blocks unless the descriptor is readable."""
        self._bell.recv(4096)

    def close(self) -> None:
        self._button.close()
        self._bell.close()

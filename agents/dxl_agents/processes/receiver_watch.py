"""A supervisor tells its user when the receiver cannot be heard, and why."""

from collections.abc import Callable
from concurrent.futures import Future

from dxl_agents.processes.group import AgentGroup
from dxl_protocol.transport.connection import Connection
from dxl_protocol.transport.reachability import diagnose, in_background

SILENCE_NS = 2 * 10**9
_SILENCE_NS_PER_AGENT = 10_000_000
_BUSY = "it is too busy, though both of its ports are open"


class ReceiverWatch:
    """This watch reconnects to a silent receiver, and warns once of each new trouble.

    Times are nanoseconds on the process's own steady clock.
    """

    def __init__(
        self, group: AgentGroup, connection: Connection, warn: Callable[[str], None], now: int
    ) -> None:
        self._group = group
        self._connection = connection
        self._warn = warn
        self._began = self._connected = now
        self._answered = False
        self._trouble: str | None = None  # the last one that the user was told of
        self._diagnosis: Future[str | None] | None = None
        self._deaf = 0

    def note_stall(self, now: int) -> None:
        """Count the silence from now: this process did not run, so silence proves nothing."""
        self._connected = now

    def check_silence(self, last_frame_at: int, now: int) -> None:
        """Reconnect if the receiver has fallen silent, and look at its ports on any change."""
        # The roster waits its turn among the agents' frames.
        timeout = SILENCE_NS + len(self._group.identities) * _SILENCE_NS_PER_AGENT
        if now - max(last_frame_at, self._connected) > timeout:
            self._connection.reconnect()
            self._connected, self._answered = now, False
            has_ever_answered = last_frame_at > self._began
            if has_ever_answered or now - self._began > self._group.patience_ns:
                self._diagnose()
        elif not self._answered and now - last_frame_at < SILENCE_NS:
            self._answered = True
            if self._trouble:
                self._warn(f"The receiver at {self._group.address} answers.")
            self._trouble = self._diagnosis = None
            self._diagnose()  # that it answers says nothing of the port for broadcasts
        if self._diagnosis is not None and self._diagnosis.done():
            trouble, self._diagnosis = self._diagnosis.result(), None
            self._report(trouble)

    def check_deafness(self, count: int) -> None:
        """Warn if broadcasts miss more of the agents than before, and say when they miss none."""
        address = self._group.address
        if count > self._deaf:
            self._warn(
                f"warning: broadcasts do not reach {count} of the agents here, so they cannot "
                f"learn. Check that port {address.port} of {address.host} is open to this host."
            )
        elif self._deaf and not count:
            self._warn("No agent here misses the broadcasts any more.")
        self._deaf = count

    def _diagnose(self) -> None:
        self._diagnosis = self._diagnosis or in_background(lambda: diagnose(self._group.address))

    def _report(self, trouble: str | None) -> None:
        """Tell the user what a diagnosis found. None means that both ports are open."""
        if self._answered:
            if trouble:
                self._warn(f"warning: {trouble}. Without broadcasts no agent can learn.")
            return
        trouble = trouble or _BUSY
        if trouble != self._trouble:
            self._trouble = trouble
            self._warn(f"No receiver answers at {self._group.address}, as {trouble}. Still trying.")

"""What hosts print is shown here, line by line and under their names."""

import queue
import threading

from dxl_testbed.console.terminal import printable, say

_LONGEST_LINE = 2000
_MOST_WAITING = 10_000


class Output:
    """This prints from a thread, since a terminal that is slow or stopped must freeze no agent.

    Lines that come faster than they can be shown are left out, and counted.
    """

    def __init__(self) -> None:
        self._waiting: queue.Queue[str | None] = queue.Queue()
        self._left_out = 0
        self._thread = threading.Thread(target=self._print, daemon=True)
        self._thread.start()

    def show(self, host: str, line: str) -> None:
        if self._waiting.qsize() >= _MOST_WAITING:
            self._left_out += 1
            return
        self._own_up()
        self._waiting.put(f"{host}: {line}")

    def close(self, patience_s: float) -> None:
        self._own_up()
        self._waiting.put(None)
        self._thread.join(patience_s)

    def _own_up(self) -> None:
        if self._left_out:
            self._waiting.put(f"({self._left_out} lines of the hosts' output are left out.)")
            self._left_out = 0

    def _print(self) -> None:
        while (line := self._waiting.get()) is not None:
            say(line)


class Lines:
    """This cuts a stream of bytes into lines that are safe to print."""

    def __init__(self) -> None:
        self._unfinished = b""

    def take(self, data: bytes) -> list[str]:
        """Return the lines that these bytes complete, without blank ones."""
        *lines, self._unfinished = (self._unfinished + data).replace(b"\r", b"\n").split(b"\n")
        self._unfinished = self._unfinished[:_LONGEST_LINE]
        texts = (line[:_LONGEST_LINE].decode(errors="replace").expandtabs() for line in lines)
        return [printable(text.rstrip()) for text in texts if text.strip()]

"""An agent keeps its answers, to find which of them it transmitted at a broadcast.

An answer may be late or lost, so the agent cannot know that by itself. The receiver tells it.
"""

import math
from collections import deque
from typing import NamedTuple

from dxl.matrices import Matrix

MOST_KEPT = 4096
MOST_BYTES = 64 * 2**20
_ENTRY_BYTES = 16


class Answer(NamedTuple):
    """An answer is the agent's X after `number` updates, first sent in the message `serial`."""

    number: int
    serial: int
    covariance: Matrix


class Answers:
    """These are the answers of one run that may yet turn out to have been transmitted.

    `shape` is that of each covariance: M × M, or F × M × M.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        bytes_each = _ENTRY_BYTES * math.prod(shape)
        most = min(MOST_KEPT, MOST_BYTES // bytes_each + 2)
        self._sent: deque[Answer] = deque(maxlen=most)
        # Each change is the `seq` of a broadcast, and what was transmitted from that one on.
        self._changes: deque[tuple[int, Answer | None]] = deque(maxlen=most)

    def note_sent(self, number: int, serial: int, covariance: Matrix) -> None:
        """Keep the X in message `serial`, unless that only repeats the last one."""
        if not self._sent or self._sent[-1].number != number:
            self._sent.append(Answer(number, serial, covariance))

    def note_transmitted(self, seq: int, serial: int | None) -> None:
        """Note that from broadcast `seq` on, the X in message `serial` is transmitted, or none."""
        sent, answer = self._sent, None
        if serial is not None and sent and sent[0].serial <= serial:
            while len(sent) > 1 and sent[1].serial <= serial:
                sent.popleft()
            answer = sent[0]
        if self._changes:
            last_seq, last_answer = self._changes[-1]
            if seq < last_seq or answer is last_answer:
                return
        self._changes.append((seq, answer))

    def transmitted_at(self, seq: int) -> Answer | None:
        """Return the answer that was transmitted at broadcast `seq`, and forget earlier ones.

        It is None if the agent was off the air, or if that is not known.
        """
        changes = self._changes
        if not changes:
            return None
        while len(changes) > 1 and changes[1][0] <= seq:
            changes.popleft()
        from_seq, answer = changes[0]
        return answer if from_seq <= seq else None

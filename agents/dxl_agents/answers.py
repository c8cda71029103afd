"""Which of an agent's answers was on the air at a broadcast.

An answer may be late or lost, so the agent cannot know that by itself. The receiver tells it.
"""

import math
from collections import deque
from typing import NamedTuple

from dxl.matrices import Matrix

MOST_KEPT = 4096
MOST_BYTES = 64 * 2**20


class Answer(NamedTuple):
    """The agent's X after `number` updates, first sent in the message `serial`."""

    number: int
    serial: int
    covariance: Matrix


class Answers:
    """Those of one run that a later broadcast may yet turn out to have had."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        most = min(MOST_KEPT, MOST_BYTES // (16 * math.prod(shape)) + 2)
        self._sent: deque[Answer] = deque(maxlen=most)
        self._aired: deque[tuple[int, Answer | None]] = deque(maxlen=most)

    def note_sent(self, number: int, serial: int, covariance: Matrix) -> None:
        if not self._sent or self._sent[-1].number != number:
            self._sent.append(Answer(number, serial, covariance))

    def note_on_air(self, seq: int, serial: int | None) -> None:
        """From broadcast `seq` on it is the one in that message, or none."""
        sent, aired, answer = self._sent, self._aired, None
        if serial is not None and sent and sent[0].serial <= serial:
            while len(sent) > 1 and sent[1].serial <= serial:
                sent.popleft()
            answer = sent[0]
        if not aired or (seq >= aired[-1][0] and answer is not aired[-1][1]):
            aired.append((seq, answer))

    def at(self, seq: int) -> Answer | None:
        """None if it was off the air, or that is not known. Earlier broadcasts are forgotten."""
        aired = self._aired
        while len(aired) > 1 and aired[1][0] <= seq:
            aired.popleft()
        return aired[0][1] if aired and aired[0][0] <= seq else None

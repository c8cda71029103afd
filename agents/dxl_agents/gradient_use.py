"""An agent finds out whether its learner goes round the error that is put on its gradient."""

from typing import Any

import numpy as np

from dxl.learners import Observation
from dxl.matrices import Matrix


class WatchedObservation(Observation):
    """This observation adds the name of each field that is read to the set `read`."""

    read: set[str] | None = None

    def __getattribute__(self, name: str) -> Any:
        if (read := super().__getattribute__("read")) is not None:
            read.add(name)
        return super().__getattribute__(name)


class GradientUse:
    """This watches a learner's observations until the learner has read a gradient.

    The gradient `is_bypassed` if the learner has adapted to pilots or broadcasts without it.
    """

    def __init__(self) -> None:
        self._read: set[str] = set()
        self._has_moved = False

    @property
    def is_bypassed(self) -> bool:
        has_feedback = not self._read.isdisjoint(("pilots", "precision"))
        return self._has_moved and has_feedback and "gradient" not in self._read

    def watched(self, observation: Observation) -> Observation:
        """Return the same observation, in the form in which to give it to the learner."""
        if "gradient" in self._read:
            return observation
        values = {name: getattr(observation, name) for name in Observation.__dataclass_fields__}
        watched = WatchedObservation(**values)
        watched.read = self._read
        return watched

    def note_answer(self, answer: Matrix, transmitted: Matrix) -> None:
        """Note whether the learner has adapted, by answering another X than was transmitted."""
        if not (self._has_moved or "gradient" in self._read):
            self._has_moved = not np.allclose(answer, transmitted, rtol=0, atol=1e-9)

"""The CPU time that learners spend in `update`, apart from all that the testbed does around it."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dxl.learners import Learner, Observation
from dxl.matrices import Matrix
from dxl_agents.learner_spec import LearnerSpec


@dataclass(slots=True)
class Stopwatch:
    """The `calls` of all the learners that it times, and the `cpu_ns` that they took together."""

    calls: int = 0
    cpu_ns: int = 0

    def timing(self, spec: LearnerSpec) -> LearnerSpec:
        """Return the same learner, under this stopwatch."""
        return _TimedSpec(spec.choice, spec.factory, spec.origin, spec.code, self)


@dataclass(frozen=True)
class _TimedSpec(LearnerSpec):
    """This is a learner's spec that builds it under a stopwatch."""

    stopwatch: Stopwatch = field(default_factory=Stopwatch)

    def build(self, shape: tuple[int, ...], parameters: Mapping[str, Any]) -> Learner:
        learner = super().build(shape, parameters)
        named = type(type(learner).__name__, (_TimedLearner,), {})  # errors name a learner's class
        timed: Learner = named(learner, self.stopwatch)
        return timed


class _TimedLearner:
    """This wraps a learner, and adds the CPU time of each `update` to a stopwatch."""

    def __init__(self, learner: Learner, stopwatch: Stopwatch) -> None:
        self._learner, self._stopwatch = learner, stopwatch

    def update(self, observation: Observation) -> Matrix:
        start = time.process_time_ns()
        answer = self._learner.update(observation)
        self._stopwatch.cpu_ns += time.process_time_ns() - start
        self._stopwatch.calls += 1
        return answer

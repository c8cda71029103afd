"""Which broadcasts are probed: measured against the optimum, whether or not the trace has them.

On a still channel every broadcast is. On any other a probe costs too much for that, so it is each
of the first 64 after an event, and from then on one at intervals of a 32nd of the time since. An
event is the start, a change in who is there, or a change in a fault.

With several receivers each probe is a search, so there are a quarter as many.

This schedule is part of a stored run's format, since its shortfall is summed over the probes.
"""

from dataclasses import dataclass
from enum import Enum, auto

from dxl_testbed.scenario import Experiment

_PROBES_PER_AGE, _SEARCHES_PER_AGE = 32, 8


class ChannelKind(Enum):
    """This says how a channel changes.

    That decides what a probe costs.
    """

    STILL = auto()
    MOVING = auto()  # each instant has an optimum of its own
    ERGODIC = auto()  # each value is a mean over thousands of draws

    @classmethod
    def of(cls, experiment: Experiment) -> "ChannelKind":
        if experiment.moves:
            return cls.MOVING
        return cls.ERGODIC if experiment.model.ergodic else cls.STILL


@dataclass(slots=True)
class ProbeSchedule:
    """The broadcast of the last `event`, and the last that was `probed`."""

    event: int = 0
    probed: int = -1

    def is_due(self, seq: int, *, is_search: bool) -> bool:
        """Say whether to probe this broadcast, on a channel that is not still."""
        per_age = _SEARCHES_PER_AGE if is_search else _PROBES_PER_AGE
        return seq - self.probed >= (self.probed - self.event) // per_age

"""What has happened in one slot. It goes on from one holder to the next."""

from dataclasses import dataclass, field
from typing import NamedTuple

_MAX_STAYS = 1000  # past that, only the newest is added
_MAX_LEARNERS = 8
_JUST_BEFORE_NS = 1000


@dataclass(slots=True)
class Stay:
    """A span of run time for which a slot had an agent."""

    start: int
    stop: int | None = None

    def to_the_broadcast(self, period_ns: int) -> tuple[int, int | None]:
        """Return the stay widened to whole broadcast periods, in nanoseconds.

        It runs from the broadcast before its start to the first that is without it.
        """
        start = self.start // period_ns * period_ns
        return start, None if self.stop is None else -(-self.stop // period_ns) * period_ns


class Stays(list[Stay]):
    """A slot's stays, from which a live run's scenario gets its `[[presence]]`.

    A broadcast that is late shows what has happened since it was `due`, so a change in that time
    is dated to before it.
    """

    def begin(self, run_time: int, due: int) -> None:
        if self and self[-1].stop is None:
            return
        del self[_MAX_STAYS:]
        self.append(Stay(run_time if run_time < due else max(due - _JUST_BEFORE_NS, 0)))

    def end(self, run_time: int, due: int) -> None:
        if self and self[-1].stop is None:
            self[-1].stop = min(run_time, due)


@dataclass(slots=True)
class Ages:
    """This tracks how old the broadcasts behind a slot's updates were when those arrived."""

    last_ns: int | None = None
    _total_ns: int = 0
    _count: int = 0

    def add(self, age_ns: int) -> None:
        self.last_ns = age_ns
        self._total_ns += age_ns
        self._count += 1

    @property
    def mean_s(self) -> float | None:
        return self._total_ns / self._count / 1e9 if self._count else None


class LearnerInUse(NamedTuple):
    """The learner that an agent runs, with the `origin` and the parameters that its join gave."""

    name: str
    origin: str = ""
    takes: tuple[str, ...] = ()

    def is_same_code_as(self, other: "LearnerInUse | None") -> bool:
        return other is not None and (self.name, self.origin) == (other.name, other.origin)


@dataclass(slots=True)
class History:
    """A history is one slot's record for the summary.

    The first five fields describe its newest agent.

    Attributes:
        score_source: Where that agent's score came from: `fresh`, `resumed` or `foreign`.
        learners: Those that have made updates in the slot.
        starts: How many processes have started in it.
    """

    pid: int | None = None
    host: str | None = None
    learner: LearnerInUse | None = None
    score_source: str = "fresh"
    bypasses_gradient: bool = False
    learners: list[LearnerInUse] = field(default_factory=list)
    starts: int = 0
    updates: int = 0
    dropped: int = 0
    leases_lost: int = 0
    ages: Ages = field(default_factory=Ages)
    stays: Stays = field(default_factory=Stays)

    def count_updates(self, count: int) -> None:
        self.updates += count
        if self.learner and self.learner not in self.learners:
            self.learners = [*self.learners, self.learner][-_MAX_LEARNERS:]

    def forget_unused_learner(self) -> None:
        self.learner = self.learners[-1] if self.learners else None

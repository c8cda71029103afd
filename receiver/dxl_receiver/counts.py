"""What the receiver counts as it goes, and the status that it makes of that."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from dxl_receiver import status
from dxl_receiver.slots import Slot
from dxl_receiver.status import AgentStatus, Durations, FaultStatus, Status, in_seconds

_BINS_PER_OCTAVE = 32


class Histogram:
    """This keeps durations in bounded memory. Mean and maximum are exact, quantiles within 2.2%."""

    def __init__(self) -> None:
        self._bins: defaultdict[int, int] = defaultdict(int)
        self._total = self._largest = 0

    def add(self, duration_ns: int, times: int = 1) -> None:
        self._bins[int(_BINS_PER_OCTAVE * math.log2(1 + duration_ns))] += times
        self._total += times * duration_ns
        if duration_ns > self._largest:
            self._largest = duration_ns

    def summary(self) -> Durations | None:
        count = sum(self._bins.values())
        if not count:
            return None
        median, p99 = self._quantile(0.5 * count), self._quantile(0.99 * count)
        mean = self._total / count / 1e9
        return Durations(mean=mean, median=median, p99=p99, max=self._largest / 1e9)

    def _quantile(self, rank: float) -> float:
        for index in sorted(self._bins):
            rank -= self._bins[index]
            if rank <= 0:
                break
        return min(2.0 ** ((index + 1) / _BINS_PER_OCTAVE) - 1 if index else 0, self._largest) / 1e9


@dataclass(slots=True)
class Counts:
    """The receiver's totals over the run. `missed` counts the broadcasts that it left out."""

    port: int | None = None
    errors: list[str] = field(default_factory=list)
    broadcasts: int = 0
    missed: int = 0
    updates: int = 0
    sent: int = 0
    received: int = 0
    bytes_sent: int = 0
    bytes_received: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    lateness: Histogram = field(default_factory=Histogram)
    age: Histogram = field(default_factory=Histogram)


def make_status(
    run_time: int,
    counts: Counts,
    slots: list[Slot],
    faults: list[FaultStatus],
    outages: list[status.Outage],
    overflow: int,
) -> Status:
    """Gather the receiver's counts and slots into a `Status`, with its times in seconds."""
    return Status(
        time=run_time / 1e9,
        broadcasts=counts.broadcasts,
        broadcasts_missed=counts.missed,
        broadcast_lateness=counts.lateness.summary(),
        broadcast_age=counts.age.summary(),
        messages=status.Messages(
            sent=counts.sent,
            received=counts.received,
            dropped=dict(sorted(counts.dropped.items())),
            dropped_by_agents=sum(slot.history.dropped for slot in slots),
            lost_to_overflow=overflow,
        ),
        bytes=status.Traffic(sent=counts.bytes_sent, received=counts.bytes_received),
        agents=list(map(_agent_status, slots)),
        faults=faults,
        outages=outages,
        errors=list(counts.errors),
        port=counts.port,
    )


def _agent_status(slot: Slot) -> AgentStatus:
    history, learner = slot.history, slot.history.learner
    return AgentStatus(
        slot=slot.number,
        pid=history.pid,
        host=history.host,
        learner=learner.name if learner else None,
        updates=history.updates,
        restarts=max(0, history.starts - 1),
        on_air=slot.on_air,
        leases_lost=history.leases_lost,
        dropped=history.dropped,
        broadcast_age=in_seconds(history.ages.last_ns),
        mean_broadcast_age=history.ages.mean_s,
        joined=history.stays[-1].start / 1e9 if history.stays else None,
        score=history.score_source,
        bypasses_gradient=history.bypasses_gradient,
        origin=learner.origin if learner else "",
        takes=learner.takes if learner else (),
        other_learners=[
            each.name for each in history.learners if not each.is_same_code_as(learner)
        ],
    )

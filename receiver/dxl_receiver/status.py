"""What the receiver tells its observers: a sample at each broadcast, and now and then a status.

A status is stored in recordings and shown in summary.json, where its times are in seconds. A field
that is added needs a default, which older runs take.
"""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from dxl.matrices import Matrix
from dxl_protocol.wire.faults import TIMES, Fault


@dataclass(frozen=True, slots=True)
class Sample:
    """Broadcast `seq`: what reached the medium since the last, in order, and the `value` it gave.

    A change is a slot and its covariance, or None when it is off the air. A slot belongs to the
    network from its first change, until it is among those that `left` on purpose. `updates` counts
    those of all agents so far, and is not recorded.
    """

    seq: int
    value: float
    changes: list[tuple[int, Matrix | None]]
    left: tuple[int, ...] = ()
    updates: int = 0


class Report(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    def plain(self) -> dict[str, Any]:
        """For JSON and msgpack. What was never set, or never stored, is left out."""
        return self.model_dump(exclude_unset=True)


def _write_fault(fault: Fault) -> dict[str, Any]:
    values = fault.by_key() | {"agents": fault.agents and list(fault.agents)}
    return {key: in_seconds(value) if key in TIMES else value for key, value in values.items()}


def _read_fault(given: Fault | dict[str, Any]) -> Fault:
    if isinstance(given, Fault):
        return given
    times = {key: round(given[key] * 1e9) for key in TIMES if given.get(key) is not None}
    return Fault.from_keys(given | times | {"agents": given["agents"] and tuple(given["agents"])})


class AgentStatus(Report):
    """`origin` and `takes` are as in `Join`. `other_learners` made updates in the slot before."""

    slot: int
    pid: int | None
    host: str | None
    learner: str | None
    updates: int
    restarts: int
    on_air: bool
    leases_lost: int
    dropped: int
    broadcast_age: float | None
    mean_broadcast_age: float | None = None
    joined: float | None = None
    score: str = "fresh"
    origin: str = ""
    takes: tuple[str, ...] = ()
    other_learners: list[str] = []
    bypasses_gradient: bool = False


class Observed(Report):
    """Past `injected`, only what applies to the kind is set. None: there was nothing to measure."""

    start: float | None
    stop: float | None
    settled: float | None
    injected: int
    messages: int | None = None
    probability: float | None = None
    burst: float | None = None
    delay: float | None = None
    min_delay: float | None = None
    max_delay: float | None = None
    std_delay: float | None = None
    held: int | None = None
    bandwidth: float | None = None
    lost: int | None = None
    rate: float | None = None
    duration: float | None = None
    updates: int | None = None


class FaultStatus(Report):
    number: int
    kind: str
    state: str
    by_operator: bool
    asked: Annotated[Fault, PlainValidator(_read_fault), PlainSerializer(_write_fault)]
    observed: Observed
    within_lease: bool = False


class Outage(Report):
    """Of `agents`, `silence`, `restart` or `deafness` to a `port`; of the receiver, a `stall`."""

    kind: str
    agents: list[int]
    start: float
    stop: float | None
    port: int | None = None


class Durations(Report):
    mean: float
    median: float
    p99: float
    max: float


class Traffic(Report):
    sent: int
    received: int


class Messages(Traffic):
    dropped: dict[str, int]
    dropped_by_agents: int
    lost_to_overflow: int


class Status(Report):
    time: float
    broadcasts: int
    broadcasts_missed: int
    broadcast_lateness: Durations | None
    broadcast_age: Durations | None
    messages: Messages
    bytes: Traffic
    agents: list[AgentStatus]
    faults: list[FaultStatus]
    outages: list[Outage] = []
    errors: list[str] = []
    port: int | None = None


def in_seconds(time_ns: int | None) -> float | None:
    return None if time_ns is None else time_ns / 1e9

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
    """The record of broadcast `seq`: what reached the medium before it, and the `value` it gave.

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
    """An immutable record that is stored as JSON or msgpack."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    def plain(self) -> dict[str, Any]:
        """Return the fields as plain data. What was never set, or never stored, is left out."""
        return self.model_dump(exclude_unset=True)


def _write_fault(fault: Fault) -> dict[str, Any]:
    values = fault.by_key()
    values |= {key: list(value) for key, value in values.items() if isinstance(value, tuple)}
    return {key: in_seconds(value) if key in TIMES else value for key, value in values.items()}


def _read_fault(given: Fault | dict[str, Any]) -> Fault:
    if isinstance(given, Fault):
        return given
    times = {key: round(given[key] * 1e9) for key in TIMES if given.get(key) is not None}
    lists = {key: tuple(value) for key, value in given.items() if isinstance(value, list)}
    return Fault.from_keys(given | times | lists)


class AgentStatus(Report):
    """This is the state of one slot and its agent. docs/runs.md has its keys.

    `score` says where the agent's score came from. `origin` and `takes` are as in `Join`, and
    `other_learners` have made updates in the slot before.
    """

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
    """This is what a fault was seen to do.

    After `injected`, only what applies to its kind is set. None means that there was nothing to
    measure.
    """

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
    """This is the state of one fault, as it was `asked` for and as it was `observed`."""

    number: int
    kind: str
    state: str
    by_operator: bool
    asked: Annotated[Fault, PlainValidator(_read_fault), PlainSerializer(_write_fault)]
    observed: Observed
    within_lease: bool = False


class Outage(Report):
    """An outage is something that went wrong with no fault to explain it.

    Its `kind` is the `silence`, `restart` or `deafness` of agents, or a `stall` of the receiver.
    """

    kind: str
    agents: list[int]
    start: float
    stop: float | None
    port: int | None = None


class Durations(Report):
    """The distribution of some durations, in seconds."""

    mean: float
    median: float
    p99: float
    max: float


class HostStatus(Report):
    """This is a host of `--hosts`, with the `route` that its traffic takes: `tunnel` or `direct`.

    `losses` counts how often its login was lost in this run.
    """

    name: str
    slots: list[int]
    route: str
    round_trip: Durations | None
    version: str | None
    losses: int


class PriceStatus(Report):
    """This is what one receiver holds of the others' prices.

    It has `prices_held` of them now, and `price_age` is the oldest one's. The others are over the
    run: the mean age of those that it passed on, and the share that it lacked.
    """

    prices_held: int
    price_age: float | None
    mean_price_age: float | None
    prices_missing: float


class BackhaulStatus(Report):
    """This has the backhaul's traffic, and the ages of all prices that were passed on to agents."""

    messages: int
    delivered: int
    bytes: int
    price_age: Durations | None
    prices_missing: float
    receivers: list[PriceStatus]


class Traffic(Report):
    """This says how much the receiver has sent and received."""

    sent: int
    received: int


class Messages(Traffic):
    """The receiver's counts of messages, with those `dropped` by their reason."""

    dropped: dict[str, int]
    dropped_by_agents: int
    lost_to_overflow: int


class Status(Report):
    """This is all that the receiver knows of its run at a `time`, in seconds."""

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
    hosts: list[HostStatus] = []
    backhaul: BackhaulStatus | None = None


def in_seconds(time_ns: int | None) -> float | None:
    return None if time_ns is None else time_ns / 1e9

"""The content of summary.json. docs/runs.md and docs/metrics.md explain its keys."""

from typing import Any, Literal, Self

from pydantic import Field

from dxl_receiver.status import (
    AgentStatus,
    BackhaulStatus,
    Durations,
    FaultStatus,
    HostStatus,
    Messages,
    Outage,
    Report,
    Traffic,
)
from dxl_testbed.inputs.values import RATE

FORMAT = 1

WhyNoTime = Literal[
    "never reached",
    "too little of the run left",
    "held by a fault",
    "not over",
    "struck nobody",
    "no level before",
]
"""Why a run has no time to converge, or a fault no time to recover."""


class FaultSummary(FaultStatus):
    """A fault's status with its figures, which docs/metrics.md defines."""

    time_to_recover: float | None
    recovery_resolution: float | None = None
    share_before: float | None = None
    why_no_recovery: WhyNoTime | None = None
    held_by: list[int] = Field([])
    shortfall: float | None = None
    overlaps: list[int] = Field([])


class AgentSummary(AgentStatus):
    """An agent's status with its rates, at the last broadcast and over the second half."""

    decoded_rate: float | None = None
    mean_decoded_rate: float | None = None
    decoded_throughput: float | None = None
    mean_decoded_throughput: float | None = None
    rate: float | None = None
    snr_db: float | None = None
    position_m: list[float] | None = None
    in_network: bool | None = None
    receiver: int = 0
    weight: float = 1.0
    power_used: float | None = None
    # The warnings say what users need of these.
    origin: str = Field("", exclude=True)
    takes: tuple[str, ...] = Field((), exclude=True)
    other_learners: list[str] = Field([], exclude=True)
    bypasses_gradient: bool = Field(False, exclude=True)


class ReceiverSummary(Report):
    """A receiver's `agents` are the slots that it decodes. `sum_rate` is theirs at the end."""

    receiver: int
    agents: list[int]
    sum_rate: float


class Summary(Report):
    """A run's results. In the file, each of the `metrics` that it has is a key of its own."""

    format: int
    mode: str
    ended: str
    started: str | None
    duration: float
    broadcasts: int
    subcarriers: int = 1
    bandwidth_mhz: float | None = None
    sites_m: list[list[float]] | None = None
    objective: str = "sum_rate"
    value_unit: str = RATE
    certified: bool = True
    metrics: dict[str, Any]
    why_no_convergence: WhyNoTime | None = None
    resolution: dict[str, float | None] = {}  # noqa: RUF012
    capacity_gap: float
    optimum_gap: float | None = None
    ergodic_draws: int | None
    resumed: bool = False
    errors: list[str] = []  # noqa: RUF012
    warnings: list[str]
    broadcasts_missed: int
    broadcast_lateness: Durations | None
    broadcast_age: Durations | None
    messages: Messages
    bytes: Traffic
    faults: list[FaultSummary]
    outages: list[Outage] = []  # noqa: RUF012
    hosts: list[HostStatus] = []  # noqa: RUF012
    receivers: list[ReceiverSummary] = []  # noqa: RUF012
    backhaul: BackhaulStatus | None = None
    agents: list[AgentSummary]
    versions: dict[str, str]

    @classmethod
    def read(cls, content: dict[str, Any]) -> Self:
        metrics = {key: value for key, value in content.items() if key not in cls.model_fields}
        return cls.model_validate(content | {"metrics": metrics})

    def plain(self) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in super().plain().items():
            content |= value if key == "metrics" else {key: value}
        return content

    @property
    def updates(self) -> int:
        return sum(agent.updates for agent in self.agents)

    @property
    def mean_age(self) -> float | None:
        return None if self.broadcast_age is None else self.broadcast_age.mean

"""Every scenario key, with its default and its limits. Times are in nanoseconds.

A default of `DERIVED` is worked out from other keys, in `resolution`. Channel models declare their
own keys, and `Fault` its settings.
"""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import ConfigDict, create_model, model_validator

from dxl.weighted import MAX_WEIGHT, MIN_WEIGHT
from dxl_protocol.packets import MAX_RECEIVERS
from dxl_protocol.wire.faults import KINDS, SETTINGS, TIMES
from dxl_protocol.wire.messages import CLOCKS, MAX_TRANSMIT_ANTENNAS, MIN_PERIOD_NS
from dxl_testbed.channelmodels import MODELS
from dxl_testbed.channelmodels.cell import CellTable
from dxl_testbed.inputs import link_budget as budget
from dxl_testbed.inputs.limits import MAX_AGENTS, MAX_RECEIVE_ANTENNAS
from dxl_testbed.inputs.values import (
    BIT_RATES,
    MS,
    Choice,
    Kind,
    Label,
    PerAgent,
    Real,
    Slots,
    Table,
    Text,
    Time,
    Whole,
    shown,
)

FORMAT = 1
DERIVED = 0
TIMED_CLOCKS = ("poisson", "periodic")

_PERIOD = Time(MIN_PERIOD_NS, 3_600_000 * MS)


class _Format(Kind):
    """This kind is a scenario's format number, which must be the one that this release reads."""

    def read(self, value: object) -> int:
        if value != FORMAT:
            raise ValueError(f"this release reads format {FORMAT}, not {shown(value)}: upgrade it")
        return FORMAT


class _Antennas(PerAgent):
    """This kind is the agents' numbers of antennas, or a range to draw from for each slot."""

    def read(self, value: object) -> Any:
        if not isinstance(value, dict):
            return super().read(value)
        if set(value) != {"min", "max"}:
            raise ValueError("a range takes exactly min and max, as in { min = 2, max = 6 }")
        low, high = self.each.read(value["min"]), self.each.read(value["max"])
        if low > high:
            raise ValueError(f"min ({low}) is above max ({high})")
        return range(low, high + 1)

    def write(self, value: Any) -> Any:
        is_range = isinstance(value, range)
        return {"min": value[0], "max": value[-1]} if is_range else super().write(value)


class ReceiverTable(Table):
    """These are the keys of `[receiver]`: how many there are, their antennas, timing and noise."""

    count: Annotated[int, Whole(1, MAX_RECEIVERS), Label("Receivers C")] = 1
    cooperation: Annotated[str, Choice("prices", "none"), Label("Cooperation")] = "prices"
    antennas: Annotated[int, Whole(1, MAX_RECEIVE_ANTENNAS), Label("Receive antennas N")] = 5
    period: Annotated[int, _PERIOD, Label("Broadcast period")] = 10 * MS
    join_timeout: Annotated[int, Time(), Label("Wait for agents")] = 60_000 * MS
    bandwidth_mhz: Annotated[float | None, budget.BANDWIDTH_MHZ, Label("Bandwidth", "MHz")] = None
    noise_figure_db: Annotated[float, budget.NOISE_FIGURE_DB, Label("Noise figure", "dB")] = (
        budget.DEFAULT_NOISE_FIGURE_DB
    )


class AgentsTable(Table):
    """These are the keys of `[agents]`: their number, antennas, powers, weights and timing."""

    count: Annotated[int, Whole(1, MAX_AGENTS), Label("Users K")] = 25
    present: Annotated[int | None, Whole(1, MAX_AGENTS), Label("Users present")] = None
    antennas: Annotated[
        Any, _Antennas(Whole(1, MAX_TRANSMIT_ANTENNAS)), Label("Transmit antennas M")
    ] = range(2, 7)
    power_db: Annotated[Any, PerAgent(budget.POWER_DB), Label("Power over noise", "dB")] = 0.0
    power_dbm: Annotated[Any, PerAgent(budget.POWER_DBM), Label("Transmit power", "dBm")] = None
    weight: Annotated[Any, PerAgent(Real(MIN_WEIGHT, MAX_WEIGHT)), Label("Weight")] = 1.0
    receiver: Annotated[Any, PerAgent(Whole(0, MAX_RECEIVERS - 1)), Label("Receiver")] = None
    clock: Annotated[str, Choice(*CLOCKS), Label("Clock")] = "poisson"
    period: Annotated[Any, PerAgent(_PERIOD), Label("Update period")] = 20 * MS
    heartbeat: Annotated[int, Time(MS, 60_000 * MS), Label("Heartbeat")] = DERIVED
    lease: Annotated[int, Time(MS), Label("Lease")] = DERIVED
    max_age: Annotated[int, Time(MIN_PERIOD_NS), Label("Oldest usable broadcast")] = DERIVED


class EnergyTable(Table):
    """These are the keys of `[energy]`: what an agent draws, besides the power that it sends."""

    circuit_dbm: Annotated[Any, PerAgent(budget.POWER_DBM), Label("Circuit power", "dBm")] = 20.0
    circuit_db: Annotated[
        Any, PerAgent(Real(-200, 200, db=1)), Label("Circuit power over noise", "dB")
    ] = -10.0
    amplifier_efficiency: Annotated[
        float, Real(1e-6, 1, percent=0.01), Label("Amplifier efficiency")
    ] = 1.0


class LearnerTable(Table):
    """These are the keys of `[learner]`. Every key but `name` is a parameter of the learner."""

    model_config = ConfigDict(extra="allow")

    name: Annotated[Any, PerAgent(Text()), Label("Learner")] = ""


MOST_GRADIENT_ERROR = 100

PARAMETER_LABELS = {
    "step": Label("Step γ"),
    "tau": Label("Discount τ"),
    "decay": Label("Decay of the step"),
    "from_pilots": Label("Channel from pilots"),
}


class FeedbackTable(Table):
    """These are the keys of `[feedback]`: the errors in the precision, pilots and gradient."""

    signal_samples: Annotated[int | None, Whole(3, 100_000), Label("Signal samples")] = None
    pilots: Annotated[int, Whole(2, 1000), Label("Pilots S")] = 2
    pilot_error: Annotated[float, Real(0, 100, percent=0.01), Label("Pilot error")] = 0.0
    gradient_error: Annotated[
        float, Real(0, MOST_GRADIENT_ERROR, percent=0.01), Label("Gradient error η")
    ] = 0.0
    gradient_error_of: Annotated[str, Choice("matrix", "entry"), Label("Measure of η")] = "matrix"

    def eta(self, size: int) -> float:
        """Return the whole error's rms norm over ‖V‖, for an agent with so many antennas."""
        return self.gradient_error * (size if self.gradient_error_of == "entry" else 1)


class RecordingTable(Table):
    """These are the keys of `[recording]`: how dense the trace is, and the cap on disk."""

    trace_every: Annotated[int, Whole(1, 10**9), Label("Broadcasts per row")] = DERIVED
    max_mb: Annotated[
        float | None, Real(0.1, 1e7, mb=1, gb=1000), Label("Size of the recording", "MB")
    ] = None


class _Channel(Table):
    """This is the base of `[channel]`, to which every model's own keys are added."""

    model: Annotated[str, Choice(*MODELS), Label("Channel model")] = "static"


class SpanTable(Table):
    """These keys name some agents and a span of time, in `[[presence]]` and `[[faults]]`."""

    agents: Annotated[Any, Slots(), Label("Agents affected")] = None
    start: Annotated[int, Time(), Label("Start")] = 0
    stop: Annotated[int | None, Time(forever=True), Label("End")] = None


class _Fault(SpanTable):
    """This is the base of `[[faults]]`, to which every setting of a fault is added."""

    kind: Annotated[str, Choice(*KINDS), Label("Fault")]
    receivers: Annotated[Any, Slots(), Label("Receivers affected")] = None

    @model_validator(mode="before")
    @classmethod
    def _with_kind(cls, given: Any) -> Any:
        """Add the kind where it is left out and only one has its main setting among the keys."""
        if not isinstance(given, dict):
            return given
        meant = [kind for kind, keys in KINDS.items() if set(keys[:1]) & (given.keys() - {"link"})]
        return {"kind": meant[0]} | given if len(meant) == 1 else given


def _fault_key(key: str) -> Any:
    default, wire, words = SETTINGS[key]
    kind: Kind
    if isinstance(default, str):
        kind = Choice(*wire.limits)
    elif isinstance(default, int):
        kind = (Time if key in TIMES else Whole)(*wire.limits)
    else:
        units = {"probability": {"percent": 0.01}, "bandwidth": BIT_RATES}.get(key, {})
        kind = Real(*wire.limits, **units)
    return Annotated[Any, kind, Label(words.label, "bit/s" * (key == "bandwidth"))], default


if TYPE_CHECKING:
    ChannelTable = _Channel
    FaultTable = _Fault
else:
    _fields = (field for model in MODELS.values() for field in model.Keys.model_fields.items())
    ChannelTable = create_model("Channel", __base__=_Channel, **{k: (Any, f) for k, f in _fields})
    FaultTable = create_model("Fault", __base__=_Fault, **{k: _fault_key(k) for k in SETTINGS})


class Scenario(Table):
    """A scenario describes one run, with a field for each top-level key or table of its file."""

    format: Annotated[int, _Format(), Label("Format")] = FORMAT
    seed: Annotated[int, Whole(0, 2**63 - 1), Label("Seed")] = 1
    duration: Annotated[int | None, Time(1, forever=True), Label("Duration")] = 5000 * MS
    receiver: ReceiverTable = ReceiverTable.model_construct()
    agents: AgentsTable = AgentsTable.model_construct()
    learner: LearnerTable = LearnerTable.model_construct()
    channel: ChannelTable = ChannelTable.model_construct()
    cell: CellTable | None = None
    energy: EnergyTable | None = None
    feedback: FeedbackTable = FeedbackTable.model_construct()
    recording: RecordingTable = RecordingTable.model_construct()
    presence: list[SpanTable] = []  # noqa: RUF012
    faults: list[FaultTable] = []  # noqa: RUF012


TABLES: dict[str, type[Table]] = {
    **{name: type(each) for name, each in Scenario.model_construct() if isinstance(each, Table)},
    "cell": CellTable,
    "energy": EnergyTable,
    "presence": SpanTable,
    "faults": FaultTable,
}

KEYS = [
    key
    for name in Scenario.model_fields
    for key in (name, *(f"{name}.{key}" for key in TABLES.get(name, Table).model_fields))
]
"""Every key and table, by its dotted name."""

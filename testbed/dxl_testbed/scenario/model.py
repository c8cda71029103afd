"""Every scenario key, with its default and its limits. Times are in nanoseconds.

A default of `DERIVED` is worked out from other keys, in `resolution`. Channel models declare their
own keys, and `Fault` its settings.
"""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import ConfigDict, create_model

from dxl_protocol.wire.faults import KINDS, SETTINGS, TIMES
from dxl_protocol.wire.messages import CLOCKS, MAX_TRANSMIT_ANTENNAS, MIN_PERIOD_NS
from dxl_testbed import link_budget as budget
from dxl_testbed.channelmodels import MODELS
from dxl_testbed.channelmodels.cell import CellTable
from dxl_testbed.limits import MAX_AGENTS, MAX_RECEIVE_ANTENNAS
from dxl_testbed.values import (
    BIT_RATES,
    MS,
    Choice,
    Kind,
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
    def read(self, value: object) -> int:
        if value != FORMAT:
            raise ValueError(f"this release reads format {FORMAT}, not {shown(value)}: upgrade it")
        return FORMAT


class _Antennas(PerAgent):
    """Also a range, to draw from for each slot."""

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
    antennas: Annotated[int, Whole(1, MAX_RECEIVE_ANTENNAS)] = 5
    period: Annotated[int, _PERIOD] = 10 * MS
    join_timeout: Annotated[int, Time()] = 60_000 * MS
    bandwidth_mhz: Annotated[float | None, budget.BANDWIDTH_MHZ] = None
    noise_figure_db: Annotated[float, budget.NOISE_FIGURE_DB] = budget.DEFAULT_NOISE_FIGURE_DB


class AgentsTable(Table):
    count: Annotated[int, Whole(1, MAX_AGENTS)] = 25
    present: Annotated[int | None, Whole(1, MAX_AGENTS)] = None
    antennas: Annotated[Any, _Antennas(Whole(1, MAX_TRANSMIT_ANTENNAS))] = range(2, 7)
    power_db: Annotated[Any, PerAgent(budget.POWER_DB)] = 0.0
    power_dbm: Annotated[Any, PerAgent(budget.POWER_DBM)] = None
    clock: Annotated[str, Choice(*CLOCKS)] = "poisson"
    period: Annotated[Any, PerAgent(_PERIOD)] = 20 * MS
    heartbeat: Annotated[int, Time(MS, 60_000 * MS)] = DERIVED
    lease: Annotated[int, Time(MS)] = DERIVED
    max_age: Annotated[int, Time(MIN_PERIOD_NS)] = DERIVED


class LearnerTable(Table):
    """Every key but `name` is a parameter of the learner."""

    model_config = ConfigDict(extra="allow")

    name: Annotated[Any, PerAgent(Text())] = ""


class FeedbackTable(Table):
    signal_samples: Annotated[int | None, Whole(3, 100_000)] = None
    pilots: Annotated[int, Whole(2, 1000)] = 2
    pilot_error: Annotated[float, Real(0, 100, percent=0.01)] = 0.0
    gradient_error: Annotated[float, Real(0, 100, percent=0.01)] = 0.0
    gradient_error_of: Annotated[str, Choice("matrix", "entry")] = "matrix"

    def eta(self, size: int) -> float:
        """The whole error's rms norm over ‖V‖, for an agent with so many antennas."""
        return self.gradient_error * (size if self.gradient_error_of == "entry" else 1)


class RecordingTable(Table):
    trace_every: Annotated[int, Whole(1, 10**9)] = DERIVED
    max_mb: Annotated[float | None, Real(0.1, 1e7, mb=1, gb=1000)] = None


class _Channel(Table):
    model: Annotated[str, Choice(*MODELS)] = "static"


class SpanTable(Table):
    """Some agents, for some time."""

    agents: Annotated[Any, Slots()] = None
    start: Annotated[int, Time()] = 0
    stop: Annotated[int | None, Time(forever=True)] = None


class _Fault(SpanTable):
    kind: Annotated[str, Choice(*KINDS)]


def _fault_key(key: str) -> Any:
    default, limits = SETTINGS[key].default, SETTINGS[key].wire.limits
    if isinstance(default, str):
        return Annotated[str, Choice(*limits)], default
    if isinstance(default, int):
        return Annotated[Any, (Time if key in TIMES else Whole)(*limits)], default
    units = {"probability": {"percent": 0.01}, "bandwidth": BIT_RATES}.get(key, {})
    return Annotated[Any, Real(*limits, **units)], default


if TYPE_CHECKING:
    ChannelTable = _Channel
    FaultTable = _Fault
else:
    _fields = (field for model in MODELS.values() for field in model.Keys.model_fields.items())
    ChannelTable = create_model("Channel", __base__=_Channel, **{k: (Any, f) for k, f in _fields})
    FaultTable = create_model("Fault", __base__=_Fault, **{k: _fault_key(k) for k in SETTINGS})


class Scenario(Table):
    format: Annotated[int, _Format()] = FORMAT
    seed: Annotated[int, Whole(0, 2**63 - 1)] = 1
    duration: Annotated[int | None, Time(1, forever=True)] = 5000 * MS
    receiver: ReceiverTable = ReceiverTable.model_construct()
    agents: AgentsTable = AgentsTable.model_construct()
    learner: LearnerTable = LearnerTable.model_construct()
    channel: ChannelTable = ChannelTable.model_construct()
    cell: CellTable | None = None
    feedback: FeedbackTable = FeedbackTable.model_construct()
    recording: RecordingTable = RecordingTable.model_construct()
    presence: list[SpanTable] = []  # noqa: RUF012
    faults: list[FaultTable] = []  # noqa: RUF012


def _keys_under(name: str, default: object) -> list[str]:
    table = {"faults": FaultTable, "presence": SpanTable, "cell": CellTable}.get(
        name, type(default)
    )
    return [name, *(f"{name}.{key}" for key in getattr(table, "model_fields", ()))]


KEYS = [key for name, value in Scenario.model_construct() for key in _keys_under(name, value)]
"""Every key and table, by its dotted name."""

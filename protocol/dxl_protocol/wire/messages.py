"""These are all the messages. docs/wire.md gives the meaning of each field.

None is changed once made. Those with a matrix travel often, and are not frozen only because a
frozen class takes four times as long to build.
"""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, Any

from dxl_protocol.wire import fields
from dxl_protocol.wire.arrays import COVARIANCE, ESTIMATES, ROWS, SQUARE, Array
from dxl_protocol.wire.faults import Fault
from dxl_protocol.wire.fields import added, integer, number, octets, one_of, record, sequence, text

CLOCKS = ("poisson", "periodic", "broadcast", "turns")
OWN_LEARNER = "own"
"""This name stands for a learner in a user's file, whose name never travels."""

INSTALLED = "installed"
"""This is the origin of a learner from a package. That of one from a file is the file's digest."""

ON_AIR = "on_air"
"""This is the feature of sending `OnAir`, or of using it."""

OFFER = "offer"
"""This is the feature of running just the `OwnLearner` that a welcome names, or else stopping."""

MAX_TRANSMIT_ANTENNAS = 128
MAX_SUBCARRIERS = 4096
MAX_GRADIENT_ERROR = 1e3
MIN_PERIOD_NS = 100_000
TOKEN_BYTES = 44
MAX_PARAMETERS = 64
MAX_LINE, MAX_LINES = 500, 40

_RELEASED_AS = {"subcarriers": "wideband"}  # features that are not named after their setting

RunId = Annotated[bytes, octets(8)]
AgentId = Annotated[bytes, octets(16)]
Token = Annotated[bytes, octets(TOKEN_BYTES)]
Count = Annotated[int, integer()]
OptionalCount = Annotated[int | None, integer()]
Features = Annotated[tuple[str, ...], added(sequence(text(32)))]
"""Features are what the sender understands, of all that has been added to version 1."""
PowerUsed = Annotated[float, added(number(0, 1))]
"""This is the share of its power with which an agent sends the covariance of the same message."""
Period = Annotated[int, integer(MIN_PERIOD_NS)]

# From the receiver to agents.


@dataclass(slots=True, eq=False)
class Broadcast:
    """A broadcast gives every agent the precision P at instant `seq`: N × N, or F × N × N.

    `efficiency` is λ, in nats for each noise power. It is 0 where power costs nothing. `costs` has
    the other receivers' Λ one below the other, with zeros for any that this receiver lacks.
    """

    run: RunId
    seq: Count
    precision: Annotated[Array, SQUARE]  # agents trust their receiver
    efficiency: Annotated[float, added(number(0, 1e100))] = 0.0
    costs: Annotated[Array | None, ROWS] = None


@dataclass(slots=True)
class OnAir:
    """From broadcast `seq` on, the X in the agent's message (`life`, `serial`) is on the air.

    Without a `serial`, none is.
    """

    run: RunId
    seq: Count
    life: Count = 0
    serial: OptionalCount = None


@dataclass(frozen=True, slots=True)
class Prices:
    """These are what an agent needs to know of itself, to work out its price."""

    weight: Annotated[float, number(1e-30, 1e30)]
    amplifier_efficiency: Annotated[float, number(1e-30, 1)]


@dataclass(frozen=True, slots=True)
class Settings:
    """Settings are all that an agent is told about itself.

    A field with a default came later, and an agent that knows it says so by a feature.
    """

    antennas: Annotated[int, integer(1, MAX_TRANSMIT_ANTENNAS)]
    power: Annotated[float, number(0, 1e30)]
    clock: Annotated[str, one_of(*CLOCKS)]
    period_ns: Period
    broadcast_period_ns: Period
    heartbeat_ns: Period
    max_age_ns: Period
    learner: Annotated[str, text(100)]
    parameters: Annotated[dict[str, Any], fields.PARAMETERS]
    gradient_error: Annotated[float, number(0, MAX_GRADIENT_ERROR)]
    seed: Count
    subcarriers: Annotated[int, added(integer(1, MAX_SUBCARRIERS))] = 1
    prices: Annotated[Prices | None, added(record(Prices))] = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the agent's covariance is F × M × M, or M × M on a flat channel."""
        if self.subcarriers > 1:
            return self.subcarriers, self.antennas, self.antennas
        return self.antennas, self.antennas

    @classmethod
    def features(cls) -> dict[str, str]:
        """Return the feature of each later setting, by the setting's name."""
        later = (f.name for f in dataclasses.fields(cls) if f.default is not dataclasses.MISSING)
        return {name: _RELEASED_AS.get(name, name) for name in later}

    def needs(self) -> dict[str, str]:
        """Return the features of the later settings that are in use here, by setting."""
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        return {n: each for n, each in self.features().items() if getattr(self, n) != defaults[n]}


@dataclass(frozen=True, slots=True)
class OwnLearner:
    """This names a learner in a user's file by its class, and by that file's digest if known."""

    name: Annotated[str, text(100)]
    origin: Annotated[str, text(64)] = ""


@dataclass(frozen=True, slots=True)
class Welcome:
    """A welcome gives an agent its slot, the token that proves it, and its settings."""

    run: RunId
    slot: Count
    token: Token
    settings: Annotated[Settings, record(Settings)]
    revision: Count = 0
    clock_rate: Annotated[float, number(0.01, 100)] = 1.0
    fresh: Annotated[bool, added(fields.FLAG)] = False
    features: Features = ()
    own_learner: Annotated[OwnLearner | None, added(record(OwnLearner))] = None


@dataclass(slots=True, eq=False)
class Pilot:
    """A pilot holds estimates of one agent's channel: S × N × M, or S × F × N × M.

    They are good for broadcasts `seq` to `until`, or for ever if that is None. `cross` has the same
    for its channels to the other receivers, one below the other.
    """

    run: RunId
    seq: Count
    estimates: Annotated[Array, ESTIMATES]
    until: OptionalCount = None
    horizon_ns: Count = 0
    cross: Annotated[Array | None, ESTIMATES] = None


@dataclass(frozen=True, slots=True)
class Turn:
    """A turn lets an agent on the `turns` clock update once, on broadcast `seq` or a later one."""

    run: RunId
    seq: Count


@dataclass(frozen=True, slots=True)
class Ack:
    """An ack is the receiver's sign of life, and may bring the agent a new horizon."""

    run: RunId
    horizon_ns: OptionalCount = None


@dataclass(frozen=True, slots=True)
class Refusal:
    """A refusal turns down a join, a token or a request. Its `detail` is for the user."""

    reason: Annotated[str, text(32)]
    detail: Annotated[str, text(1000)] = ""
    retry_ns: OptionalCount = None


@dataclass(frozen=True, slots=True)
class End:
    """This message says that the run is over."""

    run: RunId


# From an agent to the receiver.


@dataclass(slots=True, eq=False)
class Join:
    """A join asks for a slot or, with a `token`, for the one that the agent had."""

    agent: AgentId
    token: Annotated[bytes | None, octets(TOKEN_BYTES)] = None
    covariance: Annotated[Array | None, COVARIANCE] = None
    life: Count = 0
    serial: Count = 0
    updates: Count = 0
    pid: OptionalCount = None
    host: Annotated[str, text(255)] = ""
    learner: Annotated[str | None, text(100)] = None
    slot: OptionalCount = None
    features: Features = ()
    origin: Annotated[str, added(text(64))] = ""
    takes: Annotated[tuple[str, ...], added(sequence(text(64)))] = ()
    power_used: PowerUsed = 1.0


@dataclass(slots=True, eq=False)
class Update:
    """An update carries an agent's X, M × M or F × M × M. Repeated, it is the heartbeat."""

    token: Token
    serial: Count
    covariance: Annotated[Array, SQUARE]  # the codec checks that it is one
    life: Count = 0
    updates: Count = 0
    basis: OptionalCount = None
    pilot: OptionalCount = None
    revision: Count = 0
    dropped: Count = 0
    heard: OptionalCount = None
    bypasses_gradient: Annotated[bool, added(fields.FLAG)] = False
    power_used: PowerUsed = 1.0


@dataclass(frozen=True, slots=True)
class Leave:
    """This message takes an agent off the air, and frees its slot at once."""

    token: Token


# Between a supervisor and the receiver.

AgentIds = Annotated[tuple[bytes, ...], sequence(octets(16))]


@dataclass(frozen=True, slots=True)
class Roster:
    """A roster lists a supervisor's agents by the state of their processes."""

    running: AgentIds = ()
    paused: AgentIds = ()
    down: AgentIds = ()


@dataclass(frozen=True, slots=True)
class Orders:
    """Orders name the agents that should now be stopped or dead, and those that are deaf."""

    pause: AgentIds = ()
    crash: AgentIds = ()
    deaf: Annotated[tuple[bytes, ...], added(sequence(octets(16)))] = ()


@dataclass(frozen=True, slots=True)
class Failure:
    """An agent has stopped. Its learner failed or, with `setup`, could not be found."""

    agent: AgentId
    lines: Annotated[tuple[str, ...], sequence(text(MAX_LINE))]
    setup: Annotated[bool, fields.FLAG] = False


# Between an operator and the receiver.


@dataclass(frozen=True, slots=True)
class FaultRequest:
    """This request starts a fault, whose times count from now; lifts some; or only lists them."""

    request: Annotated[bytes, octets(8)]
    start: Annotated[Fault | None, record(Fault)] = None
    lift: Annotated[tuple[int, ...], sequence(integer())] = ()
    features: Features = ()


@dataclass(frozen=True, slots=True)
class FaultEntry:
    """An entry is one fault in a report, with the number of times that it has acted."""

    number: Count
    fault: Annotated[Fault, record(Fault)]
    state: Annotated[str, one_of("scheduled", "active", "over")]
    injected: Count


@dataclass(frozen=True, slots=True)
class FaultReport:
    """This report answers a request with every fault, and the number of one that it `started`."""

    request: Annotated[bytes, octets(8)]
    faults: Annotated[tuple[FaultEntry, ...], sequence(record(FaultEntry))]
    started: OptionalCount = None
    lease_ns: OptionalCount = None
    has_backhaul: Annotated[bool, added(fields.FLAG)] = False


Message = (
    Broadcast
    | OnAir
    | Welcome
    | Pilot
    | Turn
    | Ack
    | Refusal
    | End
    | Join
    | Update
    | Leave
    | Roster
    | Orders
    | Failure
    | FaultRequest
    | FaultReport
)

"""A fault is declared here: its kind, whom it strikes, when, and how hard."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any, NamedTuple, get_args

from dxl_protocol.wire.fields import Field, WireError, added, integer, number, one_of, sequence

KINDS: dict[str, tuple[str, ...]] = {
    "delay": ("delay", "link", "jitter", "distribution"),
    "bandwidth": ("bandwidth", "link", "queue"),
    "loss": ("probability", "link", "burst"),
    "duplicate": ("probability", "link"),
    "reorder": ("probability", "link"),
    "corrupt": ("probability", "link"),
    "partition": ("link",),
    "pause": (),
    "crash": (),
    "skew": ("rate",),
}
"""Each kind of fault has these settings. The first must be given, unless it is `link`."""

BACKHAUL = "backhaul"
"""This is the link between receivers."""

MAX_FAULTS = 1000
MAX_DELAY_NS = 600 * 10**9

_DELAY = integer(0, MAX_DELAY_NS)


class Words(NamedTuple):
    """These words show a setting to people: a plot's label, a meaning, an example and a phrase."""

    label: str
    meaning: str
    example: str
    phrase: str = "{}"


@dataclass(frozen=True, slots=True)
class Fault:
    """A fault acts on the slots `agents`, or on all, from `start_ns` until just before `stop_ns`.

    One on the backhaul acts on no slot, but on all that its `receivers`, or all, send and are sent.

    A field with `Words` is a setting. Its scenario key, its flag and its place in the dashboard's
    form and in the summary all follow from it, under its name less `_ns`.
    """

    kind: Annotated[str, one_of(*KINDS)]
    agents: Annotated[tuple[int, ...] | None, sequence(integer())] = None
    start_ns: Annotated[int, integer()] = 0
    stop_ns: Annotated[int | None, integer()] = None
    link: Annotated[
        str, one_of("down", "up", "both", BACKHAUL), Words("Link", "Direction", "both", "({})")
    ] = "both"
    probability: Annotated[
        float, number(0, 1), Words("{fault} probability", "Share of messages", "0.3")
    ] = 0.0
    burst: Annotated[
        float, number(1, 1e6), Words("Burst length", "Losses in a row", "1", "in bursts of {}")
    ] = 1.0
    delay_ns: Annotated[int, _DELAY, Words("Delay", "Mean delay", "50 ms")] = 0
    jitter_ns: Annotated[
        int, _DELAY, Words("Jitter", "Mean of the delay's random part", "0 ms", "± {}")
    ] = 0
    rate: Annotated[
        float, number(0.01, 100), Words("Clock rate", "Speed of the clock", "2", "rate {}")
    ] = 1.0
    distribution: Annotated[
        str,
        added(one_of("uniform", "exponential", "pareto")),
        Words("Delay distribution", "Shape of the delay", "uniform"),
    ] = "uniform"
    bandwidth: Annotated[
        float, added(number(100, 1e12)), Words("Link rate", "Bit rate of a link", "100 kbit/s")
    ] = 1e12
    queue: Annotated[
        int,
        added(integer(1, 10_000)),
        Words("Queue length", "Messages that can wait", "16", "queue {}"),
    ] = 16
    receivers: Annotated[tuple[int, ...] | None, sequence(integer())] = None

    def __post_init__(self) -> None:
        if self.stop_ns is not None and self.stop_ns <= self.start_ns:
            raise WireError("malformed", "stop must come after start")
        # At least one message gets through between two bursts.
        if self.burst > 1 and self.burst / (self.burst + 1) < self.probability < 1:
            least = self.probability / (1 - self.probability)
            raise WireError(
                "malformed", f"losing {self.probability:g} of messages needs burst ≥ {least:.3g}"
            )

    @property
    def acts_on_messages(self) -> bool:
        return "link" in KINDS[self.kind]

    @property
    def is_on_backhaul(self) -> bool:
        return self.acts_on_messages and self.link == BACKHAUL

    @property
    def holds(self) -> bool:
        """A fault holds if no update of its agents can reach the receiver while it lasts."""
        return self.kind in ("crash", "pause", "partition") and not self.is_on_backhaul

    @property
    def is_for_good(self) -> bool:
        """A fault is for good if it is a crash from which its agents never return."""
        return self.kind == "crash" and self.stop_ns is None

    def slots_among(self, slots: set[int]) -> set[int]:
        """Return those of these slots that the fault is on."""
        if self.is_on_backhaul:
            return set()
        return slots if self.agents is None else slots.intersection(self.agents)

    def by_key(self) -> dict[str, Any]:
        """Return the values that apply to this kind of fault, under the scenario's keys."""
        whom = "receivers" if self.is_on_backhaul else "agents"
        keys = ("kind", whom, "start", "stop", *KINDS[self.kind])
        return {key: getattr(self, _attribute(key)) for key in keys}

    @classmethod
    def from_keys(cls, values: Mapping[str, Any]) -> "Fault":
        """Build a fault from values under the scenario's keys, as `by_key` gives them."""
        return cls(**{_attribute(key): value for key, value in values.items()})


class Setting(NamedTuple):
    """A setting is one adjustable field of `Fault`: its default, its check and its words."""

    default: Any
    wire: Field
    words: Words


TIMES = {field.name.removesuffix("_ns") for field in fields(Fault) if field.name.endswith("_ns")}
SETTINGS = {
    field.name.removesuffix("_ns"): Setting(field.default, *get_args(field.type)[1:])
    for field in fields(Fault)
    if isinstance(get_args(field.type)[-1], Words)
}


def _attribute(key: str) -> str:
    return f"{key}_ns" if key in TIMES else key

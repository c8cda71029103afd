"""What a receiver is asked to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from dxl_protocol.wire.faults import Fault
from dxl_protocol.wire.messages import OwnLearner, Settings

EXPERIMENT_BYTES = 4
"""The number of bytes at the start of a run's id that name its experiment. Tokens carry the id,
and so tell a later receiver where an agent's score is from."""


class Presence(NamedTuple):
    """This says that some slots have an agent from `start_ns` until `stop_ns`, or to the end."""

    slots: tuple[int, ...]
    start_ns: int = 0
    stop_ns: int | None = None


@dataclass(frozen=True, slots=True)
class Plan:
    """A plan describes one run, with the settings of its `slots`.

    The run starts once `present` of them are on the air. `duration_ns` is None for a run without
    end. With any `presence`, a slot is open only then. A `fresh` run lets no agent keep a score.
    `own_learners` has, by slot, the learners that are in users' files. `backhaul` is the number of
    receivers that exchange prices, or 0.
    """

    seed: int
    slots: tuple[Settings, ...]
    present: int
    period_ns: int
    duration_ns: int | None
    join_timeout_ns: int
    lease_ns: int
    faults: tuple[Fault, ...] = ()
    presence: tuple[Presence, ...] = ()
    fresh: bool = False
    own_learners: Mapping[int, OwnLearner] = field(default_factory=dict)
    backhaul: int = 0

"""The search for each fault's recovery, which decides its `time_to_recover`.

A recovery is the first probe after the fault has settled from which the value stays at its aim,
with all the fault's agents back. It rests on probes alone, and so depends neither on the run's
length nor on the trace. Times are broadcast numbers, unless they are said to be in seconds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dxl_protocol.wire.faults import Fault
from dxl_receiver.status import FaultStatus
from dxl_testbed.runs.measuring.evaluator import Instant
from dxl_testbed.runs.measuring.staying import REACHED, StayingRule, Stretch

_FEWEST_LEVEL_PROBES, _MOST_LEVEL_PROBES = 8, 24


class Level(NamedTuple):
    """The value of the agents on the air, with what even power and a planner would give them."""

    value: float
    uniform: float
    optimum: float


class Phase(NamedTuple):
    """A fault's `state`, and the time in seconds at which it settled, if it has."""

    state: str
    settled_s: float | None


@dataclass(slots=True)
class Recovery:
    """The search for one fault's recovery. It starts again whenever the fault ends or settles.

    Attributes:
        level: The mean level before the fault, if the recovery aims at that.
        state: The fault's phase, under the name that stored checkpoints have.
        since: The fault's end, or the start of a crash for good. The recovery is timed from it.
        probed: The last broadcast that was probed for it.
        stretch: The probes since the value last reached its aim.
        is_found: Whether the value has stayed there, so that the stretch begins at the recovery.
    """

    level: Level | None
    state: Phase = Phase("scheduled", None)  # noqa: RUF009
    since: int = 0
    probed: int = -1
    stretch: Stretch | None = None
    is_found: bool = False

    @property
    def is_open(self) -> bool:
        """Whether the fault has settled, and its recovery is still to be found."""
        return self.state.settled_s is not None and not self.is_found

    def probe(self, instant: Instant, settled_seq: int, *, is_held: bool) -> None:
        """Compare this broadcast's value with the aim, and begin, extend or end the stretch.

        While one of the fault's agents `is_held`, no value counts as being at the aim.
        """
        can_count = instant.agents_on_air and not is_held
        margin = instant.value - REACHED * self._reference(instant) if can_count else -math.inf
        if self.stretch is not None:
            self.stretch = self.stretch.extended(
                instant.seq, margin, on_average=self.level is not None
            )
        elif margin >= 0:
            before = min(max(self.probed, settled_seq), instant.seq - 1)
            self.stretch = Stretch(
                first=instant.seq,
                before=before,
                took=instant.seq - self.since,
                last=instant.seq,
                surplus=margin,
            )
        self.probed = instant.seq

    def judge(self, rule: StayingRule, *, is_cut_short: bool) -> None:
        self.is_found |= rule.has_stayed(self.stretch, is_cut_short=is_cut_short)

    def _reference(self, instant: Instant) -> float:
        """Return the value of which the aim is the share REACHED.

        That is the optimum, or the level before.
        """
        uniform, level = instant.uniform_value, self.level
        if level is None or level.optimum - level.uniform <= 1e-9 * level.optimum:
            return instant.optimum
        # The share of the gain over uniform varies far less than the share of the optimum.
        gained = (level.value - level.uniform) / (level.optimum - level.uniform)
        return uniform + gained * (instant.optimum - uniform)


@dataclass(slots=True)
class Recoveries:
    """The searches of all faults that have begun.

    Attributes:
        recoveries: Each fault's search, by its number.
        recent: Where recoveries aim at one, the level at each of the last probes.
        waits_for_agents: Whether held agents keep a probe from counting, as since release 1.3.
    """

    recoveries: dict[int, Recovery] = field(default_factory=dict)
    recent: list[Level] = field(default_factory=list)
    waits_for_agents: bool = True

    @property
    def are_open(self) -> bool:
        return any(each.is_open for each in self.recoveries.values())

    def follow(self, fault: FaultStatus, since: int) -> bool:
        """Start a fault's search anew if its phase has changed. Returns whether it has."""
        phase = Phase(fault.state, fault.observed.settled)
        former = self.recoveries.get(fault.number)
        if former is not None and former.state == phase:
            return False
        level = self._mean_level() if former is None else former.level
        self.recoveries[fault.number] = Recovery(level, phase, since)
        return True

    def note_level(
        self, instant: Instant, faults: Sequence[FaultStatus], *, is_still: bool
    ) -> None:
        """Keep this probe, unless held agents make it say nothing of the learner's own level.

        A still channel has no luck to average away, and older probes are of a learner still rising.
        """
        active = (each.asked for each in faults if each.state == "active")
        is_disturbed = any(each.holds and each.stop_ns is not None for each in active)
        if self.waits_for_agents and (is_disturbed or not instant.agents_on_air):
            return
        self.recent.append(Level(instant.value, instant.uniform_value, instant.optimum))
        del self.recent[: -(_FEWEST_LEVEL_PROBES if is_still else _MOST_LEVEL_PROBES)]

    def is_held(self, fault: Fault, faults: Sequence[FaultStatus], instant: Instant) -> bool:
        """Say whether an agent that this fault waits for is off the air, or held by another."""
        if fault.is_for_good or not self.waits_for_agents:
            return False
        agents = fault.slots_among(instant.members)
        holding = (each.asked for each in faults if each.state == "active" and each.asked.holds)
        return bool(agents & instant.off_air) or any(other.slots_among(agents) for other in holding)

    def _mean_level(self) -> Level | None:
        count = len(self.recent)
        if count < _FEWEST_LEVEL_PROBES:
            return None
        return Level(*(sum(column) / count for column in zip(*self.recent, strict=True)))

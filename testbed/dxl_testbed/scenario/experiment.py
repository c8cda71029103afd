"""A scenario with every value worked out, and the parts of a run that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from dxl.objective import Objective
from dxl.streams import stream
from dxl_agents.learner_spec import LearnerChoice
from dxl_protocol.wire.faults import Fault
from dxl_protocol.wire.messages import OwnLearner, Settings
from dxl_receiver.medium.emulated import EmulatedMedium
from dxl_receiver.plan import Plan, Presence
from dxl_testbed.channelmodels.model import ChannelModel, ChannelSpec
from dxl_testbed.inputs.values import Table
from dxl_testbed.scenario.goals import Goal
from dxl_testbed.scenario.model import Scenario
from dxl_testbed.scenario.powers import Links

if TYPE_CHECKING:
    from dxl_testbed.channelfiles import ChannelSet


@dataclass(frozen=True, slots=True)
class Experiment:
    """An experiment is a checked `scenario` with no value left to derive.

    Its keys in `unused` have no effect. `sizes`, `periods_ns` and `learners` have a value for each
    slot. `moves` says that the channel changes in a way that can be followed, `notes` what was
    read, and `warnings` what is odd.
    """

    scenario: Scenario
    unused: frozenset[str]
    model: type[ChannelModel]
    model_keys: Table
    file: "ChannelSet | None"
    moves: bool
    subcarriers: int
    sizes: tuple[int, ...]
    links: Links
    goal: Goal
    periods_ns: tuple[int, ...]
    learners: tuple[LearnerChoice, ...]
    presence: tuple[Presence, ...]
    faults: tuple[Fault, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def period_ns(self) -> int:
        """The time between broadcasts. `periods_ns` has those between each agent's updates."""
        return self.scenario.receiver.period

    @property
    def band(self) -> tuple[int, ...]:
        """The axis that subcarriers add to each matrix, if there are several."""
        return (self.subcarriers,) * (self.subcarriers > 1)

    @property
    def channel_paths(self) -> list[Path]:
        """The user's channel files, if the run has any."""
        paths = self.scenario.channel.model_dump().get("path") if self.file else []
        return [Path(paths)] if isinstance(paths, str) else list(map(Path, paths or ()))

    @property
    def attendance(self) -> tuple[Presence, ...]:
        """The agents that a simulation or `dxl run` starts, and when each is there."""
        present = self.scenario.agents.present or len(self.sizes)
        return self.presence or (Presence(tuple(range(present))),)

    @property
    def started_slots(self) -> list[int]:
        return sorted({slot for each in self.attendance for slot in each.slots})

    def slots_in_use(self, members: Sequence[bool | None]) -> list[int]:
        """Return the slots with an agent, and empty ones while fewer have one than expected."""
        held = [slot for slot, has_agent in enumerate(members) if has_agent]
        expected = self.started_slots
        empty = sorted(set(expected) - set(held))
        return sorted(held + empty[: max(len(expected) - len(held), 0)])

    @property
    def present(self) -> int:
        """How many agents time 0 waits for."""
        return len({slot for each in self.attendance if not each.start_ns for slot in each.slots})

    @property
    def distinct_learners(self) -> list[tuple[int, LearnerChoice]]:
        """Each learner once for each set of parameters, with the first slot that has it so."""
        firsts: dict[object, tuple[int, LearnerChoice]] = {}
        for slot, learner in enumerate(self.learners):
            firsts.setdefault((learner, repr(learner.parameters)), (slot, learner))
        return list(firsts.values())

    @property
    def powers(self) -> list[float]:
        """Each slot's power over the noise, linear and not in dB."""
        return [10 ** (power_db / 10) for power_db in self.links.powers_db]

    @property
    def objective(self) -> Objective:
        """What the network tries to maximise."""
        return self.goal.objective

    @property
    def has_prices(self) -> bool:
        """Whether power has a price, so that agents may save some."""
        return self.goal.prices[0] is not None

    def plan(self) -> Plan:
        """Make the receiver's plan of this run, with the settings that each agent is sent."""
        scenario, agents = self.scenario, self.scenario.agents
        slots = tuple(
            Settings(
                antennas=self.sizes[slot],
                power=power,
                clock=agents.clock,
                period_ns=self.periods_ns[slot],
                broadcast_period_ns=self.period_ns,
                heartbeat_ns=agents.heartbeat,
                max_age_ns=agents.max_age,
                learner=learner.wire_name,
                parameters=dict(learner.parameters),
                gradient_error=scenario.feedback.eta(self.sizes[slot]),
                # Not the scenario's seed, from which an agent could work out every channel.
                seed=int(stream(scenario.seed, "agent", slot).random() * 2**53),
                subcarriers=self.subcarriers,
                prices=self.goal.prices[slot],
            )
            for slot, (power, learner) in enumerate(zip(self.powers, self.learners, strict=True))
        )
        return Plan(
            scenario.seed,
            slots,
            self.present,
            self.period_ns,
            scenario.duration,
            scenario.receiver.join_timeout,
            agents.lease,
            self.faults,
            self.presence,
            own_learners={
                slot: OwnLearner(learner.label, learner.digest)
                for slot, learner in enumerate(self.learners)
                if learner.file
            },
            backhaul=self.goal.backhaul,
        )

    def channels(self) -> ChannelModel:
        receiver, gains = self.scenario.receiver, self.links.gains
        shapes = [(receiver.count * receiver.antennas, size) for size in self.sizes]
        spec = ChannelSpec(self.scenario.seed, shapes, self.period_ns, self.file, gains)
        return self.model(self.model_keys, spec)

    def medium(self, channels: ChannelModel | None = None) -> EmulatedMedium:
        noise, seed = self.scenario.feedback, self.scenario.seed
        channels = channels or self.channels()
        receivers = self.links.homes, self.scenario.receiver.count
        return EmulatedMedium(
            self.objective, channels, self.sizes, self.powers, noise, seed, *receivers
        )

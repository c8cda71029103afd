"""Who holds which slot."""

from dataclasses import dataclass, field

from dxl_protocol.wire.messages import Join, OwnLearner, Settings
from dxl_receiver.history import History
from dxl_receiver.holder import Arrival, Holder
from dxl_receiver.horizon import Horizon
from dxl_receiver.leases import Lease, LeaseClock
from dxl_receiver.plan import Plan
from dxl_receiver.tokens import Token


@dataclass(slots=True, eq=False)
class Slot:
    """A slot is one agent's place in the scenario.

    `revision` rises whenever its `clock_rate` changes. `former` is the holder that gave it up last.
    `own_learner` is the scenario's learner for it, if that is in a user's file.
    """

    number: int
    settings: Settings
    lease: Lease
    own_learner: OwnLearner | None = None
    holder: Holder | None = None
    former: Holder | None = None
    on_air: bool = False
    revision: int = 0
    clock_rate: float = 1.0
    horizon: Horizon = field(default_factory=Horizon)
    history: History = field(default_factory=History)

    @property
    def is_free(self) -> bool:
        """Whether another agent may have it."""
        return self.holder is None or self.lease.is_abandoned


class Slots:
    """This holds all the slots, with a way from an agent's id or token to its own.

    A receiver with the same `secret` also knows the tokens of an earlier run.
    """

    def __init__(self, plan: Plan, run: bytes, secret: bytes, clock: LeaseClock) -> None:
        self.all = [
            Slot(number, settings, Lease(clock), plan.own_learners.get(number))
            for number, settings in enumerate(plan.slots)
        ]
        self.clock = clock
        self._run = run
        self._secret = secret
        self._by_agent: dict[bytes, Slot] = {}
        self._by_token: dict[bytes, Slot] = {}

    def of_agent(self, agent: bytes, key: str | None) -> Slot | None:
        return _if_held_with(key, self._by_agent.get(agent))

    def of_token(self, token: bytes, key: str | None) -> Slot | None:
        return _if_held_with(key, self._by_token.get(token))

    def knows(self, agent: bytes) -> bool:
        return agent in self._by_agent

    def assign(self, slot: Slot, join: Join, key: str | None, arrival: Arrival) -> Holder:
        token = Token(slot.number, self._run, join.agent).signed(self._secret, key)
        slot.holder = holder = Holder(token, key, arrival)
        holder.take_up_count(join, slot.former)
        slot.lease.begin()
        self._by_agent[join.agent] = self._by_token[holder.token] = slot
        return holder

    def release(self, slot: Slot) -> None:
        if slot.holder is not None:
            del self._by_agent[slot.holder.agent], self._by_token[slot.holder.token]
            slot.former, slot.holder = slot.holder, None

    def claim_in(self, join: Join, key: str | None) -> Token | None:
        """Return the join's token, if that is genuine and names a slot which this run has."""
        if join.token is None:
            return None
        token = Token.read(join.token)
        fits = token.agent == join.agent and token.slot < len(self.all)
        return token if fits and token.is_genuine(self._secret, key) else None


def _if_held_with(key: str | None, slot: Slot | None) -> Slot | None:
    return slot if slot and slot.holder and slot.holder.key == key else None

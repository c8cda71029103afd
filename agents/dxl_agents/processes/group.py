"""A group of agents knows who they are, from one start of their command to the next."""

import json
import os
import socket
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from dxl_agents.events import Identity
from dxl_agents.learner_loading import read_code
from dxl_agents.learner_spec import LearnerChoice
from dxl_protocol.transport.address import Address, SetupError
from dxl_protocol.transport.keys import ClientKeys
from dxl_protocol.wire.messages import TOKEN_BYTES


@dataclass(slots=True)
class AgentGroup:
    """A group is the agents of one `dxl agent` or `dxl run`, and the way to their receiver.

    `learners` has, for each agent, one that was chosen here over the scenario's, or None. The
    files in `offers` are used only where the scenario names them. Results name the agents' `host`.

    Agents that `stay` outlast a run. With a `memory` file, they also outlast this process. Of a
    receiver that is not there yet, they say nothing for `patience_ns`.
    """

    address: Address
    keys: ClientKeys | None
    identities: list[Identity]
    learners: list[LearnerChoice | None]
    stay: bool = False
    memory: Path | None = None
    patience_ns: int = 0
    offers: tuple[Path, ...] = ()
    host: str = field(default_factory=socket.gethostname)
    _remembered: list[Identity] = field(default_factory=list)

    def learners_code(self) -> list[bytes | None]:
        """Return what the learners' files hold just now."""
        files = dict.fromkeys(each.file for each in self.learners if each and each.file)
        return list(map(read_code, files))

    def recall(self) -> None:
        """Become the agents in `memory`, in their next life."""
        if self.memory is not None and self.memory.exists():
            try:
                stored = json.loads(self.memory.read_bytes())["agents"]
                pairs = zip(self.identities, stored, strict=False)
                self.identities[: len(stored)] = [_restored(new, *old) for new, old in pairs]
            except (ValueError, KeyError, TypeError, RecursionError):
                raise SetupError(
                    f"{self.memory} is not a file that --remember wrote: name another"
                ) from None

    def remember(self, identities: list[Identity]) -> None:
        """Become these agents, and store them in `memory` if they have changed."""
        self.identities = identities
        if self.memory is not None and identities != self._remembered:
            agents = [(i.agent.hex(), i.life, i.token and i.token.hex()) for i in identities]
            partial = self.memory.with_name(f".{self.memory.name}.partial")
            partial.touch(0o600)  # an id is a secret
            partial.write_text(json.dumps({"format": 1, "agents": agents}))
            partial.replace(self.memory)
            self._remembered = identities


def new_identities(slots: Iterable[int | None]) -> list[Identity]:
    return [Identity(os.urandom(16), slot=slot) for slot in slots]


def _restored(new: Identity, agent: str, life: int, token: str | None) -> Identity:
    """Return a stored agent in its next life, in the slot of `new`. Raises ValueError if unfit."""
    old = Identity(bytes.fromhex(agent), life + 1, bytes.fromhex(token) if token else None)
    id_fits = len(old.agent) == len(new.agent)
    token_fits = not old.token or len(old.token) == TOKEN_BYTES
    life_fits = type(life) is int and 0 <= life < 2**61
    if not (id_fits and token_fits and life_fits):
        raise ValueError
    return replace(old, slot=new.slot)

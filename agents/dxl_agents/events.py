"""An agent and its supervisor share these records: who the agent is, and what happens to it."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Identity:
    """An identity is what a supervisor keeps of an agent from one process to the next.

    Attributes:
        agent: Its secret id, of 16 bytes.
        life: The number of times that it has been restarted.
        token: The receiver's proof that it holds a slot, once it has been welcomed.
        slot: The only slot that it will take, or None if any will do.
    """

    agent: bytes
    life: int = 0
    token: bytes | None = None
    slot: int | None = None


@dataclass(frozen=True, slots=True)
class Joined:
    """The receiver has given the agent a slot, and a new token for it."""

    slot: int
    token: bytes


@dataclass(frozen=True, slots=True)
class Refused:
    """The receiver has no slot for the agent. The fields are those of its `Refusal`."""

    reason: str
    detail: str


@dataclass(frozen=True, slots=True)
class Finished:
    """The agent has stopped: the run is over, or it failed with `error`.

    An error is `bad_input` if what the user gave caused it, and `is_final` if the next run would
    meet it too.
    """

    error: str | None = None
    bad_input: bool = False
    is_final: bool = False


Event = Joined | Refused | Finished

"""A supervisor as a state machine: it keeps its agents alive, and obeys process faults."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Protocol

from dxl_agents.agent import Event, Finished, Identity, Joined, Refused
from dxl_agents.clocks import AT_ONCE, LONG_AGO, NEVER
from dxl_protocol.wire.codec import decode, encode
from dxl_protocol.wire.fields import WireError
from dxl_protocol.wire.messages import MAX_LINE, MAX_LINES, End, Failure, Leave, Orders, Roster

ROSTER_INTERVAL_NS = 250_000_000
_ROSTER_DELAY_NS = 5_000_000  # gathers the changes that come together
_FIRST_BACKOFF_NS = 50_000_000
_LAST_BACKOFF_NS = 5 * 10**9

State = Literal["running", "paused", "dying", "down"]


class Processes(Protocol):
    """Agents by index: real processes, or their stand-ins in virtual time."""

    def start(self, index: int, identity: Identity) -> None: ...
    def kill(self, index: int) -> None: ...
    def pause(self, index: int) -> None: ...
    def resume(self, index: int) -> None: ...


@dataclass(slots=True)
class _Child:
    identity: Identity
    state: State = "down"
    not_before: int = AT_ONCE
    started: int = 0
    backoff: int = _FIRST_BACKOFF_NS


class Supervisor:
    """Feed it frames, its agents' events and their exits; `poll` it after each and by `deadline`.

    `outcome` is set once the run is over or an agent has failed. Agents that `stay` wait through
    a run that lacks their slots.
    """

    def __init__(
        self,
        identities: Sequence[Identity],
        processes: Processes,
        warn: Callable[[str], None],
        *,
        stay: bool = False,
    ) -> None:
        self.deadline = AT_ONCE
        self.outcome: Finished | None = None
        self.last_frame_at = LONG_AGO
        self.has_joined = False
        self._children = list(map(_Child, identities))
        self._processes = processes
        self._warn = warn
        self._stay = stay
        self._warned: set[str] = set()
        self._failure: Failure | None = None
        self._orders = Orders()
        self._next_roster = self._next_reconcile = AT_ONCE

    @property
    def identities(self) -> list[Identity]:
        return [child.identity for child in self._children]

    @property
    def deaf(self) -> int:
        """How many of its agents reach the receiver, which says that they hear no broadcasts."""
        return len(self._orders.deaf)

    def receive(self, frame: bytes, now: int) -> None:
        try:
            message = decode(frame)
        except WireError as error:
            if error.reason == "version":
                self._finish(Finished(str(error), is_final=True))
            return
        self.last_frame_at = now
        if isinstance(message, End):
            self._finish(Finished())
        elif isinstance(message, Orders) and message != self._orders:
            self._orders = message
            self.deadline = self._next_reconcile = now

    def notice(self, index: int, event: Event, now: int) -> None:
        match event:
            case Joined():
                self.has_joined = True
                child = self._children[index]
                child.identity = replace(child.identity, token=event.token)
                self._send_roster_soon(now)
            case Refused("taken" | "absent") if event.reason == "taken" or not self._stay:
                self._finish(Finished(event.detail, bad_input=True, is_final=True))
            case Refused("full" | "absent") if event.reason not in self._warned:
                self._warned.add(event.reason)
                self._warn(f"{event.detail}. Trying again until a slot is free.")
            case Finished():
                if event.error and self.outcome is None:
                    agent = self._children[index].identity.agent
                    self._failure = Failure(agent, _lines(event.error), event.bad_input)
                self._finish(event)

    def exited(self, index: int, now: int) -> None:
        child = self._children[index]
        if child.state == "down":
            return
        was_ordered = child.state == "dying"
        if not was_ordered:  # do not let it spin
            if now - child.started > _LAST_BACKOFF_NS:
                child.backoff = _FIRST_BACKOFF_NS
            child.not_before = now + child.backoff
            child.backoff = min(2 * child.backoff, _LAST_BACKOFF_NS)
        child.state = "down"
        child.identity = replace(child.identity, life=child.identity.life + 1)
        self.deadline = self._next_reconcile = now
        self._send_roster_soon(now)
        if was_ordered and not any(each.state == "dying" for each in self._children):
            self._next_roster = now  # no more changes will come together with this one

    def poll(self, now: int) -> bytes | None:
        """Do what is due, and return the frame to send, if any."""
        if self.outcome is not None:
            self.deadline = NEVER
            return None
        if now >= self._next_reconcile:
            self._reconcile(now)
        frame = None
        if now >= self._next_roster:
            self._next_roster = now + ROSTER_INTERVAL_NS
            frame = encode(
                Roster(
                    self._agents_in("running", "dying"),
                    self._agents_in("paused"),
                    self._agents_in("down"),
                )
            )
        self.deadline = min(self._next_roster, self._next_reconcile)
        return frame

    def leave_frames(self) -> list[bytes]:
        """Frames that tell of a failure, and free the slots. Send them after ending the agents."""
        failures = [self._failure] if self._failure else []
        if self._failure and self._failure.setup:  # then they may hold slots, but no tokens
            failures = [replace(self._failure, agent=each.agent) for each in self.identities]
        leaves = [Leave(each.token) for each in self.identities if each.token is not None]
        return [*map(encode, failures), *map(encode, leaves)]

    def _reconcile(self, now: int) -> None:
        """Bring each child to the state that the orders ask for."""
        self._next_reconcile = NEVER
        crash, pause = set(self._orders.crash), set(self._orders.pause)
        for index, child in enumerate(self._children):
            agent, before = child.identity.agent, child.state
            if agent in crash:
                if child.state in ("running", "paused"):
                    child.state = "dying"
                    self._processes.kill(index)
                continue
            if child.state == "down" and now < child.not_before:
                self._next_reconcile = min(self._next_reconcile, child.not_before)
            elif child.state == "down":
                child.state, child.started = "running", now
                self._processes.start(index, child.identity)
            if child.state == "running" and agent in pause:
                child.state = "paused"
                self._processes.pause(index)
            elif child.state == "paused" and agent not in pause:
                child.state = "running"
                self._processes.resume(index)
            if child.state != before:
                self._next_roster = now

    def _agents_in(self, *states: State) -> tuple[bytes, ...]:
        return tuple(child.identity.agent for child in self._children if child.state in states)

    def _send_roster_soon(self, now: int) -> None:
        delay = _ROSTER_DELAY_NS * (1 + len(self._children) // 50)
        self._next_roster = min(self._next_roster, now + delay)
        self.deadline = min(self.deadline, self._next_roster)

    def _finish(self, outcome: Finished) -> None:
        if self.outcome is None:
            self.outcome = outcome


def _lines(error: str) -> tuple[str, ...]:
    """As the wire takes them. Of a long traceback, the first line and the last ones."""
    first, *rest = error.splitlines()
    kept = (line[:MAX_LINE] for line in (first, *rest[1 - MAX_LINES :]))
    return tuple("".join(c if c.isprintable() else " " for c in line) for line in kept)

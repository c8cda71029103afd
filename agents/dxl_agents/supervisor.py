"""A supervisor is a state machine that keeps its agents alive, and obeys process faults."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Protocol

from dxl_agents.clocks import AT_ONCE, LONG_AGO, NEVER
from dxl_agents.events import Event, Finished, Identity, Joined, Refused
from dxl_protocol.wire.codec import decode, encode
from dxl_protocol.wire.fields import WireError
from dxl_protocol.wire.messages import MAX_LINE, MAX_LINES, End, Failure, Leave, Orders, Roster

ROSTER_INTERVAL_NS = 250_000_000
_ROSTER_DELAY_NS = 5_000_000  # gathers the changes that come together
_FIRST_BACKOFF_NS = 50_000_000
_LAST_BACKOFF_NS = 5 * 10**9

State = Literal["running", "paused", "dying", "down"]
"""An agent is `dying` from the order to kill it until its exit is reported."""


class Processes(Protocol):
    """These are a supervisor's agents by index: real processes, or stand-ins in virtual time."""

    def start(self, index: int, identity: Identity) -> None: ...
    def kill(self, index: int) -> None: ...
    def pause(self, index: int) -> None: ...
    def resume(self, index: int) -> None: ...


@dataclass(slots=True)
class _Child:
    """A child is one agent as its supervisor sees it. Times are in nanoseconds.

    It was last `started` then, is restarted `not_before` then, and waits for `backoff` next time.
    """

    identity: Identity
    state: State = "down"
    not_before: int = AT_ONCE
    started: int = 0
    backoff: int = _FIRST_BACKOFF_NS

    def back_off(self, now: int) -> None:
        """Put off its restart, twice as long after each early death, so that it cannot spin."""
        if now - self.started > _LAST_BACKOFF_NS:
            self.backoff = _FIRST_BACKOFF_NS
        self.not_before = now + self.backoff
        self.backoff = min(2 * self.backoff, _LAST_BACKOFF_NS)


class Supervisor:
    """A supervisor starts, pauses, kills and restarts some agents, and reports them in a roster.

    A driver gives it frames, its agents' events and their exits, and calls `poll` after each and by
    `deadline`. Times are nanoseconds on any steady local clock.

    `outcome` is set once the run is over or an agent has failed. Agents that `stay` wait through a
    run that lacks their slots.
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
        """This many of its agents reach the receiver, which says that they hear no broadcasts."""
        return len(self._orders.deaf)

    def receive(self, frame: bytes, now: int) -> None:
        """Take in a frame from the receiver. Only orders and the end mean anything here."""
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
        """Take in an event from the agent `index`."""
        match event:
            case Joined():
                self.has_joined = True
                child = self._children[index]
                child.identity = replace(child.identity, token=event.token)
                self._send_roster_soon(now)
            case Refused() if self._gives_up_on(event):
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
        """Note that an agent's process has ended. Its next one is a new life."""
        child = self._children[index]
        if child.state == "down":
            return
        was_ordered = child.state == "dying"
        if not was_ordered:
            child.back_off(now)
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
        """Return the frames to send after ending the agents: any failure, and their leaves."""
        failures = [self._failure] if self._failure else []
        if self._failure and self._failure.setup:  # then they may hold slots, but no tokens
            failures = [replace(self._failure, agent=each.agent) for each in self.identities]
        leaves = [Leave(each.token) for each in self.identities if each.token is not None]
        return [*map(encode, failures), *map(encode, leaves)]

    def _gives_up_on(self, refused: Refused) -> bool:
        """Say whether waiting is of no use. Agents that stay may find their slot in a later run."""
        return refused.reason == "taken" or (refused.reason == "absent" and not self._stay)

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
    """Cut an error to what the wire takes: of a long one, the first line and the last ones."""
    first, *rest = error.splitlines()
    last_ones = rest[-(MAX_LINES - 1) :]
    kept = (line[:MAX_LINE] for line in (first, *last_ones))
    return tuple("".join(c if c.isprintable() else " " for c in line) for line in kept)

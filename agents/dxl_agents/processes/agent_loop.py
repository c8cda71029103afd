"""An agent's process runs its state machine on real sockets and the real clock."""

import os
import random
import time
from collections.abc import Callable

from dxl_agents.agent import Agent
from dxl_agents.events import Event, Finished
from dxl_agents.global_random import seed_globals
from dxl_agents.learner_loading import LearnerError
from dxl_agents.processes.pipes import Setup, Start
from dxl_protocol.transport.connection import Connection
from dxl_protocol.wire.codec import EVERYONE, air_topic, own_topic

_MIN_SILENCE_NS = 2 * 10**9
_CHECK_NS = _STALL_NS = 500_000_000
_JITTER = random.SystemRandom()  # the global generator is the learner's


def run_agent(start: Start, setup: Setup, notify: Callable[[Event], None]) -> None:
    """Learn until the run is over."""
    seed_globals(None)  # forked agents share their state, and a file may draw as it loads
    try:  # only now, after the fork: a user's file may start threads
        spec = start.learner.load() if start.learner else None
    except LearnerError as error:
        notify(Finished(str(error), bad_input=True))
        return
    identity = start.identity
    agent = Agent(
        identity,
        notify,
        spec=spec,
        pid=os.getpid(),
        host=setup.host,
        seed_globals=seed_globals,
        offers=setup.offers,
    )
    topics = EVERYONE, own_topic(identity.agent)
    always = air_topic(identity.agent)
    with Connection(setup.address, setup.keys, topics, always=always) as connection:
        now = connected = next_check = time.perf_counter_ns()
        while True:
            frame = agent.poll(now)
            if agent.finished:
                return
            if frame is not None:
                connection.send(frame)
            connection.listen(agent.listening)
            if now >= next_check:
                next_check = now + _CHECK_NS
                if _is_cut_off(agent, connected, now):
                    connection.reconnect()
                    connected = now
            nap_began = None
            # The check above needs no wake of its own: there is one in each heartbeat.
            due = max(agent.deadline, now)
            wait_ns = due - time.perf_counter_ns()
            if connection.is_calm and (nap_ns := min(agent.nap_ns(now), wait_ns)) > 0:
                nap_began = now
                time.sleep(nap_ns / 1e9)  # a wake for each broadcast would cost as much as updates
                frames = connection.drain()
            else:
                frames = connection.receive(wait_ns)
            now = time.perf_counter_ns()
            if now > due + _STALL_NS:
                connected = now  # this process did not run, so silence proves nothing
            for frame in frames:
                agent.receive(frame, now, nap_began)


def _is_cut_off(agent: Agent, connected: int, now: int) -> bool:
    """Say whether a socket has been silent for too long. Jitter spreads the reconnections."""
    heartbeat, broadcast = agent.periods_ns
    timeout = max(_MIN_SILENCE_NS, 30 * heartbeat) * (1 + _JITTER.random() / 2)
    if now - max(connected, agent.last_control_at) > timeout:
        return True
    # Before time 0 there are no broadcasts, which is why this one waits longer.
    return now - max(connected, agent.last_broadcast_at) > 4 * max(timeout, 3 * broadcast)

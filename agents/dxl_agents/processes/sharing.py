"""Forked agents share their pages for as long as they can: one that is written to is copied.

With 1,000 agents on two cores, those copies slow the start of a run. This saves about a sixth of
the broadcasts of its first 8 s, and a twentieth of an agent's memory.
"""

import gc

import numpy as np

from dxl_agents.agent import Agent
from dxl_agents.events import Identity
from dxl_agents.global_random import seed_globals
from dxl_protocol.wire.codec import encode
from dxl_protocol.wire.messages import TOKEN_BYTES, Broadcast, OnAir, Pilot, Settings, Welcome

_SMALL_OBJECT_SIZES = range(1, 480, 16)
_BALLAST_BYTES = 60_000  # of each size


def prepare_to_fork() -> object:
    """Settle this process's heap before its first fork, and return ballast that must be kept."""
    _rehearse()
    gc.collect()
    # Imports leave gaps all over the heap. Filled, they cannot draw an agent's objects there.
    ballast = [
        bytes(size) for size in _SMALL_OBJECT_SIZES for _ in range(_BALLAST_BYTES // (size + 32))
    ]
    gc.freeze()  # or each agent's first full collection would write to every object
    return ballast


def _rehearse() -> None:
    """Run an agent once, since libraries load parts and bytecode rewrites itself on first use."""
    run, period = bytes(8), 10**6
    agent = Agent(Identity(bytes(16)), lambda _: None, seed_globals=seed_globals)
    settings = Settings(
        antennas=3,
        power=1.0,
        clock="poisson",
        period_ns=period,
        broadcast_period_ns=period,
        heartbeat_ns=period,
        max_age_ns=period,
        learner="auto",
        parameters={},
        gradient_error=0.0,
        seed=0,
    )
    agent.receive(encode(Welcome(run, 0, bytes(TOKEN_BYTES), settings)), 0)
    agent.receive(encode(Pilot(run, 0, np.tri(3)[None])), 0)
    for seq in range(30):
        now = seq * period
        agent.receive(encode(OnAir(run, seq, 0, seq + 1)), now)
        agent.receive(encode(Broadcast(run, seq, np.diag([1, 1, 1 + seq]))), now, now)
        agent.poll(now)

"""Keep the pages of forked agents shared. A page is copied as soon as an agent writes to it.

With 1,000 agents on two cores, those copies slow the start of a run. This saves about a sixth of
the broadcasts of its first 8 s, and a twentieth of an agent's memory.
"""

import gc

import numpy as np

from dxl_agents.agent import Agent, Identity
from dxl_agents.global_random import seed_globals
from dxl_protocol.wire.codec import encode
from dxl_protocol.wire.messages import TOKEN_BYTES, Broadcast, OnAir, Pilot, Settings, Welcome

_SMALL_OBJECT_SIZES = range(1, 480, 16)
_BALLAST_BYTES = 60_000  # of each size


def prepare_to_fork() -> object:
    """Call before the first fork, and keep what it returns."""
    _rehearse()
    gc.collect()
    # Imports leave gaps all over the heap. Filled, they cannot draw an agent's objects there.
    ballast = [
        bytes(size) for size in _SMALL_OBJECT_SIZES for _ in range(_BALLAST_BYTES // (size + 32))
    ]
    gc.freeze()  # or each agent's first full collection would write to every object
    return ballast


def _rehearse() -> None:
    """Libraries load parts and bytecode rewrites itself on first use, so that is done here once."""
    run, period = bytes(8), 10**6
    agent = Agent(Identity(bytes(16)), lambda _: None, seed_globals=seed_globals)
    settings = Settings(3, 1.0, "poisson", period, period, period, period, "auto", {}, 0.0, 0)
    agent.receive(encode(Welcome(run, 0, bytes(TOKEN_BYTES), settings)), 0)
    agent.receive(encode(Pilot(run, 0, np.tri(3)[None])), 0)
    for seq in range(30):
        now = seq * period
        agent.receive(encode(OnAir(run, seq, 0, seq + 1)), now)
        agent.receive(encode(Broadcast(run, seq, np.diag([1, 1, 1 + seq]))), now, now)
        agent.poll(now)

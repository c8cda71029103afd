"""Hypothesis strategies for frames: arbitrary bytes, and real messages with parts swapped out."""

import msgpack
import numpy as np
from hypothesis import strategies as st

from dxl_protocol.wire import messages as m
from dxl_protocol.wire.codec import encode
from dxl_protocol.wire.faults import Fault
from support.machines import MS, RUN, TOKEN, raw_frame, raw_matrix, settings


def examples(token=TOKEN):
    """One message of every type."""
    half, agent, fault = np.eye(2) / 2, b"a".ljust(16), Fault("loss", (0,), probability=0.5)
    return [
        m.Broadcast(RUN, 3, half, 0.5, half),
        m.Welcome(RUN, 0, token, settings(parameters={}), 1, 2.0, own_learner=m.OwnLearner("R")),
        m.Pilot(RUN, 3, np.array([[[1, 2j], [3, 4]]]), 9, 10 * MS, np.ones((1, 2, 2))),
        m.Turn(RUN, 3),
        m.Ack(RUN),
        m.Refusal("token", "join again"),
        m.End(RUN),
        m.OnAir(RUN, 3, 0, 2),
        m.Join(agent, token, half, 1, 2, 3, 4, "host", "Mine"),
        m.Update(token, 900, half, 1, 5, 0, 0, 1, 2),
        m.Leave(token),
        m.Roster((agent,), (), ()),
        m.Orders((agent,), ()),
        m.Failure(agent, ("it failed", "here"), True),
        m.FaultRequest(bytes(8), fault, ()),
        m.FaultReport(bytes(8), (m.FaultEntry(0, fault, "active", 7),), 0),
    ]


_numbers = st.sampled_from([0, 1, 2, 3, 10**5, 10**9, 2**62, 2**64 - 1, -1]) | st.floats()
_matrices = st.builds(
    lambda shape, value: raw_matrix(np.full(shape, value)),
    st.lists(st.integers(0, 3), max_size=3),
    st.sampled_from([0.0, 0.5, 1.0, -1.0, 1e29, 1e-300, 1e308, np.nan, 1j]),
)
_words = st.sampled_from(
    ["crash", "skew", "delay", "turns", "poisson", "track", "waterfill", "dxl"]
)
_values = st.recursive(
    _numbers
    | _matrices
    | _words
    | st.none()
    | st.booleans()
    | st.text(max_size=4)
    | st.binary(max_size=9),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["shape", "data", "tau"]), inner)
    ),
    max_leaves=4,
)


@st.composite
def _altered(draw, token):
    content = msgpack.unpackb(encode(draw(st.sampled_from(examples(token))))[8:])
    for _ in range(draw(st.integers(0, 2))):
        target, key = content, draw(st.sampled_from(sorted(content)))
        if isinstance(content[key], dict) and content[key] and draw(st.booleans()):
            target, key = content[key], draw(st.sampled_from(sorted(content[key])))
        target[key] = draw(_numbers | _matrices | _words | _values)
    return raw_frame(content)


def frames(token=TOKEN):
    return st.one_of(_altered(token), _altered(token), _values.map(raw_frame), st.binary())

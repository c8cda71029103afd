from typing import get_args

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings

from dxl_protocol.wire.codec import MAX_UP_BYTES, decode, decode_batch, encode
from dxl_protocol.wire.fields import WireError
from dxl_protocol.wire.messages import Message, Turn
from support.machines import RUN, TOKEN, raw_frame, raw_matrix
from support.networks import random_covariance
from support.nonsense import examples, frames


def reason(frame, *limit):
    with pytest.raises(WireError) as caught:
        decode(frame, *limit)
    return caught.value.reason


def update(covariance):
    return raw_frame({"type": "update", "token": TOKEN, "serial": 1, "covariance": covariance})


def test_every_type_of_message_survives_the_round_trip():
    assert {type(message) for message in examples()} == set(get_args(Message))
    for message in examples():
        decoded = decode(encode(message))
        for name in message.__slots__:
            np.testing.assert_equal(getattr(decoded, name), getattr(message, name))


def test_a_matrix_is_little_endian_rows_of_real_and_imaginary_parts():
    pilot = msgpack.unpackb(encode(examples()[2])[8:])["estimates"]
    assert pilot["shape"] == [1, 2, 2]
    assert np.frombuffer(pilot["data"], "<f8").tolist() == [1, 0, 0, 2, 3, 0, 4, 0]


def test_unknown_fields_are_ignored():
    assert decode(raw_frame({"type": "turn", "run": RUN, "seq": 4, "new": [1]})) == Turn(RUN, 4)


def test_any_one_flipped_bit_fails_the_checksum():
    frame = encode(Turn(RUN, 4))
    for bit in range(8 * len(frame)):
        damaged = bytearray(frame)
        damaged[bit // 8] ^= 1 << bit % 8
        assert reason(bytes(damaged)) == "checksum"


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (raw_frame({"type": "turn", "run": RUN, "seq": 4}, version=2), "version"),
        (raw_frame({"type": "telegram"}), "unknown_type"),
        (raw_frame({"type": "turn", "run": RUN}), "malformed"),
        (raw_frame({"type": "turn", "run": RUN, "seq": True}), "malformed"),
        (raw_frame([1, 2]), "malformed"),
        (update({"shape": [2, 2], "data": bytes(63)}), "malformed"),
        (update({"shape": [-1, 2], "data": bytes(64)}), "malformed"),
        (update(raw_matrix([[np.nan, 0], [0, 1]])), "non_finite"),
        (update(raw_matrix([[0.5, 0.1], [0, 0.5]])), "infeasible"),
        (update(raw_matrix([[1.5, 0], [0, -0.5]])), "infeasible"),
        (update(raw_matrix([[0.5, 0], [0, 0.6]])), "infeasible"),
        (update(raw_matrix([[0.5, 0.5]])), "infeasible"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_content_is_refused_under_its_reason(frame, expected):
    assert reason(frame) == expected


def test_an_oversized_frame_is_refused():
    assert reason(raw_frame({"type": "ack", "x": bytes(MAX_UP_BYTES)}), MAX_UP_BYTES) == "oversized"


@pytest.mark.long
@settings(max_examples=1500)
@given(frames())
def test_the_decoder_gives_a_message_or_a_wire_error(frame):
    try:
        message = decode(frame)
    except WireError:
        return
    # Whatever was accepted once must be accepted again, so a WireError from here on is a failure.
    canonical = encode(message)
    assert encode(decode(canonical)) == canonical


@pytest.mark.parametrize("size", [1, 3, 16, 17])
@pytest.mark.parametrize("flaw", [None, "skew", "negative", "trace"])
@pytest.mark.parametrize("place", [0, 4])
def test_a_batch_passes_only_if_each_of_its_covariances_would(size, flaw, place):
    rng = np.random.default_rng(size)
    matrices = [random_covariance(rng, dim) for dim in (2, 6, 1, 4)]
    beam = np.diag([1.0 + 0j] + [0] * (size - 1))
    if flaw == "skew":
        beam[0, -1] += 2e-9j
    elif flaw == "negative":
        beam[0, 0] += 2e-9
        beam[-1, -1] -= 2e-9 if size > 1 else 2
    elif flaw == "trace":
        beam[0, 0] += 2e-9
    matrices.insert(place, beam)
    batch = [encode(Turn(RUN, 4)), *(update(raw_matrix(matrix)) for matrix in matrices)]
    messages = decode_batch(batch, MAX_UP_BYTES)
    if flaw:
        assert (messages, reason(batch[place + 1])) == (None, "infeasible")
    else:
        assert list(map(encode, messages)) == [encode(decode(frame)) for frame in batch]

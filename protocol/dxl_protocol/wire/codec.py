"""The codec turns a message into a frame and back: `DXL`, the version, a CRC-32, a msgpack map."""

import hashlib
import re
import zlib
from collections.abc import Sequence
from typing import Any, get_args

import msgpack

from dxl_protocol.wire.arrays import are_covariances, check_covariance
from dxl_protocol.wire.fields import WireError, record
from dxl_protocol.wire.messages import Message, Update

VERSION = 1
MAX_DOWN_BYTES = 8 * 2**20
MAX_UP_BYTES = 2**20

TOPIC_BYTES = 8
EVERYONE = b"everyone"

_MAGIC = b"DXL"
_PREFIX = _MAGIC + bytes([VERSION])
_PREFIX_CRC = zlib.crc32(_PREFIX)
_HEADER_BYTES = 8


def _type_name(cls: type) -> str:
    """Return a message's `type` on the wire, as `fault_request` for `FaultRequest`."""
    return re.sub("(?<!^)([A-Z])", r"_\1", cls.__name__).lower()


_NAMES = {cls: _type_name(cls) for cls in get_args(Message)}
_FIELDS: dict[str, Any] = {name: record(cls) for cls, name in _NAMES.items()}


def own_topic(agent: bytes) -> bytes:
    """Return the topic of broadcasts meant for one agent. It does not give away the agent's id."""
    return hashlib.sha256(agent).digest()[:TOPIC_BYTES]


def air_topic(agent: bytes) -> bytes:
    """Return the topic of an agent's `OnAir`, which it hears even while it ignores broadcasts."""
    return hashlib.sha256(agent).digest()[TOPIC_BYTES : 2 * TOPIC_BYTES]


def encode(message: Message) -> bytes:
    name = _NAMES[type(message)]
    content = _FIELDS[name].write(message)
    content["type"] = name
    # The default buffer, 256 KiB, would be mapped and unmapped for every message.
    body: bytes = msgpack.packb(content, buf_size=2048)
    return _PREFIX + zlib.crc32(body, _PREFIX_CRC).to_bytes(4, "little") + body


def upgrade_notice() -> bytes:
    """Return a frame of the next version: only that makes an agent of release 1.0 give up."""
    prefix, body = _MAGIC + bytes([VERSION + 1]), msgpack.packb({"type": "upgrade"})
    return bytes(prefix + zlib.crc32(prefix + body).to_bytes(4, "little") + body)


def decode(frame: bytes, limit: int = MAX_DOWN_BYTES) -> Message:
    """Return the message in `frame`. Raises WireError, and nothing else, on any other bytes."""
    return _checked(_parse(frame, limit))


def decode_batch(frames: Sequence[bytes], limit: int) -> list[Message] | None:
    """Decode all the frames, and check their covariances together. Returns None on any error."""
    try:
        messages = [_parse(frame, limit) for frame in frames]
        if are_covariances([each.covariance for each in messages if isinstance(each, Update)]):
            return messages
        return list(map(_checked, messages))
    except WireError:
        return None


def _checked(message: Message) -> Message:
    if isinstance(message, Update):
        check_covariance(message.covariance)
    return message


def _parse(frame: bytes, limit: int) -> Message:
    """Decode a frame, with every check but that of an `Update`'s covariance."""
    if len(frame) > limit:
        raise WireError("oversized")
    prefix, checksum, body = frame[:4], frame[4:_HEADER_BYTES], frame[_HEADER_BYTES:]
    if not body or zlib.crc32(body, zlib.crc32(prefix)).to_bytes(4, "little") != checksum:
        raise WireError("checksum")
    if prefix != _PREFIX:
        if frame[:3] != _MAGIC:
            raise WireError("malformed")
        raise WireError(
            "version",
            f"the other side speaks protocol version {frame[3]} and this side version {VERSION}: "
            "install the same release of dxl-testbed on both",
        )
    try:
        content = msgpack.unpackb(body, max_array_len=2**14, max_map_len=128, max_str_len=2**12)
        name = content["type"]
        field = _FIELDS.get(name)
    except Exception:  # msgpack promises no narrower class for bad bytes
        raise WireError("malformed") from None
    if field is None:
        raise WireError("unknown_type")
    message: Message = field.read(content)
    return message

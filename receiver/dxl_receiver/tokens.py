"""What proves an agent's right to a slot, also to a later receiver with the same secret."""

import hmac
import struct
from typing import NamedTuple, Self

_LAYOUT = struct.Struct("<I8s16s16s")
_SIGNATURE_BYTES = 16


class Token(NamedTuple):
    """A claim to a slot. Its signature covers the other parts, and the agent's public key."""

    slot: int
    run: bytes
    agent: bytes
    signature: bytes = b""

    @classmethod
    def read(cls, data: bytes) -> Self:
        return cls(*_LAYOUT.unpack(data))

    def __bytes__(self) -> bytes:
        return _LAYOUT.pack(*self)

    def signed(self, secret: bytes, key: str | None) -> Self:
        claim = bytes(self)[:-_SIGNATURE_BYTES] + (key or "").encode()
        return self._replace(signature=hmac.digest(secret, claim, "sha256")[:_SIGNATURE_BYTES])

    def is_genuine(self, secret: bytes, key: str | None) -> bool:
        return hmac.compare_digest(self.signature, self.signed(secret, key).signature)

"""This package is the wire between agents and receiver: messages, link faults, sockets and keys.

The public interface is the wire itself, specified in docs/wire.md.
"""

__all__: list[str] = []

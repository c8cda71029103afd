"""The limit on open files bounds how many agents one process can serve."""

import contextlib
import sys

from dxl_protocol.transport.address import TransportError

_OVERHEAD = 40  # what a receiver or a supervisor holds besides


def room_for_agents(each: int) -> int:
    """Raise the limit as far as allowed, and say how many agents fit at `each` descriptors."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (65_536, 10_240):  # macOS refuses more than the second
        target = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if 0 <= soft < target:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (target, hard))
                soft = target
    return sys.maxsize if soft < 0 else (soft - _OVERHEAD) // each


def require_room(agents: int, each: int) -> None:
    """Raise TransportError unless so many agents fit, at `each` descriptors."""
    if agents > room_for_agents(each):
        needed = _OVERHEAD + each * agents
        raise TransportError(
            f"{agents} agents need about {needed} open files, and the limit here is lower: raise "
            f"it with `ulimit -n {needed}` (in a container, --ulimit nofile), or use fewer agents"
        )

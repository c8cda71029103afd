"""An operator asks a running receiver to start, lift or list faults."""

import contextlib
import os
import time
from collections.abc import Sequence

from dxl_protocol.transport.address import Address, SetupError, TransportError
from dxl_protocol.transport.connection import Connection
from dxl_protocol.transport.keys import ClientKeys
from dxl_protocol.transport.reachability import diagnose, in_background
from dxl_protocol.wire.codec import decode, encode
from dxl_protocol.wire.faults import BACKHAUL, Fault
from dxl_protocol.wire.fields import WireError
from dxl_protocol.wire.messages import FaultReport, FaultRequest, Refusal

_TIMEOUT_NS = 5 * 10**9
_REPEAT_NS = 10**9
_DIAGNOSIS_S = 5


def request_faults(
    address: Address,
    keys: ClientKeys | None,
    *,
    start: Fault | None = None,
    lift: Sequence[int] = (),
) -> FaultReport:
    """Start a fault (its times count from now) or lift some, and return the list of all."""
    needs_later_release = start and (start.kind == "bandwidth" or start.distribution != "uniform")
    if needs_later_release and request_faults(address, keys).lease_ns is None:
        raise SetupError(f"the receiver at {address} is release 1.0, which lacks this fault")
    if start and start.is_on_backhaul and not request_faults(address, keys).has_backhaul:
        raise SetupError(
            "this run has no backhaul, which needs several receivers that cooperate by prices"
        )
    frame = encode(FaultRequest(os.urandom(8), start, tuple(lift), ("bandwidth", BACKHAUL)))
    give_up = time.perf_counter_ns() + _TIMEOUT_NS
    repeat = 0
    with Connection(address, keys, check_keys=True) as connection:
        while (now := time.perf_counter_ns()) < give_up:
            if now >= repeat:
                connection.send(frame)  # the receiver acts on each request id once
                repeat = now + _REPEAT_NS
            for answer in connection.receive(repeat - now):
                try:
                    message = decode(answer)
                except WireError as error:
                    raise TransportError(f"cannot read the receiver's answer: {error}") from None
                if isinstance(message, Refusal):
                    raise SetupError(message.detail)
                if isinstance(message, FaultReport):
                    return message
    cause = "it is busy, or the name takes too long to resolve"
    with contextlib.suppress(TimeoutError):
        cause = in_background(lambda: diagnose(address)).result(_DIAGNOSIS_S) or cause
    raise TransportError(f"no receiver answers at {address}, as {cause}")

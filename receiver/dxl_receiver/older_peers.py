"""Every allowance that the receiver makes for agents and operators of earlier releases."""

from dataclasses import replace

import numpy as np

from dxl.matrices import even_covariance
from dxl_protocol.wire.codec import encode, upgrade_notice
from dxl_protocol.wire.faults import BACKHAUL, Fault
from dxl_protocol.wire.messages import FaultEntry, FaultRequest, Join, Refusal, Update
from dxl_receiver.holder import Arrival


def why_too_old(join: Join, needs: dict[str, str]) -> str | None:
    """Say why this agent cannot take part, if it lacks a feature that a setting `needs`."""
    ignored = [setting for setting, feature in needs.items() if feature not in join.features]
    if not ignored:
        return None
    return f"This run has {' and '.join(ignored)}, which that agent would ignore: upgrade it"


def dismissal(reason: str) -> list[bytes]:
    """Return frames that end an agent of any release.

    It shows the refusal, and exits on the notice.
    """
    return [encode(Refusal("full", reason)), upgrade_notice()]


def has_kept_its_score(arrival: Arrival, first: Update) -> bool:
    """Say whether an agent that was told to start afresh has not, as one of release 1.0 cannot."""
    even = even_covariance(first.covariance.shape[-1])
    return "fresh" not in arrival.features and not np.allclose(first.covariance, even)


def as_understood(entries: tuple[FaultEntry, ...], request: FaultRequest) -> tuple[FaultEntry, ...]:
    """Return the list of faults in a form that the operator who asked can read.

    An operator would refuse a whole report with something that it does not know. So release 1.0 is
    told of a delay for a rate limit, and those up to 1.2 of a fault on no agent for the backhaul.
    """

    def understood(fault: Fault) -> Fault:
        if fault.kind == "bandwidth" and "bandwidth" not in request.features:
            fault = replace(fault, kind="delay")
        if fault.link == BACKHAUL and BACKHAUL not in request.features:
            fault = replace(fault, link="both", agents=())
        return fault

    return tuple(replace(each, fault=understood(each.fault)) for each in entries)

"""These records pass between the launcher and its gateway.

They are pickled, as both ends are this installation.
"""

from dataclasses import dataclass
from pathlib import Path

from dxl_protocol.transport.address import Address
from dxl_testbed.hosts.commands import Logins
from dxl_testbed.hosts.messages import Begin, Dismiss, Done, RoundTrip, Unreachable


@dataclass(frozen=True, slots=True)
class Setup:
    """This is the gateway's first order. `scratch` is a folder for it to remove in the end."""

    logins: Logins
    patience_s: float
    scratch: Path | None


@dataclass(frozen=True, slots=True)
class Order:
    """An order is a message for a host, whose tunnel leads to `receiver` from then on."""

    host: str
    message: Begin | Dismiss
    receiver: Address | None


@dataclass(frozen=True, slots=True)
class Ready:
    """A host with this release takes orders."""

    release: str


@dataclass(frozen=True, slots=True)
class Away:
    """A host has been lost, or a login to it has failed. The gateway tries again."""

    cause: str


Report = Ready | Away | RoundTrip | Unreachable | Done

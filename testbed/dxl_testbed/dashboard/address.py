"""The launcher settles where the dashboard listens, before the run starts."""

import contextlib
import os
import re
import secrets
import socket
import sys
from dataclasses import dataclass
from pathlib import Path

from dxl_protocol.transport.address import Address
from dxl_testbed.errors import InputError, RunError

DEFAULT = Address("127.0.0.1", 7552)
TOKEN_VARIABLE = "DXL_DASHBOARD_TOKEN"
TOKEN_FILE = ".dashboard-token"

_TOKEN = re.compile(r"[\w-]{16,200}", re.ASCII)


@dataclass(frozen=True, slots=True)
class DashboardAddress:
    """This is where the dashboard listens, with the `token` that it asks for, if any."""

    host: str
    port: int
    token: str | None

    @property
    def url(self) -> str:
        """This URL opens the dashboard from this host."""
        query = f"?token={self.token}" if self.token else ""
        return f"http://{Address(self.host, self.port).from_this_host}/{query}"


def listen_for_browsers(bind: str | None) -> socket.socket:
    """Listen at `bind`, or else on the default port, or on any free one if that is taken.

    The launcher listens, so that the address is good from the moment it is printed.
    """
    given = os.environ.get(TOKEN_VARIABLE)
    if given and not _TOKEN.fullmatch(given):
        raise InputError(f"{TOKEN_VARIABLE} must be 16 to 200 letters, digits, - or _")
    address = DEFAULT if bind is None else Address.parse(bind, DEFAULT.port)
    family = socket.AF_INET6 if address.is_ipv6 else socket.AF_INET
    try:
        return socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        if bind is None:
            return socket.create_server((address.host, 0))
        raise RunError(
            f"the dashboard cannot listen on {address} ({os.strerror(abs(error.errno or 0))}): "
            "choose another --dashboard-bind"
        ) from None


def dashboard_address(listener: socket.socket, runs: Path) -> DashboardAddress:
    """Return the listener's address. Beyond loopback it always has a token."""
    address, token = Address(*listener.getsockname()[:2]), os.environ.get(TOKEN_VARIABLE) or None
    if token is None and not address.is_loopback:
        token = _lasting_token(runs / TOKEN_FILE)
    return DashboardAddress(address.host, address.port, token)


def _lasting_token(path: Path) -> str:
    """Return a token that lasts to the next run in this folder, so that an open page goes on."""
    token = secrets.token_hex(16)
    with contextlib.suppress(OSError, ValueError):
        if not os.path.lexists(path):
            path.touch(0o600, exist_ok=False)
            path.write_text(token)
        if _is_private(path) and _TOKEN.fullmatch(stored := path.read_text()):
            return stored
    return token


def _is_private(path: Path) -> bool:
    """Say whether the file is this user's, and closed to all others. Windows does not tell."""
    about = path.lstat()
    return sys.platform == "win32" or (about.st_uid == os.getuid() and not about.st_mode & 0o77)

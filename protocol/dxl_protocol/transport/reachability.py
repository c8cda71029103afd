"""Why a receiver cannot be reached. ZeroMQ retries in silence, so this asks with plain sockets."""

import contextlib
import errno
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from enum import StrEnum
from typing import TypeVar

from dxl_protocol.transport.address import Address

Answer = TypeVar("Answer")

_PATIENCE_S = 2.0
_LOOKUP_S = 0.5
_ZMTP_FIRST_BYTE = b"\xff"


class _Trouble(StrEnum):
    REFUSED = "refuses connections"
    FOREIGN = "is not a receiver's"
    UNROUTED = "has no route to it"
    SILENT = "is silent"


def in_background(work: Callable[[], Answer]) -> Future[Answer]:
    """A lookup can block for half a minute, and must hold up neither a signal nor an exit."""
    future: Future[Answer] = Future()

    def do() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=do, daemon=True).start()
    return future


def look_up(host: str) -> list[str]:
    """The host's addresses, IPv4 first; none if it does not resolve."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    return sorted((str(entry[4][0]) for entry in found), key=lambda address: ":" in address)


def needs_ipv6(address: Address) -> bool:
    """With IPv6 on, libzmq tries only a name's IPv6 address. So it is on only for want of IPv4."""
    if address.is_ipv6 or address.host.replace(".", "").isdigit():
        return address.is_ipv6
    with contextlib.suppress(TimeoutError):
        found = in_background(lambda: look_up(address.host)).result(_LOOKUP_S)
        return bool(found) and ":" in found[0]
    return False


def diagnose(address: Address) -> str | None:
    """What keeps this host from the receiver's two ports, or None if both answer."""
    found = look_up(address.host)
    if not found:
        return f"the name {address.host} does not resolve: check --connect, or give an IP address"
    ports = {address.port: "broadcasts", address.control_port: "control messages"}
    asked = {port: in_background(lambda p=port: _try(found[0], p)) for port in ports}  # type: ignore[misc]
    troubles = {port: trouble for port, answer in asked.items() if (trouble := answer.result())}
    if list(troubles.values()) == [_Trouble.REFUSED] * 2:
        return (
            f"{address.host} refuses connections on ports {address.port} and "
            f"{address.control_port}: start `dxl receiver` there, with a --bind that this host "
            "can reach, or check --connect"
        )
    told = (f"port {port}, for {ports[port]}, {trouble}" for port, trouble in troubles.items())
    advice = "check the host and any firewall" if len(troubles) == 2 else "open it in the firewall"
    return f"on {address.host}, {', and '.join(told)}: {advice}" if troubles else None


def _try(host: str, port: int) -> _Trouble | None:
    try:
        with socket.create_connection((host, port), _PATIENCE_S) as connection:
            return None if connection.recv(1) == _ZMTP_FIRST_BYTE else _Trouble.FOREIGN
    except ConnectionRefusedError:
        return _Trouble.REFUSED
    except OSError as error:
        unreachable = error.errno in (errno.ENETUNREACH, errno.EHOSTUNREACH)
        return _Trouble.UNROUTED if unreachable else _Trouble.SILENT

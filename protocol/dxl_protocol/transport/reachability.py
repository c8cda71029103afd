"""Plain sockets find out here why a receiver cannot be reached, since ZeroMQ retries in silence."""

import errno
import functools
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, as_completed
from enum import StrEnum
from typing import TypeVar

from dxl_protocol.transport.address import Address

Result = TypeVar("Result")

_PATIENCE_S = 3.5  # Windows takes about 2 s to report a refusal
_LOOKUP_INTERVAL_S = 0.4
_ZMTP_FIRST_BYTE = b"\xff"


class _Trouble(StrEnum):
    """A trouble is what is wrong with one port, in the words that the user reads."""

    REFUSED = "refuses connections"
    CLOSED = "closes connections at once"
    FOREIGN = "is not a receiver's"
    UNROUTED = "has no route to it"
    SILENT = "is silent"


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """Do the work on a daemon thread.

    A lookup can block for half a minute, and some calls to Dask retry for ever. They must hold up
    neither a signal nor an exit.
    """
    future: Future[Result] = Future()

    def do() -> None:
        try:
            future.set_result(work())
        except BaseException as error:  # Dask cancels a call with one that is no Exception
            future.set_exception(error)

    threading.Thread(target=do, daemon=True).start()
    return future


def look_up(host: str) -> list[str]:
    """Return the host's addresses, IPv4 first, or none if it does not resolve."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    hosts = dict.fromkeys(str(entry[4][0]) for entry in found)
    return sorted(hosts, key=lambda address: ":" in address)


def find(address: Address, known: Address | None = None) -> Address | None:
    """Return the address with an IP address as its host, or None if its name does not resolve.

    Of a name's several addresses it takes one at which ZeroMQ answers. It prefers the `known` one,
    or else connections would be moved to and fro.
    """
    candidates = [Address(host, address.port) for host in look_up(address.host)]
    if len(candidates) < 2:
        return next(iter(candidates), None)
    if known in candidates and known and greets(known):
        return known
    asked = {in_background(functools.partial(greets, each)): each for each in candidates}
    answering = (asked[answer] for answer in as_completed(asked) if answer.result())
    return next(answering, known if known in candidates else candidates[0])


class Whereabouts:
    """This is a receiver's IP address as it was last `found`, looked up in the background.

    libzmq would look it up on its I/O thread. While a name server hangs, closed sockets would then
    keep their places until there is none left.
    """

    def __init__(self, address: Address) -> None:
        self.found = address if address.is_numeric else None
        self._address = address
        self._lookup: Future[Address | None] | None = None
        self._next_lookup = 0.0

    @property
    def is_looking(self) -> bool:
        return self._lookup is not None

    def look(self) -> None:
        """Start a lookup. There is one at a time, and a few a second at most."""
        if self._address.is_numeric or self.is_looking or time.monotonic() < self._next_lookup:
            return
        self._next_lookup = time.monotonic() + _LOOKUP_INTERVAL_S
        self._lookup = in_background(functools.partial(find, self._address, self.found))

    def has_changed(self) -> bool:
        """Say whether a lookup has just brought another address. A failure changes nothing."""
        if self._lookup is None or not self._lookup.done():
            return False
        before = self.found
        self.found, self._lookup = self._lookup.result() or before, None
        return self.found != before


def greets(address: Address) -> bool:
    """Say whether ZeroMQ is behind the control port, and not just a port forwarder."""
    return _try(address.host, address.control_port) is None


def obstacle(address: Address) -> str | None:
    """Say what is wrong with the two ports of an IP address, or return None if both answer."""
    troubles = _troubles(address)
    told = (f"port {port} {trouble}" for port, trouble in troubles.items())
    return f"on {address.host}, {' and '.join(told)}" if troubles else None


def diagnose(address: Address) -> str | None:
    """Say what keeps `dxl agent` from the receiver, with the cure, or return None if nothing."""
    found = find(address)
    if found is None:
        return f"the name {address.host} does not resolve: check --connect, or give an IP address"
    ports = {address.port: "broadcasts", address.control_port: "control messages"}
    troubles = _troubles(found)
    if list(troubles.values()) == [_Trouble.REFUSED] * 2:
        return (
            f"{address.host} refuses connections on ports {address.port} and "
            f"{address.control_port}: start `dxl receiver` there, with a --bind that this host "
            "can reach, or check --connect"
        )
    if list(troubles.values()) == [_Trouble.CLOSED] * 2:
        return (
            f"{address.host} closes connections on ports {address.port} and "
            f"{address.control_port} at once, like a port forwarder with nothing behind it: start "
            "`dxl receiver` at its other end"
        )
    told = (f"port {port}, for {ports[port]}, {trouble}" for port, trouble in troubles.items())
    advice = "check the host and any firewall" if len(troubles) == 2 else "open it in the firewall"
    return f"on {address.host}, {', and '.join(told)}: {advice}" if troubles else None


def _troubles(address: Address) -> dict[int, _Trouble]:
    """Try both ports of an IP address at once, and return the trouble of each that has one."""
    ports = address.port, address.control_port
    asked = {port: in_background(functools.partial(_try, address.host, port)) for port in ports}
    return {port: trouble for port, answer in asked.items() if (trouble := answer.result())}


def _try(host: str, port: int) -> _Trouble | None:
    """Connect to a port and return its trouble, or None if ZeroMQ greets from it."""
    try:
        with socket.create_connection((host, port), _PATIENCE_S) as connection:
            first = connection.recv(1)
    except ConnectionRefusedError:
        return _Trouble.REFUSED
    except (ConnectionResetError, ConnectionAbortedError):
        return _Trouble.CLOSED
    except OSError as error:
        unreachable = error.errno in (errno.ENETUNREACH, errno.EHOSTUNREACH)
        return _Trouble.UNROUTED if unreachable else _Trouble.SILENT
    if not first:
        return _Trouble.CLOSED
    return None if first == _ZMTP_FIRST_BYTE else _Trouble.FOREIGN

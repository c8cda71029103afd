"""Where a receiver listens."""

import ipaddress
import re
from dataclasses import dataclass

DEFAULT_PORT = 7550

_FORM = re.compile(r"(?:tcp://)?(?:\[([0-9A-Fa-f:.]+)\]|([\w.*-]*))(?::(\d{1,5}))?", re.ASCII)


class TransportError(Exception):
    """A connection cannot be made. The message says what to do."""


class SetupError(TransportError):
    """The cause is an address or a key that the user gave."""


@dataclass(frozen=True, slots=True)
class Address:
    """Broadcasts are on `port`, and the control socket on the port after it."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, default_port: int = DEFAULT_PORT) -> "Address":
        match = _FORM.fullmatch(text.strip())
        host = match and (match[1] or match[2] or "127.0.0.1")
        if match is None or not host or not text.strip() or host.isdigit():
            raise SetupError(f"{text!r} is no address: write HOST:PORT, as in 127.0.0.1:7550")
        if not _is_host(host):
            raise SetupError(f"{host!r} in {text!r} is neither a host's name nor an IP address")
        port = int(match[3] or default_port)
        if not 0 < port < 65535:
            raise SetupError(f"the port in {text!r} must be from 1 to 65534")
        return cls("0.0.0.0" if host == "*" else host, port)

    def __str__(self) -> str:
        return self._with_port(self.port)

    @property
    def control_port(self) -> int:
        return self.port + 1

    def _with_port(self, port: int) -> str:
        return f"[{self.host}]:{port}" if self.is_ipv6 else f"{self.host}:{port}"

    @property
    def broadcasts(self) -> str:
        return f"tcp://{self}"

    @property
    def control(self) -> str:
        return f"tcp://{self._with_port(self.control_port)}"

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def is_numeric(self) -> bool:
        return self.is_ipv6 or self.host.replace(".", "").isdigit()

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    @property
    def from_this_host(self) -> "Address":
        """Where a process beside the receiver reaches it."""
        return Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host), self.port)


def _is_host(host: str) -> bool:
    if ":" not in host:
        label = r"[^\W_][\w-]{0,62}"
        return host == "*" or bool(re.fullmatch(rf"{label}(\.[\w-]{{1,63}})*\.?", host, re.ASCII))
    try:
        ipaddress.IPv6Address(host)
    except ValueError:
        return False
    return True

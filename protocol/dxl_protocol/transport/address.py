"""An address says where a receiver listens."""

import ipaddress
import re
from dataclasses import dataclass

DEFAULT_PORT = 7550

_FORM = re.compile(
    r"(?:tcp://)?(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<name>[\w.*-]*))(?::(?P<port>\d{1,5}))?",
    re.ASCII,
)


class TransportError(Exception):
    """A connection cannot be made. The message says what to do."""


class SetupError(TransportError):
    """A connection cannot be made because of an address or a key that the user gave."""


@dataclass(frozen=True, slots=True)
class Address:
    """An address is a receiver's host, with broadcasts on `port` and control on the next port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, default_port: int = DEFAULT_PORT) -> "Address":
        """Read HOST:PORT, where either may be left out and `*` is every interface."""
        match = _FORM.fullmatch(text.strip())
        host = (match["ipv6"] or match["name"] or "127.0.0.1") if match else ""
        if match is None or not text.strip() or host.isdigit():
            raise SetupError(f"{text!r} is no address: write HOST:PORT, as in 127.0.0.1:7550")
        if not _is_host(host):
            raise SetupError(f"{host!r} in {text!r} is neither a host's name nor an IP address")
        port = int(match["port"] or default_port)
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
        """This is the address at which a process beside the receiver reaches it."""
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

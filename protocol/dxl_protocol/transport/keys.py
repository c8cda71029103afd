"""CURVE keys lie in a folder as ZeroMQ certificates: NAME.key is public, NAME.key_secret is not.

The name gives the role. A receiver admits the keys in `agent*.key` and `operator*.key`.
"""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq
import zmq.auth

from dxl_protocol.transport.address import SetupError

_NAME = re.compile(r"(agent|operator)[\w-]{0,60}", re.ASCII)
_MAX_FILE_BYTES = 2**16


@dataclass(frozen=True, slots=True)
class ClientKeys:
    """These are the keys that a client connects with: the receiver's and its own, as Z85 text."""

    receiver: str
    public: str
    secret: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class ReceiverKeys:
    """These are the receiver's own pair and the public keys that it admits, as Z85 text."""

    public: str
    secret: str = field(repr=False)
    agents: frozenset[str]
    operators: frozenset[str]


def create_keys(folder: Path, names: list[str]) -> None:
    """Write a key pair for each name, readable by its owner alone. Nothing is overwritten."""
    for name in names:
        if name != "receiver" and not _NAME.fullmatch(name):
            raise SetupError(
                f"{name!r} is no key name: start with agent or operator, as in agent-lab2"
            )
        for path in (folder / f"{name}.key", folder / f"{name}.key_secret"):
            if os.path.lexists(path):
                raise SetupError(f"{path} exists, and keys are never overwritten")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for name in dict.fromkeys(names):
        for suffix in ("key", "key_secret"):  # pyzmq would create them readable by everyone
            (folder / f"{name}.{suffix}").touch(0o600, exist_ok=False)
        zmq.auth.create_certificates(folder, name, {"format": '"1"'})


def receiver_keys(folder: Path) -> ReceiverKeys:
    public, secret = _read_pair(folder / "receiver.key_secret")
    agents, operators = (
        frozenset(_read_key(path, "public") for path in folder.glob(f"{role}*.key"))
        for role in ("agent", "operator")
    )
    if not agents:
        raise SetupError(f"{folder} has no agent*.key, so no agent could join")
    # The receiver's own dashboard and health check connect with its key.
    return ReceiverKeys(public, secret, agents, operators | {public})


def client_keys(folder: Path, *roles: str) -> ClientKeys:
    """Read the folder's first secret key of the first of `roles` that has one."""
    paths = [path for role in roles for path in sorted(folder.glob(f"{role}*.key_secret"))]
    if not paths:
        raise SetupError(
            f"{folder} has no {roles[0]} key: copy {roles[0]}.key_secret and receiver.key into "
            "it, from the folder that `dxl keys` made"
        )
    public, secret = _read_pair(paths[0])
    if paths[0].name == "receiver.key_secret":
        return ClientKeys(public, public, secret)
    return ClientKeys(_read_key(folder / "receiver.key", "public"), public, secret)


def _read_pair(path: Path) -> tuple[str, str]:
    secret = _read_key(path, "secret")
    return zmq.curve_public(secret.encode()).decode(), secret


def _read_key(path: Path, part: str) -> str:
    # Not zmq.auth.load_certificate: it reads a file of any size, and does not check the key.
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_FILE_BYTES).decode("ascii", "replace")
    except OSError as error:
        raise SetupError(
            f"cannot read the key {path}: {error.strerror}. `dxl keys DIR` makes keys"
        ) from None
    match = re.search(rf'{part}-key\s*=\s*"([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})"', text)
    try:
        if match is None:
            raise ValueError
        zmq.curve_public(match[1].encode())  # fails on text that is not Z85
    except (ValueError, zmq.ZMQError):
        raise SetupError(f"{path} holds no {part} key: copy it again") from None
    return match[1]

"""A scenario before it is checked: nested dictionaries, from a file and from `--set`."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from dxl_agents.learner_spec import LearnerChoice
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.text import decode_text

Document = dict[str, Any]

MAX_FILE_BYTES = 2**20
_MAX_DEPTH = 6


def read_document(path: Path) -> Document:
    """Read the scenario in a file, or in a run's folder. Paths in it are relative to it."""
    if path.is_dir():
        path /= "scenario.toml"
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the scenario {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over 1 MiB, the limit for a scenario: is it a TOML file?")
    try:
        source = decode_text(data)
    except ValueError as error:
        raise InputError(f"{path} is not a TOML file: {error}") from None
    # Word processors and web pages put these around keys and equals signs.
    source = re.sub(r"(?m)^[^\"'\n]*", lambda part: part[0].replace("\xa0", " "), source)
    try:
        document = tomllib.loads(source)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_hint(source, error)}") from None
    return anchor_paths(plain(document), path.parent)


def plain(value: Any, depth: int = 0) -> Any:
    """Copy a value into TOML's types, from what Python users pass: tuples, paths and arrays."""
    if depth > _MAX_DEPTH:
        raise InputError(f"the scenario is nested more than {_MAX_DEPTH} levels deep")
    if isinstance(value, Mapping):
        return {str(k): plain(v, depth + 1) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, PurePath):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def anchor_paths(document: Document, base: Path) -> Document:
    """Make the document's relative paths absolute."""
    channel, learner = document.get("channel"), document.get("learner")
    if isinstance(channel, dict) and "path" in channel:
        channel["path"] = _anchored_paths(channel["path"], base)
    if isinstance(learner, dict) and "name" in learner:
        learner["name"] = _anchored_learner(learner["name"], base)
    return document


def _anchored_paths(path: object, base: Path) -> object:
    if isinstance(path, list):
        return [_anchored_paths(each, base) for each in path]
    return _anchored(path, base) if isinstance(path, str) and path.strip() else path


def _anchored_learner(name: object, base: Path) -> object:
    if isinstance(name, list):
        return [_anchored_learner(each, base) for each in name]
    if not isinstance(name, str) or not (choice := LearnerChoice.parse(name)).file:
        return name
    return str(replace(choice, file=Path(_anchored(str(choice.file), base))))


def parse_setting(setting: str) -> tuple[str, Any]:
    """Return the key and value in `KEY=VALUE`."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set takes KEY=VALUE, as in agents.count=10, not {setting!r}")
    return key.strip(), parse_value(value)


def parse_value(value: str) -> Any:
    """Parse a TOML value. Anything else is text, so that `10ms` and `auto` need no quotes."""
    try:
        return tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        value = value.strip()
    if re.fullmatch(r"\[[^\[\]{}]*\]", value):
        return [parse_value(item) for item in value[1:-1].split(",")]
    return value


def override(document: Document, key: str, value: Any) -> None:
    """Set a dotted key. A number in it picks an item of a list, as in `faults.0.delay`.

    None takes the key away.
    """
    *parents, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    if len(parents) > _MAX_DEPTH:
        raise InputError(f"cannot set {key[:60]}: no key is nested so deeply")
    one_end = key in ("agents.antennas.min", "agents.antennas.max")
    if one_end and not isinstance(_antennas(document), dict):
        override(document, "agents.antennas", {"min": 2, "max": 6})
    node: Any = document
    for part, following in zip(parents, [*parents, last][1:], strict=True):
        place = _place(node, part, key)
        if isinstance(node, dict):
            node.setdefault(place, [] if following.isdecimal() else {})
        node = node[place]
    if value is None and isinstance(node, dict):
        node.pop(last, None)
    else:
        node[_place(node, last, key)] = plain(value)


def _antennas(document: Document) -> object:
    agents = document.get("agents")
    return agents.get("antennas") if isinstance(agents, dict) else None


def _place(node: object, part: str, key: str) -> Any:
    if isinstance(node, dict):
        return part
    if not isinstance(node, list):
        raise InputError(f"cannot set {key}: the key before {part!r} holds a single value")
    if not part.isdecimal() or len(part) > 6 or int(part) > len(node):
        raise InputError(
            f"cannot set {key}: {part!r} must be a position from 0 to {len(node)} in that list, "
            "as in faults.0.probability"
        )
    if int(part) == len(node):
        node.append({})
    return int(part)


def _anchored(name: str, base: Path) -> str:
    name = name.strip()
    try:
        path = base.absolute() / Path(name).expanduser()
        if "\\" in name and not path.exists():  # written on Windows
            path = base.absolute() / name.replace("\\", "/")
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot use the path {name[:80]!r}: {error}") from None
    return str(path)


def _hint(source: str, error: ValueError) -> str:
    number = re.search(r"line (\d+)", str(error))
    lines = source.rstrip("\n").split("\n")
    line = lines[min(int(number[1]), len(lines)) - 1] if number else lines[-1]
    line = line.partition("#")[0]
    if re.search("[“”‘’]", line):
        return '. Use straight quotes (")'
    if "\\" in line:
        return ". Write paths with / or in single quotes"
    if re.search(r"=\s*-?\d+,\d+\s*$", line):
        return ". Use a decimal point, not a comma"
    if re.search(r"=\s*(true|false)\s*$", line, re.IGNORECASE):
        return ". Write true and false in lower case"
    if re.search(r"=\s*-?\.\d", line):
        return ". Write a 0 before the decimal point"
    if "overwrite" not in str(error) and (bare := re.search(r"=\s*([^\"'\[{\s].*?)\s*$", line)):
        return f'. Text needs quotes, as in "{bare[1][:40]}"'
    return ""

"""A learner's class is loaded here, from a user's file or from an installed package."""

import hashlib
import importlib.util
import linecache
import re
import sys
import traceback
from collections.abc import Callable
from pathlib import Path

from dxl.learners import BUILT_IN, Learner

ENTRY_POINT_GROUP = "dxl.learners"
_STORED_CLASS = re.compile(rb"# \S+ was given from Python as an object\.")

Factory = Callable[..., Learner]
"""A factory is a learner's class, or whatever else builds one from M and its parameters."""


class LearnerError(ValueError):
    """A learner cannot be found, loaded or built."""


def read_code(path: Path) -> bytes | None:
    """Return the bytes of a .py file, or None if it is not one or cannot be read."""
    try:
        return path.read_bytes() if path.suffix == ".py" and path.is_file() else None
    except OSError:
        return None


def digest_of(code: bytes) -> str:
    """Return 16 hexadecimal digits that identify a file, whichever line ends it has."""
    return hashlib.sha256(code.replace(b"\r\n", b"\n")).hexdigest()[:16]


def module_name(path: Path) -> str:
    """Return the name of the module that a learner's file is loaded as."""
    return f"_dxl_learner_{path.stem}"


def load_from_file(path: Path, code: bytes, attribute: str, suffix: str = "") -> Factory:
    """Run the file's `code` as a new module, and return its class `attribute`.

    The module's name ends in `suffix`, which keeps copies of one file apart.
    """
    spec = importlib.util.spec_from_file_location(module_name(path) + suffix, path)
    assert spec is not None  # as it is a .py file
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # Releases 1.1 and 1.2 quoted a class's source on the second line, where Python reads
    # `precoding=None` as an encoding. In text that is already decoded it looks for none.
    source = code.decode(errors="replace") if _STORED_CLASS.match(code) else code
    # Tracebacks then quote this code, also if the file has changed or is on another host.
    lines = [line.decode(errors="replace") for line in code.splitlines(keepends=True)]
    linecache.cache[str(path)] = len(code), None, lines, str(path)
    try:
        # Compiled afresh: cached bytecode can outlive an edit made within the same second.
        exec(compile(source, str(path), "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise LearnerError(f"loading {path} failed:\n{describe_exception(error)}") from error
    if not callable(getattr(module, attribute, None)):
        own = [
            name
            for name, value in vars(module).items()
            if isinstance(value, type) and value.__module__ == spec.name
        ]
        others = f", only {', '.join(own)}" if own else ""
        raise LearnerError(f"{path} defines no class {attribute!r}{others}")
    factory: Factory = getattr(module, attribute)
    return factory


def describe_exception(error: BaseException) -> str:
    """Return the error with its traceback, as Python would print it."""
    return "".join(traceback.format_exception(error)).rstrip()


def load_installed(name: str) -> Factory:
    """Return the class that an installed package registers under this name."""
    import difflib
    from importlib.metadata import entry_points

    installed = {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
    if name not in installed:
        names = [*BUILT_IN, *sorted(installed)]
        close = difflib.get_close_matches(name, names, 1)
        raise LearnerError(
            f"there is no learner {name!r}{f' (did you mean {close[0]}?)' if close else ''}: "
            f"use {', '.join(names)}, or FILE.py:CLASS"
        )
    try:
        factory: Factory = installed[name].load()
    except Exception as error:
        raise LearnerError(f"loading {name} failed:\n{describe_exception(error)}") from error
    return factory

"""Text for people: on a terminal it is wrapped between words, and in a log a message is a line."""

import contextlib
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from dxl_testbed.console.compose import with_users_paths

WIDTH = 79

_COMMAND = re.compile("`[^`]+`")


def wrapped(text: str, width: int = WIDTH) -> str:
    """Wrap text between words, to `width` columns.

    A line's later parts are indented. Neither a path nor a `command` is ever cut.
    """
    lines = []
    for line in _COMMAND.sub(lambda found: found[0].replace(" ", "\0"), text).split("\n"):
        indent = " " * (len(line) - len(line.lstrip()) + 2)
        parts = textwrap.wrap(
            line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
        lines += parts or [""]
    return "\n".join(lines).replace("\0", " ")


def printable(text: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in text)


def show(text: str, *, also_in_a_log: bool = False) -> None:
    """Print a result on stdout. It is wrapped on a terminal, and perhaps `also_in_a_log`."""
    text = with_users_paths(text)
    is_log = also_in_a_log and not _has_width(sys.stdout)
    print(wrapped(text) if is_log else _fitted(text, sys.stdout), flush=True)


def say(text: str) -> None:
    """Print a remark on stderr. A closed pipe there must not cost a run its results."""
    clear_progress()
    with contextlib.suppress(OSError):
        print(
            _fitted(with_users_paths(text), sys.stderr) + "\n", end="", file=sys.stderr, flush=True
        )


@contextlib.contextmanager
def silenced(quiet: bool) -> Iterator[None]:
    """Discard all that is printed in this context if `quiet`.

    An error is still printed, once it has been raised out of it.
    """
    with contextlib.ExitStack() as stack:
        if quiet:
            nowhere = stack.enter_context(Path(os.devnull).open("w", encoding="utf-8"))
            stack.enter_context(contextlib.redirect_stdout(nowhere))
            stack.enter_context(contextlib.redirect_stderr(nowhere))
        yield


def clear_progress() -> None:
    if sys.stderr.isatty():
        rewrite_progress("")


def rewrite_progress(line: str) -> None:
    """Replace the progress line on stderr.

    Rich's `Live` would not do: two processes write here, and either may be killed.
    """
    from rich.console import Console

    console = Console(stderr=True)
    with contextlib.suppress(OSError):
        console.out(line.ljust(console.width)[: console.width - 1], end="\r", highlight=False)


def _has_width(stream: TextIO) -> bool:
    return stream.isatty() or "COLUMNS" in os.environ


def _fitted(text: str, stream: TextIO) -> str:
    if not _has_width(stream):
        return text
    return wrapped(text, min(max(shutil.get_terminal_size().columns - 1, 40), WIDTH))

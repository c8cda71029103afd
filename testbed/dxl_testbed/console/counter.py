"""Show the progress through many runs."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from dxl_testbed.console.terminal import say

Item = TypeVar("Item")


def counted(items: Iterable[Item], total: int, done: int = 0) -> Iterator[Item]:
    """Pass the items on, with a bar on a terminal, or a line at each twentieth in a log.

    In a notebook, one line is rewritten at each hundredth.
    """
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track

        yield from track(items, "Running", total, done, console=Console(stderr=True))
        return
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    steps = 100 if is_notebook else 20
    for count, item in enumerate(items, done + 1):
        yield item
        if count * steps // total == (count - 1) * steps // total:
            continue
        if is_notebook:
            end = "\n" if count == total else ""
            print(f"\r{count} of {total} runs", end=end, file=sys.stderr, flush=True)
        else:
            say(f"{count} of {total} runs")

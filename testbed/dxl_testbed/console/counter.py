"""Show the progress through many runs."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from dxl_testbed.console.terminal import say

Item = TypeVar("Item")


def counted(items: Iterable[Item], total: int, done: int = 0) -> Iterator[Item]:
    """Pass the items on, with a bar on a terminal, or a line at each twentieth in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track

        yield from track(items, "Running", total, done, console=Console(stderr=True))
        return
    for count, item in enumerate(items, done + 1):
        yield item
        begins_a_twentieth = count * 20 // total > (count - 1) * 20 // total
        if begins_a_twentieth:
            say(f"{count} of {total} runs")

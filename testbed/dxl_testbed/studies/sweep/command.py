"""`dxl sweep`: do the runs that are missing, then write the table and the plot."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dxl_testbed.errors import RunError
from dxl_testbed.studies.counter import counted
from dxl_testbed.studies.pools import Outcomes
from dxl_testbed.studies.sweep.figures import Asked, write_figures
from dxl_testbed.studies.sweep.grid import Grid, Run
from dxl_testbed.studies.sweep.journal import JOURNAL, RESULTS, Entry, Journal
from dxl_testbed.studies.sweep.results import write_results
from dxl_testbed.studies.sweep.spoilage import was_spoiled
from dxl_testbed.terminal import say

Rows = Outcomes[dict[str, Any]]


def sweep(grid: Grid, asked: Asked, out: Path, do: Callable[[list[Run]], Rows]) -> list[str]:
    """Returns the plots' names.

    Raises RunError, after writing what there is, unless every run was done and is `ok`.
    """
    distinct = {run.name: run for run in grid.runs}
    journal = Journal(out, distinct)
    for name, entry in list(journal.entries.items()):
        if entry.figures and was_spoiled(entry.figures, distinct[name], out):
            del journal.entries[name]
    todo = [run for name, run in distinct.items() if name not in journal.entries]
    done = len(distinct) - len(todo)
    say(f"{len(todo)} runs to do" + (f"; {done} were done before." if done else "."))
    outcomes = do(todo)
    try:
        with contextlib.closing(outcomes):
            for index, outcome in counted(outcomes, len(distinct), done):
                if isinstance(outcome, BaseException):
                    journal.add(
                        Entry(todo[index].name, None, str(outcome) or type(outcome).__name__)
                    )
                else:
                    journal.add(Entry(todo[index].name, outcome))
    finally:
        results = write_results(grid, journal.entries, out)
        drawn = write_figures(results, grid.conditions, asked, out)
    errors = [entry.error for entry in journal.entries.values() if entry.error]
    if len(journal.entries) < len(distinct):
        raise RunError(
            f"stopped after {len(journal.entries)} of {len(distinct)} runs: "
            "the same command resumes the sweep"
        )
    if errors:
        raise RunError(
            f"{len(errors)} of {len(distinct)} runs failed. {out / RESULTS} has the others, and "
            f"{JOURNAL} every cause. The first: {errors[0]}"
        )
    if spoiled := sum(entry.status == "spoiled" for entry in journal.entries.values()):
        raise RunError(
            f"outages spoiled {spoiled} of {len(distinct)} runs. {out / RESULTS} marks them, and "
            "no mean has them: the same command does them again"
        )
    return drawn

"""`dxl sweep` does the runs that are missing, and then writes the table and the plots."""

import contextlib
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from dxl_testbed.console.counter import counted
from dxl_testbed.console.stop import Stop
from dxl_testbed.console.terminal import say
from dxl_testbed.errors import RunError
from dxl_testbed.outputs.folder import OutputFolder
from dxl_testbed.studies.pools import Outcomes, on_cores
from dxl_testbed.studies.sweep.choices import Asked
from dxl_testbed.studies.sweep.cluster import on_cluster
from dxl_testbed.studies.sweep.details import details_name, has_details
from dxl_testbed.studies.sweep.figures import write_figures
from dxl_testbed.studies.sweep.grid import Done, Grid, Run, perform
from dxl_testbed.studies.sweep.journal import AGENTS, JOURNAL, RESULTS, Journal
from dxl_testbed.studies.sweep.lock import locked
from dxl_testbed.studies.sweep.results import write_results
from dxl_testbed.studies.sweep.spoilage import Inspector

Performer = Callable[[list[Run]], Outcomes[Done]]


class UnfinishedError(RunError):
    """Some of a sweep's runs failed or were spoiled. Its folder has the others' results.

    `without_folder` is the message for a sweep whose folder is not kept.
    """

    def __init__(self, how_many: str, in_folder: str, first: str) -> None:
        super().__init__(f"{how_many}. {in_folder}. The first: {first}")
        self.without_folder = f"{how_many}. The first: {first}"


def simulator(stop: Stop, scheduler: str | None, workers: int | None) -> Performer:
    """Return a performer that simulates on the `scheduler`'s cluster, or on local cores."""
    if not scheduler:
        return lambda runs: on_cores(perform, runs, stop, workers)
    if workers:
        say("warning: --workers has no effect with --scheduler")
    return lambda runs: on_cluster(runs, stop, scheduler)


def sweep(grid: Grid, asked: Asked, out: Path, do: Performer) -> list[str]:
    """Do a sweep in the folder `out`, and return the names of its plots.

    Raises RunError, after writing what there is, unless every run was done and is `ok`.
    """
    asked.check(grid)
    folder = OutputFolder(out, "sweep")
    traces = (details_name(run.name) for run in grid.runs)
    folder.claim([JOURNAL, RESULTS, AGENTS, *asked.file_names, *traces])
    with locked(out):
        return _sweep(grid, asked, folder, do)


def _sweep(grid: Grid, asked: Asked, folder: OutputFolder, do: Performer) -> list[str]:
    """Resume or begin the sweep in a folder that is claimed and locked."""
    distinct, out = {run.name: run for run in grid.runs}, folder.path
    journal = Journal(folder, distinct)
    inspector = Inspector(out, grid.runs)
    for name, entry in list(journal.entries.items()):
        entry = entry._replace(figures=inspector.judged(entry.figures or {}, distinct[name]))
        journal.entries[name] = entry
        if entry.status == "spoiled":  # an earlier release did not see it
            del journal.entries[name]
    lacking = {
        name
        for name in journal.entries
        if asked.needs_details and not has_details(out, name, asked.needs_of_agents)
    }
    if lacking:
        say(f"Runs that were stored without their traces are done again ({len(lacking)}).")
    try:
        do_missing(distinct.values(), journal, _inspected(do, inspector), again=lacking)
    finally:
        results = write_results(grid, journal.entries, folder)
        drawn = write_figures(results, grid, asked, folder)
    if errors := [entry.error for entry in journal.entries.values() if entry.error]:
        raise UnfinishedError(
            f"{len(errors)} of {len(distinct)} runs failed",
            f"{out / RESULTS} has the others, and {JOURNAL} every cause",
            errors[0],
        )
    if spoiled := [entry.spoilage for entry in journal.entries.values() if entry.spoilage]:
        raise UnfinishedError(
            f"wrong learners, changed faults or outages spoiled {len(spoiled)} of {len(distinct)} "
            "runs",
            f"{out / RESULTS} marks them, no mean has them, and the same command does them again",
            spoiled[0],
        )
    return drawn


def _inspected(do: Performer, inspector: Inspector) -> Performer:
    """Return the same performer, with each of its runs judged as it ends."""

    def do_and_judge(runs: list[Run]) -> Outcomes[Done]:
        with contextlib.closing(do(runs)) as outcomes:
            for index, outcome in outcomes:
                if isinstance(outcome, Done):
                    outcome = outcome._replace(row=inspector.judged(outcome.row, runs[index]))
                    if cause := outcome.row.get("spoiled"):
                        say(f"{outcome.row['folder']} is spoiled: {cause}")
                yield index, outcome

    return do_and_judge


def do_missing(
    runs: Iterable[Run],
    journal: Journal,
    do: Performer,
    *,
    again: Collection[str] = (),
    lead: str = "",
) -> None:
    """Do the runs that the journal lacks, and those named in `again`.

    Raises RunError if it is stopped.
    """
    distinct = {run.name: run for run in runs}
    todo = [run for name, run in distinct.items() if name not in journal.entries or name in again]
    done = len(distinct) - len(todo)
    earlier = f"; {done} {'was' if done == 1 else 'were'} done before" if done else ""
    say(f"{lead}{len(todo)} {'run' if len(todo) == 1 else 'runs'} to do{earlier}.")
    if todo:
        with contextlib.closing(do(todo)) as outcomes:
            for index, outcome in counted(outcomes, len(distinct), done):
                journal.add(todo[index], outcome)
                done += 1
    if done < len(distinct):
        raise RunError(f"stopped after {done} of {len(distinct)} runs: the same command resumes")

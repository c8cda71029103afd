"""`dxl compare` tunes the learners, scores them, checks them, and tells the result."""

import functools
from collections.abc import Callable
from pathlib import Path

from dxl_testbed.errors import InputError
from dxl_testbed.outputs.folder import OutputFolder
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.studies.compare.case_files import Case
from dxl_testbed.studies.compare.contenders import Contender
from dxl_testbed.studies.compare.noise_check import mark_those_that_avoid_noise
from dxl_testbed.studies.compare.output import SCORES, output_files, output_names
from dxl_testbed.studies.compare.scoring import Scorer
from dxl_testbed.studies.compare.standings import Comparison
from dxl_testbed.studies.compare.tuning import Entries, Runner, tune
from dxl_testbed.studies.sweep.command import Performer, do_missing
from dxl_testbed.studies.sweep.details import TRACES, has_details
from dxl_testbed.studies.sweep.grid import Packer, Run
from dxl_testbed.studies.sweep.journal import JOURNAL, RESULTS, Entry, Journal
from dxl_testbed.studies.sweep.lock import locked
from dxl_testbed.version import __version__
from dxl_testbed.views.labels import Names

_RUNS = "sweep"


def compare(
    cases: list[Case],
    contenders: list[Contender],
    seeds: int,
    target: float,
    names: Names,
    out: Path,
    do: Performer,
) -> Comparison:
    """Write the results to `out`, and return them.

    Runs of any earlier comparison there are kept, so rivals are not run again for a new rule.
    """
    if (out / SCORES).exists() and not (out / _RUNS / JOURNAL).exists():
        raise InputError(f"{out} already holds {SCORES}: choose another --out")
    if (out / _RUNS / RESULTS).exists():  # it could not resume with these runs added
        raise InputError(f"{out / _RUNS} already holds a sweep: choose another --out")
    folder, runs_folder = OutputFolder(out, "compare"), OutputFolder(out / _RUNS, "sweep")
    folder.claim(output_names(cases))
    traces = (runs_folder.path / TRACES).glob("*.npz")  # tuning decides which it will write
    runs_folder.claim([JOURNAL, *(f"{TRACES}/{path.name}" for path in traces)])
    with locked(runs_folder.path):
        journal, packer = Journal(runs_folder), Packer()
        runner = _runners(journal, do)
        chosen = tune(cases, contenders, packer, runner("Tuning"))
        scorer = Scorer(seeds, target, packer, runner("Scoring"), journal)
        standings = scorer.standings(cases, contenders, chosen)
        mark_those_that_avoid_noise(standings, packer, runner("Checking that noise is met"))
        terms = Terms.shared_by(Terms.of(case.experiment) for case in cases)
        comparison = Comparison(standings, seeds, target, terms)
        folder.write(output_files(comparison, names))
    return comparison


def _runners(journal: Journal, do: Performer) -> Callable[[str], Runner]:
    """Return a function that gives each purpose a runner, which does its missing runs."""
    seen: set[str] = set()

    def run(purpose: str, runs: list[Run]) -> Entries:
        new = [each for each in runs if each.name not in seen]
        seen.update(each.name for each in new)
        if new:
            again = {each.name for each in new if _is_outdated(each, journal)}
            do_missing(new, journal, do, again=again, lead=f"{purpose}: ")
        return journal.entries

    return lambda purpose: functools.partial(run, purpose)


def _is_outdated(run: Run, journal: Journal) -> bool:
    """Say whether a stored run is incomplete, or of another release, whose learners may differ."""
    row = journal.entries.get(run.name, Entry(run.name)).figures
    if row is None:
        return False
    is_whole = run.is_trial or ("learner_cpu" in row and has_details(journal.folder.path, run.name))
    return not (is_whole and row["version"] == __version__)

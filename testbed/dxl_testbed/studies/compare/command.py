"""`dxl compare`: tune, score, and tell the result."""

from collections.abc import Mapping
from pathlib import Path

from dxl_testbed.errors import InputError, RunError
from dxl_testbed.outputs.folder import OutputFolder
from dxl_testbed.studies.compare.contest import Case, Contender, cause_of, enter
from dxl_testbed.studies.compare.output import (
    SCORES,
    describe,
    output_names,
    page_files,
    scores_file,
)
from dxl_testbed.studies.compare.scores import Score, Standing
from dxl_testbed.studies.compare.tuning import tune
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
    names: Names,
    out: Path,
    do: Performer,
) -> str:
    """Write the results to `out`, and return them as text.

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
        journal, packer, seen = Journal(runs_folder), Packer(), set[str]()

        def run(runs: list[Run], purpose: str = "Tuning") -> Mapping[str, Entry]:
            new = [each for each in runs if each.name not in seen]
            seen.update(each.name for each in new)
            if new:
                again = {each.name for each in new if _is_outdated(each, journal)}
                do_missing(new, journal, do, again=again, lead=f"{purpose}: ")
            return journal.entries

        chosen = tune(cases, contenders, packer, run)
        standings, entered = [], []
        for case in cases:
            first = case.experiment.scenario.seed
            scores = [Score(each, *chosen[case.name, each.label]) for each in contenders]
            standings.append(Standing(case, scores))
            for score in scores:
                try:
                    experiment = enter(case, score.contender, score.parameters)
                except (InputError, RunError) as error:
                    score.status, score.cause = "failed", cause_of(str(error))
                    if isinstance(error, InputError):
                        score.status, score.parameters = "refused", {}
                else:
                    entered.append(
                        (score, packer.runs(experiment, (), range(first, first + seeds)))
                    )
        run([each for _, runs in entered for each in runs], "Scoring")
        for score, runs in entered:
            score.take(runs, journal)
        folder.write(scores_file(standings))
        folder.write(page_files(standings, seeds, names))
    return describe(standings, seeds, names)


def _is_outdated(run: Run, journal: Journal) -> bool:
    """Another release's learners may differ."""
    row = journal.entries.get(run.name, Entry(run.name)).figures
    is_whole = run.is_trial or has_details(journal.folder.path, run.name)
    return row is not None and not (is_whole and row["version"] == __version__)

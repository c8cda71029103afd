"""Comparisons of learners from a script or a notebook."""

import os
import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from dxl_testbed.api.arguments import Words, as_text, check_count, label_options, listed
from dxl_testbed.api.runs import Folder, warn
from dxl_testbed.api.sweeps import MAX_WORKERS
from dxl_testbed.console.stop import Stop
from dxl_testbed.console.terminal import silenced
from dxl_testbed.errors import InputError
from dxl_testbed.scenario import Source
from dxl_testbed.scenario.documents import anchor_paths, plain, read_document
from dxl_testbed.scenario.objects import GivenLearners, OneLearner
from dxl_testbed.views.backend import load_matplotlib
from dxl_testbed.views.tables import read_csv, typed_column

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dxl_testbed.studies.compare import standings
    from dxl_testbed.views.labels import Names

_MAX_SEEDS = 1000


class Comparison:
    """A comparison's results, as `compare` gives them. It prints as the command's tables do.

    Attributes:
        results: Each column of scores.csv as an array, which `pandas.DataFrame` takes as it is.
        folder: Where the comparison is stored, if anywhere.
    """

    def __init__(
        self, scored: "standings.Comparison", scores: bytes, names: "Names", folder: Path | None
    ) -> None:
        self.results = {key: typed_column(cells) for key, cells in read_csv(scores).items()}
        self.folder = folder
        self._scored, self._names = scored, names

    def __repr__(self) -> str:
        from dxl_testbed.studies.compare.table import describe

        return describe(self._scored, self._names)

    def plot(self, case: str | None = None) -> "Figure":
        """Each learner's course in one case, by default the first."""
        from dxl_testbed.studies.compare.output import case_figure
        from dxl_testbed.views.plots.style import look

        by_name = {each.case.name: each for each in self._scored.standings}
        if case is not None and case not in by_name:
            raise InputError(f"there is no case {case!r}: choose from {', '.join(by_name)}")
        with look():
            return case_figure(by_name[case or next(iter(by_name))], self._scored, self._names)


def compare(
    *learners: OneLearner | Iterable[OneLearner],
    cases: Folder | Mapping[str, Source] | None = None,
    only: Words = None,
    tune: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 5,
    target: float = 99,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    labels: Mapping[str, str] | None = None,
    quiet: bool = False,
) -> Comparison:
    """Compare your learners with the built-in ones, as `dxl compare` does with the same options.

    Args:
        learners: Classes or names, or a list of them.
        cases: A folder of scenarios, or scenarios by name, in place of the standard cases.
        tune: The values to choose from, by parameter or by `LEARNER.KEY`.
        out: A folder to store the comparison in, and to resume from. Without it nothing is kept.

    Raises:
        InputError: A case, a learner or an option is wrong.
    """
    load_matplotlib()
    from dxl_testbed.studies.compare import command
    from dxl_testbed.studies.compare.case_files import STANDARD_CASES, read_cases
    from dxl_testbed.studies.compare.contenders import choose_contenders
    from dxl_testbed.studies.compare.output import SCORES
    from dxl_testbed.studies.compare.selection import select
    from dxl_testbed.studies.compare.standings import read_target
    from dxl_testbed.studies.sweep.command import simulator
    from dxl_testbed.views.labels import Names

    check_count("seeds", seeds, _MAX_SEEDS)
    check_count("workers", 1 if workers is None else workers, MAX_WORKERS)
    names, percent = Names(label_options(labels)), read_target(str(target))
    grids = [
        f"{key}={values if isinstance(values, str) else as_text(list(values))[1:-1]}"
        for key, values in (tune or {}).items()
    ]
    with tempfile.TemporaryDirectory(prefix="dxl-") as scratch:
        given = GivenLearners(Path(scratch), live=True)
        groups = (
            [each] if isinstance(each, str) or not isinstance(each, Iterable) else each
            for each in learners
        )
        contenders = choose_contenders(
            [given.name(each) for group in groups for each in group], grids
        )
        where = _write_cases(cases, Path(scratch, "cases")) if isinstance(cases, Mapping) else cases
        chosen, contenders = select(
            listed(only), read_cases(Path(where or STANDARD_CASES)), contenders
        )
        warn(f"{case.name}: {text}" for case in chosen for text in case.experiment.warnings)
        warn(given.warnings if out is not None else ())
        folder = Path(scratch, "out") if out is None else Path(out)
        with silenced(quiet):
            do = simulator(Stop(), scheduler, workers)
            scored = command.compare(chosen, contenders, seeds, percent, names, folder, do)
        warn(names.warnings())
        return Comparison(
            scored, (folder / SCORES).read_bytes(), names, None if out is None else folder
        )


def _write_cases(cases: Mapping[str, Source], folder: Path) -> Path:
    """Write each scenario to a file of its name, in a new `folder`."""
    folder.mkdir()
    for name, source in cases.items():
        if not re.fullmatch(r"\w[\w .+-]{0,99}", str(name)):
            raise InputError(f"the case {name!r} needs a name that a file could have")
        if isinstance(source, str | os.PathLike):
            document = read_document(Path(source))
        else:
            document = anchor_paths(plain(source or {}), Path.cwd())
        document.pop("learner", None)
        try:
            (folder / f"{name}.toml").write_text(tomli_w.dumps(document), "utf-8")
        except TypeError as error:
            raise InputError(f"the case {name}: {error}") from None
    return folder

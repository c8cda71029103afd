"""Sweeps from a script or a notebook. Matplotlib is loaded only once one is made."""

import itertools
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from dxl_testbed.api.arguments import Words, as_text, check_count, label_options, listed
from dxl_testbed.api.runs import Folder, all_settings, warn
from dxl_testbed.console.stop import Stop
from dxl_testbed.console.terminal import silenced
from dxl_testbed.errors import InputError, RunError
from dxl_testbed.hosts.commands import Logins
from dxl_testbed.hosts.listing import hosts_text
from dxl_testbed.scenario import Source
from dxl_testbed.scenario.documents import parse_value
from dxl_testbed.scenario.objects import GivenLearners, OneLearner
from dxl_testbed.views.backend import load_matplotlib
from dxl_testbed.views.tables import read_table, typed_column

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dxl_testbed.studies.sweep.axes import Axes

MAX_WORKERS = 1024

_LEARNER = "learner.name"


def is_sweep(folder: Path) -> bool:
    return (folder / "results.csv").is_file() and not (folder / "scenario.toml").exists()


class Sweep:
    """A sweep's results, as `sweep` and `load` give them. Its plots are those of `dxl sweep`.

    Each plot takes `labels` with new names by old ones, as `--label` does.

    Attributes:
        results: Each column of results.csv as an array, which `pandas.DataFrame` takes as it is.
        agents: The same for agents.csv. It is empty for a sweep of an earlier release.
        folder: Where the sweep is stored, if anywhere.
    """

    def __init__(self, folder: Path) -> None:
        load_matplotlib()
        from dxl_testbed.studies.sweep.journal import AGENTS, RESULTS
        from dxl_testbed.studies.sweep.stored import read_results

        def columns(name: str) -> dict[str, NDArray[Any]]:
            return {key: typed_column(cells) for key, cells in read_table(folder / name).items()}

        self.folder: Path | None = folder
        self.results = columns(RESULTS)
        self.agents = columns(AGENTS) if (folder / AGENTS).exists() else {}
        self._stored = read_results(folder.absolute())

    def __repr__(self) -> str:
        keys = ", ".join(key.name for key in self._stored.keys) or "seed"
        return f"<Sweep of {len(self._stored.runs)} runs over {keys}>"

    def plot(
        self,
        metric: str | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        hide: Words = None,
    ) -> "Figure":
        """A column of `results` along the varied keys; by default the share of the optimum.

        `hide` takes `seeds`, `bands` or both.
        """
        from dxl_testbed.studies.sweep.drawings import draw_bands, headline

        return self._draw(draw_bands, labels, hide, plots=[metric or headline(self._stored)])

    def curve(
        self,
        metric: str = "share",
        *,
        against: str = "time",
        labels: Mapping[str, str] | None = None,
        hide: Words = None,
    ) -> "Figure":
        """The mean course of a share, `throughput` or a trace column, `against` time or updates."""
        from dxl_testbed.studies.sweep.drawings import draw_curves

        return self._draw(draw_curves, labels, hide, curves=[metric], against=against)

    def cdf(
        self, metric: str = "mean_decoded_rate", *, labels: Mapping[str, str] | None = None
    ) -> "Figure":
        """The distribution of a figure of the runs, or of their agents."""
        from dxl_testbed.studies.sweep.drawings import draw_cdfs

        return self._draw(draw_cdfs, labels, None, cdfs=[metric])

    def _draw(
        self,
        draw: Callable[..., Any],
        labels: Mapping[str, str] | None,
        hide: Words,
        *,
        plots: Sequence[str] = (),
        curves: Sequence[str] = (),
        cdfs: Sequence[str] = (),
        against: str | None = None,
    ) -> "Figure":
        from dxl_testbed.studies.sweep.choices import choose_figures
        from dxl_testbed.views.plots.style import look

        points, options = len(self._stored.points), label_options(labels)
        asked = choose_figures(plots, curves, against, cdfs, options, points, listed(hide))
        if asked.needs_details and "run" not in self.results:
            raise InputError(
                "this sweep is of an earlier release: repeat its command for this plot"
            )
        (key,) = (*asked.plots, *asked.curves, *asked.cdfs)
        with look():
            figure: Figure = draw(self._stored, key, asked).figure
        warn(asked.names.warnings())
        return figure


def sweep(
    scenario: Source | Sequence[Source] = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 1,
    out: Folder | None = None,
    set: Mapping[str, Any] | None = None,
    channels: Iterable[ArrayLike] | None = None,
    learner: OneLearner | list[OneLearner] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    live: bool = False,
    hosts: str | Iterable[str] | Mapping[str, int] | None = None,
    launch: str | None = None,
    remote_dxl: str | None = None,
    bind: str | None = None,
    keys: Folder | None = None,
    insecure: bool = False,
    quiet: bool = False,
) -> Sweep:
    """Run every mix of some values on several seeds, as `dxl sweep` does with the same options.

    Args:
        scenario: As for `simulate`, or a list of several, which are one more varied key.
        vary: Each dotted key's values, or a text as for `--vary`. `learner.name` takes classes too.
        out: A folder to store the sweep in, and to resume from. Without it nothing is kept.

    Raises:
        InputError: A scenario or an option is wrong.
        RunError: No run came through. If only some did not, that is a warning and their `status`.
    """
    load_matplotlib()
    from dxl_testbed.studies.sweep.choices import choose_figures
    from dxl_testbed.studies.sweep.command import UnfinishedError
    from dxl_testbed.studies.sweep.grid import MAX_RUNS
    from dxl_testbed.studies.sweep.venue import Venue

    check_count("seeds", seeds, MAX_RUNS)
    check_count("workers", 1 if workers is None else workers, MAX_WORKERS)
    logins = Logins.parse(None if hosts is None else hosts_text(hosts), launch, remote_dxl)
    venue = Venue(workers, scheduler, live, logins, bind, Path(keys) if keys else None, insecure)
    with tempfile.TemporaryDirectory(prefix="dxl-") as scratch, ExitStack() as removal:
        given = GivenLearners(Path(scratch), live=True)
        settings = all_settings(set, channels, learner, given, Path(scratch))
        with given.naming_objects():
            grid = venue.grid(_scenarios(scenario), settings, _axes(vary or {}, given), seeds)
        warn([*grid.warnings, *(given.warnings if out is not None else ())])
        folder, trouble = Path(tempfile.mkdtemp(prefix="dxl-") if out is None else out), ""
        if out is None:
            removal.callback(shutil.rmtree, folder, ignore_errors=True)
        try:
            with silenced(quiet), given.naming_objects():
                headline_only = choose_figures((), (), None, (), (), 0)
                venue.sweep(grid, headline_only, folder, Stop(), quiet=quiet)
        except UnfinishedError as error:
            trouble = error.without_folder if out is None else str(error)
        result = Sweep(folder)
        if trouble and "ok" not in result.results["status"]:
            raise RunError(trouble)
        # Curves need the traces, so a folder that is not to be kept lasts as long as its sweep.
        weakref.finalize(result, removal.pop_all().close)
    warn([trouble] if trouble else [])
    result._stored = result._stored._replace(keys=[key for key in grid.keys if key.name != "seed"])
    result.folder = None if out is None else folder
    return result


def _scenarios(given: Source | Sequence[Source]) -> dict[str, Source]:
    """Name the scenarios: files by their names, and if there are others, all by their places."""
    from dxl_testbed.studies.sweep.axes import name_scenarios

    if given is None or isinstance(given, str | os.PathLike | Mapping):
        return {"": given}
    files = [Path(each) for each in given if isinstance(each, str | os.PathLike)]
    if len(files) == len(given):
        return name_scenarios(files)
    return {f"scenario {place}": each for place, each in enumerate(given)}


def _axes(vary: Mapping[str, Iterable[Any]], given: GivenLearners) -> "Axes":
    from dxl_testbed.studies.sweep.axes import MAX_POINTS, read_axes

    axes: Axes = {}
    for key, values in vary.items():
        if isinstance(values, str):
            axes |= read_axes([f"{key}={values}"])
            continue
        if not isinstance(values, Iterable) or isinstance(values, Mapping):
            raise InputError(f"vary takes a list of values for each key, as in {{{key!r}: [1, 2]}}")
        each = list(itertools.islice(values, MAX_POINTS + 1))
        is_learner = key == "learner" and not any(isinstance(value, Mapping) for value in each)
        name = _LEARNER if is_learner else key
        axes[name] = {as_text(value): _value(name, value, given) for value in each}
        if not each:
            raise InputError(f"vary has no value for {key}")
        if len(axes[name]) < len(each):
            how = ": give variants of a class as functools.partial(Class, step=1)"
            raise InputError(
                f"vary has two values of the same name for {key}{how * (name == _LEARNER)}"
            )
    return axes


def _value(key: str, value: Any, given: GivenLearners) -> Any:
    """Return a varied value as a scenario takes it, with a file's name for each class."""
    if key == _LEARNER:
        return (
            list(map(given.name, value)) if isinstance(value, list | tuple) else given.name(value)
        )
    if key == "learner" and isinstance(value, Mapping) and "name" in value:
        return {**value, "name": _value(_LEARNER, value["name"], given)}
    return parse_value(value) if isinstance(value, str) else value

"""Check which of a sweep's plots the user asks for, and how."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from dxl_testbed.errors import InputError
from dxl_testbed.inputs.values import Choice
from dxl_testbed.runs.measuring.metrics import (
    AGENT_METRICS,
    BACKHAUL_METRICS,
    METRICS,
    SHARES,
    THROUGHPUT,
    TRACED,
)
from dxl_testbed.studies.sweep.grid import Grid
from dxl_testbed.views.labels import Names
from dxl_testbed.views.plots.ensembles import AGAINST
from dxl_testbed.views.plots.style import figure_names

MAX_LINES = 100
REGION = "region"

_OF_RUNS = (*METRICS, THROUGHPUT, *BACKHAUL_METRICS, *SHARES.values())
OF_RUNS = {key: metric.name for metric in _OF_RUNS for key in metric.keys}
OF_AGENTS = {key: metric.name for metric in AGENT_METRICS for key in metric.keys}
"""These two have the name of each key's metric."""

_OF_TRACES = [*(metric.name for metric in SHARES.values()), *TRACED, THROUGHPUT.name]


class Asked(NamedTuple):
    """This is what the user asked to have drawn beside the headline, by the metrics' keys.

    `hidden` may have `seeds` and `bands`, which are then left out.
    """

    plots: list[str]
    curves: list[str]
    against: str
    cdfs: list[str]
    names: Names
    hidden: list[str]

    @property
    def needs_details(self) -> bool:
        """Say whether a plot needs more of a run than its row."""
        return bool(self.curves or self.needs_of_agents)

    @property
    def needs_of_agents(self) -> list[str]:
        """List the agents' figures that the plots need."""
        return [key for key in self.cdfs if key in OF_AGENTS] + ["weight"] * (REGION in self.plots)

    @property
    def file_names(self) -> list[str]:
        """List the names of all the files that drawing this may write."""
        kinds = {"sweep": self.plots, "curve": self.curves, "cdf": self.cdfs}
        stems = ["sweep", *(f"{kind}-{key}" for kind, keys in kinds.items() for key in keys)]
        return [name for stem in stems for name in (*figure_names(stem), f"{stem}.csv")]

    def check(self, grid: Grid) -> None:
        """Raise InputError if this cannot be drawn of that sweep."""
        if REGION in self.plots and not all(run.has_region for run in grid.runs):
            raise InputError(
                "--plot region is for two agents at one receiver, without [energy], as in "
                "--vary 'agents.weight=[1,4],[1,1.1],[1.1,1],[4,1]'"
            )


def choose_figures(
    plots: Iterable[str],
    curves: Iterable[str],
    against: str | None,
    cdfs: Iterable[str],
    labels: Iterable[str],
    points: int,
    hidden: Iterable[str] = (),
) -> Asked:
    """Check the options that ask for plots, for a sweep with so many `points`."""
    asked = Asked(
        _chosen("--plot", plots, [*OF_RUNS, REGION]),
        _chosen("--curve", curves, _OF_TRACES),
        _chosen("--against", [against or "time"], AGAINST)[0],
        _chosen("--cdf", cdfs, OF_RUNS | OF_AGENTS),
        Names(labels),
        _chosen(
            "--hide", (word for each in hidden for word in each.split(",")), ["seeds", "bands"]
        ),
    )
    if against and not asked.curves:
        raise InputError("--against is for a sweep with --curve, as in --curve share")
    if points > MAX_LINES and (asked.curves or asked.cdfs):
        raise InputError(f"--curve and --cdf draw a line for each point, and at most {MAX_LINES}")
    return asked


def _chosen(option: str, asked: Iterable[str], choices: Collection[str]) -> list[str]:
    """Return each value of an option once. Raises InputError if one is not among the choices."""
    try:
        return list(dict.fromkeys(map(Choice(*choices).read, asked)))
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None

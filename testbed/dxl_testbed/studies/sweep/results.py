"""Write a sweep's table, and group its runs by point."""

import contextlib
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from dxl_testbed.console.advice import how_to_leave_learner
from dxl_testbed.console.terminal import say
from dxl_testbed.errors import InputError
from dxl_testbed.outputs.folder import OutputFolder
from dxl_testbed.runs.measuring.metrics import (
    BACKHAUL_METRICS,
    METRICS,
    SHARES,
    THROUGHPUT,
    share,
    with_values,
)
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.runs.measuring.wording import WITHIN_LEASE
from dxl_testbed.runs.older_runs import in_column_order, with_origin
from dxl_testbed.scenario.labels import Key
from dxl_testbed.studies.sweep.details import AGENT_COLUMNS, Details, has_details, read_details
from dxl_testbed.studies.sweep.grid import Grid, Row
from dxl_testbed.studies.sweep.journal import AGENTS, RESULTS, Entry
from dxl_testbed.studies.sweep.lineup import entrants_in
from dxl_testbed.version import __version__
from dxl_testbed.views.plots.lines import Point
from dxl_testbed.views.tables import as_csv, read_table

_KEYS = [key for metric in METRICS if not metric.same_as for key in metric.keys]
_OBJECTIVE = [
    "objective",
    "value_unit",
    "certified",
    *(k for m in METRICS if m.same_as for k in m.keys),
]
_ORIGIN = ("version", "mode", "folder", "learners_used")
_REMARKS = (*(metric.why_none for metric in METRICS if metric.why_none), "within_lease")
_HOSTS = ("hosts", "round_trip")
_COLUMNS = in_column_order(
    [
        "warnings",
        "error",
        *_KEYS,
        "resolution",
        *_ORIGIN,
        *_REMARKS,
        *_HOSTS,
        *_OBJECTIVE,
        *(m.name for m in BACKHAUL_METRICS),
        *THROUGHPUT.keys,
        "bandwidth_mhz",
    ]
)


class Finished(NamedTuple):
    """A finished run has its `name` in the journal, its status, and its `row` with the shares.

    Its number of `slots` and its `seconds` bound what a plot of it can show, where they are known.
    """

    name: str
    seed: int
    status: str
    row: Row
    slots: float = math.inf
    seconds: float = math.inf


class Results(NamedTuple):
    """The results are the finished runs of each point.

    Seeds are no key, even if they were varied as one. `folder` has the runs' details.
    """

    keys: list[Key]
    points: dict[Point, list[Finished]]
    folder: Path

    def details(self, point: Point, of_agents: Sequence[str] = ()) -> list[Details]:
        """Read the details of a point's runs that count, if they have these columns `of_agents`."""
        return [
            read_details(self.folder, each.name)._replace(bandwidth_mhz=bandwidth_of(each.row))
            for each in self.points[point]
            if each.status == "ok" and has_details(self.folder, each.name, of_agents)
        ]

    @property
    def runs(self) -> list[Finished]:
        return [each for finished in self.points.values() for each in finished]

    @property
    def terms(self) -> Terms:
        """These are the terms that are true of all runs with figures."""
        rows = (each.row for each in self.runs if each.status != "failed")
        return Terms.shared_by(
            Terms(row["objective"], row["value_unit"], row["certified"]) for row in rows
        )


def bandwidth_of(row: Row) -> float:
    """Return a run's bandwidth in MHz, or NaN if it is not known."""
    return row.get("bandwidth_mhz") or math.nan


def write_results(grid: Grid, entries: Mapping[str, Entry], folder: OutputFolder) -> Results:
    """Write the tables of the finished runs and of their agents, and return those runs by point."""
    varied = {index: key for index, key in enumerate(grid.keys) if key.name != "seed"}
    table, results = [], Results(list(varied.values()), {}, folder.path)
    for run in (run for run in grid.runs if run.name in entries):
        entry = entries[run.name]
        row = row_of_entry(entry)
        point = tuple(_label(key.name, run.values[index], row) for index, key in varied.items())
        table.append([*point, run.seed, entry.status, *map(row.get, _COLUMNS), run.name])
        results.points.setdefault(point, []).append(
            Finished(run.name, run.seed, entry.status, row, run.slots, run.seconds)
        )
    keys = [key.name for key in results.keys]
    folder.write({RESULTS: as_csv([*keys, "seed", "status", *_COLUMNS, "run"], table)})
    folder.write({AGENTS: as_csv([*keys, "seed", *AGENT_COLUMNS, "run"], _agent_rows(results))})
    _warn([each.row for each in results.runs if each.status != "failed"])
    return results


def _agent_rows(results: Results) -> Iterator[list[object]]:
    """Yield a row for each agent of each run that counts, and warn if some runs' are missing.

    A run whose trace has been removed keeps the rows that the table has of it.
    """
    missing, earlier = 0, functools.cache(lambda: _stored_agents(results.folder))
    for point, finished in results.points.items():
        for each in (each for each in finished if each.status == "ok"):
            if has_details(results.folder, each.name, AGENT_COLUMNS):
                agents = read_details(results.folder, each.name).agents
                rows = list(zip(*(agents[key].tolist() for key in AGENT_COLUMNS), strict=True))
            else:
                rows = list(earlier().get(each.name, ()))
                missing += not rows
            yield from ([*point, each.seed, *row, each.name] for row in rows)
    if missing:
        say(
            f"warning: {AGENTS} lacks {missing} runs, whose traces are missing or of an earlier "
            "release. With --cdf mean_decoded_rate they are done again"
        )


def _stored_agents(folder: Path) -> dict[str, dict[tuple[str, ...], None]]:
    """Return the distinct rows of each run in the folder's table of agents, if it can be read."""
    found: dict[str, dict[tuple[str, ...], None]] = {}
    with contextlib.suppress(InputError, KeyError):
        table = read_table(folder / AGENTS)
        for run, *row in zip(*(table[key] for key in ("run", *AGENT_COLUMNS)), strict=True):
            found.setdefault(run, {})[tuple(row)] = None
    return found


def row_of_entry(entry: Entry) -> Row:
    """Return a journal entry's row, with its shares in percent or else its error."""
    if not entry.figures:
        return {"error": entry.error.splitlines()[-1], "version": __version__}
    return with_shares(entry.figures | ({"error": entry.spoilage} if entry.spoilage else {}))


def with_shares(figures: Row) -> Row:
    """Return a run's figures in today's form, with its shares in percent."""
    row = with_values(with_origin(figures))
    for optimum, metric in SHARES.items():
        part = share(row, optimum, "mean_")
        row[metric.name] = None if part is None else 100 * part
    return row


def describe_brief_silences(rows: list[Row]) -> str:
    """Return a sentence on the runs in which a fault took nobody off the air, if there are any."""
    count = sum(bool(row.get("within_lease")) for row in rows)
    return f"In {count} of {len(rows)} runs a pause or a partition {WITHIN_LEASE}." if count else ""


def _label(key: str, value: str, row: Row) -> str:
    """Return a key's value as the table shows it.

    A learner that did not run must not get the credit, and nor must its parameters.
    """
    if key in ("learner", "learner.name") and row.get("substituted"):
        return f"{row['learners_used']} (not {value})"
    if key.startswith("learner.") and not all(each.has_parameters for each in entrants_in(row)):
        return f"{value} (not used by {row['learners_used']})"
    return value


def _warn(rows: list[Row]) -> None:
    """Tell the user of whatever in these runs could mislead."""
    if older := [row["version"] for row in rows if row["version"] != __version__]:
        say(
            f"warning: dxl-testbed {older[0]} did {len(older)} of these runs, which lack newer "
            "metrics and corrections (docs/upgrading.md). Its learners may differ: for one version "
            "throughout, choose another --out"
        )
    substituted = [row for row in rows if row.get("substituted") and not row.get("spoiled")]
    if others := [row["learners_used"] for row in substituted]:
        say(
            f"warning: in {len(others)} of {len(rows)} runs, hosts ran {others[0]} in place of the "
            f"scenario's learner, and the results are under that name. {how_to_leave_learner()}"
        )
    if note := describe_brief_silences(rows):
        say(note)
    if warned := sum(bool(row["warnings"]) for row in rows):
        say(f"warning: {warned} of {len(rows)} runs have warnings, which {RESULTS} gives")

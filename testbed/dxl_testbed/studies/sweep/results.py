"""A sweep's table and its plots."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dxl_testbed.errors import InputError
from dxl_testbed.runs.measuring.metrics import METRICS, SHARES, share
from dxl_testbed.runs.older_runs import in_column_order, with_origin
from dxl_testbed.studies.sweep.grid import Run
from dxl_testbed.studies.sweep.journal import RESULTS, Entry
from dxl_testbed.terminal import say
from dxl_testbed.values import Choice
from dxl_testbed.version import __version__
from dxl_testbed.views.plots.bands import Samples, plot_bands
from dxl_testbed.views.tables import write_csv

_KEYS = {key: metric for metric in METRICS for key in metric.keys}
_ORIGIN = ("version", "mode", "folder", "learners_used")
_COLUMNS = in_column_order(["warnings", "error", *_KEYS, "resolution", *_ORIGIN])
_PLOTTABLE = _KEYS | {metric.name: metric for metric in SHARES.values()}

Row = dict[str, Any]


def choose_plots(asked: Iterable[str]) -> list[str]:
    try:
        return list(dict.fromkeys(map(Choice(*_PLOTTABLE).read, asked)))
    except ValueError as error:
        raise InputError(f"--plot: {error}") from None


def write_results(
    keys: list[str], runs: list[Run], entries: Mapping[str, Entry], plots: list[str], out: Path
) -> list[str]:
    """Returns the names of the plots that were drawn."""
    varied = [index for index, key in enumerate(keys) if key != "seed"]
    keys = [keys[index] for index in varied]
    table, points, rows = [], [], []
    for run in (run for run in runs if run.name in entries):
        entry = entries[run.name]
        row = _row(entry)
        values = tuple(_label(key, run.values[i], row) for key, i in zip(keys, varied, strict=True))
        table.append([*values, run.seed, entry.status, *map(row.get, _COLUMNS)])
        points.append((values, row))
        if entry.figures:
            rows.append(row)
    write_csv(out / RESULTS, [*keys, "seed", "status", *_COLUMNS], table)
    _warn(rows)
    headline = "share" if all("network_capacity" in row for row in rows) else "share_on_air"
    drawn = []
    for stem, name in {"sweep": headline, **{f"sweep-{name}": name for name in plots}}.items():
        samples: Samples = {}
        spoiled: Samples = {}
        for values, row in points:
            samples.setdefault(values, [])
            (spoiled if row.get("spoiled") else samples).setdefault(values, []).append(
                row.get(name)
            )
        if any(row.get(name) is not None for row in rows):
            plot_bands(keys, samples, spoiled, _title(name), _most(name, runs), out / stem)
            drawn.append(stem)
        elif rows:
            say(f"warning: no run has a value for {name}, so it has no plot")
    return drawn


def _row(entry: Entry) -> Row:
    if not entry.figures:
        return {"error": entry.error.splitlines()[-1], "version": __version__}
    row = with_origin(entry.figures)
    if entry.status == "spoiled":
        row["error"] = row["spoiled"]
    for capacity, metric in SHARES.items():
        part = share(row, capacity, "mean_")
        row[metric.name] = None if part is None else 100 * part
    return row


def _label(key: str, value: str, row: Row) -> str:
    """A learner that did not run must not get the credit."""
    if key in ("learner", "learner.name") and row.get("substituted"):
        return f"{row['learners_used']} (not {value})"
    return value


def _warn(rows: list[Row]) -> None:
    if older := [row["version"] for row in rows if row["version"] != __version__]:
        say(
            f"warning: {len(older)} runs were done by dxl-testbed {older[0]}. They lack newer "
            "metrics, and its learners may differ: for one version throughout, choose another --out"
        )
    if others := [row["learners_used"] for row in rows if row.get("substituted")]:
        say(
            f"warning: in {len(others)} of {len(rows)} runs, hosts ran {others[0]} in place of the "
            "scenario's learner. Start `dxl agent` without --learner, and choose another --out"
        )
    if warned := sum(bool(row["warnings"]) for row in rows):
        say(f"warning: {warned} of {len(rows)} runs have warnings, which {RESULTS} gives")


def _title(name: str) -> str:
    metric = _PLOTTABLE[name]
    if name.startswith("mean_") or metric.unit == "%":
        return f"{metric.title},\nmean of the second half"
    return f"{metric.title}, at the end" if metric.at else metric.title


def _most(name: str, runs: list[Run]) -> float:
    """The highest value that is possible. None is below 0."""
    metric = _PLOTTABLE[name]
    if metric.plot == "agents":
        return max(run.slots for run in runs)
    return {"%": 100, "s": max(run.seconds for run in runs)}.get(metric.unit, math.inf)

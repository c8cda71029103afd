"""A sweep's plots, each with its caption."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dxl_testbed.errors import InputError
from dxl_testbed.runs.measuring.metrics import METRICS, SHARES, Metric, share
from dxl_testbed.studies.sweep.results import Finished, Results, Row
from dxl_testbed.terminal import say
from dxl_testbed.values import Choice, slot_ranges
from dxl_testbed.views.captions import Conditions, describe_conditions, describe_origin
from dxl_testbed.views.labels import Names
from dxl_testbed.views.plots.bands import Seeds, bands_figure
from dxl_testbed.views.plots.style import Plot, look, save_figure

_OF_RUNS = {key: metric for metric in (*METRICS, *SHARES.values()) for key in metric.keys}


class Asked(NamedTuple):
    """What to draw beside the headline, by the metrics' keys."""

    plots: list[str]
    names: Names


def choose_figures(plots: Iterable[str], labels: Iterable[str]) -> Asked:
    return Asked(_chosen("--plot", plots, _OF_RUNS), Names(labels))


def _chosen(option: str, asked: Iterable[str], choices: Mapping[str, Metric]) -> list[str]:
    try:
        return list(dict.fromkeys(map(Choice(*choices).read, asked)))
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def write_figures(results: Results, conditions: Conditions, asked: Asked, out: Path) -> list[str]:
    """Returns the names of those that were drawn."""
    rows = [each.row for each in results.runs if each.status != "failed"]
    if not rows:
        return []
    seeds = slot_ranges(sorted({each.run.seed for each in results.runs}))
    origin = describe_origin((row["mode"] for row in rows), (row["version"] for row in rows))
    caption = f"{describe_conditions(conditions)} Seeds: {seeds}. {origin}"
    headline = "share" if all("network_capacity" in row for row in rows) else "share_on_air"
    wanted = [("sweep", _bands, headline), *((f"sweep-{key}", _bands, key) for key in asked.plots)]
    drawn = []
    with look():
        for stem, draw, key in wanted:
            if figure := draw(results, key, asked, out / stem):
                save_figure(figure, out / stem, caption)
                drawn.append(stem)
            else:
                say(f"warning: no run has a value for {key}, so it has no plot")
    for warning in asked.names.warnings():
        say(f"warning: {warning}")
    return drawn


def _bands(results: Results, key: str, asked: Asked, _: Path) -> Plot | None:
    if all(each.row.get(key) is None for each in results.runs):
        return None
    metric, points = _OF_RUNS[key], {}
    for point, finished in results.points.items():
        rows = [each.row for each in finished if each.status != "spoiled"]
        spoiled = [each.row.get(key) for each in finished if each.status == "spoiled"]
        uniform = _uniform_shares(rows, metric)
        mean = float(np.mean(uniform)) if uniform else math.nan
        points[point] = Seeds([row.get(key) for row in rows], spoiled, mean)
    figure = bands_figure(
        results.keys, points, metric.title, _most(metric, results.runs), asked.names
    )
    figure.set_heading(_when(key, metric) + figure.heading)
    return figure


def _uniform_shares(rows: list[Row], metric: Metric) -> list[float]:
    """None unless the metric is a share."""
    capacities = [capacity for capacity, each in SHARES.items() if each is metric]
    parts = (share(row, of, "mean_", "uniform_rate") for of in capacities for row in rows)
    return [100 * part for part in parts if part is not None]


def _when(key: str, metric: Metric) -> str:
    if metric.unit == "%" or (metric.mean and key != metric.name):
        return "Over the second half of each run. "
    return "At the end of each run. " if metric.at else ""


def _most(metric: Metric, runs: list[Finished]) -> float:
    """The highest value that is possible. None is below 0."""
    if metric.plot == "agents":
        return max(each.run.slots for each in runs)
    return {"%": 100, "s": max(each.run.seconds for each in runs)}.get(metric.unit, math.inf)

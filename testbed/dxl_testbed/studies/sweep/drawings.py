"""Draw each kind of plot of a sweep, together with the table of what it shows."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dxl_testbed.errors import InputError
from dxl_testbed.runs.measuring.metrics import Metric, optimum_of, share
from dxl_testbed.studies.sweep.choices import OF_AGENTS, OF_RUNS, REGION, Asked
from dxl_testbed.studies.sweep.details import OVER_SECOND_HALF
from dxl_testbed.studies.sweep.ensembles import REFERENCES, corner_of, distribution, mean_curve
from dxl_testbed.studies.sweep.grid import Row
from dxl_testbed.studies.sweep.results import Results, bandwidth_of
from dxl_testbed.views.labels import show_keys
from dxl_testbed.views.plots.bands import Seeds, Titles, bands_figure, count_seeds, over_seeds
from dxl_testbed.views.plots.ensembles import Style, curves_figure, distributions_figure
from dxl_testbed.views.plots.lines import Lines, Point
from dxl_testbed.views.plots.region import Corner, region_figure
from dxl_testbed.views.plots.style import MOST_LINES_NAMED, Plot, add_legend

_PERCENTILES = (5, 50, 95)


class NoPlotError(InputError):
    """A sweep's runs do not have what a plot needs."""


class Drawing(NamedTuple):
    """A drawing is a `figure` with its table. Each of the `rows` has a point, then `columns`."""

    figure: Plot
    columns: list[str]
    rows: Iterable[Sequence[object]]


def headline(results: Results) -> str:
    """Return the key of a sweep's first plot. Runs of release 1.0 lack the network's optimum."""
    rows = (each.row for each in results.runs if each.status != "failed")
    return "share" if all("network_capacity" in row for row in rows) else "share_on_air"


def draw_bands(results: Results, key: str, asked: Asked) -> Drawing:
    """Draw a column of the results along the varied keys."""
    if key == REGION:
        return _draw_region(results, asked)
    metric, points = _metric(results, key), {}
    if all(each.row.get(key) is None for each in results.runs):
        raise _no_value(results, key)
    for point, finished in results.points.items():
        rows = [each.row for each in finished if each.status != "spoiled"]
        spoiled = [each.row.get(key) for each in finished if each.status == "spoiled"]
        means = (float(np.mean(each)) if each else math.nan for each in _beside(rows, key, metric))
        points[point] = Seeds([row.get(key) for row in rows], spoiled, *means)
    most, titles = _most(metric, results), _titles(results, metric)
    is_gain = optimum_of(metric) or metric.name in REFERENCES
    figure = bands_figure(
        results.keys,
        points,
        titles,
        most,
        asked.names,
        asked.hidden,
        worst="bottom" if is_gain else "top",
    )
    figure.set_heading(_when(key, metric) + figure.heading + _why_none(results, key))
    table = (
        [*point, len(seeds.values), *map(float, seeds.band(most)), seeds.uniform, seeds.optimum]
        for point, seeds in points.items()
    )
    best = "capacity" if "network_capacity" in REFERENCES.get(metric.name, ()) else "optimum"
    return Drawing(figure, ["seeds", "mean", "low", "high", "uniform", best], table)


def draw_curves(results: Results, key: str, asked: Asked) -> Drawing:
    """Draw each point's mean curve."""
    metric, curves, counts = _metric(results, key), {}, {}
    for point in results.points:
        runs = results.details(point)
        curves[point] = mean_curve(runs, metric, _most(metric, results)) if runs else None
        counts[point] = len(runs)
    if not any(counts.values()):
        raise _no_trace(results, key)
    empty = [at for at, curve in curves.items() if curve and np.isnan(curve.band.mean).all()]
    if len(empty) == sum(map(bool, counts.values())):
        raise _no_value(results, key)
    lines = _lines(results, asked)
    styled = [
        (_style(results, lines, at, counts[at], has_value=at not in empty), curve)
        for at, curve in curves.items()
    ]
    titles, has_bands = _titles(results, metric), "bands" not in asked.hidden
    figure = curves_figure(styled, metric, asked.against, asked.names, titles, has_bands=has_bands)
    figure.set_heading(over_seeds(list(counts.values()), asked.hidden))
    lines.explain(figure)
    table = (
        [*point, *row]
        for point, curve in curves.items()
        if curve
        for row in np.column_stack([curve.time, curve.updates, *curve.band]).tolist()
    )
    return Drawing(figure, ["time", "updates", "mean", "low", "high"], table)


def draw_cdfs(results: Results, key: str, asked: Asked) -> Drawing:
    """Draw each point's distribution of a figure of its runs, or of their agents."""
    metric, lines = _metric(results, key), _lines(results, asked)
    drawn, counts, missing, left_out = {}, [], 0, 0
    for point, finished in results.points.items():
        rows = [each.row for each in finished if each.status == "ok"]
        samples, count = [row.get(key) for row in rows], len(rows)
        if key in OF_AGENTS:
            runs = results.details(point, [key])
            samples, count = [value for run in runs for value in run.of_members(key)], len(runs)
            left_out += sum(len(run.agents[key]) for run in runs) - len(samples)
        found = distribution(samples)
        style = _style(results, lines, point, count, has_value=bool(len(found.values)))
        uniform, optimum = map(distribution, _beside(rows, key, metric))
        drawn[point] = style, found, uniform, optimum
        counts.append(count)
        missing += len(samples) - len(found.values)
    own = {point: found for point, (_, found, _, _) in drawn.items()}
    absent = "joined late or left" if key in OVER_SECOND_HALF else "left"
    if not any(counts):
        raise _no_trace(results, key)
    if not any(len(each.values) for each in own.values()):
        if left_out and not missing:
            raise NoPlotError(f"every agent {absent}, so {key} has no plot.")
        raise _no_value(results, key)
    figure = distributions_figure([*drawn.values()], metric, asked.names, _titles(results, metric))
    over = f"Over {'all agents of ' * (key in OF_AGENTS)}{count_seeds(counts)}"
    over += f", except {left_out} that {absent}." if left_out else "."
    if missing:
        over += f" {missing} samples have no value, so their lines do not reach 1."
        over += _why_none(results, key)
    figure.set_heading(_when(key, metric) + over)
    told = [
        f"{lines.name(point)}: {', '.join(map(each.percentile, _PERCENTILES))}".removeprefix(": ")
        for point, each in list(own.items())[:MOST_LINES_NAMED]
    ]
    unit = f", in {metric.unit}" * bool(metric.unit)
    by_keys = f", by {lines.title}" * bool(lines.title)
    figure.remark = f"The 5th, 50th and 95th percentiles{unit}{by_keys}: {'; '.join(told)}"
    lines.explain(figure)
    table = ([*at, *row] for at, each in own.items() for row in np.column_stack(each).tolist())
    return Drawing(figure, ["value", "probability"], table)


def _draw_region(results: Results, asked: Asked) -> Drawing:
    """Draw two agents' rates against each other as their weights vary."""
    terms = results.terms
    if not terms.is_certified or terms.objective not in ("sum_rate", "weighted_rate"):
        raise NoPlotError("a region is for two agents at one receiver, without [energy].")
    others = [n for n, each in enumerate(results.keys) if not each.name.startswith("agents.weight")]
    corners: dict[Point, list[Corner]] = {}
    table, counts = [], []
    for point in results.points:
        if corner := corner_of(results.details(point, ["weight"])):
            corners.setdefault(tuple(point[n] for n in others), []).append(corner)
            table.append([*point, *corner.rates, corner.optimum, corner.uniform])
            counts.append(corner.seeds)
    if not corners:
        raise NoPlotError(
            "no point's runs all end with just two agents, both on the air, so none has a region."
        )
    varied = show_keys([results.keys[n] for n in others], corners, asked.names)
    lines = Lines(varied, list(corners))
    figure = region_figure({lines.name(at): each for at, each in corners.items()}, asked.names)
    figure.set_heading(
        f"At the end of each run, over {count_seeds(counts)}. Each side of a bound is the most "
        "that one pair of weights allows."
    )
    add_legend(figure, lines.title)
    columns = ["decoded_rate_0", "decoded_rate_1", "network_optimum", "uniform_value"]
    return Drawing(figure, columns, table)


def _metric(results: Results, key: str) -> Metric:
    """Return the metric with this key, in the sweep's terms."""
    if (metric := results.terms.metrics.get((OF_RUNS | OF_AGENTS)[key])) is None:
        raise NoPlotError(f"{key} has no plot, as these runs' objectives have unlike units.")
    return metric


def _titles(results: Results, metric: Metric) -> Titles:
    if metric.name not in REFERENCES:
        return Titles(metric.title, results.terms.uniform_label)
    uniform, optimum = (results.terms.metrics[name].label for name in REFERENCES[metric.name])
    return Titles(metric.title, uniform, optimum)


def _beside(rows: list[Row], key: str, metric: Metric) -> tuple[list[float], list[float]]:
    """Return what uniform power and the planner give in each run, as far as this plot has those."""
    if optimum := optimum_of(metric):
        parts = (share(row, optimum, "mean_", "uniform_value") for row in rows)
        return [100 * part for part in parts if part is not None], []
    if metric.name not in REFERENCES:
        return [], []
    prefix, in_mbit_s = key.removesuffix(metric.name), metric.unit == "Mbit/s"
    scales = [bandwidth_of(row) if in_mbit_s else 1 for row in rows]
    uniform, best = (
        [scale * row.get(prefix + name, math.nan) for row, scale in zip(rows, scales, strict=True)]
        for name in REFERENCES[metric.name]
    )
    return uniform, best


def _lines(results: Results, asked: Asked) -> Lines:
    return Lines(show_keys(results.keys, results.points, asked.names), list(results.points))


def _style(
    results: Results, lines: Lines, point: Point, count: int, *, has_value: bool = True
) -> Style:
    """Return the style of a point's line, which rests on `count` seeds.

    A point that failed on some seeds says so, as leaving them out flatters it.
    """
    seeds = len(results.points[point])
    notes = [f"{count} of {seeds} seeds"] * (count < seeds) + ["no value"] * (not has_value)
    return lines.style(point) | {"label": lines.label(point, ", ".join(notes))}


def _no_trace(results: Results, key: str) -> NoPlotError:
    if not any(each.status == "ok" for each in results.runs):
        return _no_value(results, key)
    return NoPlotError(
        f"{key} needs the runs' traces, which are gone. From Python, sweep again with another "
        "out=. The command dxl sweep does the runs again when it is asked for this plot."
    )


def _no_value(results: Results, key: str) -> NoPlotError:
    why = _why_none(results, key)
    if "throughput" in key:
        why = " It needs a bandwidth: set receiver.bandwidth_mhz."
    return NoPlotError(f"no run has a value for {key}, so it has no plot.{why}")


def _why_none(results: Results, key: str) -> str:
    """Return a sentence with the reasons that runs give for having no value, if they give any."""
    column = _metric(results, key).why_none
    counts = Counter(each.row.get(column) for each in results.runs if each.status == "ok")
    reasons = [f"{reason} ({count})" for reason, count in counts.most_common() if reason]
    return f" Why: {', '.join(reasons)}." if reasons else ""


def _when(key: str, metric: Metric) -> str:
    """Return a sentence on which part of a run the figure is taken from, if that needs saying."""
    if optimum_of(metric) or key != metric.name:
        return "The mean of each run's second half. "
    is_of_an_instant = metric.at or metric.mean or key in ("rate", "power_used")
    return "At the end of each run. " if is_of_an_instant else ""


def _most(metric: Metric, results: Results) -> float:
    """Return the highest value that the metric can have."""
    if metric.plot == "agents":
        return max(each.slots for each in results.runs)
    seconds = max(each.seconds for each in results.runs)
    return {"%": results.terms.highest_share, "s": seconds}.get(metric.unit, math.inf)

"""Write a sweep's plots with their captions, and the tables of its curves and distributions."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dxl_testbed.console.terminal import say
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.values import RATE, Choice
from dxl_testbed.outputs.folder import OutputFolder
from dxl_testbed.runs.measuring.metrics import (
    AGENT_METRICS,
    BACKHAUL_METRICS,
    METRICS,
    SHARES,
    TRACED,
    Metric,
    optimum_of,
    share,
)
from dxl_testbed.studies.sweep.details import Details, has_details, read_details
from dxl_testbed.studies.sweep.ensembles import corner_of, distribution, mean_curve
from dxl_testbed.studies.sweep.grid import Grid, Row
from dxl_testbed.studies.sweep.lineup import entrants_in
from dxl_testbed.studies.sweep.results import Finished, Results, describe_brief_silences
from dxl_testbed.views.captions import (
    Conditions,
    describe_conditions,
    describe_hosts,
    describe_origin,
    describe_seeds,
    with_learners,
)
from dxl_testbed.views.labels import Names, show_keys
from dxl_testbed.views.plots.bands import (
    Point,
    Seeds,
    Titles,
    bands_figure,
    count_seeds,
    over_seeds,
)
from dxl_testbed.views.plots.ensembles import AGAINST, curves_figure, distributions_figure
from dxl_testbed.views.plots.region import Corner, region_figure
from dxl_testbed.views.plots.style import Plot, add_legend, figure_files, figure_names, look
from dxl_testbed.views.tables import as_csv

MAX_LINES = 100
REGION = "region"

_OF_RUNS = {
    key: metric for metric in (*METRICS, *BACKHAUL_METRICS, *SHARES.values()) for key in metric.keys
}
_OF_TRACES = {metric.name: metric for metric in (*SHARES.values(), *TRACED.values())}
_OF_AGENTS = {metric.name: metric for metric in AGENT_METRICS}


class Asked(NamedTuple):
    """This is what the user asked to have drawn beside the headline, by the metrics' keys."""

    plots: list[str]
    curves: list[str]
    against: str
    cdfs: list[str]
    names: Names

    @property
    def needs_details(self) -> bool:
        """Say whether a plot needs more of a run than its row."""
        return bool(self.curves or REGION in self.plots or _OF_AGENTS.keys() & self.cdfs)

    def check(self, grid: Grid) -> None:
        """Raise InputError if this cannot be drawn of that sweep."""
        if REGION in self.plots and not all(run.has_region for run in grid.runs):
            raise InputError(
                "--plot region is for two agents at one receiver, without [energy], as in "
                "--vary 'agents.weight=[1,4],[1,1.1],[1.1,1],[4,1]'"
            )

    @property
    def file_names(self) -> list[str]:
        """List the names of all the files that drawing this may write."""
        tables = [*(f"curve-{key}" for key in self.curves), *(f"cdf-{key}" for key in self.cdfs)]
        stems = ["sweep", *(f"sweep-{key}" for key in self.plots), *tables]
        tables += [f"sweep-{REGION}"] * (REGION in self.plots)
        figures = (name for stem in stems for name in figure_names(stem))
        return [*figures, *(f"{stem}.csv" for stem in tables)]


def choose_figures(
    plots: Iterable[str],
    curves: Iterable[str],
    against: str | None,
    cdfs: Iterable[str],
    labels: Iterable[str],
    points: int,
) -> Asked:
    """Check the options that ask for plots, for a sweep with so many `points`."""
    asked = Asked(
        _chosen("--plot", plots, _OF_RUNS | {REGION: None}),
        _chosen("--curve", curves, _OF_TRACES),
        _chosen("--against", [against or "time"], AGAINST)[0],
        _chosen("--cdf", cdfs, _OF_RUNS | _OF_AGENTS),
        Names(labels),
    )
    if against and not asked.curves:
        raise InputError("--against is for a sweep with --curve, as in --curve share")
    if points > MAX_LINES and (asked.curves or asked.cdfs):
        raise InputError(f"--curve and --cdf draw a line for each point, and at most {MAX_LINES}")
    return asked


def _chosen(option: str, asked: Iterable[str], choices: Mapping[str, object]) -> list[str]:
    """Return each value of an option once. Raises InputError if one is not among the choices."""
    try:
        return list(dict.fromkeys(map(Choice(*choices).read, asked)))
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def write_figures(
    results: Results, conditions: Conditions, asked: Asked, out: OutputFolder
) -> list[str]:
    """Write the headline and the plots that were asked for, and name those that were drawn."""
    rows = [each.row for each in results.runs if each.status != "failed"]
    if not rows:
        return []
    seeds = describe_seeds(each.run.seed for each in results.runs)
    origin = describe_origin((row["mode"] for row in rows), (row["version"] for row in rows))
    origin += describe_hosts(row.get("hosts", "") for row in rows)
    counted = [each.row for each in results.runs if each.status == "ok"] or rows
    ran = (each.ran.name for row in counted for each in entrants_in(row))
    caption = f"{describe_conditions(with_learners(conditions, ran))} {seeds} {origin}"
    caption = f"{caption} {describe_brief_silences(rows)}".rstrip()
    headline = "share" if all("network_capacity" in row for row in rows) else "share_on_air"
    wanted = [("sweep", _bands, headline)]
    wanted += [(f"sweep-{key}", _region if key == REGION else _bands, key) for key in asked.plots]
    wanted += [(f"curve-{key}", _curves, key) for key in asked.curves]
    wanted += [(f"cdf-{key}", _cdfs, key) for key in asked.cdfs]
    drawn = []
    with look():
        for stem, draw, key in wanted:
            if key != REGION and _metric(results, key) is None:
                say(f"warning: {key} has no plot, as these runs' objectives have unlike units.")
            elif figure := draw(results, key, asked, out):
                out.write(figure_files(figure, stem, caption))
                drawn.append(stem)
            else:
                reasons = _why_none(results, key)
                say(f"warning: no run has a value for {key}, so it has no plot.{reasons}")
    for warning in asked.names.warnings():
        say(f"warning: {warning}")
    return drawn


def _metric(results: Results, key: str) -> Metric | None:
    """Return the metric with this key in the sweep's terms, if its runs have that in common."""
    return results.terms.metrics.get((_OF_RUNS | _OF_AGENTS)[key].name)


def _bands(results: Results, key: str, asked: Asked, out: OutputFolder) -> Plot | None:
    """Draw a column of the results along the varied keys, if any run has a value."""
    if all(each.row.get(key) is None for each in results.runs):
        return None
    terms, points = results.terms, {}
    metric = terms.metrics[_OF_RUNS[key].name]
    titles, prefix = Titles(metric.title, terms.uniform_label), key.removesuffix(metric.name)
    for point, finished in results.points.items():
        rows = [each.row for each in finished if each.status != "spoiled"]
        spoiled = [each.row.get(key) for each in finished if each.status == "spoiled"]
        uniform, optima = _uniform_shares(rows, metric), []
        if metric.name == "value":
            titles = titles._replace(optimum=terms.metrics["network_optimum"].label)
            uniform, optima = (
                [row.get(prefix + name, math.nan) for row in rows]
                for name in ("uniform_value", "network_optimum")
            )
        points[point] = Seeds(
            [row.get(key) for row in rows], spoiled, _mean(uniform), _mean(optima)
        )
    most = _most(metric, results)
    figure = bands_figure(results.keys, points, titles, most, asked.names)
    figure.set_heading(_when(key, metric) + figure.heading + _why_none(results, key))
    return figure


def _mean(values: Sequence[float]) -> float:
    return float(np.mean(values)) if values else math.nan


def _region(results: Results, key: str, asked: Asked, out: OutputFolder) -> Plot | None:
    """Draw two agents' rates against each other as their weights vary, and write that table."""
    others = [n for n, each in enumerate(results.keys) if not each.name.startswith("agents.weight")]
    lines: dict[Point, list[Corner]] = {}
    table, counts = [], []
    for point, finished in results.points.items():
        if corner := corner_of(_details(finished, out.path)):
            lines.setdefault(tuple(point[n] for n in others), []).append(corner)
            table.append([*point, *corner.rates, corner.optimum, corner.uniform])
            counts.append(corner.seeds)
    if not lines:
        return None
    header = ["decoded_rate_0", "decoded_rate_1", "network_optimum", "uniform_value"]
    out.write({f"sweep-{key}.csv": as_csv([*(each.name for each in results.keys), *header], table)})
    varied = show_keys([results.keys[n] for n in others], lines, asked.names)
    named = {
        ", ".join(each.texts[value] for each, value in zip(varied, point, strict=True)): corners
        for point, corners in lines.items()
    }
    figure = region_figure(named, asked.names)
    figure.set_heading(
        f"At the end of each run, as the mean of {count_seeds(counts)}. Each side of a boundary "
        "is the most that one pair of weights allows."
    )
    add_legend(figure, ", ".join(each.legend for each in varied))
    return figure


def _curves(results: Results, key: str, asked: Asked, out: OutputFolder) -> Plot | None:
    """Draw each point's mean curve and write its table, if any run has a trace."""
    metric, curves, counts = results.terms.metrics[key], {}, {}
    most = _most(metric, results)
    for point, finished in results.points.items():
        runs = _details(finished, out.path)
        curves[point], counts[point] = mean_curve(runs, metric, most) if runs else None, len(runs)
    if not any(counts.values()):
        return None
    table = (
        [*point, *(None if math.isnan(value) else value for value in row)]
        for point, curve in curves.items()
        if curve
        for row in np.column_stack([curve.time, curve.updates, *curve.band]).tolist()
    )
    header = [*(each.name for each in results.keys), "time", "updates", "mean", "low", "high"]
    out.write({f"curve-{key}.csv": as_csv(header, table)})
    title, lines = _legend(results, counts, asked.names)
    named = list(zip(lines, curves.values(), strict=True))
    figure = curves_figure(named, metric, asked.against, asked.names, results.terms)
    figure.set_heading(over_seeds(list(counts.values())))
    add_legend(figure, title)
    return figure


def _cdfs(results: Results, key: str, asked: Asked, out: OutputFolder) -> Plot | None:
    """Draw each point's distribution and write its table, if any run has a value."""
    metric = results.terms.metrics[(_OF_RUNS | _OF_AGENTS)[key].name]
    samples, counts, uniform = {}, {}, []
    for point, finished in results.points.items():
        rows = [each.row for each in finished if each.status == "ok"]
        samples[point], counts[point] = [row.get(key) for row in rows], len(rows)
        if key in _OF_AGENTS:
            runs = _details(finished, out.path)
            samples[point], counts[point] = [v for run in runs for v in run.agents[key]], len(runs)
        uniform.append(distribution(_uniform_shares(rows, metric)))
    found = {point: distribution(each) for point, each in samples.items()}
    if not any(len(each.values) for each in found.values()):
        return None
    table = ([*at, *row] for at, each in found.items() for row in np.column_stack(each).tolist())
    header = [*(each.name for each in results.keys), "value", "probability"]
    out.write({f"cdf-{key}.csv": as_csv(header, table)})
    title, lines = _legend(results, counts, asked.names)
    named = [
        (name if len(each.values) else f"{name} (no value)", each)
        for name, each in zip(lines, found.values(), strict=True)
    ]
    figure = distributions_figure(named, uniform, metric, asked.names, results.terms)
    seeds = count_seeds(list(counts.values()))
    over = f"Over all agents of {seeds}." if key in _OF_AGENTS else f"Over {seeds}."
    if missing := sum(len(samples[point]) - len(each.values) for point, each in found.items()):
        over += f" {missing} samples have no value, so their lines do not reach 1."
        over += _why_none(results, key)
    figure.set_heading(_when(key, metric) + over)
    add_legend(figure, title)
    return figure


def _details(finished: list[Finished], out: Path) -> list[Details]:
    """Read the details of the runs that count. One that is still to be done again has none."""
    names = (each.run.name for each in finished if each.status == "ok")
    return [read_details(out, name) for name in names if has_details(out, name)]


def _legend(results: Results, counts: dict[Point, int], names: Names) -> tuple[str, list[str]]:
    """Return the legend's title, and each point's name.

    A point that failed on some seeds says so, as leaving them out flatters it.
    """
    varied, lines = show_keys(results.keys, results.points, names), []
    for point, finished in results.points.items():
        name = ", ".join(each.texts[value] for each, value in zip(varied, point, strict=True))
        if counts[point] < len(finished):
            name += f" ({counts[point]} of {len(finished)} seeds)"
        lines.append(name.strip())
    return ", ".join(each.legend for each in varied), lines


def _uniform_shares(rows: list[Row], metric: Metric) -> list[float]:
    """Return uniform power's share in each run, in percent, if the metric is a share."""
    if (optimum := optimum_of(metric)) is None:
        return []
    parts = (share(row, optimum, "mean_", "uniform_value") for row in rows)
    return [100 * part for part in parts if part is not None]


def _why_none(results: Results, key: str) -> str:
    """Return a sentence with the reasons that runs give for having no value, if they give any."""
    column = _OF_RUNS[key].why_none if key in _OF_RUNS else ""
    counts = Counter(each.row.get(column) for each in results.runs if each.status == "ok")
    reasons = [f"{reason} ({count})" for reason, count in counts.most_common() if reason]
    return f" Why: {', '.join(reasons)}." if reasons else ""


def _when(key: str, metric: Metric) -> str:
    """Return a sentence on which part of a run the figure is taken from, if that needs saying."""
    if optimum_of(metric) or (metric.mean and key != metric.name):
        return "The mean of each run's second half. "
    return (
        "At the end of each run. "
        if metric.at or metric.unit == RATE or key == "power_used"
        else ""
    )


def _most(metric: Metric, results: Results) -> float:
    """Return the highest value that the metric can have."""
    runs = results.runs
    if metric.plot == "agents":
        return max(each.run.slots for each in runs)
    return {"%": results.terms.highest_share, "s": max(each.run.seconds for each in runs)}.get(
        metric.unit, math.inf
    )

"""Draw many runs together, as mean curves over their course or as distributions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from dxl_testbed.runs.confidence import Interval
from dxl_testbed.runs.measuring.metrics import Metric
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.views.labels import Names
from dxl_testbed.views.plots import palette
from dxl_testbed.views.plots.curves import LOG_FLOOR
from dxl_testbed.views.plots.style import (
    MOST_LINES_NAMED,
    Plot,
    draw_uniform,
    line_style,
    literal,
    new_figure,
    shade_band,
)

AGAINST = {"time": "Time (s)", "updates": "Updates per agent"}

Values = NDArray[np.float64]


class Curve(NamedTuple):
    """A curve has a metric's means over seeds, in the course of a run.

    `uniform` is NaN but for a share, and `faults` has spans of time.
    """

    time: Values
    updates: Values
    band: Interval
    uniform: Values
    faults: Values


class Distribution(NamedTuple):
    """A distribution has rising values, each with the share of samples up to it."""

    values: Values
    probability: Values


def curves_figure(
    curves: Sequence[tuple[str, Curve | None]],
    metric: Metric,
    against: str,
    names: Names,
    terms: Terms,
    *,
    has_bands: bool = True,
) -> Plot:
    """Draw a line for each name. One without a curve keeps its style and its legend entry."""
    figure, axes = new_figure(names(AGAINST[against], against), names(metric.title))
    floor = LOG_FLOOR if metric.log else -np.inf
    uniform, spans = [], set()
    for index, (name, curve) in enumerate(curves):
        style, label = line_style(index), _label(name, index)
        if curve is None:
            axes.plot([], [], label=label, **style)
            uniform.append((np.empty(0), np.empty(0)))
            continue
        x = curve.time if against == "time" else curve.updates
        mean, low, high = np.maximum(curve.band, floor)
        style["zorder"] = 2 + 1 / (1 + index)  # the first line is on top
        axes.plot(x, mean, label=label, marker="." if len(x) == 1 else "", **style)
        if has_bands:
            shade_band(axes, x, low, high, style["color"], opacity=min(0.15, 0.4 / len(curves)))
        uniform.append((x, curve.uniform))
        spans.add(tuple(map(tuple, np.interp(curve.faults, curve.time, x))))
    draw_uniform(axes, uniform, names(terms.uniform_label))
    shade_faults(axes, spans, names("Fault"))
    axes.set_xmargin(0)
    if metric.log:
        axes.set_yscale("log")
        means = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
        axes.set_ylim(bottom=np.nanmin(means, initial=1e3) / 3)  # a band may reach down to 0
    if against == "updates":
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return figure


def distributions_figure(
    lines: Sequence[tuple[str, Distribution]],
    uniform: Sequence[Distribution],
    metric: Metric,
    names: Names,
    terms: Terms,
) -> Plot:
    """Draw each named distribution as steps, beside those of the uniform rate."""
    figure, axes = new_figure(names(metric.title), names("Cumulative probability", "probability"))
    floor = LOG_FLOOR if metric.log else -np.inf
    for index, (name, each) in enumerate(lines):
        x, y = _steps(each)
        axes.plot(np.maximum(x, floor), y, label=_label(name, index), **line_style(index))
    label = names(terms.uniform_label)
    draw_uniform(axes, list(map(_steps, uniform)), label, across=True)
    axes.set(ylim=(0, 1.02), xscale="log" if metric.log else "linear")
    return figure


def _label(name: str, index: int) -> str:
    """Return a line's label, which is empty once the legend is full."""
    return literal(name) if index < MOST_LINES_NAMED else ""


def _steps(each: Distribution) -> tuple[Values, Values]:
    """Return the corners of a distribution's steps, as x and y."""
    return each.values.repeat(2), np.append(0, each.probability).repeat(2)[1:-1]


def shade_faults(axes: Axes, spans: set[tuple[tuple[float, ...], ...]], label: str) -> None:
    """Shade the spans of each line's faults.

    Where lines have faults at unlike places, the shade is darkest where all have one.
    """
    for own in sorted(spans):
        for start, stop in own:
            axes.axvspan(start, stop, color=palette.FAULT, alpha=0.18 / len(spans), lw=0)
    if any(spans):
        axes.fill_between([], [], color=palette.FAULT, alpha=0.18, lw=0, label=literal(label))

"""Draw many runs together, as mean curves over their course or as distributions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from dxl_testbed.runs.confidence import Interval
from dxl_testbed.runs.measuring.metrics import Metric
from dxl_testbed.views.labels import Names
from dxl_testbed.views.plots import palette
from dxl_testbed.views.plots.bands import Titles
from dxl_testbed.views.plots.curves import LOG_FLOOR
from dxl_testbed.views.plots.references import OPTIMUM, UNIFORM
from dxl_testbed.views.plots.style import (
    Plot,
    literal,
    new_figure,
    shade_band,
)

AGAINST = {"time": "Time (s)", "updates": "Updates per agent"}

Values = NDArray[np.float64]


class Curve(NamedTuple):
    """A curve has a metric's means over seeds, in the course of a run.

    `uniform` and `optimum` are NaN where they do not apply, and `faults` has spans of time.
    """

    time: Values
    updates: Values
    band: Interval
    uniform: Values
    faults: Values
    optimum: Values | None = None


class Distribution(NamedTuple):
    """A distribution has rising values, each with the share of samples up to it."""

    values: Values
    probability: Values

    def percentile(self, percent: float) -> str:
        """Word the least value that so many percent of the samples do not exceed."""
        reached = self.values[self.probability >= percent / 100 - 1e-12]
        return f"{reached[0]:.4g}" if len(reached) else "none"


Style = dict[str, Any]
"""A style has a line's colour, its dashes and its label."""


def curves_figure(
    curves: Sequence[tuple[Style, Curve | None]],
    metric: Metric,
    against: str,
    names: Names,
    titles: Titles,
    *,
    has_bands: bool = True,
) -> Plot:
    """Draw a line in each style. One without a curve keeps its entry in the legend."""
    figure, axes = new_figure(names(AGAINST[against], against), names(titles.metric))
    floor = LOG_FLOOR if metric.log else -np.inf
    uniform, optima, styles, spans = [], [], [], set()
    for index, (style, curve) in enumerate(curves):
        if curve is None:
            axes.plot([], [], **style)
            continue
        x = curve.time if against == "time" else curve.updates
        mean, low, high = np.maximum(curve.band, floor)
        height = 2 + 1 / (1 + index)  # the first line is on top
        axes.plot(x, mean, marker="." if len(x) == 1 else "", zorder=height, **style)
        if has_bands:
            shade_band(axes, x, low, high, style["color"], opacity=min(0.15, 0.4 / len(curves)))
        styles.append(style)
        uniform.append((x, curve.uniform))
        optima.append((x, np.nan * x if curve.optimum is None else curve.optimum))
        spans.add(tuple(map(tuple, np.interp(curve.faults, curve.time, x))))
    OPTIMUM.draw(axes, optima, names(titles.optimum), styles)
    UNIFORM.draw(axes, uniform, names(titles.uniform), styles)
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
    lines: Sequence[tuple[Style, Distribution, Distribution, Distribution]],
    metric: Metric,
    names: Names,
    titles: Titles,
) -> Plot:
    """Draw a distribution in each style as steps, beside those of uniform power and the optimum."""
    figure, axes = new_figure(names(titles.metric), names("Cumulative probability", "probability"))
    floor = LOG_FLOOR if metric.log else -np.inf
    styles, own, uniform, optima = zip(*lines, strict=True)
    for style, (x, y) in zip(styles, map(_steps, own), strict=True):
        axes.plot(np.maximum(x, floor), y, **style)
    OPTIMUM.draw(axes, list(map(_steps, optima)), names(titles.optimum), styles, across=True)
    UNIFORM.draw(axes, list(map(_steps, uniform)), names(titles.uniform), styles, across=True)
    axes.set(ylim=(0, 1.02), xscale="log" if metric.log else "linear")
    return figure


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

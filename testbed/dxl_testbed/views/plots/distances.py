"""Draw how far learners are from the optimum as they update, on a logarithmic scale."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.views.labels import Names
from dxl_testbed.views.plots.ensembles import AGAINST, Curve, Values, shade_faults
from dxl_testbed.views.plots.palette import GREY
from dxl_testbed.views.plots.references import UNIFORM
from dxl_testbed.views.plots.style import (
    Plot,
    add_legend,
    line_style,
    literal,
    new_figure,
)

FLOOR = 1e-3
"""A distance below this, in percent of the optimum, is drawn here."""

_MARKERS = "osD^v<>PXph"
_MARKS_ON_A_LINE = 6
_POINTS_IF_MOVING = 15


def distances_figure(
    lines: Sequence[tuple[str, Curve | None]],
    target: float,
    terms: Terms,
    names: Names,
    *,
    moves: bool,
) -> Plot:
    """Draw a line for each curve of shares. One without a curve keeps its place in the legend.

    No line hides another: equal ones are drawn once under all their names, and the others have
    their markers at different places. On a channel that `moves`, points are means over stretches.
    """
    y_label = names(f"Distance from {terms.words.best} (%)", "distance")
    figure, axes = new_figure(names(AGAINST["updates"], "updates"), y_label)
    most = _POINTS_IF_MOVING if moves else None
    for index, (name, curve) in _merged(lines).items():
        x, y = (
            _distances(curve.updates, curve.band.mean, most)
            if curve
            else (np.empty(0), np.empty(0))
        )
        places = (np.arange(_MARKS_ON_A_LINE) + (index + 0.5) / len(lines)) / _MARKS_ON_A_LINE
        style = line_style(index) | {"marker": _MARKERS[index % len(_MARKERS)], "lw": 1}
        style |= {"ms": 3.5, "mfc": "white", "mew": 0.8}
        axes.plot([], [], label=literal(name), **style)
        axes.plot(x, y, **style | {"marker": ""})
        if len(x):
            at = x[0] + places * (x[-1] - x[0])
            axes.plot(at, np.exp(np.interp(at, x, np.log(y))), zorder=3, **style | {"lw": 0})
    if first := next((curve for _, curve in lines if curve), None):
        uniform = _distances(first.updates, first.uniform, most)
        UNIFORM.draw(axes, [uniform], names(terms.uniform_label))
        spans = np.interp(first.faults, first.time, first.updates)
        shade_faults(axes, {tuple(map(tuple, spans))}, names("Fault"))
    label = literal(names(f"Target ({target:g}%)"))
    axes.axhline(max(100 - target, FLOOR), c=GREY, lw=0.6, zorder=1, label=label)
    axes.set_yscale("log")
    axes.set_xmargin(0)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda y, _: f"{y:g}" if y > FLOOR else f"≤ {y:g}")
    )
    axes.yaxis.set_minor_formatter(NullFormatter())
    add_legend(figure)
    if moves:
        figure.heading = f"Each point is the mean over a {_POINTS_IF_MOVING}th of the run."
    return figure


def _merged(lines: Sequence[tuple[str, Curve | None]]) -> dict[int, tuple[str, Curve | None]]:
    """Return the lines by index. One that equals an earlier one is named beside that one."""
    kept: dict[int, tuple[str, Curve | None]] = {}
    for index, (name, curve) in enumerate(lines):
        twin = next((n for n, (_, other) in kept.items() if _are_equal(curve, other)), None)
        if twin is None:
            kept[index] = name, curve
        else:
            kept[twin] = f"{kept[twin][0]} = {name}", curve
    return kept


def _are_equal(a: Curve | None, b: Curve | None) -> bool:
    return (
        a is not None and b is not None and np.array_equal(a.band.mean, b.band.mean, equal_nan=True)
    )


def _distances(updates: Values, shares: Values, most: int | None) -> tuple[Values, Values]:
    """Return the points of a line, at `most` so many after the first."""
    if most is not None and len(shares) > most + 1:
        updates, shares = (
            np.array([each[0], *(part.mean() for part in np.array_split(each[1:], most))])
            for each in (updates, shares)
        )
    return updates, np.maximum(100 - shares, FLOOR)

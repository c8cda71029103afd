"""Draw a sweep's plot: a metric along one key, with confidence bands over seeds."""

import textwrap
from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from dxl_testbed.runs.confidence import Interval, interval
from dxl_testbed.scenario.labels import Key
from dxl_testbed.views.labels import Names, Varied, show_keys
from dxl_testbed.views.plots.lines import Lines, Point
from dxl_testbed.views.plots.references import OPTIMUM, UNIFORM
from dxl_testbed.views.plots.style import (
    Plot,
    literal,
    new_figure,
    shade_band,
)

_FEW_SEEDS = 10
_CHARACTERS_ACROSS = 44
_ROOM_AT_A_NAME = 0.7
_NO_KEY = Varied("", "", {"": ""}, None)


class Seeds(NamedTuple):
    """These are a point's values, one for each seed.

    Those that are `spoiled` are marked, and in no mean.

    `uniform` and `optimum` are the means of what uniform power and a planner give, if that applies.
    """

    values: Sequence[float | None]
    spoiled: Sequence[float | None] = ()
    uniform: float = np.nan
    optimum: float = np.nan

    def band(self, most: float) -> Interval:
        """Return the mean with its interval, which stays below `most`, and above 0 if all seeds do.

        There is none if a seed has no value: the others alone would flatter it.
        """
        values = np.array(self.values or [None], float)
        return interval(values, -np.inf if (values < 0).any() else 0, most)


class Titles(NamedTuple):
    """These name a plot's `metric`, and its two lines of reference."""

    metric: str
    uniform: str = ""
    optimum: str = ""


def bands_figure(
    keys: list[Key],
    points: dict[Point, Seeds],
    titles: Titles,
    most: float,
    names: Names,
    hidden: Collection[str] = (),
    *,
    worst: Literal["top", "bottom"] = "top",
) -> Plot:
    """Draw a metric's mean at each point, with `bands` and `seeds` unless those are `hidden`.

    The first key with numeric values runs along x. The others make a line for each mix.
    A point that has no mean is marked at the `worst` edge.
    """
    varied = show_keys(keys, points, names)
    if not keys:
        varied, points = [_NO_KEY], {("",): points[()]}
    along = next((i for i, each in enumerate(varied) if len(each.places or ()) > 1), 0)
    across = varied.pop(along)
    places = across.places or {value: float(n) for n, value in enumerate(across.texts)}
    rows: dict[Point, list[tuple[float, Seeds]]] = {}
    for point, seeds in sorted(points.items(), key=lambda item: places[item[0][along]]):
        others = point[:along] + point[along + 1 :]
        rows.setdefault(others, []).append((places[point[along]], seeds))
    figure, axes = new_figure(across.axis, names(titles.metric))
    lines, room = Lines(varied, list(rows)), 0.0
    if across.places is None:  # at each name, the lines' points stand side by side
        room = _ROOM_AT_A_NAME / len(rows)
        for index, line in enumerate(rows.values()):
            line[:] = [(x + room * (index - (len(rows) - 1) / 2), seeds) for x, seeds in line]
    for others, line in rows.items():
        is_empty = varied and all(value is None for _, seeds in line for value in seeds.values)
        label = lines.label(others, "no run has a value" if is_empty else "")
        if titles.optimum and not varied:  # or the legend would name only its references
            label = literal(names("Achieved"))
        style = lines.style(others) | {"label": label, "marker": lines.marker(others)}
        is_joined = across.places is not None and len(line) > 1
        _draw_line(axes, line, most, style, is_joined=is_joined, has_band="bands" not in hidden)
        _mark_seeds(axes, line, style["color"], worst, each_one="seeds" not in hidden)
    columns = [_references(line, room) for line in rows.values()]
    styles = [lines.style(others) for others in rows]
    OPTIMUM.draw(axes, [(x, optimum) for x, _, optimum in columns], names(titles.optimum), styles)
    UNIFORM.draw(axes, [(x, uniform) for x, uniform, _ in columns], names(titles.uniform), styles)
    if any(None in seeds.values for seeds in points.values()):
        axes.plot([], [], "k*", label=literal(names("No mean: a run has no value")))
    _scale(figure, across, list(places.values()))
    figure.set_heading(_heading(list(points.values()), hidden))
    lines.explain(figure, has_markers=True)
    return figure


def _references(line: list[tuple[float, Seeds]], width: float) -> NDArray[np.float64]:
    """Return x, uniform and the optimum of a line. With a `width`, each point is a bar apart."""
    offsets = (-width / 2, width / 2, np.nan) if width else (0,)
    return np.array([(x + dx, s.uniform, s.optimum) for x, s in line for dx in offsets]).T


def _draw_line(
    axes: Axes,
    line: list[tuple[float, Seeds]],
    most: float,
    style: dict[str, Any],
    *,
    is_joined: bool,
    has_band: bool,
) -> None:
    """Draw the means of one line, with their intervals as a band or as bars."""
    x = np.array([place for place, _ in line])
    mean, low, high = np.array([seeds.band(most) for _, seeds in line]).T
    colour, spread = style["color"], np.array([mean - low, high - mean])
    if not is_joined:
        bars = spread if has_band else None
        axes.errorbar(x, mean, bars, ms=4, capsize=3, **style | {"linestyle": "none"})
        return
    axes.plot(x, mean, markersize=3, **style)
    if has_band:
        shade_band(axes, x, low, high, colour, opacity=0.2)
        known = np.pad(np.isfinite(low), 1)
        if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():  # a band needs two points
            axes.errorbar(x[alone], mean[alone], spread[:, alone], fmt="none", c=colour)


def _mark_seeds(
    axes: Axes, line: list[tuple[float, Seeds]], colour: str, worst: str, *, each_one: bool
) -> None:
    """Mark the points that lack a mean, the spoiled runs, and perhaps `each_one` of a few seeds."""
    for place, seeds in line:
        if each_one and (1 < len(seeds.values) <= _FEW_SEEDS or None in seeds.values):
            each = [value for value in seeds.values if value is not None]
            axes.scatter([place] * len(each), each, 9, colour, marker="x", lw=0.5, alpha=0.8)
        if None in seeds.values:
            edge, at_edge = int(worst == "top"), axes.get_xaxis_transform()
            axes.plot(place, edge, c=colour, marker="*", transform=at_edge, clip_on=False)
        for value in (value for value in seeds.spoiled if value is not None):
            axes.plot(place, value, c=colour, marker="^", mfc="none")


def _scale(figure: Plot, across: Varied, places: list[float]) -> None:
    """Choose the scale and the ticks of the x axis.

    Names are wrapped to fit side by side. If there are too many for that, they stand upright.
    """
    axes = figure.axes[0]
    if across.places is None:
        room = _CHARACTERS_ACROSS // len(places)
        is_upright = room < 9
        width = 24 if is_upright else room
        texts = [textwrap.wrap(literal(text), width) for text in across.texts.values()]
        axes.set_xticks(places, map("\n".join, texts), rotation=90 if is_upright else 0)
        longest = max(len(line) for lines in texts for line in (*lines, ""))
        extra = 0.06 * longest if is_upright else 0.12 * max(map(len, texts))  # inches
        figure.set_figheight(figure.get_figheight() + extra - 0.12)
        axes.set_xlim(-0.5, len(places) - 0.5)
    elif min(places) > 0 and max(places) >= 50 * min(places):
        axes.set_xscale("log")
    elif all(place.is_integer() for place in places):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _heading(points: list[Seeds], hidden: Collection[str]) -> str:
    """Say what the lines, the bands and the markers stand for."""
    counts = [len(seeds.values) for seeds in points]
    are_seeds_marked = 1 < max(counts) <= _FEW_SEEDS and "seeds" not in hidden
    text = over_seeds(counts, hidden) + ("; × is one seed." if are_seeds_marked else ".")
    if spoiled := sum(len(seeds.spoiled) for seeds in points):
        text += (
            " △ is a run that a wrong learner, a changed fault or an outage spoiled, left out of "
            f"the mean ({spoiled} in all)."
        )
    if missing := sum(seeds.values.count(None) for seeds in points):
        text += f" ★ There is no mean where a run has no value ({missing} have none)."
    return text


def over_seeds(counts: Sequence[int], hidden: Collection[str] = ()) -> str:
    """Say what a line and its band are, if each point has so many seeds."""
    if max(counts) == 0:
        return "No run counts"
    if max(counts) == 1:
        return "One seed"
    return f"Mean{'' if 'bands' in hidden else ' and 95% confidence'} over {count_seeds(counts)}"


def count_seeds(counts: Sequence[int]) -> str:
    """Word how many seeds the points have, as in `3 to 5 seeds`."""
    fewest, most = min(counts), max(counts)
    if fewest < most:
        return f"{fewest} to {most} seeds"
    return f"{most} seeds" if most > 1 else f"{most} seed"

"""Draw a sweep's plot: a metric along one key, with confidence bands over seeds."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dxl_testbed.runs.confidence import interval
from dxl_testbed.scenario.labels import Key
from dxl_testbed.views.labels import Names, Varied, show_keys
from dxl_testbed.views.plots.style import (
    MOST_LINES_NAMED,
    Plot,
    add_legend,
    draw_optimum,
    draw_uniform,
    line_style,
    literal,
    new_figure,
    shade_band,
)

Point = tuple[str, ...]
"""A point of a sweep has a value of each varied key."""

_FEW_SEEDS = 10
_CHARACTERS_ACROSS = 44
_MARKERS = "osDv<>P"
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


class Titles(NamedTuple):
    """These name a plot's `metric`, and its two lines of reference."""

    metric: str
    uniform: str = ""
    optimum: str = ""


def bands_figure(
    keys: list[Key], points: dict[Point, Seeds], titles: Titles, most: float, names: Names
) -> Plot:
    """Draw a metric's mean and band at each point.

    The first key with numeric values runs along x. The others make a line for each mix.

    Bands stay below `most`, and above 0 unless a seed is not.
    """
    varied = show_keys(keys, points, names)
    if not keys:
        varied, points = [_NO_KEY], {("",): points[()]}
    along = next((i for i, each in enumerate(varied) if len(each.places or ()) > 1), 0)
    across = varied.pop(along)
    places = across.places or {value: float(n) for n, value in enumerate(across.texts)}
    lines: dict[Point, list[tuple[float, Seeds]]] = {}
    for point, seeds in sorted(points.items(), key=lambda item: places[item[0][along]]):
        others = point[:along] + point[along + 1 :]
        lines.setdefault(others, []).append((places[point[along]], seeds))
    figure, axes = new_figure(across.axis, names(titles.metric))
    for index, (others, line) in enumerate(lines.items()):
        name = ", ".join(each.texts[value] for each, value in zip(varied, others, strict=True))
        if not name and titles.optimum:  # or the legend would name only its references
            name = names("Learned")
        if name and all(value is None for _, seeds in line for value in seeds.values):
            name += " (no run has a value)"
        is_joined = across.places is not None and len(line) > 1
        _draw_line(axes, line, most, index, name if index < MOST_LINES_NAMED else "", is_joined)
    columns = [np.array([(x, s.uniform, s.optimum) for x, s in each]).T for each in lines.values()]
    draw_optimum(axes, [(x, optimum) for x, _, optimum in columns], names(titles.optimum))
    draw_uniform(axes, [(x, uniform) for x, uniform, _ in columns], names(titles.uniform))
    _scale(figure, across, list(places.values()))
    figure.set_heading(_heading(list(points.values())))
    add_legend(figure, ", ".join(each.legend for each in varied))
    return figure


def _draw_line(
    axes: Axes, line: list[tuple[float, Seeds]], most: float, index: int, name: str, is_joined: bool
) -> None:
    """Draw one line, with its band and its seeds.

    A point at which a seed has no value has no mean: the others alone would flatter it.
    """
    x = np.array([place for place, _ in line])
    samples = (np.array(seeds.values or [None], float) for _, seeds in line)
    mean, low, high = np.array(
        [interval(each, 0 if (each >= 0).all() else -np.inf, most) for each in samples]
    ).T
    style, marker = line_style(index), _MARKERS[index % len(_MARKERS)]
    colour, spread = style["color"], np.array([mean - low, high - mean])
    if is_joined:
        axes.plot(x, mean, marker=marker, markersize=3, label=literal(name), **style)
        shade_band(axes, x, low, high, colour, opacity=0.2)
        known = np.pad(np.isfinite(low), 1)
        if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():  # a band needs two points
            axes.errorbar(x[alone], mean[alone], spread[:, alone], fmt="none", c=colour)
    else:
        axes.errorbar(x, mean, spread, fmt=marker, ms=4, capsize=3, label=literal(name), c=colour)
    for place, seeds in line:
        if 1 < len(seeds.values) <= _FEW_SEEDS or None in seeds.values:
            each = [value for value in seeds.values if value is not None]
            axes.scatter([place] * len(each), each, 9, colour, marker="x", lw=0.5, alpha=0.8)
        if None in seeds.values:
            at_the_top = axes.get_xaxis_transform()
            axes.plot(place, 1, c=colour, marker="*", transform=at_the_top, clip_on=False)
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


def _heading(points: list[Seeds]) -> str:
    """Say what the lines, the bands and the markers stand for."""
    counts = [len(seeds.values) for seeds in points]
    are_seeds_marked = 1 < max(counts) <= _FEW_SEEDS
    text = over_seeds(counts) + ("; × is one seed." if are_seeds_marked else ".")
    if spoiled := sum(len(seeds.spoiled) for seeds in points):
        text += (
            " △ is a run that a wrong learner, a changed fault or an outage spoiled, left out of "
            f"the mean ({spoiled} in all)."
        )
    if missing := sum(seeds.values.count(None) for seeds in points):
        text += f" ★ There is no mean where a run has no value ({missing} have none)."
    return text


def over_seeds(counts: Sequence[int]) -> str:
    """Say what a line and its band are, if each point has so many seeds."""
    if max(counts) == 0:
        return "No run counts"
    if max(counts) == 1:
        return "One seed"
    return f"Mean and 95% confidence over {count_seeds(counts)}"


def count_seeds(counts: Sequence[int]) -> str:
    """Word how many seeds the points have, as in `3 to 5 seeds`."""
    fewest, most = min(counts), max(counts)
    if fewest < most:
        return f"{fewest} to {most} seeds"
    return f"{most} seeds" if most > 1 else f"{most} seed"

"""A sweep's plot: a metric along one key, with confidence bands over seeds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import stdtrit

from dxl_testbed.values import BIT_RATES, Kind, Real, Time
from dxl_testbed.views.plots.style import (
    add_legend,
    line_style,
    literal,
    look,
    new_figure,
    save_figure,
)

Samples = dict[tuple[str, ...], list[float | None]]
"""Each seed's value, by the point's values of the varied keys."""

_MOST_LINES_NAMED = 24
_FEW_SEEDS = 10
_SCALES: tuple[tuple[Kind, float, str], ...] = (
    (Real(-1e300, 1e300, percent=0.01, db=1, kmh=1, ghz=1), 1, ""),
    (Time(), 1e-6, " (ms)"),
    (Real(0, 1e300, **BIT_RATES), 1e-3, " (kbit/s)"),
)


def confidence(samples: Sequence[float]) -> tuple[float, float]:
    """The mean, and half the width of its 95% interval by Student's t; 0 for one sample."""
    count, mean = len(samples), float(np.mean(samples))
    if count < 2:
        return mean, 0.0
    return mean, float(stdtrit(count - 1, 0.975) * np.std(samples, ddof=1) / count**0.5)


def plot_bands(
    keys: list[str], samples: Samples, spoiled: Samples, label: str, most: float, stem: Path
) -> None:
    with look():
        save_figure(bands_figure(keys, samples, label, most, spoiled), stem)


def bands_figure(
    keys: list[str], samples: Samples, label: str, most: float, spoiled: Samples | None = None
) -> Figure:
    """The first key with numeric values runs along x. The others make a line for each mix.

    Bands stay between 0 and `most`. Values that are `spoiled` are marked, and in no mean.
    """
    spoiled = spoiled or {}
    if not keys:
        keys, samples, spoiled = ["scenario"], {("",): samples[()]}, {("",): spoiled.get((), [])}
    values = [list(dict.fromkeys(column)) for column in zip(*samples, strict=True)]
    scales = list(map(_numeric, values))
    along = next((i for i, scale in enumerate(scales) if scale and len(scale[0]) > 1), 0)
    positions, unit = scales[along] or (list(map(float, range(len(values[along])))), "")
    place = dict(zip(values[along], positions, strict=True))
    lines: dict[tuple[str, ...], list[tuple[float, list[float | None]]]] = {}
    for point, seeds in samples.items():
        lines.setdefault(point[:along] + point[along + 1 :], []).append(
            (place[point[along]], seeds)
        )
    figure, axes = new_figure(literal(keys[along]) + unit, label)
    for index, (others, points) in enumerate(lines.items()):
        name = ", ".join(map(literal, others)) if index < _MOST_LINES_NAMED else None
        if name and all(value is None for _, seeds in points for value in seeds):
            name += " (no run has a value)"
        joined = scales[along] is not None and len(points) > 1
        _draw_line(axes, sorted(points, key=lambda point: point[0]), most, index, name, joined)
    colours = {others: line_style(index)["color"] for index, others in enumerate(lines)}
    for point, seeds in spoiled.items():
        colour = colours[point[:along] + point[along + 1 :]]
        for value in (value for value in seeds if value is not None):
            axes.plot(place[point[along]], value, c=colour, marker="^", mfc="none")
    if scales[along] is None:
        axes.set_xticks(positions, map(literal, values[along]), rotation=20, ha="right")
        axes.set_xlim(-0.5, len(positions) - 0.5)
    elif min(positions) > 0 and max(positions) >= 50 * min(positions):
        axes.set_xscale("log")
    elif all(position.is_integer() for position in positions):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set_title(_title(samples, spoiled), size=9)
    if len(keys) > 1:
        add_legend(figure)
        figure.legends[0].set_title(literal(", ".join(keys[:along] + keys[along + 1 :])))
    return figure


def _draw_line(
    axes: Axes, points: list[Any], most: float, index: int, label: str | None, joined: bool
) -> None:
    """A point at which a seed has no value has no mean: the others alone would flatter it."""
    x = [position for position, _ in points]
    intervals = [
        (np.nan, np.nan) if None in seeds or not seeds else confidence(seeds) for _, seeds in points
    ]
    mean, half = np.array(intervals).T
    half[[len(seeds) < 2 for _, seeds in points]] = np.nan  # a band of no width would look certain
    low, high = np.clip([mean - half, mean + half], 0, most)
    style = line_style(index)
    colour = style["color"]
    spread = np.maximum([mean - low, high - mean], 0)
    if joined:
        axes.plot(x, mean, marker="o", markersize=3, label=label, **style)
        axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
        known = np.pad(np.isfinite(half), 1)
        if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():  # a band needs two points
            axes.errorbar(np.array(x)[alone], mean[alone], spread[:, alone], fmt="none", c=colour)
    else:
        axes.errorbar(x, mean, spread, fmt="osD^v"[index % 5], capsize=3, label=label, c=colour)
    for position, seeds in points:
        if 1 < len(seeds) <= _FEW_SEEDS or None in seeds:
            each = [value for value in seeds if value is not None]
            axes.scatter([position] * len(each), each, 14, colour, marker="x", lw=0.6, alpha=0.8)


def _title(samples: Samples, spoiled: Samples) -> str:
    fewest, seeds = (pick(map(len, samples.values())) for pick in (min, max))
    over = f"{seeds} seeds" if fewest == seeds else f"{fewest} to {seeds} seeds"
    title = {0: "No run counts", 1: "One seed"}.get(seeds, f"Mean and 95% confidence over {over}")
    title += "; × is one seed" if 1 < seeds <= _FEW_SEEDS else ""
    if count := sum(map(len, spoiled.values())):
        title += f"\n△ is a run that an outage spoiled, left out of the mean ({count} in all)"
    missing = sum(each.count(None) for each in samples.values())
    return title + (f"\nNo mean where a run has no value ({missing} have none)" if missing else "")


def _numeric(values: list[str]) -> tuple[list[float], str] | None:
    """The values as numbers with their unit, if they are numbers, times or bit rates."""
    for kind, factor, unit in _SCALES:
        try:
            return [factor * float(kind.read(value.strip("\"'"))) for value in values], unit
        except ValueError:
            continue
    return None

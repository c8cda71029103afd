"""Give each line of a sweep's plot its look, and the legends that explain those looks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from dxl_testbed.views.labels import Varied
from dxl_testbed.views.plots import palette
from dxl_testbed.views.plots.style import (
    MOST_LINES_NAMED,
    Legend,
    Plot,
    add_legend,
    add_legends,
    line_style,
    literal,
)

Point = tuple[str, ...]
"""A point of a sweep has a value of each varied key."""

_MARKERS = "osDv<>P"


class Lines:
    """These are the lines for some `points`, each of which has a value of every `varied` key.

    With one key, each line has a colour and dashes of its own. With more, colour follows the key
    with the most values, from dark to light if they are numbers, and dashes follow the others.
    """

    def __init__(self, varied: Sequence[Varied], points: Sequence[Point]) -> None:
        self._varied, self._points = list(varied), list(points)
        self._by_colour: int | None = None
        self._notes: list[str] = []
        counts = [(len(each.texts), each.places is not None) for each in varied]
        if sum(count > 1 for count, _ in counts) > 1:
            self._by_colour = counts.index(max(counts))

    @property
    def title(self) -> str:
        """The title names the keys, in the order in which `name` gives their values."""
        return ", ".join(each.legend for each in self._varied)

    def name(self, point: Point) -> str:
        return ", ".join(each.texts[value] for each, value in zip(self._varied, point, strict=True))

    def label(self, point: Point, note: str = "") -> str:
        """Return a line's entry in the legend. Without an entry, its `note` goes to the heading."""
        text = f"{self.name(point)} ({note})".strip() if note else self.name(point)
        if self._by_colour is None and self._points.index(point) < MOST_LINES_NAMED:
            return literal(text)
        self._notes += [text] * bool(note)
        return ""

    def style(self, point: Point) -> dict[str, Any]:
        """Return a line's colour and dashes."""
        if self._by_colour is None:
            return line_style(self._points.index(point))
        return line_style(self._index(point)) | {"color": self._colours()[point[self._by_colour]]}

    def marker(self, point: Point) -> str:
        return _MARKERS[self._index(point) % len(_MARKERS)]

    def explain(self, figure: Plot, *, has_markers: bool = False) -> None:
        """Add the legends to a figure that has been drawn, and any notes to its heading."""
        if self._notes:
            figure.set_heading(f"{figure.heading} {'; '.join(self._notes[:MOST_LINES_NAMED])}.")
        if self._by_colour is None:
            add_legend(figure, self.title)
            return
        key, others = self._varied[self._by_colour], self._without_colour(self._varied)
        colours = {key.texts[value]: Line2D([], [], c=c) for value, c in self._colours().items()}
        dashes = {}
        for point in self._points:
            values = zip(others, self._without_colour(point), strict=True)
            look = self.style(point) | {"color": palette.BLACK, "ms": 3}
            look["marker"] = self.marker(point) if has_markers else ""
            dashes[", ".join(each.texts[value] for each, value in values)] = Line2D([], [], **look)
        titles = key.legend, ", ".join(each.legend for each in others)
        add_legends(figure, [Legend(titles[0], colours), Legend(titles[1], dashes)])

    def _index(self, point: Point) -> int:
        """Return the number of a line's dashes and marker."""
        mixes = dict.fromkeys(map(self._without_colour, self._points))
        return list(mixes).index(self._without_colour(point))

    def _without_colour(self, by_key: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(each for index, each in enumerate(by_key) if index != self._by_colour)

    def _colours(self) -> dict[str, str]:
        assert self._by_colour is not None
        key = self._varied[self._by_colour]
        if key.places is None and len(key.texts) <= len(palette.SERIES):
            return dict(zip(key.texts, palette.SERIES, strict=False))
        values = sorted(key.places, key=key.places.__getitem__) if key.places else list(key.texts)
        shades = colormaps[palette.HEAT](np.linspace(0, 0.85, len(values)))
        return dict(zip(values, map(to_hex, shades), strict=True))

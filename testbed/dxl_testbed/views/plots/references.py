"""Draw the optimum, and what uniform power gives, so that each can be matched to its series."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import CARETDOWN, CARETUP

from dxl_testbed.views.plots.palette import BLACK, GREY
from dxl_testbed.views.plots.style import line_style, literal

_ALIKE = 1.25e-3  # a share by which references may differ, and still have one look


class Reference(NamedTuple):
    """A kind of reference has a `style`, and a `marker` for when it takes its series' look.

    Dashes of its own would not do then: in a series' colour, it would pass for a dashed series.
    """

    style: dict[str, Any]
    marker: int

    def draw(
        self,
        axes: Axes,
        lines: Sequence[tuple[Any, Any]],
        label: str,
        series: Sequence[Mapping[str, Any]] = (),
        *,
        across: bool = False,
    ) -> None:
        """Draw it beside each of the `series`, with their colours or dashes where it differs.

        Its values are the second of each pair, or the first if they run `across`.
        """
        drawn = []
        for index, (x, y) in enumerate(np.array(line, float) for line in lines):
            if np.isfinite(values := x if across else y).any():
                own = series[index] if series else line_style(index)
                drawn.append((x, y, np.nanmean(values), own))
        if not drawn:
            return
        means = [(mean, own) for _, _, mean, own in drawn]
        by_dashes = _differ(means, within="color")
        by_colour = _differ(means, within="linestyle" if by_dashes else "")
        style = self.style
        if by_colour or by_dashes:
            style = style | {"linestyle": "-", "lw": 0.5, "marker": self.marker, "ms": 4, "mew": 0}
        for x, y, _, own in drawn:
            look = style | {"color": own["color"]} if by_colour else dict(style)
            if by_dashes:
                look["linestyle"] = own["linestyle"]
            if "marker" in look:
                look["markevery"] = max(1, len(x) // 8)
            elif np.isfinite(x + y).sum() == 1:
                look |= {"marker": "_", "ms": 14}
            axes.plot(x, y, **look)
        told = " and ".join(["colour"] * by_colour + ["dashes"] * by_dashes)
        axes.plot([], [], label=literal(label) + f" (by {told})" * bool(told), **style)


UNIFORM = Reference(
    {"color": GREY, "linestyle": (0, (0.1, 2)), "dash_capstyle": "round", "lw": 1.1, "zorder": 1.5},
    CARETUP,
)
OPTIMUM = Reference({"color": BLACK, "linestyle": (0, (6, 2)), "lw": 0.7, "zorder": 4}, CARETDOWN)


def _differ(means: Sequence[tuple[float, Mapping[str, Any]]], within: str) -> bool:
    """Say whether these means differ among series whose styles agree in the key `within`."""
    groups: dict[Any, list[float]] = {}
    for mean, style in means:
        groups.setdefault(style.get(within), []).append(mean)
    return any(np.ptp(each) > _ALIKE * max(each) for each in groups.values())

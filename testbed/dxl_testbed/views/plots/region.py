"""Draw the rates that two agents reach under several pairs of weights."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dxl_testbed.inputs.values import RATE
from dxl_testbed.views.labels import Names
from dxl_testbed.views.plots.ensembles import Values
from dxl_testbed.views.plots.references import OPTIMUM, UNIFORM
from dxl_testbed.views.plots.style import (
    Plot,
    line_style,
    literal,
    new_figure,
)

_MARKERS = "osDv<>P"
_POINTS = 400


class Corner(NamedTuple):
    """A corner has the two `rates` that were reached under some `weights`, as means over `seeds`.

    `optimum` and `uniform` are the most that the weighted sum can be, at all and with even power.
    """

    weights: list[float]
    rates: list[float]
    optimum: float
    uniform: float
    seeds: int


def region_figure(lines: Mapping[str, Sequence[Corner]], names: Names) -> Plot:
    """Draw each named set of corners, inside the boundaries that their weights give."""
    across, up = (names(f"Decoded rate of agent {slot} ({RATE})") for slot in (0, 1))
    figure, axes = new_figure(across, up, 3)
    for index, (name, corners) in enumerate(lines.items()):
        x, y = np.array([corner.rates for corner in corners]).T
        colour, marker = line_style(index)["color"], _MARKERS[index % len(_MARKERS)]
        axes.plot(
            x, y, marker, c=colour, ms=4, mfc="none", label=literal(name or names("Achieved"))
        )
    each = [(np.array([c.weights for c in corners]), corners) for corners in lines.values()]
    optima = [_boundary(weights, [c.optimum for c in corners]) for weights, corners in each]
    uniform = [_boundary(weights, [c.uniform for c in corners]) for weights, corners in each]
    OPTIMUM.draw(axes, optima, names("Bound on the capacity region"))
    UNIFORM.draw(axes, uniform, names("Bound with uniform power"))
    axes.set(xlim=(0, None), ylim=(0, None))
    return figure


def _boundary(weights: Values, sums: Sequence[float]) -> tuple[Values, Values]:
    """Return the edge of the rates whose weighted sums are at most these, for (P, 2) `weights`."""
    angles = np.linspace(0, np.pi / 2, _POINTS)
    rays = np.array([np.cos(angles), np.sin(angles)])
    x, y = rays * (np.array(sums)[:, None] / (weights @ rays)).min(axis=0)
    return x, y

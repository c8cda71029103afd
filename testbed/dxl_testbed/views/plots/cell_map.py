"""Draw where a cell's sites and agents stand."""

from typing import Any

import numpy as np

from dxl_testbed.inputs.values import RATE
from dxl_testbed.runs.summary import Summary
from dxl_testbed.views.plots import palette
from dxl_testbed.views.plots.style import Plot, new_figure

_MOST_NUMBERED = 40


def cell_map(run: Summary) -> Plot:
    """Draw the sites, and each agent in the colour of its decoded rate.

    With several receivers, a line joins each agent to the one that decodes it.
    """
    figure, axes = new_figure("x (m)", "y (m)", 2.8)
    places = np.array([agent.position_m for agent in run.agents])
    rates = np.array([agent.decoded_rate for agent in run.agents])
    transmitting = np.array([agent.on_air for agent in run.agents])
    is_few = len(places) <= _MOST_NUMBERED
    size = 24 if is_few else 8
    sites, (x, y) = np.array(run.sites_m), places.T
    if len(run.receivers) > 1:
        centres = sites.reshape(len(run.receivers), -1, 2).mean(axis=1)
        ends = np.stack([places, centres[[agent.receiver for agent in run.agents]]])
        lines = axes.plot(ends[..., 0], ends[..., 1], c=palette.GREY, lw=0.4, zorder=0.9)
        lines[0].set_label("Served by")
        for number, centre in enumerate(centres):
            style: dict[str, Any] = {
                "size": 7,
                "color": palette.VERMILION,
                "weight": "bold",
                "ha": "center",
            }
            axes.annotate(f"R{number}", centre, (0, -11), textcoords="offset points", **style)
    axes.scatter(sites[:, 0], sites[:, 1], 60, palette.VERMILION, marker="^", label="Site")
    dots = axes.scatter(
        x[transmitting], y[transmitting], size, rates[transmitting], cmap=palette.HEAT, vmin=0
    )
    dots.set(edgecolor=palette.BLACK, linewidth=0.4)
    axes.plot([], [], "o", color=palette.BLACK, fillstyle="none", label="Agent")
    if not transmitting.all():
        axes.scatter(
            x[~transmitting], y[~transmitting], size, palette.GREY, marker="x", label="Off the air"
        )
    for slot, place in enumerate(places if is_few else []):
        axes.annotate(str(slot), place, (4, 3), textcoords="offset points", size=6)
    figure.colorbar(dots, label=f"Decoded rate at the end ({RATE})")
    axes.margins(0.08)
    axes.set_aspect("equal", "datalim")
    return figure

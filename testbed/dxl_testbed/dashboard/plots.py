"""Build the dashboard's Bokeh plots. The page fills their two data sources."""

import itertools
from typing import Any

from bokeh import palettes
from bokeh.embed import json_item
from bokeh.models import Column, ColumnDataSource, DataRange1d, Range1d
from bokeh.models.annotations.legends import Legend
from bokeh.plotting import figure

from dxl_testbed.runs.measuring.metrics import Metric
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.views.plots import palette

_MARGIN = 72  # pixels, so that a strip lines up with its plot
# A legend's entries flow like words, so they fit in any font. Bokeh 3.6 keeps them in one column.
_FLOWING = """
:host { max-width: 100%; }
:host .bk-grid { display: flex; flex-wrap: wrap; width: auto; row-gap: 0; }
"""


def plot_items(terms: Terms) -> dict[str, Any]:
    """Return each plot as JSON for BokehJS, by the id of its place in the page."""
    shown = enumerate(each for each in terms.plots.items() if each[0] != "agents")
    return {f"{name}-plot": _plot(metrics, has_strip=not n) for n, (name, metrics) in shown}


def heat_colours() -> list[str]:
    """List the colours of the report's heat map, from no power to the most."""
    return list(getattr(palettes, palette.HEAT)(256))


def _plot(metrics: list[Metric], *, has_strip: bool) -> Any:
    """Build an empty plot of the first metric over time, with the others as its references."""
    trace = ColumnDataSource({"time": [], **{metric.name: [] for metric in metrics}}, name="trace")
    columns = ("start", "stop", "lane", "label", "colour", "left")
    windows = ColumnDataSource({name: [] for name in columns}, name="windows")
    options: dict[str, Any] = {
        "x_axis_label": "Time (s)",
        "min_border_left": _MARGIN,
        "y_axis_label": metrics[0].title,
        "y_axis_type": "log" if metrics[0].log else "linear",
        "x_range": DataRange1d(range_padding=0.02),
        "height": 320,
        "sizing_mode": "stretch_width",
        "toolbar_location": None,
        "tools": "",
    }
    plot: Any = figure(**options)
    plot.vstrip(
        x0="start",
        x1="stop",
        source=windows,
        fill_color="colour",
        fill_alpha=0.12,
        line_alpha=0,
    )
    styles = itertools.chain([(palette.BLUE, "solid")], itertools.cycle(palette.REFERENCES))
    items = [
        (m.label, [plot.line("time", m.name, source=trace, color=colour, line_dash=dash, width=2)])
        for m, (colour, dash) in zip(metrics, styles, strict=False)
    ]
    legend: dict[str, Any] = {
        "items": items,
        "ncols": 1,
        "stylesheets": [_FLOWING],
        "orientation": "horizontal",
        "location": "center",
        "border_line_alpha": 0,
        "margin": 0,
        "padding": 2,
        "glyph_width": 16,
        "spacing": 10,
        "label_standoff": 3,
        "label_text_font_size": "12px",
    }
    plot.add_layout(Legend(**legend), "above")
    plot.axis.axis_label_text_font_style = "normal"
    parts = [plot, _strip(plot, windows)] if has_strip else [plot]
    return json_item(Column(children=parts, sizing_mode="stretch_width"))


def _strip(above: Any, windows: ColumnDataSource) -> Any:
    """Build a labelled lane for each fault and outage. The page sets its height."""
    options: dict[str, Any] = {
        "name": "strip",
        "x_range": above.x_range,
        "min_border_left": _MARGIN,
        "sizing_mode": "stretch_width",
        "height": 30,
        "toolbar_location": None,
        "tools": "",
        "visible": False,
    }
    strip: Any = figure(y_range=Range1d(start=-0.3, end=0.7), **options)
    strip.axis.visible = strip.grid.visible = False
    strip.segment("start", "lane", "stop", "lane", source=windows, color="colour", line_width=5)
    strip.text("left", "lane", text="label", source=windows, y_offset=-4, text_font_size="11px")
    return strip

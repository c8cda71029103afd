"""Draw the figures of one run, or of several overlaid."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from dxl_testbed.errors import InputError
from dxl_testbed.inputs.values import RATE
from dxl_testbed.runs.measuring.metrics import Metric, optimum_of
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.runs.result import Columns, RunResult
from dxl_testbed.views.labels import Names
from dxl_testbed.views.plots import palette
from dxl_testbed.views.plots.cell_map import cell_map
from dxl_testbed.views.plots.curves import (
    LOG_FLOOR,
    Window,
    band_shares,
    band_title,
    column,
    lanes,
    shaded_spans,
    thin,
    windows,
)
from dxl_testbed.views.plots.references import UNIFORM
from dxl_testbed.views.plots.style import (
    WIDTH,
    Plot,
    add_legend,
    line_style,
    literal,
    look,
    new_figure,
    rename,
)

_POINTS = 2000
_HEIGHT, _LANE_HEIGHT = 2.3, 0.2  # inches
_MOST_AGENTS_NAMED, _MOST_AGENTS_DRAWN = 12, 100


def run_charts(
    runs: Mapping[str, RunResult], names: Names | None = None, *, strip_under: str = ""
) -> dict[str, Plot]:
    """Return the figures by name, for runs by label. A run that lacks a metric has no line for it.

    Faults are shaded in each, and named in a strip under one: by default the first.
    """
    names = names or Names()
    traces = {label: thin(run.trace, _POINTS) for label, run in runs.items()}
    struck = {label: _windows(run) for label, run in runs.items()}
    terms = Terms.shared_by(Terms.of(run.summary) for run in runs.values())
    shares = [
        metric
        for metric in terms.shares.values()
        if all(column(trace, metric) is not None for trace in traces.values())
    ]
    first = next(iter(terms.plots))
    strip_under = strip_under or first
    figures, end = {}, min(run.summary.duration for run in runs.values())
    for name, metrics in ({first: [], "share": shares} | terms.plots).items():
        if any(column(trace, metrics[0]) is not None for trace in traces.values()):
            shown, has_strip = _of_all(struck, names), name == strip_under
            figures[name], axes = _time_figure(metrics[0].title, shown, end, has_strip)
            _draw_metrics(axes, traces, terms, *metrics)
            if name == "agents":
                axes.set_ylim(0, 1.08 * max(len(_ever_held(run)) or 1 for run in runs.values()))
            if name == "share":
                uniform = (column(t, shares[0], "uniform_value") for t in traces.values())
                times = (trace["time"] for trace in traces.values())
                UNIFORM.draw(axes, list(zip(times, uniform, strict=True)), terms.uniform_label)
    for index, (label, run) in enumerate(runs.items(), 1):
        own = {}
        if run.agent_rates and _ever_held(run):
            title, has_strip = f"Own rate ({RATE})", strip_under == "agent-rates"
            own["agent-rates"], axes = _time_figure(title, struck[label], end, has_strip)
            _draw_agent_rates(axes, run.agent_rates, _ever_held(run))
        if run.covariances[0].ndim == 3:
            own["band"] = _band_figure(run)
        if run.summary.sites_m:
            own["map"] = cell_map(run.summary)
        for name, figure in own.items():
            if len(runs) > 1:
                figure.set_heading(f"{names(label)}. {figure.heading}".rstrip(". "))
            figures[f"{name}-{index}" if len(runs) > 1 else name] = figure
    for figure in figures.values():
        rename(figure, names)
        add_legend(figure)
    return figures


def one_chart(run: RunResult, name: str) -> Figure:
    """Return one figure of a run. Raises InputError if it has none of that name."""
    if name == "value" and Terms.of(run.summary).is_plain:
        name = "rate"
    with look():
        figures = run_charts({"": run}, strip_under=name)
    if name not in figures:
        raise InputError(f"this run has no plot {name!r}: choose from {', '.join(figures)}")
    return figures[name]


def _band_figure(run: RunResult) -> Plot:
    """Draw each agent's power on each subcarrier as a heat map."""
    count = len(run.covariances[0])
    figure, axes = new_figure("Subcarrier", "Agent")
    edges = (-0.5, count - 0.5, len(run.covariances) - 0.5, -0.5)
    # An earlier release's summary has no `power_used`, as all used their whole power.
    used = [
        (1 if agent.power_used is None else agent.power_used) if agent.on_air else None
        for agent in run.summary.agents
    ]
    shares = band_shares(run.covariances, used, _POINTS)
    colours = colormaps[palette.HEAT].with_extremes(bad=palette.OFF_AIR)
    image = axes.imshow(shares, colours, aspect="auto", extent=edges, interpolation="none", vmin=0)
    figure.colorbar(image, label=band_title(may_save=bool(set(used) - {1, None})))
    figure.set_heading("Who uses which part of the band, at the end")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure


def _ever_held(run: RunResult) -> list[int]:
    """List the slots that ever had an agent. Spare slots would pull down a median."""
    return [agent.slot for agent in run.summary.agents if agent.learner is not None]


def _windows(run: RunResult) -> list[Window]:
    summary = run.summary
    return windows(summary.faults, summary.outages, summary.duration)


def _of_all(struck: Mapping[str, list[Window]], names: Names) -> list[Window]:
    """Join the windows of all runs. A window that only some runs have is named with its run."""
    common = set.intersection(*({window.label for window in own} for own in struck.values()))
    named = (
        window if window.label in common else window._replace(name=f"{window.name} in {names(run)}")
        for run, own in struck.items()
        for window in own
    )
    return list({window.label: window for window in named}.values())


def _time_figure(
    y_label: str, shown: list[Window], end: float, has_strip: bool
) -> tuple[Plot, Axes]:
    """Make an empty figure over time, with the faults and outages shaded."""
    spans = shaded_spans(shown, end)
    if has_strip and shown:
        figure, axes = _above_a_strip(y_label, lanes(shown))
    else:
        figure, axes = new_figure("Time (s)", y_label, _HEIGHT)
        if spans:
            figure.set_heading("Faults and outages are shaded")
    for start, stop in spans:
        axes.axvspan(start, stop, color=palette.FAULT, alpha=0.12, lw=0)
    return figure, axes


def _above_a_strip(y_label: str, rows: dict[str, list[Window]]) -> tuple[Plot, Axes]:
    """Make a figure above a strip that has a labelled lane for each fault and outage."""
    height = _LANE_HEIGHT * len(rows)
    figure = Plot((WIDTH, _HEIGHT + height), layout="constrained")
    axes, strip = figure.subplots(2, sharex=True, height_ratios=(_HEIGHT - 0.5, height))
    axes.set_ylabel(y_label)
    strip.set(xlabel="Time (s)", yticks=[], ylim=(len(rows), 0))
    strip.spines["left"].set_visible(False)
    for row, (label, members) in enumerate(rows.items()):
        colour = palette.FAULT if members[0].scheduled else palette.OUTAGE
        spans = [(window.start, window.stop - window.start) for window in members]
        strip.broken_barh(spans, (row + 0.64, 0.22), color=colour, lw=0.6)
        place = strip.get_yaxis_transform()
        text = strip.text(0.01, row + 0.56, literal(label, 66), size=6, transform=place)
        text.set_in_layout(False)
    return figure, axes


def _draw_metrics(
    axes: Axes, traces: dict[str, Columns], terms: Terms, metric: Metric, *others: Metric
) -> None:
    """Draw a metric for each run, and the `others` as its references."""
    for index, (label, trace) in enumerate(traces.items()):
        shown = literal(label) if len(traces) > 1 else metric.label
        _draw(axes, trace, metric, label=shown, zorder=3, **line_style(index))
    # The share of the capacity on the air is drawn as that capacity is, which is second.
    is_share = optimum_of(metric) is not None
    styles = itertools.cycle(palette.REFERENCES[1:] if is_share else palette.REFERENCES)
    for above, reference, (colour, dashes) in zip((metric, *others), others, styles, strict=False):
        # While all are on the air the two capacities are one line, and so are the two shares.
        distinct = [
            (index, trace, values[-1:])
            for index, trace in enumerate(traces.values())
            if (values := column(trace, reference)) is not None
            and not (reference.leaves_out_off_air and _same(trace, above, values))
        ]
        # Runs on unlike channels each have their own, in their own colour.
        ends = [end for _, _, end in distinct]
        are_alike = len(ends) == len(traces) and all(
            np.allclose(end, ends[0], rtol=1e-4, equal_nan=True) for end in ends
        )
        width = 1 if are_alike else 0.45  # or it would pass for a run's own line
        for index, trace, _ in distinct:
            own = colour if are_alike else line_style(index)["color"]
            _draw(axes, trace, reference, c=own, ls=dashes, lw=width)
        if distinct:
            named = reference.label if are_alike else f"{reference.label} (by colour)"
            axes.plot([], [], label=named, c=colour, ls=dashes, lw=width)
        if distinct and is_share and len(traces) == 1:  # only then does the legend name both
            axes.set_ylabel(f"{terms.words.value.capitalize()} / {terms.words.best} (%)")
    if metric.log:
        axes.set_yscale("log")
    if metric.form == "d":
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _same(trace: Columns, metric: Metric, values: ArrayLike) -> bool:
    """Say whether the trace has just these values for the metric."""
    own = column(trace, metric)
    return own is not None and np.array_equal(own, values, equal_nan=True)


def _draw(axes: Axes, trace: Columns, metric: Metric, zorder: int = 4, **style: Any) -> None:
    """Draw a metric over time, if the trace has it."""
    if (values := column(trace, metric)) is not None:
        values = np.maximum(values, LOG_FLOOR) if metric.log else values
        axes.plot(trace["time"], values, zorder=zorder, **style)


def _draw_agent_rates(axes: Axes, columns: Columns, slots: list[int]) -> None:
    """Draw each agent's own rate or, for many agents, the highest, median and lowest."""
    times, rates = columns["time"], [columns[f"agent_{slot}"] for slot in slots]
    if len(rates) <= _MOST_AGENTS_NAMED:
        for index, (slot, values) in enumerate(zip(slots, rates, strict=True)):
            axes.plot(times, values, label=f"Agent {slot}", lw=1, **line_style(index))
    else:
        if len(rates) <= _MOST_AGENTS_DRAWN:
            lines = axes.plot(times, np.transpose(rates), c=palette.GREY, lw=0.5, alpha=0.5)
            lines[0].set_label("Each agent")
        levels = np.quantile(rates, (1, 0.5, 0), axis=0)
        for index, label in enumerate(("Highest", "Median", "Lowest")):
            axes.plot(times, levels[index], label=label, **line_style(index))
    axes.set_ylim(bottom=0)

"""`dxl paper` runs the paper's experiments, and draws them."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dxl_testbed.console.counter import counted
from dxl_testbed.console.stop import Stop
from dxl_testbed.errors import RunError
from dxl_testbed.outputs.folder import OutputFolder
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.runs.result import Columns
from dxl_testbed.scenario import Experiment
from dxl_testbed.studies.paper.claims import Claim, Curves, judge
from dxl_testbed.studies.paper.experiments import PERIOD_MS, PLOTS, READINGS, Experiments
from dxl_testbed.studies.pools import on_cores
from dxl_testbed.studies.sweep.details import unpack_details
from dxl_testbed.studies.sweep.grid import Packer, perform
from dxl_testbed.version import __version__
from dxl_testbed.views.captions import (
    conditions_of,
    describe_conditions,
    describe_origin,
    shared_conditions,
)
from dxl_testbed.views.plots import palette
from dxl_testbed.views.plots.references import UNIFORM
from dxl_testbed.views.plots.style import (
    WIDTH,
    Plot,
    add_legend,
    figure_files,
    figure_names,
    line_style,
    look,
    shade_band,
)
from dxl_testbed.views.tables import as_csv

_CLAIMS = "claims.csv"
_RATES = ("sum_rate", "capacity", "uniform_rate")
_SHARE = "Sum rate / network capacity (%)"


def reproduce_paper(out: Path, seeds: int, stop: Stop) -> list[Claim]:
    """Write each plot as PNG, PDF and CSV, and the claims as CSV."""
    folder = OutputFolder(out, "paper")
    of_plots = (name for stem in PLOTS for name in (f"{stem}.csv", *figure_names(stem)))
    folder.claim([_CLAIMS, *of_plots])
    experiments = {name: plot.experiments() for name, plot in PLOTS.items()}
    measured = _measure(experiments, seeds, stop)
    files: dict[str, bytes] = {}
    with look():
        for name, curves in measured.items():
            figure = _draw_tracking(curves) if name == "tracking" else _draw(curves)
            spread = f"Mean and range over {seeds} seeds" if seeds > 1 else "One seed"
            figure.set_heading(f"{PLOTS[name].title}. {spread}.")
            add_legend(figure)
            files |= figure_files(figure, name, _conditions(experiments[name].values()))
            files[f"{name}.csv"] = _curves_table(curves)
    claims = judge(measured)
    folder.write({_CLAIMS: _claims_table(claims)} | files)
    return claims


def _conditions(experiments: Iterable[Experiment]) -> str:
    """Word what a plot's curves have in common, for its caption."""
    shared = shared_conditions(map(conditions_of, experiments), ["seed", "learner"])
    return f"{describe_conditions(shared)} {describe_origin(['simulated'], [__version__])}"


def _measure(experiments: dict[str, Experiments], seeds: int, stop: Stop) -> dict[str, Curves]:
    """Simulate each plot's curves on seeds 1 to `seeds`, as the runs of one sweep.

    No journal keeps these runs, so every figure comes from the code that is installed now.
    """
    packer = Packer()
    runs = [
        run
        for name, of_plot in experiments.items()
        for label, experiment in of_plot.items()
        for run in packer.runs(experiment, (name, label), range(1, seeds + 1))
    ]
    traces: dict[tuple[str, str], dict[int, Columns]] = defaultdict(dict)
    with contextlib.closing(on_cores(perform, runs, stop, None)) as outcomes:
        for index, outcome in counted(outcomes, len(runs)):
            name, label = runs[index].values
            if isinstance(outcome, BaseException):
                raise RunError(f"a run for the plot {name} failed: {outcome}")
            traces[name, label][runs[index].seed] = unpack_details(outcome.details).trace
    if stop.is_set():
        raise RunError("stopped before the plots were drawn")
    return {
        name: {label: _stacked(traces[name, label]) for label in of_plot}
        for name, of_plot in experiments.items()
    }


def _stacked(by_seed: dict[int, Columns]) -> Columns:
    """Join the traces of one curve, so that each rate has the shape (seeds, iterations)."""
    return {rate: np.array([by_seed[seed][rate] for seed in sorted(by_seed)]) for rate in _RATES}


def _draw_share(axes: Axes, x: Any, curve: Columns, rate: str, **style: Any) -> None:
    """Draw a rate's share of capacity: its mean over seeds, and a band for their range."""
    share = 100 * curve[rate] / curve["capacity"]
    axes.plot(x, share.mean(axis=0), **style)
    shade_band(axes, x, share.min(axis=0), share.max(axis=0), style["color"], opacity=0.14)


def _draw(curves: Curves) -> Plot:
    """Draw each curve's share of capacity against iterations.

    Curves under the two readings of η get a panel each.
    """
    suffix = READINGS["entry"]
    panels = [{label: curve for label, curve in curves.items() if not label.endswith(suffix)}]
    if len(panels[0]) < len(curves):
        panels.append({label: curves[label + suffix] for label in panels[0]})
    figure = Plot((WIDTH * len(panels), 2.6), layout="constrained")
    for axes, panel in zip(
        figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels, strict=True
    ):
        uniform = []
        for index, (label, curve) in enumerate(panel.items()):
            updates = np.arange(curve["sum_rate"].shape[1])
            _draw_share(axes, updates, curve, "sum_rate", label=label, **line_style(index))
            uniform.append((updates, np.mean(100 * curve["uniform_rate"] / curve["capacity"], 0)))
        UNIFORM.draw(axes, uniform, Terms().uniform_label)
        axes.axhline(100, color=palette.GREY, linewidth=0.6, zorder=1)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        axes.set(xlabel="Iteration (broadcasts)", xmargin=0)
    figure.axes[0].set_ylabel(_SHARE)
    if len(panels) > 1:
        figure.axes[0].set_title("η of the whole matrix", size=8)
        figure.axes[1].set_title("η of each entry", size=8)
    return figure


def _draw_tracking(curves: Curves) -> Plot:
    """Draw the rates of the first seed over time, above the shares of all seeds."""
    (curve,) = curves.values()
    figure = Plot((WIDTH, 4), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    times = PERIOD_MS * np.arange(curve["sum_rate"].shape[1])
    styles: dict[str, dict[str, Any]] = {
        "sum_rate": {"label": "DXL", "color": palette.BLUE},
        "capacity": {"label": "Capacity", "color": palette.BLACK, "linestyle": "--", "lw": 0.9},
        "uniform_rate": {"label": "Uniform", "color": palette.VERMILION, "linestyle": ":"},
    }
    for rate, style in styles.items():
        above.plot(times, curve[rate][0], **style)
        _draw_share(below, times, curve, rate, **style)
    above.set_ylabel("Rate, seed 1 (bit/s/Hz)")
    below.set(xlabel="Time (ms)", ylabel=_SHARE, xlim=(0, times[-1]))
    return figure


def _claims_table(claims: list[Claim]) -> bytes:
    rows = [
        [each.plot, each.claim, each.measured, each.test, each.holds, each.describe_verdicts()]
        for each in claims
    ]
    return as_csv(["plot", "claim", "measured", "test", "holds", "verdict"], rows)


def _curves_table(curves: Curves) -> bytes:
    rows = [
        [label, seed + 1, update, *(float(curve[rate][seed, update]) for rate in _RATES)]
        for label, curve in curves.items()
        for seed, update in np.ndindex(curve["sum_rate"].shape)
    ]
    return as_csv(["curve", "seed", "iteration", *_RATES], rows)

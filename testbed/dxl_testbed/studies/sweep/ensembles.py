"""Take a point's seeds together, as their mean curve or the distribution of a figure."""

from collections.abc import Iterable, Sequence
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from dxl_testbed.runs.confidence import interval
from dxl_testbed.runs.measuring.metrics import THROUGHPUT, Metric, optimum_of, with_values
from dxl_testbed.studies.sweep.details import Details
from dxl_testbed.views.plots.curves import column
from dxl_testbed.views.plots.ensembles import Curve, Distribution
from dxl_testbed.views.plots.region import Corner

REFERENCES = {
    "value": ("uniform_value", "network_optimum"),
    "sum_rate": ("uniform_rate", "network_capacity"),
    "throughput": ("uniform_rate", "network_capacity"),
}
"""A plot of one of these metrics also shows those two: what uniform power gives, and the most."""


def mean_curve(runs: Sequence[Details], metric: Metric, most: float) -> Curve:
    """Return a metric's mean over the runs, at every time at which one has a row.

    A live run that lacks the row counts with its last. The band stays between 0 and `most`.
    """
    if metric.name == THROUGHPUT.name:
        runs = [_in_mbit_s(run) for run in runs]
    times = np.unique(np.concatenate([run.trace["time"] for run in runs]))
    rows = [np.maximum(np.searchsorted(run.trace["time"], times, "right") - 1, 0) for run in runs]

    def aligned(columns: Iterable[NDArray[np.float64] | None]) -> NDArray[np.float64]:
        return np.array([np.asarray(each)[at] for each, at in zip(columns, rows, strict=True)])

    band = interval(aligned(column(run.trace, metric) for run in runs), 0, most)
    updates = aligned(run.trace["updates"] for run in runs).mean(axis=0)
    uniform = optimum = np.full(len(times), np.nan)
    if optimum_of(metric):
        uniform = aligned(column(run.trace, metric, "uniform_value") for run in runs).mean(axis=0)
    elif metric.name in REFERENCES:
        traces = [with_values(run.trace) for run in runs]
        uniform, optimum = (
            aligned(trace[name] for trace in traces).mean(axis=0)
            for name in REFERENCES[metric.name]
        )
    return Curve(times, updates, band, uniform, runs[0].faults, optimum)


def _in_mbit_s(run: Details) -> Details:
    """Return the run with its throughput in its trace, and that metric's references in Mbit/s."""
    rates = {name: run.trace[name] for name in REFERENCES[THROUGHPUT.name]}
    rates[THROUGHPUT.name] = run.trace["sum_rate"]
    scaled = {name: run.bandwidth_mhz * values for name, values in rates.items()}
    return run._replace(trace=run.trace | scaled)


def corner_of(runs: Sequence[Details]) -> Corner | None:
    """Return the mean of two agents' runs at their ends. None unless both are on the air then."""
    counts = ((len(run.of_members("weight")), run.trace["agents_on_air"][-1]) for run in runs)
    if not runs or any(each != (2, 2) for each in counts):
        return None
    traces = [with_values(run.trace) for run in runs]
    optimum, uniform = (
        fmean(trace[name][-1] for trace in traces) for name in ("network_optimum", "uniform_value")
    )
    rates = np.mean([run.of_members("decoded_rate") for run in runs], axis=0)
    return Corner(
        runs[0].of_members("weight").tolist(), rates.tolist(), optimum, uniform, len(runs)
    )


def distribution(samples: Sequence[float | None]) -> Distribution:
    """Return the samples' cumulative distribution.

    A sample without a value counts as beyond every value, so the curve then ends below 1.
    """
    values = np.array(samples, float)
    known = np.sort(values[~np.isnan(values)])
    return Distribution(known, np.arange(1, len(known) + 1) / max(len(values), 1))

"""Make traces ready to draw."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dxl.matrices import Matrix
from dxl_receiver.status import FaultStatus, Outage
from dxl_testbed.runs.measuring.metrics import Metric, optimum_of, with_values
from dxl_testbed.runs.measuring.wording import name_fault, name_outage
from dxl_testbed.runs.result import Columns

LOG_FLOOR = 1e-12
"""Zero is drawn at this value on a log scale."""

_MOST_LANES = 10


def thin(trace: Columns, most: int) -> Columns:
    """Thin a trace to about `most` rows.

    Each stretch keeps its best and worst, so that no dip goes missing.
    """
    count = len(trace["time"])
    if count <= most:
        return trace
    length = math.ceil(2 * count / most)
    starts = np.arange(0, count, length)
    values = np.pad(with_values(trace)["value"], (0, -count % length), "edge").reshape(-1, length)
    rows = np.concatenate([starts + values.argmin(1), starts + values.argmax(1), [0, count - 1]])
    return {name: column[np.unique(rows)] for name, column in trace.items()}


def column(trace: Columns, metric: Metric, part: str = "value") -> NDArray[np.float64] | None:
    """Return a metric's values as they are drawn, if the trace has them.

    A share is that of `part`, in percent.

    With nobody on the air there is no gap, and with no optimum no share: those are NaN.
    """
    trace, optimum = with_values(trace), optimum_of(metric)
    if (optimum or metric.name) not in trace:
        return None
    if optimum:
        return 100 * trace[part] / np.where(trace[optimum] > 0, trace[optimum], np.nan)
    values = trace[metric.name]
    return np.where(trace["optimum"] > 0, values, np.nan) if metric.log else values


class Window(NamedTuple):
    """A window is the time of a fault, which is `scheduled`, or of an outage, in seconds.

    Its `kind` is such as `loss`, and its `name` also says whom it struck. One that `goes_on` is
    drawn up to `stop`.
    """

    start: float
    stop: float
    name: str
    scheduled: bool
    goes_on: bool
    kind: str

    @property
    def label(self) -> str:
        """The label gives its name and its times."""
        until = "s, not ended" if self.goes_on else f"to {round(self.stop, 2):g} s"
        return self.marked(f"{self.name}, from {round(self.start, 2):g} {until}")

    def marked(self, text: str) -> str:
        """Put `unscheduled` before the text if this is an outage."""
        return text if self.scheduled else f"unscheduled {text}"


def windows(faults: Iterable[FaultStatus], outages: Iterable[Outage], end: float) -> list[Window]:
    """List each fault that began and each outage, cut off at `end`."""
    spans = [
        (f.observed.start, f.observed.stop, name_fault(f.asked), True, f.asked.kind) for f in faults
    ]
    spans += [(each.start, each.stop, name_outage(each), False, each.kind) for each in outages]
    return [
        Window(start, end if stop is None else min(stop, end), name, scheduled, stop is None, kind)
        for start, stop, name, scheduled, kind in spans
        if start is not None and start <= end
    ]


def shaded_spans(shown: Iterable[Window], end: float) -> list[list[float]]:
    """Join the windows where they overlap. Shade from end to end would tell nothing."""
    spans: list[list[float]] = []
    for window in sorted(each for each in shown if each.start > 0 or each.stop < end):
        if spans and window.start <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], window.stop)
        else:
            spans.append([window.start, window.stop])
    return spans


def lanes(shown: Iterable[Window]) -> dict[str, list[Window]]:
    """Return the rows of a strip, by label. When there are many, like windows share a row."""
    ordered = sorted(shown)
    labels: list[Callable[[Window], str]] = [
        lambda w: w.label,
        lambda w: w.marked(w.name),
        lambda w: w.marked(w.kind),
    ]
    for label in labels:
        rows: dict[str, list[Window]] = {}
        for window in ordered:
            rows.setdefault(label(window), []).append(window)
        if len(rows) <= _MOST_LANES:
            break
    return rows


def mode_shares(covariance: Matrix) -> list[float]:
    """Return each eigenmode's share of power, strongest first and summed over any subcarriers."""
    each = np.linalg.eigvalsh(covariance).reshape(-1, covariance.shape[-1])
    values = np.maximum(each.sum(axis=0)[::-1], 0)
    return (values / values.sum()).round(3).tolist() if values.any() else []


def band_shares(covariances: Iterable[Matrix], used: Iterable[float | None], most: int) -> Matrix:
    """Return each agent's power by subcarrier over its mean at full power, as (K, F).

    Each has `used` some share of its power, or None off the air, where its row is NaN. Neighbours
    are averaged until there are at `most` so many.
    """
    powers = np.array([q.trace(0, 1, 2).real for q in covariances])
    means = powers.mean(axis=1, keepdims=True)
    edges = np.linspace(0, powers.shape[1], min(most, powers.shape[1]) + 1).astype(int)
    binned = np.add.reduceat(powers, edges[:-1], axis=1) / np.diff(edges)
    shares: Matrix = np.maximum(binned, 0) / np.where(means > 0, means, np.inf)
    scaled: Matrix = shares * np.array(list(used), float)[:, None]
    return scaled


def band_title(*, may_save: bool) -> str:
    """Name what `band_shares` gives, for agents that may save power or must use all."""
    return "Power / its mean at full power" if may_save else "Power / the agent's mean power"

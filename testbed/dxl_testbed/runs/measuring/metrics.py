"""Every metric, once. The trace, summary, replay, sweep, report and dashboard read this table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from dxl_testbed.inputs.values import RATE, Label
from dxl_testbed.runs.measuring.course import Course
from dxl_testbed.runs.measuring.evaluator import Instant
from dxl_testbed.runs.summary import FaultSummary, Summary, WhyNoTime


@dataclass(frozen=True, slots=True)
class Metric:
    """A metric is one figure of a run, whose column and key are `name`.

    It has one of the three functions `at`, `over` and `gather`. Words in braces depend on the
    run's objective, and `Terms` fills them in.

    Attributes:
        at: Its value at a broadcast, for the trace. The summary has the last.
        over: Its value over the whole run, for the summary.
        gather: Its value from a summary, for a sweep's row.
        why_none: The column of a sweep that says why a run has no value.
        mean: The summary also has `mean_NAME`, over the trace's second half.
        form: How it is shown, as a format specification; `d` for a count.
        plot: The name of its plot, if not its own. Later metrics there are lines of reference.
        log: Its plot has a logarithmic scale.
        solved: It rests on a solver's answer, so a replay may differ by more than round-off.
        leaves_out_off_air: It is the metric before it, taken over just the agents on the air.
        same_as: The metric that it equals for the sum rate at one receiver. It then has no
            column in the trace, and no place in tables and plots.
    """

    name: str
    label: str
    unit: str = ""
    at: Callable[[Instant], float] | None = None
    over: Callable[[Course], float | None] | None = None
    gather: Callable[[Summary], float | None] | None = None
    why_none: str = ""
    mean: bool = False
    form: str = ".7g"
    plot: str = ""
    log: bool = False
    solved: bool = False
    leaves_out_off_air: bool = False
    same_as: str = ""

    @property
    def title(self) -> str:
        return Label(self.label, self.unit).title

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.name, f"mean_{self.name}") if self.mean else (self.name,)

    def text(self, values: Mapping[str, Any], form: str = "") -> str:
        """Format this metric's entry in `values`, or return a dash if it has none.

        With nobody on the air a gap of 0 would mislead, so that is a dash too.
        """
        values = with_values(values)
        if self.name not in values or (self.log and not values["agents_on_air"]):
            return "–"
        return format(values[self.name], form or self.form.replace("d", ".0f"))


def _passing_faults(run: Summary) -> list[FaultSummary]:
    """Return the faults that were to end, and that struck somebody."""
    return [f for f in run.faults if f.asked.stop_ns is not None and f.observed.injected]


def _slowest_recovery(run: Summary) -> float | None:
    """Return a run's one time to recover: the longest of its passing faults, if each has one."""
    times = [fault.time_to_recover for fault in _passing_faults(run)]
    return None if None in times else max((time or 0.0 for time in times), default=None)


def why_no_slowest_recovery(run: Summary) -> WhyNoTime | None:
    """Say why a run with faults has no time to recover, by the first fault that lacks one."""
    if not run.faults or _slowest_recovery(run) is not None:
        return None
    if passing := _passing_faults(run):
        return next(f.why_no_recovery for f in passing if f.time_to_recover is None)
    return "not over" if any(f.observed.injected for f in run.faults) else "struck nobody"


def _mean_price_age(run: Summary) -> float | None:
    return run.backhaul.price_age.mean if run.backhaul and run.backhaul.price_age else None


def _prices_missing(run: Summary) -> float | None:
    return run.backhaul.prices_missing if run.backhaul else None


def _convergence(course: Course) -> float | None:
    return course.seconds(course.converged.first) if course.converged else None


def _shortfall(course: Course) -> float:
    return course.seconds(course.shortfall.to_the_end)


_RATES: dict[str, Any] = {"unit": RATE, "mean": True, "plot": "rate"}
_VALUES: dict[str, Any] = {"unit": "{unit}", "mean": True, "plot": "value"}

METRICS = (
    Metric("sum_rate", "Sum rate", at=lambda instant: instant.of_sum_rate.value, **_RATES),
    Metric(
        "network_capacity",
        "network {capacity}",
        at=lambda instant: instant.of_sum_rate.network_optimum,
        solved=True,
        **_RATES,
    ),
    Metric(
        "capacity",
        "{capacity} on the air",
        at=lambda instant: instant.of_sum_rate.optimum,
        solved=True,
        leaves_out_off_air=True,
        **_RATES,
    ),
    Metric(
        "uniform_rate",
        "Uniform rate",
        at=lambda instant: instant.of_sum_rate.uniform_value,
        **_RATES,
    ),
    Metric("value", "{value}", at=lambda instant: instant.value, same_as="sum_rate", **_VALUES),
    Metric(
        "network_optimum",
        "{network_best}",
        at=lambda instant: instant.network_optimum,
        solved=True,
        same_as="network_capacity",
        **_VALUES,
    ),
    Metric(
        "optimum",
        "{best} on the air",
        at=lambda instant: instant.optimum,
        solved=True,
        leaves_out_off_air=True,
        same_as="capacity",
        **_VALUES,
    ),
    Metric(
        "uniform_value",
        "{uniform}",
        at=lambda instant: instant.uniform_value,
        same_as="uniform_rate",
        **_VALUES,
    ),
    Metric(
        "gap", "{gap}", "{unit}", lambda instant: instant.gap, form=".2e", log=True, solved=True
    ),
    Metric(
        "agents_on_air",
        "Agents on the air",
        at=lambda instant: instant.agents_on_air,
        form="d",
        plot="agents",
    ),
    Metric("shortfall", "Shortfall", "{unit_by_time}", over=_shortfall, form=".4g", solved=True),
    Metric(
        "time_to_converge",
        "Time to converge",
        "s",
        over=_convergence,
        why_none="why_no_convergence",
        form=".4g",
    ),
    Metric("broadcasts", "Broadcasts", gather=lambda run: run.broadcasts),
    Metric("updates", "Updates", gather=lambda run: run.updates),
    Metric("broadcast_age", "Mean broadcast age", "s", gather=lambda run: run.mean_age),
    Metric(
        "time_to_recover",
        "Time to recover",
        "s",
        gather=_slowest_recovery,
        why_none="why_no_recovery",
    ),
)

SHARES = {
    "network_optimum": Metric("share", "{value} / {network_best}", "%"),
    "optimum": Metric("share_on_air", "{value} / {best} on the air", "%", leaves_out_off_air=True),
}
"""The shares, by the optimum that they are of. The first that a run has is its headline."""

THROUGHPUT = Metric("throughput", "Throughput", "Mbit/s", mean=True, form=".6g")
"""This is the sum rate times the bandwidth. A summary has None where that is not known."""

BACKHAUL_METRICS = (
    Metric("price_age", "Mean price age", "s", gather=_mean_price_age),
    Metric("prices_missing", "Share of prices missing", gather=_prices_missing),
)
"""Figures of a run whose receivers exchange prices."""

AGENT_METRICS = (
    Metric("decoded_rate", "Decoded rate", RATE, mean=True),
    Metric("decoded_throughput", "Decoded throughput", "Mbit/s", mean=True),
    Metric("rate", "Own rate", RATE),
    Metric("power_used", "Share of its power used"),
    Metric("weight", "Weight"),
    Metric("snr_db", "SNR", "dB"),
    Metric("mean_broadcast_age", "Mean broadcast age", "s"),
)
"""Figures of each agent in the summary."""

TRACED = {metric.name: metric for metric in METRICS if metric.at}

_SAME_AS = {
    key: key.replace(metric.name, metric.same_as)
    for metric in METRICS
    if metric.same_as
    for key in metric.keys
}


def with_values(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's figures with its objective's, which a run of the sum rate may leave out."""
    same = {key: figures[other] for key, other in _SAME_AS.items() if other in figures}
    return dict(figures) | {key: value for key, value in same.items() if key not in figures}


def optimum_of(metric: Metric) -> str | None:
    """Return the optimum that it is a share of. None if it is no share."""
    return next((optimum for optimum, each in SHARES.items() if each.name == metric.name), None)


def measure(instant: Instant) -> dict[str, float]:
    return {name: metric.at(instant) for name, metric in TRACED.items() if metric.at}


def share(
    figures: Mapping[str, Any], optimum: str, prefix: str = "", part: str = "value"
) -> float | None:
    """Return a value over an optimum, or None if there is no such optimum.

    Both are those at the end, or the means with the `prefix` mean_.
    """
    figures = with_values(figures)
    whole = figures.get(prefix + optimum)
    return figures[prefix + part] / whole if whole else None

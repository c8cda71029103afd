"""The words and units in which the figures of each objective are told."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from dxl_testbed.inputs.values import RATE
from dxl_testbed.runs.measuring.metrics import AGENT_METRICS, METRICS, SHARES, Metric
from dxl_testbed.runs.summary import Summary
from dxl_testbed.scenario import Experiment

_MIXED = "mixed"


class Words(NamedTuple):
    """These name an objective's figures within a sentence. `it` is `value` in short."""

    value: str
    it: str
    best: str = "optimum"
    network_best: str = "network optimum"
    uniform: str = "uniform full power"
    gap: str = "certified gap"


_WORDS = {
    "sum_rate": Words("sum rate", "rate", "capacity", "network capacity", "uniform rate"),
    "weighted_rate": Words("weighted sum rate", "weighted rate"),
    "energy_efficiency": Words("energy efficiency", "efficiency"),
    _MIXED: Words("value", "value"),
}


@dataclass(frozen=True)
class Terms:
    """These are the terms of runs with one `objective`, whose value has this `unit`."""

    objective: str = "sum_rate"
    unit: str = RATE

    @classmethod
    def of(cls, run: Summary | Experiment) -> Self:
        if isinstance(run, Summary):
            return cls(run.objective, run.value_unit)
        return cls(run.goal.name, run.goal.unit)

    @classmethod
    def shared_by(cls, each: Iterable[Self]) -> Self:
        """Return terms that are true of all these. Unlike units leave only shares in common."""
        distinct = set(each) or {cls()}
        if len(distinct) == 1:
            return distinct.pop()
        if {terms.unit for terms in distinct} == {RATE}:  # equal weights are weights too
            return cls("weighted_rate", RATE)
        units = {terms.unit.removeprefix("weighted ") for terms in distinct}
        if len(units) == 1:
            return cls("energy_efficiency", f"weighted {units.pop()}")
        return cls(_MIXED, "")

    @property
    def is_sum_rate(self) -> bool:
        return self.objective == "sum_rate"

    @property
    def words(self) -> Words:
        return _WORDS[self.objective]

    @property
    def unit_by_time(self) -> str:
        """This is the unit of a shortfall."""
        if self.unit != RATE:
            return f"{self.unit} × s"
        return "bit/Hz" if self.is_sum_rate else "weighted bit/Hz"

    @cached_property
    def metrics(self) -> dict[str, Metric]:
        """This has every metric of a run, share and figure of an agent in these terms, by name."""
        every = (*METRICS, *SHARES.values(), *AGENT_METRICS)
        return {
            each.name: self._worded(each) for each in every if self.unit or "{" not in each.unit
        }

    @property
    def shares(self) -> dict[str, Metric]:
        """These are the shares, by the optimum that they are of."""
        return {optimum: self.metrics[each.name] for optimum, each in SHARES.items()}

    @cached_property
    def plots(self) -> dict[str, list[Metric]]:
        """This has the metrics of each plot over time, with the objective's own plot first."""
        plots: dict[str, list[Metric]] = {}
        for metric in sorted(self.metrics.values(), key=lambda each: not each.same_as):
            if metric.at and not (metric.same_as and self.is_sum_rate):
                plots.setdefault(metric.plot or metric.name, []).append(metric)
        return plots

    @property
    def uniform_label(self) -> str:
        return _capitalised(self.words.uniform)

    def _worded(self, metric: Metric) -> Metric:
        label = _capitalised(metric.label.format(**self.words._asdict()))
        unit = metric.unit.format(unit=self.unit, unit_by_time=self.unit_by_time)
        return replace(metric, label=label, unit=unit)


def names_of_label(label: str) -> list[str]:
    """List the keys of the metrics that have this label, under any objective."""
    metrics = (each for name in _WORDS for each in Terms(name).metrics.values())
    return [key for metric in metrics if metric.label == label for key in metric.keys]


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]

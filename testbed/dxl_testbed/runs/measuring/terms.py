"""The words and units in which the figures of each objective are told."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from dxl_testbed.inputs.values import RATE
from dxl_testbed.runs.measuring.metrics import (
    AGENT_METRICS,
    BACKHAUL_METRICS,
    METRICS,
    SHARES,
    THROUGHPUT,
    Metric,
)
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
    capacity: str = "capacity"


_WORDS = {
    "sum_rate": Words("sum rate", "rate", "capacity", "network capacity", "uniform rate"),
    "weighted_rate": Words("weighted sum rate", "weighted rate"),
    "energy_efficiency": Words("energy efficiency", "efficiency"),
    _MIXED: Words("value", "value"),
}
_WITHOUT_CERTIFICATE = {
    "best": "planner's best",
    "network_best": "planner's best",
    "uniform": "uniform full power",
    "gap": "distance from rest",
    "capacity": "joint capacity",
}


@dataclass(frozen=True)
class Terms:
    """These are the terms of runs with one `objective`, whose value has this `unit`.

    Unless its optimum `is_certified`, that is only the best that a planner found.
    """

    objective: str = "sum_rate"
    unit: str = RATE
    is_certified: bool = True

    @classmethod
    def of(cls, run: Summary | Experiment) -> Self:
        if isinstance(run, Summary):
            return cls(run.objective, run.value_unit, run.certified)
        return cls(run.goal.name, run.goal.unit, run.goal.is_certified)

    @classmethod
    def shared_by(cls, each: Iterable[Self]) -> Self:
        """Return terms that are true of all these. Unlike units leave only shares in common."""
        distinct = set(each) or {cls()}
        is_certified = all(terms.is_certified for terms in distinct)
        if len({(terms.objective, terms.unit) for terms in distinct}) == 1:
            return replace(distinct.pop(), is_certified=is_certified)
        if {terms.unit for terms in distinct} == {RATE}:  # equal weights are weights too
            return cls("weighted_rate", RATE, is_certified)
        units = {terms.unit.removeprefix("weighted ") for terms in distinct}
        if len(units) == 1:
            return cls("energy_efficiency", f"weighted {units.pop()}", is_certified)
        return cls(_MIXED, "", is_certified)

    @property
    def is_plain(self) -> bool:
        """Say whether the value is the sum rate, and the optimum is capacity."""
        return self.objective == "sum_rate" and self.is_certified

    @property
    def highest_share(self) -> float:
        """This is the most that a share can be, in percent."""
        return 100 if self.is_certified else math.inf

    @property
    def words(self) -> Words:
        words = _WORDS[self.objective]
        return words if self.is_certified else words._replace(**_WITHOUT_CERTIFICATE)

    @property
    def unit_by_time(self) -> str:
        """This is the unit of a shortfall."""
        if self.unit != RATE:
            return f"{self.unit} × s"
        return "bit/Hz" if self.objective == "sum_rate" else "weighted bit/Hz"

    @cached_property
    def metrics(self) -> dict[str, Metric]:
        """This has every metric of a run, share and figure of an agent in these terms, by name."""
        every = (*METRICS, THROUGHPUT, *BACKHAUL_METRICS, *SHARES.values(), *AGENT_METRICS)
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
            if metric.at and not (metric.same_as and self.is_plain):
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
    every = (Terms(name, RATE, is_certified) for name in _WORDS for is_certified in (True, False))
    metrics = (each for terms in every for each in terms.metrics.values())
    return [key for metric in metrics if metric.label == label for key in metric.keys]


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]

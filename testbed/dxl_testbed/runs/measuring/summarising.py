"""A run's summary, from the state that its analysis has reached."""

import math
from dataclasses import dataclass
from typing import Any

from dxl.objective import Mask
from dxl_receiver.status import AgentStatus, Status
from dxl_testbed.runs.measuring.agent_means import AgentMeans
from dxl_testbed.runs.measuring.course import Course
from dxl_testbed.runs.measuring.evaluator import Evaluator, Instant
from dxl_testbed.runs.measuring.fault_figures import FaultFigures
from dxl_testbed.runs.measuring.metrics import METRICS, TRACED, measure, with_values
from dxl_testbed.runs.measuring.receivers import summarise_receivers
from dxl_testbed.runs.measuring.trace import Trace
from dxl_testbed.runs.measuring.warnings import error_warnings, run_warnings
from dxl_testbed.runs.older_runs import tells_who_left
from dxl_testbed.runs.recording.records import Provenance
from dxl_testbed.runs.result import Columns
from dxl_testbed.runs.summary import FORMAT, AgentSummary, Summary
from dxl_testbed.scenario import Experiment


@dataclass(frozen=True, slots=True)
class Findings:
    """Findings are all that is known of a run at its `last` broadcast, where `course` ends."""

    experiment: Experiment
    provenance: Provenance
    status: Status
    evaluator: Evaluator
    last: Instant
    course: Course
    trace: Trace
    agent_means: AgentMeans

    def summary(self, ended: str | None, broadcasts: int, warnings: list[str]) -> Summary:
        """Make the run's summary. `warnings` are those that the records do not show."""
        experiment, status, last, course = self.experiment, self.status, self.last, self.course
        columns, cell = with_values(self.trace.columns()), experiment.scenario.cell
        times = columns["time"]
        duration = times[-1] + experiment.period_ns / 1e9 if len(times) else 0.0
        is_late = times >= min(duration / 2 - 1e-10, times[-1]) if len(times) else times > 0
        metrics = self._metrics(columns, is_late)
        agents, goal = self._agents(self.agent_means.at(times[is_late])), experiment.goal
        figures = FaultFigures(status.faults, course, last.members, last.off_air)
        is_live = self.provenance.mode == "live"
        found = [] if ended == "failed" else error_warnings(status)
        found += run_warnings(experiment, status, is_live, last.solution, metrics)
        return Summary(
            **dict(status)
            | {"broadcasts": broadcasts, "faults": figures.summaries(), "agents": agents},
            format=FORMAT,
            mode=self.provenance.mode,
            ended=ended or "killed",
            started=self.provenance.started,
            duration=round(float(duration), 9),
            objective=goal.name,
            value_unit=goal.unit,
            certified=goal.is_certified,
            metrics=metrics,
            why_no_convergence=figures.why_no_convergence() if course.convergence.whole else None,
            resolution=self._resolution(),
            subcarriers=experiment.subcarriers,
            bandwidth_mhz=experiment.links.bandwidth_mhz,
            sites_m=list(map(list, cell.sites_m)) if cell else None,
            resumed=any(agent.score != "fresh" for agent in agents),
            capacity_gap=last.of_sum_rate.solution.gap,
            optimum_gap=last.solution.gap if goal.is_certified else None,
            receivers=summarise_receivers(
                self.evaluator.receivers,
                experiment.links.homes,
                self.evaluator.members.tolist(),
                last.decoded_rates,
            ),
            ergodic_draws=self.evaluator.ergodic_draws,
            warnings=found + warnings,
            versions=self.provenance.versions,
        )

    def _metrics(self, columns: Columns, is_late: Mask) -> dict[str, Any]:
        """Return each column's last value and its mean over the second half.

        The figures of the whole course are added, if no broadcast is missing from it.
        """
        metrics: dict[str, Any] = {k: v for k, v in measure(self.last).items() if k in columns}
        for name in [name for name in metrics if TRACED[name].mean]:
            metrics[f"mean_{name}"] = float(columns[name][is_late].mean()) if len(is_late) else 0.0
        for prefix in ("", "mean_"):
            metrics[f"{prefix}throughput"] = self._in_mbit_s(metrics[f"{prefix}sum_rate"])
        if self.course.convergence.whole:
            metrics |= {metric.name: metric.over(self.course) for metric in METRICS if metric.over}
        return metrics

    def _resolution(self) -> dict[str, float | None]:
        course, converged = self.course, self.course.converged
        found: dict[str, float | None] = {
            "means": course.seconds(self.trace.spacing(self.last.seq))
        }
        if course.convergence.whole:
            found["shortfall"] = course.seconds(course.shortfall.widest)
            step = course.seconds(converged.first - converged.before) if converged else None
            found["time_to_converge"] = step
        return found

    def _agents(self, means: list[float] | None) -> list[AgentSummary]:
        # The last status may be from just after the last broadcast, which the metrics describe.
        transmitting, members = (
            self.evaluator.transmitting.tolist(),
            self.evaluator.members.tolist(),
        )
        return [
            self._agent(a, transmitting[a.slot], members[a.slot], means[a.slot] if means else None)
            for a in self.status.agents
        ]

    def _in_mbit_s(self, rate: float | None) -> float | None:
        """Turn a rate in bit/s/Hz into Mbit/s, if the bandwidth is known."""
        bandwidth = self.experiment.links.bandwidth_mhz
        return None if rate is None or bandwidth is None else rate * bandwidth

    def _agent(
        self, agent: AgentStatus, on_air: bool, is_member: bool, mean: float | None
    ) -> AgentSummary:
        links, slot = self.experiment.links, agent.slot
        return AgentSummary(
            **dict(agent) | {"on_air": on_air},
            decoded_rate=self.last.decoded_rates[slot],
            mean_decoded_rate=mean,
            decoded_throughput=self._in_mbit_s(self.last.decoded_rates[slot]),
            mean_decoded_throughput=self._in_mbit_s(mean),
            rate=self.last.own_rates[slot],
            receiver=links.homes[slot],
            weight=self.experiment.goal.weights[slot],
            power_used=self.last.power_used[slot] if self.experiment.has_prices else float(on_air),
            snr_db=links.snr_db[slot] if math.isfinite(links.snr_db[slot]) else None,
            position_m=links.drop.positions_m[slot].tolist() if links.drop else None,
            in_network=is_member if tells_who_left(self.provenance) else None,
        )

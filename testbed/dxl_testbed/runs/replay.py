"""Recompute a run's rates from its recorded covariances, and compare."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dxl.matrices import Matrix
from dxl_protocol.wire.arrays import check_covariance, check_finite
from dxl_protocol.wire.fields import WireError
from dxl_receiver.status import Sample
from dxl_testbed.errors import InputError
from dxl_testbed.runs.folder import AGENT_RATES, RESULT, SUMMARY, TRACE, open_run_folder
from dxl_testbed.runs.measuring import metrics
from dxl_testbed.runs.measuring.analysis import Analysis
from dxl_testbed.runs.measuring.trace import Trace
from dxl_testbed.runs.older_runs import (
    recovered_by_trace,
    recovery_in_trace,
    tells_who_left,
    times_can_be_recomputed,
)
from dxl_testbed.runs.recording.records import DamageError, Opening, Reader
from dxl_testbed.runs.result import RunResult
from dxl_testbed.runs.stored import load_result
from dxl_testbed.scenario import Experiment

RATE_TOLERANCE = 1e-8
"""Relative, on every value and rate: room for another machine's round-off."""

SOLVER_TOLERANCE = 1e-4
"""On a capacity, in bit/s/Hz: a later release may solve for it in another way."""

OPTIMUM_TOLERANCE = 1e-5
"""The same on any other objective's optimum, as a share of it."""

_SOLVED = {key: metric for metric in metrics.METRICS if metric.solved for key in metric.keys}
_SEARCHED = ("network_optimum", "optimum")
"""With several receivers these are taken from the trace, since another search may find others."""

_ROUND_OFF = 1e-12
_KEYS = [key for metric in metrics.METRICS if not metric.gather for key in metric.keys]
_LATER_OF_AGENTS = ("decoded_rate", "snr_db", "weight", "power_used", "decoded_throughput")
_MEANS_OF_AGENTS = {
    "mean_decoded_rate": "mean_sum_rate",
    "mean_decoded_throughput": "mean_throughput",
}


@dataclass(frozen=True, slots=True)
class Replay:
    """This is the outcome of a replay in which all `broadcasts` matched.

    `dropped` broadcasts went before the oldest that the cap on disk has kept. `largest_difference`
    is that of a value, in its `unit`.
    """

    broadcasts: int
    dropped: int
    largest_difference: float
    ended: str
    unit: str
    is_certified: bool


def replay(folder: Path) -> Replay:
    """Check the recording, then the files made from it. DamageError names the first difference."""
    analysis = Analysis(open_run_folder(folder))
    experiment, medium = analysis.experiment, analysis.evaluator.medium
    try:
        analysis.load_traces(folder)  # means are taken over the stored rows, once they are checked
    except InputError as error:
        raise DamageError(str(error)) from None
    rows = _by_broadcast(TRACE, analysis.trace, experiment.period_ns)
    rates = _by_broadcast(AGENT_RATES, analysis.agent_rates, experiment.period_ns)
    dropped, largest = None, 0.0
    value_name = "sum_rate" if experiment.goal.is_plain else "value"
    analysis.evaluator.searches = False
    for record in Reader(folder).read():
        if isinstance(record, Opening):
            dropped = _check_opening(record, analysis, dropped)
        if not isinstance(record, Sample):
            analysis.take(record)
            continue
        where = f"broadcast {record.seq} (t = {record.seq * experiment.period_ns / 1e9:g} s)"
        _check_feasible(record.changes, where, may_save=experiment.has_prices)
        analysis.take(record)
        recomputed = medium.value(record.seq)
        _compare(where, value_name, record.value, recomputed)
        largest = max(largest, abs(recomputed - record.value))
        if row := rows.pop(record.seq, None):
            figures = metrics.measure(analysis.instant)
            if not experiment.goal.is_certified:
                figures |= {name: row[name] for name in _SEARCHED if name in row}
            for name, value in figures.items():
                slack = _slack(name, figures, experiment)
                _compare(f"{where} in {TRACE}", name, row.get(name, value), value, slack)
        if row := rates.pop(record.seq, None):
            for slot, value in enumerate(analysis.instant.own_rates):
                name = f"agent_{slot}"
                _compare(f"{where} in {AGENT_RATES}", name, row[name], value, _ROUND_OFF)
    if dropped is None:
        raise DamageError(f"{folder} has no recording to replay")
    if (folder / SUMMARY).exists():
        _check_results(load_result(folder), analysis, whole=not dropped)
    for name, unchecked in ((TRACE, rows), (AGENT_RATES, rates)):
        if unchecked and analysis.broadcasts > dropped == 0:
            raise DamageError(f"{name} has broadcast {max(unchecked)}, which the recording lacks")
    ended = analysis.ended or "killed"
    return Replay(
        analysis.broadcasts - dropped,
        dropped,
        largest,
        ended,
        experiment.goal.unit,
        experiment.goal.is_certified,
    )


def _by_broadcast(name: str, trace: Trace, period_ns: int) -> dict[int, dict[str, float]]:
    rows = np.column_stack(list(trace.columns().values()))
    if not np.isfinite(rows).all():
        raise DamageError(f"{name} has a value that is not a number")
    named = (dict(zip(trace.names, row, strict=True)) for row in rows.tolist())
    return {round(row["time"] * 1e9 / period_ns): row for row in named}


def _check_opening(opening: Opening, analysis: Analysis, dropped: int | None) -> int:
    if dropped is None and (
        not opening.broadcasts or analysis.experiment.scenario.recording.max_mb
    ):
        return opening.broadcasts
    if dropped is None or opening.broadcasts != analysis.broadcasts:
        missing = opening.broadcasts - analysis.broadcasts
        raise DamageError(f"{missing} broadcasts are missing after the first {analysis.broadcasts}")
    return dropped


def _check_feasible(
    changes: list[tuple[int, Matrix | None]], where: str, *, may_save: bool
) -> None:
    for slot, covariance in changes:
        try:
            if covariance is not None:
                check_covariance(check_finite(covariance), may_save=may_save)
        except WireError as error:
            raise DamageError(f"{where}: slot {slot} has no covariance: {error}") from None


def _check_results(stored: RunResult, analysis: Analysis, *, whole: bool) -> None:
    if analysis.ended is None and stored.summary.ended != "killed":
        raise DamageError(f"the recording stops after {analysis.broadcasts} broadcasts: it is cut")
    replayed = analysis.result()
    then, now = metrics.with_values(stored.summary_json), replayed.summary_json
    assert analysis.provenance is not None  # or there would be no result
    has_times = times_can_be_recomputed(analysis.provenance, moves=analysis.experiment.moves)
    later = (*_LATER_OF_AGENTS, *(_MEANS_OF_AGENTS if whole else ()))
    throughputs = [key for key in metrics.THROUGHPUT.keys if key in then]
    if not analysis.experiment.goal.is_certified:
        has_times, whole = False, False
        now |= {"shortfall": then.get("shortfall")} if "shortfall" in now else {}
        now |= {
            name: column[-1]
            for name, column in replayed.trace.items()
            if name in _SEARCHED and len(column)
        }
    for name in ("broadcasts", *throughputs, *filter(now.__contains__, _KEYS)):
        if has_times or name != "time_to_converge":
            slack = _slack(name, now, analysis.experiment)
            _compare(SUMMARY, name, then.get(name), now[name], slack)
    lists = [("agents", "rate")] if tells_who_left(analysis.provenance) else []
    lists += [("receivers", "sum_rate")] if "receivers" in then else []
    lists += [("agents", name) for name in later if name in then["agents"][0]]
    if recovered_by_trace(analysis.provenance):
        for fault in now["faults"]:
            fault["time_to_recover"] = recovery_in_trace(fault["observed"], replayed.trace)
    if whole and has_times:
        lists.append(("faults", "time_to_recover"))
    if whole and any("shortfall" in fault for fault in then["faults"]):
        lists.append(("faults", "shortfall"))
    for key, name in lists:
        _compare(SUMMARY, f"the number of {key}", len(then[key]), len(now[key]))
        for index, (a, b) in enumerate(zip(then[key], now[key], strict=True)):
            slack = _slack(name, now, analysis.experiment)
            _compare(SUMMARY, f"{key}[{index}].{name}", a.get(name), b[name], slack)
    pairs = {
        "H": (stored.channels, replayed.channels),
        "Q": (stored.covariances, replayed.covariances),
    }
    for name, (saved, fresh) in pairs.items():
        for slot, (a, b) in enumerate(zip(saved, fresh, strict=True)):
            if a.shape != b.shape or not abs(a - b).max() <= RATE_TOLERANCE * abs(b).max():
                raise DamageError(f"{RESULT}: {name}_{slot} is not the recording's last")


def _slack(name: str, figures: Mapping[str, Any], experiment: Experiment) -> float:
    """Return by how much one of these `figures` may differ, besides `RATE_TOLERANCE`."""
    if name in _MEANS_OF_AGENTS:  # they are differences of such sums
        return RATE_TOLERANCE * float(figures[_MEANS_OF_AGENTS[name]] or 0)
    if name not in _SOLVED:
        return 0 if name in ("sum_rate", "value") else _ROUND_OFF
    slack = SOLVER_TOLERANCE
    if not experiment.goal.is_plain and _SOLVED[name].plot != "rate":
        optima = (figures.get(k, 0) for k in ("value", "network_optimum", "mean_network_optimum"))
        slack = OPTIMUM_TOLERANCE * max(optima)
    return slack * figures["duration"] if name == "shortfall" else slack


def _compare(
    where: str, name: str, stored: object, recomputed: float | None, slack: float = 0
) -> None:
    """Raise DamageError unless a stored figure matches its recomputed one."""
    if (
        isinstance(stored, int | float)
        and recomputed is not None
        and abs(stored - recomputed) <= RATE_TOLERANCE * abs(recomputed) + slack
    ):
        return
    if stored is not None or recomputed is not None:
        raise DamageError(
            f"{where}: {name} is stored as {stored!r}, but recomputes to {recomputed!r}"
        )

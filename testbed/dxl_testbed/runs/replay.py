"""Recompute a run's rates from its recorded covariances, and compare."""

from dataclasses import dataclass
from pathlib import Path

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

RATE_TOLERANCE = 1e-8
"""Relative, on every sum rate: room for another machine's round-off."""

SOLVER_TOLERANCE = 1e-4
"""On a capacity, in bit/s/Hz: a later release may solve for it in another way."""

_SOLVED = {key for metric in metrics.METRICS if metric.solved for key in metric.keys}
_KEYS = [key for metric in metrics.METRICS if not metric.gather for key in metric.keys]


@dataclass(frozen=True, slots=True)
class Replay:
    """This is the outcome of a replay in which all `broadcasts` matched.

    `dropped` broadcasts went before the oldest that the cap on disk has kept. `largest_difference`
    is that of a sum rate, in bit/s/Hz.
    """

    broadcasts: int
    dropped: int
    largest_difference: float
    ended: str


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
    for record in Reader(folder).read():
        if isinstance(record, Opening):
            dropped = _check_opening(record, analysis, dropped)
        if not isinstance(record, Sample):
            analysis.take(record)
            continue
        where = f"broadcast {record.seq} (t = {record.seq * experiment.period_ns / 1e9:g} s)"
        _check_feasible(record.changes, where)
        analysis.take(record)
        recomputed = medium.value(record.seq)
        _compare(where, "sum_rate", record.value, recomputed)
        largest = max(largest, abs(recomputed - record.value))
        if row := rows.pop(record.seq, None):
            for name, value in metrics.measure(analysis.instant).items():
                _compare(f"{where} in {TRACE}", name, row.get(name, value), value)
        if row := rates.pop(record.seq, None):
            for slot, value in enumerate(analysis.instant.own_rates):
                _compare(f"{where} in {AGENT_RATES}", f"agent_{slot}", row[f"agent_{slot}"], value)
    if dropped is None:
        raise DamageError(f"{folder} has no recording to replay")
    if (folder / SUMMARY).exists():
        _check_results(load_result(folder), analysis, whole=not dropped)
    for name, unchecked in ((TRACE, rows), (AGENT_RATES, rates)):
        if unchecked and analysis.broadcasts > dropped == 0:
            raise DamageError(f"{name} has broadcast {max(unchecked)}, which the recording lacks")
    return Replay(analysis.broadcasts - dropped, dropped, largest, analysis.ended or "killed")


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


def _check_feasible(changes: list[tuple[int, Matrix | None]], where: str) -> None:
    for slot, covariance in changes:
        try:
            if covariance is not None:
                check_covariance(check_finite(covariance))
        except WireError as error:
            raise DamageError(f"{where}: slot {slot} has no covariance: {error}") from None


def _check_results(stored: RunResult, analysis: Analysis, *, whole: bool) -> None:
    if analysis.ended is None and stored.summary.ended != "killed":
        raise DamageError(f"the recording stops after {analysis.broadcasts} broadcasts: it is cut")
    replayed = analysis.result()
    then, now = stored.summary_json, replayed.summary_json
    assert analysis.provenance is not None  # or there would be no result
    has_times = times_can_be_recomputed(analysis.provenance, moves=analysis.experiment.moves)
    for name in ("broadcasts", *filter(now.__contains__, _KEYS)):
        if has_times or name != "time_to_converge":
            seconds = now["duration"] if name == "shortfall" else 1
            _compare(SUMMARY, name, then.get(name), now[name], seconds)
    lists = [("agents", "rate")] if tells_who_left(analysis.provenance) else []
    lists += [("agents", name) for name in ("decoded_rate", "snr_db") if name in then["agents"][0]]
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
            _compare(SUMMARY, name, a.get(name), b[name], now["duration"], f"{key}[{index}].")
    pairs = {
        "H": (stored.channels, replayed.channels),
        "Q": (stored.covariances, replayed.covariances),
    }
    for name, (saved, fresh) in pairs.items():
        for slot, (a, b) in enumerate(zip(saved, fresh, strict=True)):
            if a.shape != b.shape or not abs(a - b).max() <= RATE_TOLERANCE * abs(b).max():
                raise DamageError(f"{RESULT}: {name}_{slot} is not the recording's last")


def _compare(
    where: str,
    name: str,
    stored: object,
    recomputed: float | None,
    seconds: float = 1,
    owner: str = "",
) -> None:
    """Raise DamageError unless a stored figure matches its recomputed one.

    `seconds` is the time over which a solved value is integrated. `owner` leads its name.
    """
    if isinstance(stored, int | float) and recomputed is not None:
        slack = SOLVER_TOLERANCE * seconds if name in _SOLVED else 1e-12 * (name != "sum_rate")
        if abs(stored - recomputed) <= RATE_TOLERANCE * abs(recomputed) + slack:
            return
    if stored is not None or recomputed is not None:
        raise DamageError(
            f"{where}: {owner}{name} is stored as {stored!r}, but recomputes to {recomputed!r}"
        )

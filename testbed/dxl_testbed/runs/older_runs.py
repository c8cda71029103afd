"""Every allowance for the runs and sweeps that earlier releases stored."""

from collections.abc import Iterable
from typing import Any

from dxl_testbed.inputs.values import RATE
from dxl_testbed.runs.recording.records import Provenance
from dxl_testbed.runs.result import Columns

_FIRST, _SECOND, _THIRD = "1.0.0", "1.1.0", "1.2.0"
_FIRST_RECOVERED = 0.99
_FIRST_COLUMNS = (
    *("sum_rate", "capacity", "uniform_rate", "gap"),
    *("mean_sum_rate", "mean_capacity", "mean_uniform_rate", "agents_on_air", "broadcasts"),
    *("updates", "broadcast_age", "time_to_recover", "warnings", "error"),
)


def tells_who_left(provenance: Provenance) -> bool:
    """Say whether a run's recording tells an agent that left from one that crashed.

    Release 1.0 recorded a leaver as it did a crash, so its runs have no network capacity.
    """
    return provenance.versions.get("dxl-testbed") != _FIRST


def touch_was_enough(provenance: Provenance, *, moves: bool) -> bool:
    """Say whether a run was measured by the rule that touching an aim is enough.

    In release 1.1, a rate had converged or recovered as soon as it touched its aim. That held
    unless the channel moves. Ergodic probes paused at that touch, so the shortfall rests on the
    rule too.
    """
    return provenance.versions.get("dxl-testbed") == _SECOND and not moves


def recovery_waited_for_agents(provenance: Provenance) -> bool:
    """Say whether a run's times to recover waited for the faults' agents.

    Up to release 1.2, a fault had a time to recover though its agents were held, or unharmed.
    """
    return provenance.versions.get("dxl-testbed") not in (_FIRST, _SECOND, _THIRD)


def times_can_be_recomputed(provenance: Provenance, *, moves: bool) -> bool:
    """Say whether a replay can be expected to find a run's stored times again.

    On a moving channel, release 1.1 found its times from capacities that it solved more finely. A
    probe that was just at its aim may now be just below it, and that would move a time far.
    """
    return provenance.versions.get("dxl-testbed") != _SECOND or not moves


def recovered_by_trace(provenance: Provenance) -> bool:
    """Say whether a run's times to recover came from its trace.

    Release 1.0 had no probes, and read each recovery off its trace.
    """
    return provenance.versions.get("dxl-testbed") == _FIRST


def recovery_in_trace(observed: dict[str, Any], trace: Columns) -> float | None:
    """Return release 1.0's time to recover, in seconds.

    It ends at the first good row after the fault has settled.
    """
    if observed["settled"] is None:
        return None
    is_good = trace["sum_rate"] >= _FIRST_RECOVERED * trace["capacity"]
    times = trace["time"][is_good & (trace["time"] > observed["settled"])]
    since = observed["start"] if observed["stop"] is None else observed["stop"]
    return round(float(times[0] - since), 9) if len(times) else None


def upgraded_checkpoint(stored: dict[str, Any]) -> dict[str, Any]:
    """Bring a checkpoint to today's form.

    A killed run of release 1.1 keeps the times it had found.
    """

    def stretch(attempt: list[int] | None, last: int, probes: int) -> dict[str, int] | None:
        if attempt is None:
            return None
        return {
            "first": attempt[0],
            "before": attempt[1],
            "took": 0,
            "last": last,
            "probes": probes,
        }

    course = stored["course"]
    if "converged" in course:
        course["stretch"] = stretch(course["converged"], course["seen"], course["converged_for"])
        for recovery in course["recoveries"].values():
            recovery["stretch"] = stretch(recovery["found"], recovery["probed"], 1)
            recovery["is_found"] = recovery["found"] is not None
    return stored


def in_every_release(columns: Iterable[str]) -> list[str]:
    """Return those of the columns that release 1.0 wrote, in its order."""
    return [name for name in _FIRST_COLUMNS if name in columns]


def in_column_order(columns: list[str]) -> list[str]:
    """Order the columns so that those of release 1.0 keep their places, and newer ones follow."""
    return list(dict.fromkeys([*in_every_release(columns), *columns]))


def with_origin(row: dict[str, Any]) -> dict[str, Any]:
    """Give a sweep's row a version, a mode and an objective, if it lacks them.

    Release 1.0 only simulated, and did not note its version. Up to 1.2, all runs had the sum rate.
    """
    return {
        "version": _FIRST,
        "mode": "simulated",
        "objective": "sum_rate",
        "value_unit": RATE,
        "certified": True,
    } | row

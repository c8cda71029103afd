"""Every allowance for the runs and sweeps that earlier releases stored."""

from collections.abc import Iterable
from typing import Any

from dxl_testbed.runs.recording.records import Provenance

_FIRST, _SECOND = "1.0.0", "1.1.0"
_FIRST_COLUMNS = (
    *("sum_rate", "capacity", "uniform_rate", "gap"),
    *("mean_sum_rate", "mean_capacity", "mean_uniform_rate", "agents_on_air", "broadcasts"),
    *("updates", "broadcast_age", "time_to_recover", "warnings", "error"),
)


def tells_who_left(provenance: Provenance) -> bool:
    """Release 1.0 recorded a leaver as it did a crash, so its runs have no network capacity."""
    return provenance.versions.get("dxl-testbed") != _FIRST


def times_have_stayed(provenance: Provenance) -> bool:
    """Before release 1.2, a rate had converged or recovered as soon as it touched its aim."""
    return provenance.versions.get("dxl-testbed") not in (_FIRST, _SECOND)


def upgraded_checkpoint(stored: dict[str, Any]) -> dict[str, Any]:
    """A killed run of release 1.1 keeps the times that it had found."""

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
    """Those that release 1.0 wrote, in its order."""
    return [name for name in _FIRST_COLUMNS if name in columns]


def in_column_order(columns: list[str]) -> list[str]:
    """Those of release 1.0 keep their places, and newer ones follow."""
    return list(dict.fromkeys([*in_every_release(columns), *columns]))


def with_origin(row: dict[str, Any]) -> dict[str, Any]:
    """A sweep's row. Release 1.0 only simulated, and did not note its version."""
    return {"version": _FIRST, "mode": "simulated"} | row

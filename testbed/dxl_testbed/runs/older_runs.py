"""Every allowance for the runs and sweeps that earlier releases stored."""

from collections.abc import Iterable
from typing import Any

from dxl_testbed.runs.recording.records import Provenance

_FIRST = "1.0.0"
_FIRST_COLUMNS = (
    *("sum_rate", "capacity", "uniform_rate", "gap"),
    *("mean_sum_rate", "mean_capacity", "mean_uniform_rate", "agents_on_air", "broadcasts"),
    *("updates", "broadcast_age", "time_to_recover", "warnings", "error"),
)


def tells_who_left(provenance: Provenance) -> bool:
    """Release 1.0 recorded a leaver as it did a crash, so its runs have no network capacity."""
    return provenance.versions.get("dxl-testbed") != _FIRST


def in_every_release(columns: Iterable[str]) -> list[str]:
    """Those that release 1.0 wrote, in its order."""
    return [name for name in _FIRST_COLUMNS if name in columns]


def in_column_order(columns: list[str]) -> list[str]:
    """Those of release 1.0 keep their places, and newer ones follow."""
    return list(dict.fromkeys([*in_every_release(columns), *columns]))


def with_origin(row: dict[str, Any]) -> dict[str, Any]:
    """A sweep's row. Release 1.0 only simulated, and did not note its version."""
    return {"version": _FIRST, "mode": "simulated"} | row

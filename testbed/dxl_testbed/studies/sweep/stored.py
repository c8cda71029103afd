"""Read a sweep back from the tables in its folder, whichever release wrote them."""

import math
from pathlib import Path

from dxl_testbed.errors import InputError
from dxl_testbed.scenario.labels import describe_keys
from dxl_testbed.studies.sweep.journal import RESULTS
from dxl_testbed.studies.sweep.results import Finished, Results, with_shares
from dxl_testbed.views.tables import read_table, typed_column


def read_results(folder: Path) -> Results:
    """Return the runs in results.csv by point. Those of an earlier release have no details."""
    table = read_table(folder / RESULTS)
    if not {"seed", "status"} <= table.keys():
        raise InputError(f"{folder / RESULTS} is not a sweep's: it lacks seed or status")
    names = list(table)[: list(table).index("seed")]
    figures = {name: typed_column(cells).tolist() for name, cells in table.items()}
    results = Results(describe_keys(names, ()), {}, folder)
    for index, status in enumerate(table["status"]):
        cells = ((name, column[index]) for name, column in figures.items() if name not in names)
        row = {name: cell for name, cell in cells if not _is_empty(cell)}
        row = row if status == "failed" else with_shares(row)
        point = tuple(table[name][index] for name in names)
        run = Finished(row.get("run", ""), row["seed"], status, row)
        results.points.setdefault(point, []).append(run)
    return results


def _is_empty(cell: object) -> bool:
    return cell in (None, "") or (isinstance(cell, float) and math.isnan(cell))

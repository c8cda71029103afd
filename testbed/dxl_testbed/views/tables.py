"""Write CSV files in which users' text stays text, and read them back."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dxl_testbed.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Spreadsheets in some locales split a line at ; or a tab, whatever its quotes.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])""")
_ESCAPE = re.compile(r"""(^|[;\t\r\n])'(?=[\s"]*[=+\-@])""")


def read_csv(content: bytes) -> dict[str, list[str]]:
    """Return the columns of a table that `as_csv` wrote, as text."""
    header, *rows = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))
    cells = [[_ESCAPE.sub(r"\1", cell) for cell in row] for row in rows]
    return {name: [row[index] for row in cells] for index, name in enumerate(header)}


def read_table(path: Path) -> dict[str, list[str]]:
    """Return the columns of such a table in a file. Raises InputError if it is unreadable."""
    try:
        return read_csv(path.read_bytes())
    except (OSError, ValueError, IndexError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def typed_column(cells: Sequence[str]) -> NDArray[Any]:
    """Return cells as booleans or numbers if they all are, with NaN for none, or else as text."""
    filled = set(cells) - {""}
    if filled and filled <= {"True", "False"}:
        return np.array([cell == "True" if cell else None for cell in cells])
    if not all(map(_NUMBER.fullmatch, filled)):
        return np.array(cells, object)
    if all(cell.removeprefix("-").isdecimal() for cell in cells):
        return np.array(list(map(int, cells)))
    return np.array([float(cell or "nan") for cell in cells])


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in (header, *rows))
    return text.getvalue().encode(errors="replace")


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run gets an apostrophe before it. NaN is left empty."""
    if isinstance(cell, float) and math.isnan(cell):
        return None
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    return _FORMULA.sub(r"\1'", cell)

"""Which files a command wrote in a folder that has no ledger, as before release 1.3.

A file counts only if it has one of the command's names, has the content of its kind, and lies in a
folder whose main file is that command's too. Any doubt leaves it the user's.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple


class _Kind(NamedTuple):
    """A file is of this kind if its name matches `pattern`, and `mark` is in its content."""

    pattern: str
    mark: bytes = b""
    is_working_file: bool = False


def _figures(stem: str) -> list[_Kind]:
    """Return the kinds of file that make up a figure.

    A PNG says nothing of its maker, and is judged by the PDF beside it.
    """
    return [
        _Kind(f"{stem}.pdf", _UNDATED_PLOT),
        _Kind(f"{stem}.png", rb"\A\x89PNG(?s:.*)Matplotlib"),
        _Kind(f"{stem}.caption.txt", rb" with dxl-testbed "),
    ]


# Matplotlib dates a PDF unless it is told not to, as every release has done.
_UNDATED_PLOT = rb"(?s)\A%PDF(?!.*/CreationDate).*/Creator\s\(Matplotlib"
_JOURNAL = [
    _Kind("journal.jsonl", rb'\A\{"format": \d+\}\r?\n', is_working_file=True),
    _Kind(f"traces/{'[0-9a-f]' * 20}-*.npz", is_working_file=True),
]
_PAPER_PLOTS = ("discount", "users", "waterfilling", "noise-15", "noise-100", "tracking")
_OF_COMMAND = {
    "report": [_Kind("report.html", rb"<title>DXL report: "), *_figures("figures/*")],
    "sweep": [
        *_JOURNAL,
        _Kind("results.csv", rb"\A.*seed,status,"),
        _Kind("agents.csv", rb"\A.*seed,slot,learner,receiver,in_network,"),
        _Kind("sweep*.csv", rb"\A.*seeds,mean,low,high,uniform,"),
        _Kind("sweep-region.csv", rb"\A.*decoded_rate_1,network_optimum,uniform_value\r?\n"),
        _Kind("curve-*.csv", rb"\A.*time,updates,mean,low,high\r?\n"),
        _Kind("cdf-*.csv", rb"\A.*value,probability\r?\n"),
        *(kind for stem in ("sweep", "sweep-*", "curve-*", "cdf-*") for kind in _figures(stem)),
    ],
    "compare": [
        _Kind("scores.csv", rb"\Acase,learner,share,"),
        _Kind("compare.html", rb"<title>Learners compared</title>"),
        *_figures("figures/*"),
    ],
    "paper": [
        _Kind("claims.csv", rb"\Aplot,claim,measured,"),
        *(_Kind(f"{stem}.csv", rb"\Acurve,seed,iteration,") for stem in _PAPER_PLOTS),
        *(kind for stem in _PAPER_PLOTS for kind in _figures(stem)),
    ],
}
"""The kinds of file of each command, with its main file first."""


def files_of_earlier_releases(folder: Path, command: str) -> Iterator[tuple[str, bytes | None]]:
    """Yield the name and content of each file that `dxl COMMAND` wrote.

    The content is None for a working file, which may change.
    """
    kinds = _OF_COMMAND.get(command, [])
    if not (kinds and _is_of_kind(folder / kinds[0].pattern, kinds[0])):
        return
    for kind in kinds:
        for path in sorted(folder.glob(kind.pattern)):
            if _is_of_kind(path, kind):
                content = None if kind.is_working_file else path.read_bytes()
                yield path.relative_to(folder).as_posix(), content


def _is_of_kind(path: Path, kind: _Kind) -> bool:
    if path.suffix == ".png" and not _has_mark(path.with_suffix(".pdf"), _UNDATED_PLOT):
        return False
    return _has_mark(path, kind.mark)


def _has_mark(path: Path, mark: bytes) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    return not mark or re.search(mark, path.read_bytes()) is not None

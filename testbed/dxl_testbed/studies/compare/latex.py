"""Set a comparison's tables for a paper. They need only the package booktabs."""

from dxl_testbed.studies.compare import notes
from dxl_testbed.studies.compare.notes import Mark
from dxl_testbed.studies.compare.standings import ASPECTS, Aspect, Comparison
from dxl_testbed.studies.compare.table import TableCell, cell
from dxl_testbed.version import __version__
from dxl_testbed.views.captions import describe_origin
from dxl_testbed.views.labels import Names
from dxl_testbed.views.latex import as_text

_MARKS = {Mark.LEADS: r"\ast", Mark.DOES_HARM: r"\dagger", Mark.HAS_ADVANTAGE: r"\ddagger"}


def latex_tables(comparison: Comparison, names: Names) -> bytes:
    r"""Return two floats that span the page, for `\input`."""
    lines = [r"% Put \usepackage{booktabs} in the preamble, and \input this file."]
    for aspect in ASPECTS:
        lines += _table(comparison, aspect, names)
    return "\n".join([*lines, ""]).encode("ascii")


def _table(comparison: Comparison, aspect: Aspect, names: Names) -> list[str]:
    """Return the lines of one aspect's float."""
    labels = [as_text(names(each.label)) for each in comparison.contenders]
    rows = [
        [as_text(names(each.case.name)), *(_cell(cell(s, each, aspect)) for s in each.performances)]
        for each in comparison.standings
    ]
    return [
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{_caption(comparison, aspect, names)}}}",
        rf"\label{{tab:dxl-{aspect}}}\smallskip",
        rf"\begin{{tabular}}{{l{'r' * len(labels)}}}",
        r"\toprule",
        _row(["Case", *labels]),
        r"\midrule",
        *map(_row, rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(content: TableCell) -> str:
    """Set one cell. Marks stand before the figures, so that the digits stay in line."""
    marks = "".join(_MARKS[mark] for mark in content.marks)
    figures = as_text(content.figures)
    figures = rf"\textbf{{{figures}}}" if Mark.LEADS in content.marks else figures
    return f"$^{{{marks}}}${figures}" if marks else figures


def _caption(comparison: Comparison, aspect: Aspect, names: Names) -> str:
    """Word a table's heading, its key and its origin as one caption."""
    sentences = [as_text(f"{notes.heading(aspect, comparison)}.")]
    for line in notes.key(comparison, names, aspect):
        text = as_text(line.text)
        sentences.append(f"$^{{{_MARKS[line.mark]}}}$ {text}" if line.mark else text)
    if tuned := [names(each.label) for each in comparison.contenders if each.grids]:
        sentences.append(as_text(f"Parameters were chosen for each case for {', '.join(tuned)}."))
    return " ".join([*sentences, as_text(describe_origin(["simulated"], [__version__]))])

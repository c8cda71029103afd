"""Make the cells of a comparison's two tables, and lay them out for a terminal."""

from collections.abc import Iterator
from typing import NamedTuple

from dxl_testbed.console.terminal import WIDTH, printable, wrapped
from dxl_testbed.studies.compare import notes
from dxl_testbed.studies.compare.notes import Mark
from dxl_testbed.studies.compare.standings import ASPECTS, Aspect, Comparison, Performance, Standing
from dxl_testbed.views.labels import Names

_LONGEST_NAME = 20


class TableCell(NamedTuple):
    """A cell has a performance's `figures` in one aspect, or else its status, after its `marks`."""

    marks: list[Mark]
    figures: str

    def __str__(self) -> str:
        return "".join(self.marks) + self.figures


def cell(performance: Performance, standing: Standing, aspect: Aspect) -> TableCell:
    """Make a learner's cell in the table of one aspect."""
    if performance.status != "ok":
        return TableCell([], performance.status)
    applies = {
        Mark.LEADS: standing.leads(performance, aspect),
        Mark.HAS_ADVANTAGE: performance.advantage is not None,
        Mark.DOES_HARM: aspect == "end" and performance.does_harm,
    }
    marks = [mark for mark in Mark if applies[mark]]
    share = f"{performance.band(aspect)[0]:.2f}"
    if aspect == "end":
        return TableCell(marks, share)
    updates = performance.updates_to_target
    return TableCell(marks, f"{share}/{'–' if updates is None else f'{updates:.0f}'}")


def describe(comparison: Comparison, names: Names) -> str:
    """Return the tables, and what goes with them, within 80 columns."""
    lines = []
    for aspect in ASPECTS:
        lines += [notes.heading(aspect, comparison), *_table(comparison, aspect, names)]
    told = [*map(str, notes.key(comparison, names)), ""]
    for part in (notes.choices, notes.remarks, notes.causes):
        told += part(comparison, names)
    if verdicts := list(notes.verdicts(comparison, names)):
        told += ["", *verdicts]
    lines += [wrapped(printable(each)) for each in told]
    return "\n".join(lines).replace(notes.GLUE, " ")


def _table(comparison: Comparison, aspect: Aspect, names: Names) -> Iterator[str]:
    """Yield the lines of one aspect's table.

    Columns that do not fit go on in another block. A rule that never adapts has no speed.
    """
    cases = ["Case", *(_short(names(each.case.name)) for each in comparison.standings)]
    lead = [name.ljust(max(map(len, cases))) for name in cases]
    blocks = [lead]
    for index, contender in enumerate(comparison.contenders):
        performances = comparison.performances_of(index)
        is_idle = not contender.is_own and all(
            performance.stays_uniform for _, performance in performances
        )
        if aspect == "speed" and is_idle:
            continue
        texts = [
            _short(names(contender.label)),
            *(str(cell(s, each, aspect)) for each, s in performances),
        ]
        width = 1 + max(map(len, texts))
        if len(blocks[-1][0]) + width > WIDTH + 1:
            blocks.append(lead)
        blocks[-1] = [
            line + text.rjust(width) for line, text in zip(blocks[-1], texts, strict=True)
        ]
    for block in blocks:
        yield from (*block, "")


def _short(name: str) -> str:
    """Shorten a name in its middle, since the names of variants tend to differ at just one end."""
    half = _LONGEST_NAME // 2
    return printable(name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}")

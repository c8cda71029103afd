"""Give every Matplotlib figure one look. No global state is touched, so notebooks keep theirs."""

import base64
import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure

from dxl_testbed.console.terminal import printable
from dxl_testbed.views.labels import MAX_LABEL, Names
from dxl_testbed.views.plots.palette import SERIES

WIDTH = 3.5
"""A figure is as wide as one column of a journal, in inches."""

MOST_LINES_NAMED = 24

_DASHES = ((), (4, 1.5), (5, 1.2, 1, 1.2), (9, 2), (4, 1, 1, 1, 1, 1), (2.5, 2.5))
_LEGEND_GAP = 0.04  # inches
_CHARACTERS_PER_INCH = 16
_LOOK: dict[Any, Any] = {
    "font.size": 8,
    "axes.grid": True,
    "grid.alpha": 0.3,
    "grid.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 7,
    "figure.titlesize": 7,
    "legend.frameon": False,
    "legend.handlelength": 2.6,  # long enough to tell the dashes apart in grey
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "dxl",
}


@contextlib.contextmanager
def look() -> Iterator[None]:
    """Make and save figures inside this. No setting of the user's applies there."""
    with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Plot(Figure):
    """A plot keeps its look wherever it is saved, and shows in a notebook without pyplot.

    Its `heading` is for the screen: in print it goes to the caption. Its `remark` goes only there.
    """

    heading = remark = ""

    def set_heading(self, text: str) -> None:
        self.heading = text
        width = int(self.get_figwidth() * (_CHARACTERS_PER_INCH + 2))
        self.suptitle("\n".join(literal(line, width) for line in textwrap.wrap(text, width)))

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with look():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=170)
        return buffer.getvalue()


def new_figure(x_label: str, y_label: str, height: float = 2.5) -> tuple[Plot, Axes]:
    """Make a figure of one column's width with one pair of axes. `height` is in inches."""
    figure = Plot((WIDTH, height), layout="constrained")
    axes = figure.add_subplot(xlabel=literal(x_label), ylabel=literal(y_label))
    axes.yaxis.label.set_wrap(True)
    return figure, axes


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and the dashes of the line with this index."""
    return {"color": SERIES[index % len(SERIES)], "linestyle": (0, _DASHES[index % len(_DASHES)])}


def shade_band(axes: Axes, x: Any, low: Any, high: Any, colour: str, opacity: float) -> None:
    """Shade the spread over seeds around a line, in that line's colour."""
    axes.fill_between(x, low, high, color=colour, alpha=opacity, lw=0)


def literal(text: str, longest: int = MAX_LABEL) -> str:
    """Make a user's text a label: not too long, not read as mathematics, not hidden by a `_`."""
    if len(text) > longest:
        text = "…" + text[1 - longest :]
    text = printable(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _as_typed(label: str) -> str:
    """Undo the escapes that `literal` added."""
    return label.strip().replace(r"\$", "$")


def rename(figure: Figure, names: Names) -> None:
    """Apply `--label` to a figure's axes, lines and texts. Call this before `add_legend`."""

    def renamed(label: str) -> str:
        new = names(_as_typed(label))
        return label if new == _as_typed(label) else literal(new)

    for axes in figure.axes:
        for text in (axes.xaxis.label, axes.yaxis.label, *axes.texts):
            text.set_text(renamed(text.get_text()))
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handle.set_label(renamed(label))


class Legend(NamedTuple):
    """A legend has a `title`, and a sample of each look by its name."""

    title: str
    entries: Mapping[str, Artist]


def add_legend(figure: Figure, title: str = "") -> None:
    """Put the legend below the axes, where it hides no data. The figure grows to make room."""
    entries = zip(*figure.axes[0].get_legend_handles_labels(), strict=True)
    # Matplotlib lists error bars last, where they would follow the lines of reference.
    if ordered := sorted(entries, key=lambda entry: not isinstance(entry[0], ErrorbarContainer)):
        handles, labels = [each for each, _ in ordered], [each for _, each in ordered]
        options, height = _legend_layout(figure, labels, title)
        figure.set_figheight(figure.get_figheight() + height)
        figure.legend(handles, labels, loc="outside lower center", **options)


def add_legends(figure: Figure, legends: Sequence[Legend]) -> None:
    """Put these legends below the axes one after another, and then that of the labelled lines."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    parts = [(handles, labels, "")] if labels else []
    for title, entries in reversed(legends):
        named = list(entries)[:MOST_LINES_NAMED]
        parts.append(([entries[name] for name in named], list(map(literal, named)), title))
    layouts = [_legend_layout(figure, labels, title) for _, labels, title in parts]
    whole = figure.get_figheight() + sum(height + _LEGEND_GAP for _, height in layouts)
    figure.set_figheight(whole)
    bottom = 0.0
    for (handles, labels, _), (options, height) in zip(parts, layouts, strict=True):
        figure.legend(handles, labels, loc="lower center", bbox_to_anchor=(0.5, bottom), **options)
        bottom += (height + _LEGEND_GAP) / whole
    figure.set_layout_engine("constrained", rect=(0, bottom, 1, 1 - bottom))


def _legend_layout(figure: Figure, labels: list[str], title: str) -> tuple[dict[str, Any], float]:
    """Return the options of a legend with as many columns as fit, and its height in inches."""
    widths = [8 + len(label) for label in labels]
    room = figure.get_figwidth() * _CHARACTERS_PER_INCH
    columns, rows = 1, len(labels)
    for count in range(len(labels) - 1, 0, -1):  # of rows, for as long as their columns fit
        parts = np.array_split(widths, math.ceil(len(labels) / count))
        if sum(map(max, parts)) <= room:
            columns, rows = len(parts), len(parts[0])
    spacing = {"columnspacing": 1.0, "handletextpad": 0.4, "labelspacing": 0.3, "borderpad": 0}
    return spacing | {"title": literal(title), "ncols": columns}, 0.16 * (rows + bool(title))


def figure_names(stem: str) -> list[str]:
    """List the names of a figure's three files."""
    return [f"{stem}.{suffix}" for suffix in ("caption.txt", "pdf", "png")]


def figure_files(figure: Plot, stem: str, conditions: str) -> dict[str, bytes]:
    """Return a figure's files by name: a caption, a PDF for print without a heading, and a PNG."""
    x_label = next(filter(None, (axes.get_xlabel() for axes in figure.axes)), "")
    y_label = figure.axes[0].get_ylabel()
    shows = f"{y_label} against {x_label}" if x_label else y_label
    sentences = (_as_typed(shows), figure.heading, figure.remark, conditions)
    caption = " ".join(f"{each.rstrip('.')}." for each in sentences if each)
    contents, heading = [f"{caption}\n".encode(errors="replace")], figure.heading
    for form, metadata, shown in (("pdf", {"CreationDate": None}, ""), ("png", None, heading)):
        figure.set_heading(shown)
        figure.savefig(buffer := io.BytesIO(), format=form, dpi=300, metadata=metadata)
        contents.append(buffer.getvalue())
    return dict(zip(figure_names(stem), contents, strict=True))


def as_data_url(figure: Figure) -> str:
    """Return the figure as SVG in a URL, for a page that needs no other file."""
    metadata = dict.fromkeys(("Date", "Creator", "Type", "Format"))
    figure.savefig(buffer := io.BytesIO(), format="svg", metadata=metadata)
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"

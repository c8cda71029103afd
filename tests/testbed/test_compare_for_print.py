"""What a paper takes from a comparison: a choice of its rows, its LaTeX tables and its figures."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from pypdf import PdfReader

from dxl_testbed.runs.confidence import interval
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.studies.compare.case_files import STANDARD_CASES, read_cases
from dxl_testbed.studies.compare.contenders import choose_contenders
from dxl_testbed.studies.compare.selection import select
from dxl_testbed.views.labels import Names
from dxl_testbed.views.latex import as_text
from dxl_testbed.views.plots import palette
from dxl_testbed.views.plots.distances import distances_figure
from dxl_testbed.views.plots.ensembles import Curve
from support.comparisons import SMALL, compared, write_cases

RULE = "import dxl\nclass my_rule(dxl.Auto): pass\n"
ODD_NAMES = ["[1] 50% & #2", r"*\input{x}^~$", "η--é中<|>`\"'"]


@pytest.mark.parametrize(
    ("only", "cases", "learners"),
    [
        (["paper,delay"], ["delay", "paper"], 8),
        (["moving-*", "auto", "dxl"], ["moving-30kmh", "moving-5kmh"], 2),
    ],
)
def test_only_picks_cases_and_rivals(only, cases, learners):
    chosen, contenders = select(only, read_cases(STANDARD_CASES), choose_contenders([], []))
    assert ([case.name for case in chosen], len(contenders)) == (cases, learners)


def test_two_classes_of_one_name_go_by_their_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.py", "b.py"):
        (tmp_path / name).write_text(RULE)
    contenders = choose_contenders(["a.py:my_rule", "b.py:my_rule", "dxl"], [])
    assert [each.label for each in contenders][:4] == [
        "a.py:my_rule",
        "b.py:my_rule",
        "dxl",
        "auto",
    ]


def test_latex_gets_no_command_from_a_name():
    assert as_text(r"\input{a_b}%") == r"\textbackslash{}input\{a\_b\}\%"


@pytest.mark.long
@pytest.mark.skipif(not (shutil.which("pdflatex") or "CI" in os.environ), reason="needs pdflatex")
def test_the_tables_compile_with_booktabs_and_names_stay_text(tmp_path):
    write_cases(tmp_path, dict.fromkeys(ODD_NAMES, SMALL), RULE)
    table, _ = compared(tmp_path, "my_rule", only=["uniform"])
    paper = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{out/scores}"
    (tmp_path / "paper.tex").write_text(paper + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    text = "".join(page.extract_text() for page in PdfReader(tmp_path / "paper.pdf").pages)
    row = table.iloc[0]
    figures = f"{row['share']:.2f}", f"{row['share_overall']:.2f}/{row['updates_to_target']:.0f}"
    for shown in ("[1] 50% & #2", "input", "[U+4E2D]", *figures):
        assert shown in text


def curve(*shares):
    steps = np.arange(len(shares), dtype=float)
    return Curve(
        steps, 2 * steps, interval([shares]), np.full(len(shares), 70.0), np.array([[0, 1]])
    )


def test_a_figure_shows_distances_on_a_log_scale_and_no_line_hides_another():
    lines = [("a", curve(70, 99, 100)), ("b", curve(70, 99, 100)), ("lost", None)]
    lines += [(f"near {n}", curve(70, 99, 100 - 1e-9 * n)) for n in range(1, 8)]
    (axes,) = distances_figure(lines, 99, Terms(), Names(), moves=False).axes
    assert (axes.get_yscale(), axes.get_xlabel()) == ("log", "Updates per agent")
    assert axes.get_legend_handles_labels()[1][:3] == ["a = b", "lost", "near 1"]
    drawn = [line for line in axes.lines if len(line.get_xdata()) == 3]
    np.testing.assert_allclose(drawn[0].get_xydata(), [[0, 30], [2, 1], [4, 0.001]])
    assert palette.FAULT not in {line.get_color() for line in axes.lines}
    marked = [line for line in axes.lines if line.get_linewidth() == 0]
    places = np.concatenate([line.get_xdata() for line in marked])
    assert len(marked) == len({line.get_marker() for line in marked}) == 8
    assert len(set(places)) == len(places)

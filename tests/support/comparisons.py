"""Small comparisons, done in the test's own process."""

import warnings

import pandas as pd

from dxl_testbed import InputError, RunError, simulate
from dxl_testbed.studies.compare.case_files import read_cases
from dxl_testbed.studies.compare.command import compare
from dxl_testbed.studies.compare.contenders import choose_contenders
from dxl_testbed.studies.compare.selection import select
from dxl_testbed.studies.compare.table import describe
from dxl_testbed.studies.sweep.grid import perform
from dxl_testbed.views.labels import Names

SMALL = 'duration = 0.12\n[agents]\ncount = 2\nantennas = 3\nclock = "broadcast"\n'


def write_cases(folder, cases, rule=""):
    (folder / "rule.py").write_text(rule)
    (folder / "cases").mkdir()
    for name, text in cases.items():
        (folder / "cases" / f"{name}.toml").write_text(text)


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return simulate(*arguments, **options)


def _here(runs):
    for index, run in enumerate(runs):
        try:
            yield index, perform(run)
        except (InputError, RunError) as error:
            yield index, error


def compared(folder, *classes, only=(), tune=(), seeds=3):
    """Of these classes in rule.py: scores.csv by case and learner, and the text on one line."""
    contenders = choose_contenders([f"{folder}/rule.py:{name}" for name in classes], tune)
    cases, contenders = select(only, read_cases(folder / "cases"), contenders)
    text = describe(compare(cases, contenders, seeds, 99, Names(), folder / "out", _here), Names())
    table = pd.read_csv(folder / "out" / "scores.csv")
    for name in ("parameters", "cause", "advantage"):
        table[name] = [cell if isinstance(cell, str) else "" for cell in table[name]]
    return table.set_index(["case", "learner"]), " ".join(text.split())

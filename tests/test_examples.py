"""Everything in examples/, and the Python in the docs, as a user would run it."""

import re
import shutil
import subprocess
import sys

import pytest

from dxl_testbed import simulate
from support.places import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LEAST_SHARE = {"tracking": 0.98, "fast-fading": 0.99, "seven-cells": 0.9}


@pytest.mark.long
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_each_scenario_learns_and_its_faults_all_strike(path):
    summary = simulate(path).summary
    prefix = "mean_" if path.stem in LEAST_SHARE else ""
    share = summary[f"{prefix}value"] / summary[f"{prefix}optimum"]
    assert share >= LEAST_SHARE.get(path.stem, 0.995)
    assert not summary["warnings"]


@pytest.mark.long
@pytest.mark.parametrize("name", ["streaming_pca.py", "tomography.py"])
def test_each_script_agrees_with_its_independent_answer(name):
    assert subprocess.run([sys.executable, EXAMPLES / name]).returncode == 0


@pytest.mark.long
@pytest.mark.parametrize("page", ["library.md", "runs.md", "sweeps.md"])
def test_the_python_in_the_docs_runs(page, tmp_path):
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL
    )
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    assert subprocess.check_output([sys.executable, "-c", "".join(blocks)], cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_in_the_docs_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]

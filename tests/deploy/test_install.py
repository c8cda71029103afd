"""The package, installed away from the checkout."""

import os
import sys
import tomllib

import h5py
import numpy as np
import pytest

from support.commands import free_address, sets, summary_of
from support.engine import copy_project, run
from support.places import ROOT

pytestmark = [pytest.mark.install, pytest.mark.timeout(900)]


def test_it_runs_when_installed_from_a_wheel_and_from_a_git_url(tmp_path):
    source, bin_folder = tmp_path / "source", tmp_path / "venv" / "bin"
    copy_project(source, base=None)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Snapshot"]):
        run("git", *arguments, cwd=source)
    run(sys.executable, "-m", "build", "--outdir", tmp_path, source)  # the wheel, from the sdist
    run(sys.executable, "-m", "venv", bin_folder.parent)
    (wheel,) = tmp_path.glob("*.whl")
    for name, origin in (("wheel", wheel), ("git", f"git+{source.as_uri()}")):
        run(bin_folder / "pip", "install", "--constraint", source / "constraints.txt", origin)
        run(bin_folder / "dxl", "run", "--out", name, cwd=tmp_path)
        summary = summary_of(tmp_path / name)
        assert summary["sum_rate"] >= 0.999 * summary["capacity"]
        assert summary["agents_on_air"] == 25
        run(bin_folder / "dxl", "report", name, cwd=tmp_path)
        run(bin_folder / "pip", "uninstall", "--yes", "dxl-testbed")


def test_the_commands_run_on_the_lowest_versions_that_are_declared(tmp_path):
    copy_project(tmp_path / "source", base=None)
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest = [requirement.replace(">=", "==") for requirement in declared]
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    bin_folder = tmp_path / "venv" / "bin"
    run(bin_folder / "pip", "install", "--no-compile", *lowest, tmp_path / "source")
    with h5py.File(tmp_path / "h.h5", "w", libver="latest") as file:
        file["H"] = np.eye(2) + 1j
    short = sets(duration=0.3, agents__count=2, faults="[{kind='loss', probability=0.1}]")
    for arguments in (
        ["capacity", "h.h5", "--axes=rx,tx"],
        ["keys", "keys"],
        ["simulate", "--out=a", *short],
        [
            "run",
            "--out=b",
            "--keys=keys",
            f"--dashboard-bind={free_address()}",
            *short,
            "--set=duration=3",
        ],
        ["replay", "b"],
        ["report", "a", "b"],
        ["sweep", "--out=s", "--vary=seed=1,2", *short],
        ["fault", "start", "--help"],
    ):
        assert "Traceback" not in run(bin_folder / "dxl", *arguments, cwd=tmp_path).stderr
    for mistake in (["replay"], ["report"], ["fault", "start"], ["agent", "--count=0"]):
        refused = run(bin_folder / "dxl", *mistake, check=False)
        assert (refused.returncode, "Traceback" in refused.stderr) == (2, False), refused.stderr


def test_the_pinned_versions_have_wheels_for_the_newest_python_that_make_takes(tmp_path):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    options = ["--only-binary=:all:", "--python-version=3.14", f"--dest={tmp_path}"]
    run(
        sys.executable, "-m", "pip", "download", *options, "-c", ROOT / "constraints.txt", *declared
    )
    assert any(tmp_path.glob("scipy-*-cp314-*.whl"))


@pytest.mark.parametrize("version", [(3, 10, 9), (3, 15, 0)])
def test_make_refuses_a_python_outside_the_range_at_once(tmp_path, version):
    (tmp_path / "sitecustomize.py").write_text(f"import sys\nsys.version_info = {version}")
    make = ["make", "-f", ROOT / "Makefile", ".venv/pyvenv.cfg", f"PYTHON={sys.executable}"]
    refused = run(*make, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=False)
    assert refused.returncode
    assert "needs Python 3.11 to 3.14" in refused.stderr
    assert not (tmp_path / ".venv").exists()

"""The releases that today's code must stay compatible with, installed from the git history."""

import contextlib
import io
import shutil
import site
import subprocess
import sysconfig
import tarfile
import tomllib
import venv
from pathlib import Path

import pytest

from support.commands import Commands
from support.places import ROOT

RELEASES = {
    "1.0.0": "598c1d76ae814ffe4320154b956cfd63a6541be4",
    "1.1.0": "f6f091357fc84c9f0d523d8bde75ad7b9e24f5c3",
    "1.2.0": "e81f8165b5695da7249a6b3523c042b056efe7c6",
}


class Release:
    """A release's source, and an interpreter that runs it on today's dependencies.

    Its packages are plain Python, so they are used where they are unpacked: no build, no network.
    """

    def __init__(self, version, folder):
        self.version, self.source = version, folder / "source"
        self.examples = self.source / "examples"
        self.python = folder / "venv" / "bin" / "python"
        self.program = [self.python, "-m", "dxl_testbed"]
        _unpack(version, self.source)
        venv.create(folder / "venv", symlinks=True)
        packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder / "venv"}))
        project = tomllib.loads((self.source / "pyproject.toml").read_text())
        declared = project["project"].get("version") or self._version_file(project)
        assert version in declared
        wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
        own = [str(self.source / package) for package in wheel["packages"]]
        shutil.copy(Path(__file__).with_name("pin.py"), packages / "release_pin.py")
        # The .pth files in a folder that is named here are not read, so no editable install is.
        lines = [*site.getsitepackages(), f"import release_pin; release_pin.pin({own!r})"]
        (packages / "release.pth").write_text("\n".join(lines) + "\n")

    def _version_file(self, project):
        return (self.source / project["tool"]["hatch"]["version"]["path"]).read_text()

    def is_at_least(self, version):
        return list(RELEASES).index(self.version) >= list(RELEASES).index(version)

    def skip_before(self, version):
        """Skip a test of something that came with `version`, if this release is older."""
        if not self.is_at_least(version):
            pytest.skip(f"that came with release {version}")

    def commands(self, folder):
        return contextlib.closing(Commands(folder, self.program, name="released"))

    def scenarios(self):
        paths = sorted(self.examples.glob("*.toml"))
        assert paths
        return paths


def _unpack(version, folder):
    commit = RELEASES[version]
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.fail(
            f"release {version} is commit {commit}, which git cannot read here. These tests need "
            "the whole history: in a shallow clone, run `git fetch --unshallow`.\n"
            + archive.stderr.decode(errors="replace"),
            pytrace=False,
        )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        files.extractall(folder)

"""The Docker engine, and a copy of the project that builds on it with no image registry."""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib

import pytest

from support.places import ROOT

OFFICIAL_BASE = "python:3.13-slim"
LOCAL_BASE = "dxl-test-base:trixie"


def run(*command, check=True, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert not (check and done.returncode), (
        f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    )
    return done


def docker(*arguments, **options):
    return run("docker", *arguments, **options).stdout.strip()


def require_engine():
    if not shutil.which("docker") or run("docker", "info", check=False).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no Docker engine")


def compose_v2(folder):
    """The variables under which `docker compose` works. If it is not installed, it is Debian's."""
    if not run("docker", "compose", "version", check=False).returncode:
        return {}
    container = docker("create", _debian_image(), "true")
    try:
        docker("cp", f"{container}:/usr/libexec/docker/cli-plugins", folder)
    finally:
        docker("rm", container)
    return {"DOCKER_CONFIG": str(folder)}


def base_image():
    """The official image if it has been pulled, and otherwise one made with debootstrap."""
    return OFFICIAL_BASE if docker("images", "--quiet", OFFICIAL_BASE) else _debian_image()


def _debian_image():
    """Debian 13, for its Python 3.13 and its Compose v2."""
    if docker("images", "--quiet", LOCAL_BASE):
        return LOCAL_BASE
    assert shutil.which("debootstrap"), f"run `docker pull {OFFICIAL_BASE}`, or install debootstrap"
    with tempfile.TemporaryDirectory() as scratch:
        root, archive = f"{scratch}/root", f"{scratch}/root.tar"
        wanted = "--include=python3,python3-venv,docker-compose,docker-buildx"
        run("debootstrap", "--variant=minbase", wanted, "trixie", root)
        skipped = ("var/cache/apt", "var/lib/apt/lists", "usr/share/doc", "usr/share/locale")
        run("tar", "-C", root, *(f"--exclude=./{path}" for path in skipped), "-cf", archive, ".")
        variables = "ENV PATH=/usr/sbin:/usr/bin LANG=C.UTF-8"
        docker("import", "--change", variables, archive, LOCAL_BASE)
    return LOCAL_BASE


def copy_project(target, base):
    """The project's files, with wheels from this host unless the base is the official one."""
    listed = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.stdout.splitlines():
        if (ROOT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, target / name)
    if base == LOCAL_BASE:
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())
        wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
        options = ["--only-binary=:all:", "--python-version=3.13", "--constraint=constraints.txt"]
        run(
            sys.executable,
            "-m",
            "pip",
            "download",
            *options,
            "-d",
            "deploy/wheels",
            *wanted,
            cwd=target,
        )

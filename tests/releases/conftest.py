import functools

import numpy as np
import pytest

from releases.history import RELEASES, Release

# Session fixtures that are slow to build. Each is built once for each release, or once for all.
SLOW_FOR_EACH_RELEASE = {"stored", "long_runs"}
SLOW_FOR_ALL = {"todays_flags", "todays_results"}


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
def pytest_collection_modifyitems(items):
    """Send the tests that share a slow fixture to one worker, so that no other builds it too."""
    for item in items:
        if item.get_closest_marker("releases"):
            for name in SLOW_FOR_EACH_RELEASE.intersection(item.fixturenames):
                version = item.callspec.params["release"]
                item.add_marker(pytest.mark.xdist_group(f"{name}-{version}"))
            for name in SLOW_FOR_ALL.intersection(item.fixturenames):
                item.add_marker(pytest.mark.xdist_group(name))


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """Gives the release of a version, which is unpacked once however the tests are ordered."""
    return functools.cache(lambda version: Release(version, tmp_path_factory.mktemp("release")))


@pytest.fixture(scope="session", params=RELEASES)
def release(request, installed):
    return installed(request.param)


@pytest.fixture
def first_release(release):
    """For a test of what only release 1.0 lacks."""
    if release.version != "1.0.0":
        pytest.skip("only release 1.0 lacks this")


@pytest.fixture
def old(release, tmp_path):
    """As `dxl` and in the same folder, but the release's commands."""
    with release.commands(tmp_path) as commands:
        yield commands


@pytest.fixture(scope="session")
def channel_files(tmp_path_factory):
    """`still.npz` has a matrix for each of three users, and `moving.npy` is time, user, rx, tx."""
    folder, rng = tmp_path_factory.mktemp("channels"), np.random.default_rng(1)
    moving = rng.normal(size=(4, 3, 3, 2)) + 1j * rng.normal(size=(4, 3, 3, 2))
    np.save(folder / "moving.npy", moving)
    np.savez(folder / "still.npz", H_0=moving[0, 0], H_1=moving[0, 1, :, :1], H_2=moving[0, 2])
    return folder

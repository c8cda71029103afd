import numpy as np
import pytest

from releases.history import RELEASES, Release


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    return Release(request.param, tmp_path_factory.mktemp("release"))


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

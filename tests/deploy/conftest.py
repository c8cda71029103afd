import os

import pytest

from support.engine import base_image, compose_v2, copy_project, docker, require_engine


@pytest.fixture(scope="session")
def base(tmp_path_factory):
    require_engine()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in compose_v2(tmp_path_factory.mktemp("docker")).items():
            patch.setenv(name, value)
        yield base_image()


@pytest.fixture(scope="session")
def project(base, tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    copy_project(folder, base)
    folder.chmod(0o755)
    return folder


@pytest.fixture(scope="session")
def image(base, project):
    name = f"dxl-test-image:{os.getpid()}"
    docker("build", f"--build-arg=BASE_IMAGE={base}", "--tag", name, project)
    yield name
    docker("rmi", "--no-prune", name, check=False)

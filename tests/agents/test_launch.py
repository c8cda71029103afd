import subprocess
import sys

import psutil
import pytest

from dxl_agents.processes import launch


@pytest.mark.skipif(sys.prefix == sys.base_prefix, reason="needs a virtual environment")
def test_as_on_windows_a_helper_skips_the_redirector_and_keeps_its_environment(
    monkeypatch, tmp_path
):
    (tmp_path / "who.py").write_text("import os, sys, zmq\nprint(os.getpid(), sys.prefix)\ninput()")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(launch, "_VENV_REDIRECTS", True)
    with launch.launch("who", stdout=subprocess.PIPE) as helper:
        assert helper.stdout.readline().decode().strip() == f"{helper.pid} {sys.prefix}"
        assert not psutil.Process(helper.pid).cmdline()[0].startswith(sys.prefix)
        helper.communicate(b"\n")

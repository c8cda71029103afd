import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads: tests run side by side
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of many commands compiles the source
os.environ.pop("COLUMNS", None)  # or messages would be wrapped, as on a terminal
os.unsetenv("COLUMNS")  # readline sets it behind the back of os.environ

import pytest
from hypothesis import HealthCheck, settings

from support.commands import Commands
from support.gated_sweep import gate  # noqa: F401

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture
def dxl(tmp_path):
    """Starts `dxl` commands in the test's folder, and ends whatever is left of them."""
    commands = Commands(tmp_path)
    yield commands
    commands.close()

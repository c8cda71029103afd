"""Load Matplotlib whatever backend the environment names. Our figures need none."""

import contextlib
import importlib
import os
import sys

_VARIABLE = "MPLBACKEND"


def load_matplotlib() -> None:
    """Import Matplotlib safely. Call this before importing a module that draws.

    Jupyter hands its backend on to the commands that it starts, and Matplotlib refuses to load in
    an environment that lacks it. One that is there stays in force for the user's own plots.
    """
    if "matplotlib" in sys.modules or not (backend := os.environ.get(_VARIABLE)):
        return
    del os.environ[_VARIABLE]
    matplotlib = importlib.import_module("matplotlib")
    with contextlib.suppress(ValueError):
        matplotlib.rcParams["backend"] = backend
        os.environ[_VARIABLE] = backend

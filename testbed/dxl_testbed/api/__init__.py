"""What `dxl_testbed` offers to a script or a notebook."""

from pathlib import Path

from dxl_testbed.api.comparisons import Comparison, compare
from dxl_testbed.api.runs import Folder, Result, load_run, run, simulate
from dxl_testbed.api.sweeps import Sweep, is_sweep, sweep

__all__ = ["Comparison", "Result", "Sweep", "compare", "load", "run", "simulate", "sweep"]


def load(folder: Folder) -> Result | Sweep:
    """The results in a sweep's folder, or in a run's, whether the run ended or was killed."""
    return Sweep(Path(folder)) if is_sweep(Path(folder)) else load_run(folder)

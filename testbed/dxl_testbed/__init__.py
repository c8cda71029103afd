"""The testbed from Python: `simulate`, `run`, `sweep` and `compare`, and `load` what is stored."""

from typing import TYPE_CHECKING, Any

from dxl_testbed.errors import InputError, RunError
from dxl_testbed.version import __version__ as __version__

if TYPE_CHECKING:
    from dxl_testbed.api import Comparison, Result, Sweep, compare, load, run, simulate, sweep

__all__ = [
    "Comparison",
    "InputError",
    "Result",
    "RunError",
    "Sweep",
    "compare",
    "load",
    "run",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line can set up BLAS before NumPy loads."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from dxl_testbed import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return list(__all__)

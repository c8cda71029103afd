"""Learners. Each is built as `Class(dim, **parameters)`, and has one method, `update`."""

from collections.abc import Callable

from dxl.learners.auto import Auto
from dxl.learners.baselines import WMMSE, Projected, Uniform, WaterFill
from dxl.learners.discounted import DXL
from dxl.learners.interface import Learner, Observation
from dxl.learners.scaled import Scaled
from dxl.learners.track import Track

BUILT_IN: dict[str, Callable[..., Learner]] = {
    "auto": Auto,
    "track": Track,
    "scaled": Scaled,
    "dxl": DXL,
    "projected": Projected,
    "waterfill": WaterFill,
    "wmmse": WMMSE,
    "uniform": Uniform,
}

__all__ = [
    "BUILT_IN",
    "DXL",
    "WMMSE",
    "Auto",
    "Learner",
    "Observation",
    "Projected",
    "Scaled",
    "Track",
    "Uniform",
    "WaterFill",
]

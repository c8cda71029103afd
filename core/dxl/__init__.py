"""Discounted exponential learning, and the capacity that it aims at."""

from dxl.general.problems import Solution, minimize
from dxl.learners import (
    DXL,
    WMMSE,
    Auto,
    Learner,
    Observation,
    Projected,
    Scaled,
    Track,
    Uniform,
    WaterFill,
)
from dxl.matrices import exp_map
from dxl.optimum.capacity import Capacity
from dxl.wireless import certified_gap, sum_capacity, sum_rate, user_rates

__all__ = [
    "DXL",
    "WMMSE",
    "Auto",
    "Capacity",
    "Learner",
    "Observation",
    "Projected",
    "Scaled",
    "Solution",
    "Track",
    "Uniform",
    "WaterFill",
    "certified_gap",
    "exp_map",
    "minimize",
    "sum_capacity",
    "sum_rate",
    "user_rates",
]

"""The paper's six experiments are written here as scenarios for the product's own agents.

The paper gives no step sizes. These are ours, and each legend or title states them.
"""

from dataclasses import dataclass
from typing import Any

from dxl_testbed.scenario import Experiment, load_experiment

TAU = 1e-3
PERIOD_MS = 3
READINGS = {"matrix": "", "entry": ", η of each entry"}
"""The paper's η may be that of the whole error or of each entry.

Each reading has a suffix for its curves' labels.
"""


Experiments = dict[str, Experiment]
"""These are the experiments behind a plot's curves, by the curves' labels."""


@dataclass(frozen=True, slots=True)
class PaperPlot:
    """This describes one of the paper's plots.

    `curves` has each curve's scenario keys, by its label.
    """

    title: str
    updates: int
    curves: dict[str, dict[str, Any]]

    def experiments(self) -> Experiments:
        """Load each curve's scenario, with a row of its trace for every update."""
        shared = {
            "duration": f"{(self.updates + 1) * PERIOD_MS}ms",
            "receiver.period": f"{PERIOD_MS}ms",
            "agents.clock": "broadcast",
            "recording.trace_every": 1,
        }
        return {
            label: load_experiment(None, (shared | own).items())
            for label, own in self.curves.items()
        }


def _dxl(step: float, tau: float = TAU, decay: float = 0.0) -> dict[str, Any]:
    """Return the scenario keys of the paper's rule with these parameters."""
    return {"learner.name": "dxl", "learner.step": step, "learner.tau": tau, "learner.decay": decay}


def _against_water_filling(dxl: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the curves of DXL and of both kinds of water-filling."""
    return {
        "DXL": dxl,
        "Iterative WF": {"learner.name": "waterfill", "agents.clock": "turns"},
        "Simultaneous WF": {"learner.name": "waterfill"},
    }


def _under_noise(eta: float) -> dict[str, dict[str, Any]]:
    """Return those three curves under each reading of a gradient error of `eta`."""
    return {
        label + suffix: keys | {"feedback": {"gradient_error": eta, "gradient_error_of": reading}}
        for reading, suffix in READINGS.items()
        for label, keys in _against_water_filling(_dxl(25, decay=0.5)).items()
    }


_MOVING = {
    "receiver.antennas": 3,
    "agents.count": 10,
    "agents.antennas": 2,
    "channel.model": "jakes",
    "channel.speed_kmh": 5,
    "channel.carrier_ghz": 2,
}

PLOTS = {
    "discount": PaperPlot(
        "The discount (K = 25, step min(25, 0.5/τ))",
        20,
        {f"τ = {tau:g}": _dxl(min(25, 0.5 / tau), tau) for tau in (0.001, 0.01, 0.03, 0.1, 0.3)},
    ),
    "users": PaperPlot(
        "The number of users (τ = 0.001, step K)",
        6,
        {f"K = {count}": {**_dxl(count), "agents.count": count} for count in (10, 25, 50, 100)},
    ),
    "waterfilling": PaperPlot(
        "Against water-filling (K = 25, τ = 0.001, step 25)",
        60,
        _against_water_filling(_dxl(25)),
    ),
    "noise-15": PaperPlot(
        "Gradient error η = 15% (K = 25, τ = 0.001, step 25/√n)",
        150,
        _under_noise(0.15),
    ),
    "noise-100": PaperPlot(
        "Gradient error η = 100% (K = 25, τ = 0.001, step 25/√n)",
        150,
        _under_noise(1),
    ),
    "tracking": PaperPlot(
        "Jakes fading at 5 km/h (K = 10, τ = 0.02, step 45)",
        300,
        {"DXL": {**_dxl(45, 0.02), **_MOVING}},
    ),
}

"""What a scenario's network tries to maximise, and the unit in which that is told."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dxl.energy import EnergyEfficiency
from dxl.joint import JointBound
from dxl.objective import Objective, SumRate
from dxl.weighted import WeightedRate
from dxl_protocol.wire.messages import Prices
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.link_budget import noise_dbm
from dxl_testbed.inputs.values import RATE
from dxl_testbed.scenario.model import EnergyTable, Scenario
from dxl_testbed.scenario.powers import Links

ObjectiveName = Literal["sum_rate", "weighted_rate", "energy_efficiency"]


@dataclass(frozen=True, slots=True)
class Goal:
    """A goal is a run's `objective`, with its `name` and the `unit` of its value.

    The optimum `is_certified` where there is one receiver. `sum_rate` is the objective whose value
    is the plain sum rate and whose optimum is capacity. `backhaul` counts the receivers that
    exchange prices. `weights` and `prices` have an entry for each slot, and the latter are None
    where all power must be used.
    """

    objective: Objective
    name: ObjectiveName
    unit: str
    weights: tuple[float, ...]
    prices: tuple[Prices | None, ...]
    is_certified: bool
    sum_rate: Objective
    backhaul: int

    @property
    def is_plain(self) -> bool:
        """Say whether it is the sum rate at one receiver, whose optimum is capacity."""
        return self.name == "sum_rate" and self.is_certified


def check_energy(energy: EnergyTable, *, is_dbm: bool) -> None:
    """Raise InputError if the circuit power is not in the unit of the transmit power."""
    if "circuit_dbm" in energy.model_fields_set and not is_dbm:
        raise InputError(
            "energy.circuit_dbm needs transmit powers in dBm, and these are over the noise: give "
            "energy.circuit_db, or else add a [cell] or agents.power_dbm"
        )
    if "circuit_db" in energy.model_fields_set and is_dbm:
        raise InputError(
            "energy.circuit_db is over the noise power, and the transmit powers here are in dBm: "
            "give energy.circuit_dbm"
        )


def work_out_goal(scenario: Scenario, links: Links) -> Goal:
    """Choose the objective of a scenario whose counts and powers are settled."""
    energy, receivers, homes = scenario.energy, scenario.receiver.count, np.array(links.homes)
    weights = np.broadcast_to(scenario.agents.weight, scenario.agents.count)
    is_weighted, cooperate = bool((weights != 1).any()), scenario.receiver.cooperation == "prices"
    backhaul = receivers if receivers > 1 and cooperate else 0
    sum_rate = SumRate() if receivers == 1 else JointBound(homes, receivers)
    objective: Objective = sum_rate
    name: ObjectiveName = "weighted_rate" if is_weighted else "sum_rate"
    unit = RATE
    if is_weighted or receivers > 1 or energy is not None:
        objective = rate = WeightedRate(weights, homes, receivers, cooperate=cooperate)
        if energy is not None:
            objective, unit = _efficiency(rate, energy, scenario, links)
            name, unit = "energy_efficiency", f"weighted {unit}" if is_weighted else unit
    listed, efficiency = tuple(weights.tolist()), energy.amplifier_efficiency if energy else 1.0
    has_prices = energy is not None or backhaul > 0
    prices = tuple(Prices(weight, efficiency) if has_prices else None for weight in listed)
    return Goal(objective, name, unit, listed, prices, receivers == 1, sum_rate, backhaul)


def _efficiency(
    rate: WeightedRate, energy: EnergyTable, scenario: Scenario, links: Links
) -> tuple[EnergyEfficiency, str]:
    """Return the energy efficiency of this rate, with the unit of its value."""
    circuits_db, scale, unit = np.array(energy.circuit_db), 1.0, f"{RATE} per noise power"
    if scenario.agents.power_dbm is not None:
        assert links.bandwidth_mhz is not None  # it sets the noise
        noise = noise_dbm(links.bandwidth_mhz, scenario.receiver.noise_figure_db)
        circuits_db, noise_w = np.array(energy.circuit_dbm) - noise, 10 ** (noise / 10) / 1000
        scale, unit = links.bandwidth_mhz / noise_w, "Mbit/J"
    drains = 10 ** (np.array(links.powers_db) / 10) / energy.amplifier_efficiency
    circuits = np.broadcast_to(10 ** (circuits_db / 10), len(drains))
    return EnergyEfficiency(rate, drains, circuits, scale), unit

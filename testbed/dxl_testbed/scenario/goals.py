"""What a scenario's network tries to maximise, and the unit in which that is told."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dxl.energy import EnergyEfficiency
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

    `weights` and `prices` have an entry for each slot. The latter are None where power is free.
    """

    objective: Objective
    name: ObjectiveName
    unit: str
    weights: tuple[float, ...]
    prices: tuple[Prices | None, ...]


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
    energy, count = scenario.energy, scenario.agents.count
    weights = np.broadcast_to(scenario.agents.weight, count)
    listed, is_weighted = tuple(weights.tolist()), bool((weights != 1).any())
    if energy is None:
        if is_weighted:
            return Goal(WeightedRate(weights), "weighted_rate", RATE, listed, (None,) * count)
        return Goal(SumRate(), "sum_rate", RATE, listed, (None,) * count)
    circuits_db, scale, unit = np.array(energy.circuit_db), 1.0, f"{RATE} per noise power"
    if scenario.agents.power_dbm is not None:
        assert links.bandwidth_mhz is not None  # it sets the noise
        noise = noise_dbm(links.bandwidth_mhz, scenario.receiver.noise_figure_db)
        circuits_db, noise_w = np.array(energy.circuit_dbm) - noise, 10 ** (noise / 10) / 1000
        scale, unit = links.bandwidth_mhz / noise_w, "Mbit/J"
    drains = 10 ** (np.array(links.powers_db) / 10) / energy.amplifier_efficiency
    circuits = np.broadcast_to(10 ** (circuits_db / 10), count)
    return Goal(
        EnergyEfficiency(WeightedRate(weights), drains, circuits, scale),
        "energy_efficiency",
        f"weighted {unit}" if is_weighted else unit,
        listed,
        tuple(Prices(weight, energy.amplifier_efficiency) for weight in listed),
    )

"""What several receivers need of a scenario, and which of them decodes each agent."""

import numpy as np

from dxl.matrices import Matrix
from dxl_testbed.channelmodels.cell import CellTable, hexagonal_sites
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.limits import MAX_RECEIVE_ANTENNAS
from dxl_testbed.scenario.model import Scenario


def check_receivers(scenario: Scenario, antennas: int, *, is_ergodic: bool) -> None:
    """Raise InputError if the scenario cannot have its receivers, with so many `antennas` each."""
    count, named = scenario.receiver.count, scenario.agents.receiver
    if named is not None and np.max(named) >= count:
        raise InputError(
            f"agents.receiver has {np.max(named)}, but receiver.count is {count}, and they are "
            "numbered from 0"
        )
    if count == 1:
        return
    if count * antennas > MAX_RECEIVE_ANTENNAS:
        raise InputError(
            f"{count} receivers with {antennas} antennas each are past the limit of "
            f"{MAX_RECEIVE_ANTENNAS} antennas in all"
        )
    if scenario.feedback.signal_samples:
        raise InputError(
            "feedback.signal_samples is for one receiver, since a price from samples is often "
            "indefinite: use pilot_error or gradient_error"
        )
    if is_ergodic:
        raise InputError(
            "a fast channel, or a file with a sample axis, is for one receiver: the planner cannot "
            "search over so many draws. Use channel.model = jakes, or a time axis"
        )


def with_sites(cell: CellTable | None, receivers: int) -> CellTable | None:
    """Put several receivers on a hexagonal grid, unless the cell says where they stand."""
    if cell is None or receivers == 1 or "sites_m" in cell.model_fields_set:
        return cell
    return cell.model_copy(update={"sites_m": hexagonal_sites(receivers, cell.radius_m)})


def choose_homes(scenario: Scenario, gains: Matrix | None = None) -> Matrix:
    """Return the receiver of each slot. In a cell, `gains` has its mean gain at each as (K, C)."""
    agents = scenario.agents
    if agents.receiver is not None:
        return np.broadcast_to(agents.receiver, agents.count)
    if gains is not None:
        strongest: Matrix = gains.argmax(axis=1)
        return strongest
    return np.arange(agents.count) % scenario.receiver.count

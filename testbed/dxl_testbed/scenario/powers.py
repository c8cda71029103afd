"""Each agent's power over the noise and its SNR, from whichever units the scenario uses."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dxl.wireless import MAX_SNR_DB
from dxl_testbed import link_budget as budget
from dxl_testbed.channelmodels.cell import Drop, drop_users
from dxl_testbed.errors import InputError
from dxl_testbed.limits import LOW_SNR_DB
from dxl_testbed.scenario.model import Scenario

if TYPE_CHECKING:
    from dxl_testbed.channelfiles import ChannelSet


@dataclass(frozen=True, slots=True)
class Links:
    """The tuples have a value for each slot. `snr_db` is the mean at one antenna.

    `bandwidth_mhz` is None where nothing says what it is.
    """

    powers_db: tuple[float, ...]
    snr_db: tuple[float, ...]
    bandwidth_mhz: float | None
    drop: Drop | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def power_dbm(scenario: Scenario, *, is_file: bool) -> float | tuple[float, ...] | None:
    """As given, or a cell's default. None if the powers are given over the noise."""
    agents, cell = scenario.agents, scenario.cell
    if cell is not None and is_file:
        raise InputError(
            "[cell] scales drawn channels, and a file has its own gains: remove one of them. "
            "agents.power_dbm works on a file with physical gains"
        )
    if agents.power_dbm is None and cell is None:
        return None
    if "power_db" in agents.model_fields_set:
        raise InputError(
            "agents.power_db and agents.power_dbm both set the power: give one"
            if cell is None
            else "agents.power_db leaves out path loss and noise: in a [cell], "
            "give agents.power_dbm alone"
        )
    if cell is None and not is_file:
        raise InputError(
            "agents.power_dbm needs path loss, and drawn channels have none: add a [cell] table, "
            "read a file with physical gains, or give the SNR as agents.power_db"
        )
    if is_file and dict(scenario.channel)["normalize"]:
        raise InputError(
            "agents.power_dbm needs the file's physical gains, which channel.normalize takes "
            "away: remove one of them"
        )
    return budget.DEFAULT_POWER_DBM if agents.power_dbm is None else agents.power_dbm


def work_out_links(scenario: Scenario, file: "ChannelSet | None", width_mhz: float | None) -> Links:
    """`scenario` has its counts and `power_dbm` settled. `width_mhz` is that of its subcarriers."""
    agents, receiver, notes = scenario.agents, scenario.receiver, []
    bandwidth = receiver.bandwidth_mhz or width_mhz
    powers = np.broadcast_to(agents.power_db, agents.count)
    if agents.power_dbm is not None:
        bandwidth = bandwidth or budget.DEFAULT_BANDWIDTH_MHZ
        noise = budget.noise_dbm(bandwidth, receiver.noise_figure_db)
        powers = np.broadcast_to(agents.power_dbm, agents.count) - noise
        notes.append(budget.describe_noise(bandwidth, receiver.noise_figure_db))
        budget.check_powers(powers.tolist())
    powers_db, drop, warnings = tuple(powers.tolist()), None, []
    snr, peaks, remedy = powers, powers, "lower agents.power_db"
    if file is not None:
        snr, peaks, remedy = file.snr_db(powers_db), powers + file.peaks_db(), file.remedy()
        notes.insert(0, f"Read {file.source}: {file.describe(powers_db)}")
        warnings = file.warnings(powers_db)
    elif scenario.cell is not None:
        drop = drop_users(scenario.cell, scenario.seed, agents.count, receiver.antennas)
        snr = powers + 10 * np.log10(drop.gains.mean(axis=1))
        peaks = powers + 10 * np.log10(drop.gains.max(axis=1))
        remedy = "lower agents.power_dbm, or keep it further from the sites"
        notes.append(f"In this drop, the agents' SNR is {snr.min():z.1f} to {snr.max():z.1f} dB")
        if snr.max() < LOW_SNR_DB:
            warnings.append(
                f"the best agent's SNR is {snr.max():.0f} dB: cell.path_loss_db is the loss at "
                "1 m, not at 1 km, and all lengths are in metres"
            )
    if peaks.max() > MAX_SNR_DB:
        raise InputError(
            f"agent {peaks.argmax()} is received above {MAX_SNR_DB} dB, where the noise is lost in "
            f"round-off: {remedy}"
        )
    return Links(powers_db, tuple(snr.tolist()), bandwidth, drop, tuple(notes), tuple(warnings))

"""Each agent's power over the noise and its SNR, from whichever units the scenario uses."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dxl.matrices import Matrix
from dxl.wireless import MAX_SNR_DB
from dxl_testbed.channelmodels.cell import CellTable, Drop, doubts_of_layout, drop_users
from dxl_testbed.errors import InputError
from dxl_testbed.inputs import link_budget as budget
from dxl_testbed.inputs.limits import LOW_SNR_DB
from dxl_testbed.scenario.model import Scenario
from dxl_testbed.scenario.receivers import choose_homes

if TYPE_CHECKING:
    from dxl_testbed.channelfiles import ChannelSet

_LEAST_FILL = 0.75  # of a band that its subcarriers span; the rest may be guard bands


@dataclass(frozen=True, slots=True, eq=False)
class Links:
    """These are the agents' powers over the noise and their SNRs, in dB.

    The tuples `powers_db`, `snr_db` and `homes` have a value for each slot. An SNR is the mean at
    one antenna of its home, the receiver that decodes it. `gains` are those that scale a drawn
    channel, if any do. `bandwidth_mhz` is None where nothing says what it is.
    """

    powers_db: tuple[float, ...]
    snr_db: tuple[float, ...]
    homes: tuple[int, ...]
    gains: Matrix | None
    bandwidth_mhz: float | None
    drop: Drop | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def power_dbm(scenario: Scenario, *, is_file: bool) -> float | tuple[float, ...] | None:
    """Return the transmit power in dBm, as it is given or else a cell's default.

    It is None if the powers are given over the noise.
    """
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
    """Work out each agent's power over the noise and its SNR.

    `scenario` has its counts and `power_dbm` settled. `width_mhz` is that of its subcarriers.
    """
    agents, receiver, notes = scenario.agents, scenario.receiver, []
    bandwidth = receiver.bandwidth_mhz or width_mhz
    powers = np.broadcast_to(agents.power_db, agents.count)
    if agents.power_dbm is not None:
        bandwidth = bandwidth or budget.DEFAULT_BANDWIDTH_MHZ
        each = np.broadcast_to(agents.power_dbm, agents.count).tolist()
        powers = np.array(budget.over_noise_db(each, bandwidth, receiver.noise_figure_db))
        notes.append(budget.describe_noise(bandwidth, receiver.noise_figure_db))
    powers_db, drop, warnings = tuple(powers.tolist()), None, []
    snr, peaks, remedy = powers, powers, "lower agents.power_db"
    homes, gains, slots = choose_homes(scenario), None, np.arange(agents.count)
    if file is not None:
        snr, peaks = file.snr_db(powers_db), powers + file.peaks_db()
        if receiver.count > 1:
            snr = snr + _at_home_db(file, homes, receiver.count)
        remedy = file.causes_of_high_snr()
        notes.insert(0, f"Read {file.source}: {file.describe(powers_db)}")
        warnings = file.warnings(powers_db)
    elif scenario.cell is not None:
        drop = drop_users(
            scenario.cell, scenario.seed, agents.count, receiver.antennas, receiver.count
        )
        gains, at_each = (
            drop.gains,
            drop.gains.reshape(agents.count, receiver.count, -1).mean(axis=2),
        )
        homes = choose_homes(scenario, at_each)
        snr = powers + 10 * np.log10(at_each[slots, homes])
        peaks = powers + 10 * np.log10(drop.gains.max(axis=1))
        remedy = "lower agents.power_dbm, or keep it further from the sites"
        notes.append(f"In this drop, the agents' SNR is {snr.min():z.1f} to {snr.max():z.1f} dB")
        warnings = list(_doubts(scenario.cell, drop, receiver.count, snr.max()))
    elif receiver.count > 1:
        cross_db = dict(scenario.channel)["cross_gain_db"]
        is_home = np.arange(receiver.count).repeat(receiver.antennas) == homes[:, None]
        gains, peaks = np.where(is_home, 1, 10 ** (cross_db / 10)), powers + max(cross_db, 0)
    if peaks.max() > MAX_SNR_DB:
        raise InputError(
            f"agent {peaks.argmax()} is received above {MAX_SNR_DB} dB, where the noise is lost in "
            f"round-off: {remedy}"
        )
    if bandwidth and width_mhz and not _LEAST_FILL <= width_mhz / bandwidth < 1.01:
        warnings.append(
            f"receiver.bandwidth_mhz is {bandwidth:g}, but the subcarriers span {width_mhz:g} MHz "
            "and fade as such a band does: set channel.spacing_khz to match"
        )
    by_slot = powers_db, tuple(snr.tolist()), tuple(homes.tolist())
    return Links(*by_slot, gains, bandwidth, drop, tuple(notes), tuple(warnings))


def _at_home_db(file: "ChannelSet", homes: Matrix, receivers: int) -> Matrix:
    """Return each user's mean gain at its home over that at all receivers, in dB."""
    ratios = []
    for user, home in zip(file.users, homes, strict=True):
        own = np.split(user, receivers, axis=-2)[home]
        ratios.append(receivers * (np.linalg.norm(own) / (np.linalg.norm(user) or 1)) ** 2)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.array(ratios))


def _doubts(cell: CellTable, drop: Drop, receivers: int, best_snr_db: float) -> Iterator[str]:
    if 0 < cell.path_loss_slope_db < 10:
        yield (
            f"cell.path_loss_slope_db is {cell.path_loss_slope_db:g}, which looks like a path loss "
            "exponent: the slope is ten times that"
        )
    yield from doubts_of_layout(cell, drop, receivers)
    if best_snr_db < LOW_SNR_DB:
        yield (
            f"the best agent's SNR is {best_snr_db:.0f} dB: check agents.power_dbm, the distances "
            "from the sites, and cell.path_loss_db, which is the loss at 1 m and not at 1 km"
        )

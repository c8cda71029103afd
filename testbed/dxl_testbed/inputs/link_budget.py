"""From a transmit power in dBm to the power over the noise, in which all else is worked out."""

import math
from collections.abc import Iterable

from dxl_testbed.errors import InputError
from dxl_testbed.inputs.values import Real

THERMAL_NOISE_DBM_PER_HZ = -174
DEFAULT_BANDWIDTH_MHZ = 20.0
DEFAULT_NOISE_FIGURE_DB = 5.0
DEFAULT_POWER_DBM = 23.0

POWER_DB = Real(-200, 200, db=1)
POWER_DBM = Real(-80, 80, dbm=1)
BANDWIDTH_MHZ = Real(1e-3, 1e5, khz=1e-3, mhz=1, ghz=1e3)
NOISE_FIGURE_DB = Real(0, 60, db=1)


def noise_dbm(bandwidth_mhz: float, noise_figure_db: float) -> float:
    return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(1e6 * bandwidth_mhz) + noise_figure_db


def describe_noise(bandwidth_mhz: float, noise_figure_db: float) -> str:
    return (
        f"The noise is {noise_dbm(bandwidth_mhz, noise_figure_db):.1f} dBm: {bandwidth_mhz:g} MHz "
        f"with a noise figure of {noise_figure_db:g} dB"
    )


def over_noise_db(
    powers_dbm: Iterable[float], bandwidth_mhz: float, noise_figure_db: float
) -> list[float]:
    """Turn powers in dBm into powers over the noise in dB, and check their range.

    Each value may be within its limits, and their sum still too much.
    """
    noise = noise_dbm(bandwidth_mhz, noise_figure_db)
    powers_db = [power - noise for power in powers_dbm]
    if not all(POWER_DB.low <= power <= POWER_DB.high for power in powers_db):
        raise InputError(
            f"the power may be at most {POWER_DB.high} dB above or below the noise, "
            f"and is {max(powers_db, key=abs):.0f} dB: check the power in dBm and the bandwidth"
        )
    return powers_db

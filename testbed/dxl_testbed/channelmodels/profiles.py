"""3GPP's power delay profiles, with the figures that srsRAN and Sionna list for them.

EPA, EVA and ETU are from TS 36.104 annex B.2, with delays in ns. The TDL profiles are from
TR 38.901, with delays in units of the rms delay spread. Powers are in dB.
"""

import numpy as np

from dxl.matrices import Matrix

PROFILES = {
    "EPA": (
        "0 30 70 90 110 190 410",
        "0 -1 -2 -3 -8 -17.2 -20.8",
    ),
    "EVA": (
        "0 30 150 310 370 710 1090 1730 2510",
        "0 -1.5 -1.4 -3.6 -0.6 -9.1 -7 -12 -16.9",
    ),
    "ETU": (
        "0 50 120 200 230 500 1600 2300 5000",
        "-1 -1 -1 0 0 0 -3 -5 -7",
    ),
    "TDL-A": (
        "0 0.3819 0.4025 0.5868 0.461 0.5375 0.6708 0.575 0.7618 1.5375 1.8978 2.2242 2.1718 "
        "2.4942 2.5119 3.0582 4.081 4.4579 4.5695 4.7966 5.0066 5.3043 9.6586",
        "-13.4 0 -2.2 -4 -6 -8.2 -9.9 -10.5 -7.5 -15.9 -6.6 -16.7 -12.4 -15.2 -10.8 -11.3 "
        "-12.7 -16.2 -18.3 -18.9 -16.6 -19.9 -29.7",
    ),
    "TDL-B": (
        "0 0.1072 0.2155 0.2095 0.287 0.2986 0.3752 0.5055 0.3681 0.3697 0.57 0.5283 1.1021 "
        "1.2756 1.5474 1.7842 2.0169 2.8294 3.0219 3.6187 4.1067 4.279 4.7834",
        "0 -2.2 -4 -3.2 -9.8 -1.2 -3.4 -5.2 -7.6 -3 -8.9 -9 -4.8 -5.7 -7.5 -1.9 -7.6 -12.2 "
        "-9.8 -11.4 -14.9 -9.2 -11.3",
    ),
    "TDL-C": (
        "0 0.2099 0.2219 0.2329 0.2176 0.6366 0.6448 0.656 0.6584 0.7935 0.8213 0.9336 1.2285 "
        "1.3083 2.1704 2.7105 4.2589 4.6003 5.4902 5.6077 6.3065 6.6374 7.0427 8.6523",
        "-4.4 -1.2 -3.5 -5.2 -2.5 0 -2.2 -3.9 -7.4 -7.1 -10.7 -11.1 -5.1 -6.8 -8.7 -13.2 "
        "-13.9 -13.9 -15.8 -17.1 -16 -15.7 -21.6 -22.8",
    ),
}


def is_scalable(profile: str) -> bool:
    return profile.startswith("TDL")


def tap_count(profile: str) -> int:
    return len(PROFILES[profile][0].split())


def frequency_response(
    profile: str, spread_ns: int, subcarriers: int, spacing_khz: float
) -> Matrix:
    """Return each tap's weight √P_l·exp(−2πj·f·Δ·τ_l) as (F, L), with powers that sum to 1."""
    delays, powers_db = (np.array(row.split(), float) for row in PROFILES[profile])
    delays_s = 1e-9 * delays * (spread_ns if is_scalable(profile) else 1)
    powers = 10 ** (powers_db / 10)
    turns = np.outer(np.arange(subcarriers) * spacing_khz * 1e3, delays_s)
    response: Matrix = np.sqrt(powers / powers.sum()) * np.exp(-2j * np.pi * turns)
    return response

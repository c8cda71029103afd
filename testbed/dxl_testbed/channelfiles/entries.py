"""The `entries` option: whether a file's numbers are amplitudes, powers or decibels."""

from collections.abc import Sequence

import numpy as np

from dxl_testbed.channelfiles.contents import Numbers
from dxl_testbed.errors import InputError

ENTRIES = "--entries (scenario: channel.entries)"
GAINS = {"power": "powers", "db": "gains in dB", "loss-db": "losses in dB"}
"""The kinds of entries that have no phases, each with its name in a message."""
NO_LINK = {"db": "-inf", "loss-db": "inf"}
"""The kinds that are in dB, each with its entry for a missing link."""

_MOST_DB = 300
_FAR_BELOW = 10 ** (-30 / 20)  # the amplitude of a link that is 30 dB under one of 0 dB


def advise(entries: str) -> str:
    """Word the advice to give this value of the option."""
    return f"give --entries {entries} (scenario: channel.entries)"


def as_amplitudes(values: Numbers, entries: str) -> Numbers:
    """Convert one of the `GAINS` to amplitudes of phase 0. A NaN stays one."""
    if (abs(values.imag) > 0).any():
        raise InputError(f"complex numbers cannot be {GAINS[entries]}; leave out {ENTRIES}")
    if entries == "power":
        if (values.real < 0).any():
            raise InputError(
                f"a power cannot be negative, and the entries go down to "
                f"{np.nanmin(values.real):.4g}; if they are gains in dB, {advise('db')}"
            )
        return np.asarray(np.sqrt(values.real), complex)
    gains_db = values.real if entries == "db" else -values.real
    if (absurd := np.isfinite(gains_db) & (gains_db > _MOST_DB)).any():
        raise InputError(
            f"an entry of {values.real[absurd][0]:.4g} is a gain of over {_MOST_DB} dB; check "
            f"{ENTRIES}, and write {NO_LINK[entries]} for no link"
        )
    return np.asarray(10 ** (gains_db / 20), complex)


def doubt_of_entries(real_users: Sequence[Numbers], entries: str | None) -> str:
    """Say in one line how entries with no imaginary part may have been misread, or nothing.

    `real_users` are the amplitudes that they were read as.
    """
    if not real_users:
        return ""
    if entries is None:
        low, high = min(u.real.min() for u in real_users), max(u.real.max() for u in real_users)
        looks = ", which look like gains in dB," if low < -10 and high < 0 else ""
        return (
            f"the entries are real numbers from {low:.4g} to {high:.4g}{looks} and were read as "
            f"amplitudes h: say what they are with {ENTRIES}, which takes amplitude, power for "
            "|h|², db or loss-db"
        )
    if entries in NO_LINK and any((user == 1).any() for user in real_users):
        rest = max(user.real.max(where=user != 1, initial=0) for user in real_users)
        if 0 < rest < _FAR_BELOW:
            return (
                f"entries of 0 dB are far above the rest, whose best gain is "
                f"{20 * np.log10(rest):.4g} dB; if they mean no link, write {NO_LINK[entries]} "
                "in their place"
            )
    return ""

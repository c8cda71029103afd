"""Put each of the paper's numerical claims to a test."""

from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dxl_testbed.runs.result import Columns
from dxl_testbed.studies.paper.experiments import READINGS

Curves = dict[str, Columns]
"""These are a plot's curves by label. Each has its rates in the shape (seeds, iterations)."""

ATTAINED = 0.99
"""This share of capacity counts as attaining it."""

_END = slice(-10, None)


class Finding(Enum):
    """A finding says how a claim fared. Its value is its wording."""

    HOLDS = "holds"
    NEARLY_HOLDS = "nearly holds"
    DOES_NOT_HOLD = "does not hold"


class Verdict(NamedTuple):
    """A verdict is a finding with the `condition` under which it was made, if there is one."""

    finding: Finding
    condition: str = ""


class Claim(NamedTuple):
    """A claim of the paper comes with what was `measured`, and the `test` that it was put to.

    It has `verdicts` where `holds` alone would not be fair.
    """

    plot: str
    claim: str
    measured: str
    test: str
    holds: bool
    verdicts: tuple[Verdict, ...] = ()

    def describe_verdicts(self, *, in_capitals: bool = False) -> str:
        """Word how it fared, as in `holds in some draws`. Capitals are for the findings alone."""
        plain = Verdict(Finding.HOLDS if self.holds else Finding.DOES_NOT_HOLD)
        phrases = []
        for finding, condition in self.verdicts or [plain]:
            words = finding.value.upper() if in_capitals else finding.value
            phrases.append(f"{words} {condition}" if condition else words)
        return ", and ".join(phrases)


def judge(measured: dict[str, Curves]) -> list[Claim]:
    """Put every claim to its test, on the curves of each plot by its name."""
    return [
        *_discount(measured["discount"]),
        *_users(measured["users"]),
        *_water_filling(measured["waterfilling"]),
        *_noise(measured["noise-15"], measured["noise-100"]),
        *_tracking(measured["tracking"]["DXL"]),
    ]


def _share(curve: Columns) -> NDArray[np.float64]:
    """Return the sum rate over the capacity, as (seeds, iterations)."""
    return curve["sum_rate"] / curve["capacity"]


def _share_of_gain(curve: Columns, part: slice) -> float:
    """Return how much of the way from the uniform rate to capacity these iterations went."""
    uniform = curve["uniform_rate"][:, part].mean()
    return float(
        (curve["sum_rate"][:, part].mean() - uniform)
        / (curve["capacity"][:, part].mean() - uniform)
    )


def _listed(shares: dict[str, float]) -> str:
    return "; ".join(f"{label}: {share:.2%}" for label, share in shares.items())


def _discount(curves: Curves) -> list[Claim]:
    """Test the claims on how the discount τ sets the speed and the final rate."""
    ends = {label: float(_share(curve)[:, -1].mean()) for label, curve in curves.items()}
    lowest = next(iter(curves))
    first = float(_share(curves[lowest])[:, 1].mean())
    return [
        Claim(
            "discount",
            "With a low discount, DXL converges in effectively one iteration",
            f"{first:.2%} of capacity after one, at {lowest}",
            f"mean ≥ {ATTAINED:.0%}",
            first >= ATTAINED,
        ),
        Claim(
            "discount",
            "The final sum rate worsens as the discount grows",
            _listed(ends),
            "falls at each step",
            bool((np.diff(list(ends.values())) < 0).all()),
        ),
    ]


def _users(curves: Curves) -> list[Claim]:
    """Test the claim that DXL is as quick for many users as for few."""
    after_two = {label: float(_share(curve)[:, 2].mean()) for label, curve in curves.items()}
    return [
        Claim(
            "users",
            "With a tuned step, DXL attains capacity in one or two iterations, for many users",
            f"after two, {_listed(after_two)}",
            f"each mean ≥ {ATTAINED:.0%}",
            min(after_two.values()) >= ATTAINED,
        )
    ]


def _water_filling(curves: Curves) -> list[Claim]:
    """Test the claims that water-filling is slow in turns, and fails all at once."""
    level = _share(curves["DXL"])[:, 1].mean()
    reached = _share(curves["Iterative WF"]).mean(axis=0) >= level
    needed = int(reached.argmax()) if reached.any() else len(reached)
    ends = _share(curves["Simultaneous WF"])[:, _END]
    failures = int((ends.min(axis=1) < 0.999).sum())
    return [
        Claim(
            "waterfilling",
            "Iterative water-filling needs of the order of K iterations to match DXL's first",
            f"{'' if reached.any() else 'over '}{needed} iterations at K = 25",
            "at least K/2",
            needed >= 25 / 2,
        ),
        Claim(
            "waterfilling",
            "Simultaneous water-filling fails to converge altogether",
            f"ends below 99.9% in {failures} of {len(ends)} draws; {ends.mean():.2%} on average",
            "in every draw",
            failures == len(ends),
            (Verdict(Finding.HOLDS, "in some draws"),) if 0 < failures < len(ends) else (),
        ),
    ]


def _noise(low: Curves, high: Curves) -> list[Claim]:
    """Test the claims on gradient errors, which are `low` at η = 15% and `high` at 100%."""

    def shares(curves: Curves, label: str) -> dict[str, float]:
        return {r: float(_share(curves[label + s])[:, _END].mean()) for r, s in READINGS.items()}

    def gains(label: str) -> dict[str, float]:
        return {r: _share_of_gain(high[label + s], _END) for r, s in READINGS.items()}

    baselines = ("Iterative WF", "Simultaneous WF")
    return [
        _by_reading(
            "noise-15",
            "At η = 15%, water-filling attains 90 to 95% of capacity",
            {label: shares(low, label) for label in baselines},
            exact=(0.90, 0.95),
            near=(0.875, 0.975),
        ),
        _by_reading(
            "noise-100",
            "At η = 100%, water-filling gives no perceptible gain over the initial covariances",
            {f"{label}'s share of the gain": gains(label) for label in baselines},
            exact=(-1, 0.1),
            near=(-1, 0.2),
        ),
        _by_reading(
            "noise-100",
            "DXL still converges under errors as large as η = 100%",
            {"η = 15%": shares(low, "DXL"), "η = 100%": shares(high, "DXL")},
            exact=(ATTAINED, 1),
            near=(0.975, 1),
        ),
    ]


def _by_reading(
    plot: str,
    claim: str,
    values: dict[str, dict[str, float]],
    exact: tuple[float, float],
    near: tuple[float, float],
) -> Claim:
    """Test whether the values lie in the `exact` range, or `near` it, under each reading of η.

    A claim stands if it does under either reading, since the paper's words allow both.
    """
    names = {"matrix": "of the whole matrix", "entry": "of each entry"}
    measured = (
        f"with η {name}, {_listed({label: each[reading] for label, each in values.items()})}"
        for reading, name in names.items()
    )
    met, nearly = (
        [name for r, name in names.items() if all(low <= v[r] <= high for v in values.values())]
        for low, high in (exact, near)
    )
    verdicts = [Verdict(Finding.HOLDS, f"with η {name}") for name in met]
    verdicts += [
        Verdict(Finding.NEARLY_HOLDS, f"with η {name}") for name in nearly if name not in met
    ]
    spans = [f"under {b:.0%}" if a < 0 else f"from {a:.1%} to {b:.1%}" for a, b in (exact, near)]
    test = f"both {spans[0]}; nearly, if {spans[1]}"
    return Claim(plot, claim, ". And ".join(measured), test, bool(met), tuple(verdicts))


def _tracking(curve: Columns) -> list[Claim]:
    """Test the claims on a moving channel, once the first iterations are over."""
    settled = slice(10, None)
    share, gain = float(_share(curve)[:, settled].mean()), _share_of_gain(curve, settled)
    return [
        Claim(
            "tracking",
            "At 5 km/h, DXL tracks the changing capacity",
            f"{share:.2%} of capacity",
            f"mean ≥ {ATTAINED:.0%}",
            share >= ATTAINED,
        ),
        Claim(
            "tracking",
            "That is learning, and not a narrow range of rates",
            f"{gain:.2%} of the gain over uniform",
            "at least 90%",
            gain >= 0.9,
        ),
    ]

"""Work out how each learner did in a case, and who leads: at the end, and in speed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dxl_testbed.drivers.shared_state import tells_of_shared_state
from dxl_testbed.errors import InputError
from dxl_testbed.runs.confidence import interval
from dxl_testbed.runs.measuring.learners import HARM
from dxl_testbed.runs.measuring.metrics import SHARES, with_values
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.studies.compare.case_files import Case
from dxl_testbed.studies.compare.contenders import Contender, cause_of
from dxl_testbed.studies.compare.grids import Parameters
from dxl_testbed.studies.sweep.details import Details, read_details
from dxl_testbed.studies.sweep.ensembles import mean_curve
from dxl_testbed.studies.sweep.grid import Run
from dxl_testbed.studies.sweep.journal import Journal
from dxl_testbed.studies.sweep.results import row_of_entry
from dxl_testbed.views.plots.curves import column
from dxl_testbed.views.plots.ensembles import Curve

SHARE = SHARES["network_optimum"]
LEAST_LEAD = 0.01
"""This is the least lead that counts, in points.

A smaller one may be sure, but the table could not show it.
"""

Aspect = Literal["end", "speed"]
"""The end is judged by the share over a run's second half, and speed by that over all of it."""

ASPECTS: tuple[Aspect, ...] = ("end", "speed")

Advantage = Literal["avoids the noise", "shares state"]
"""An advantage is what a learner has in a simulation, and would not have on a radio."""

_ROUND_OFF = 1e-9


@dataclass(slots=True)
class Performance:
    """A performance is one learner's result in one case. Shares are percents of the optimum.

    Attributes:
        remarks: What a user should check of the tuning.
        is_fallback: These parameters took the place of the tuned ones, which did worse.
        status: `ok`; or `refused` or `failed`, with a `cause` and no figures.
        advantage: With one, it neither leads nor takes another's lead.
        shares: For each aspect, the share of each seed.
        updates_to_target: The mean over seeds, if all reach the target and stay.
        cpu_per_update: The seconds that its `update` takes, in the mean.
        lowest: The share at the worst instant of any seed.
        dip: The most points by which any instant was below the uniform rate.
        highest: The most that a share can be, which has no bound where a planner may be beaten.
        gain: The points by which its second half is above the uniform rate, in the mean.
    """

    contender: Contender
    parameters: Parameters
    remarks: list[str] = field(default_factory=list)
    is_fallback: bool = False
    status: Literal["ok", "refused", "failed"] = "ok"
    cause: str = ""
    advantage: Advantage | None = None
    shares: dict[Aspect, list[float]] = field(default_factory=dict)
    updates_to_target: float | None = None
    cpu_per_update: float | None = None
    lowest: float | None = None
    dip: float | None = None
    highest: float = 100.0
    gain: float = 0.0
    curve: Curve | None = None

    def band(self, aspect: Aspect) -> list[float | None]:
        """Return the mean share, and the ends of its interval."""
        figures = interval(self.shares[aspect], 0, self.highest) if self.shares else [np.nan] * 3
        return [None if np.isnan(each) else float(each) for each in figures]

    @property
    def does_harm(self) -> bool:
        """Say whether it was ever clearly below the uniform rate."""
        return (self.dip or 0) > 100 * HARM

    @property
    def competes(self) -> bool:
        """Say whether it has figures, and no advantage."""
        return bool(self.shares) and self.advantage is None

    @property
    def stays_uniform(self) -> bool:
        """Say whether its rate is the uniform rate throughout."""
        curve = self.curve
        return curve is not None and np.allclose(
            curve.band.mean, curve.uniform, rtol=0, atol=1e-7, equal_nan=True
        )

    def take(self, runs: Sequence[Run], journal: Journal, target: float) -> None:
        """Fill in the figures from these finished runs, or else the cause of a failure.

        One seed that fails is enough: the others alone would flatter it.
        """
        rows = [row_of_entry(journal.entries[run.name]) for run in runs]
        for run, row in zip(runs, rows, strict=True):
            if row.get(SHARE.name) is None:
                cause = cause_of(journal.entries[run.name].error or "the network has no capacity")
                self.status, self.cause = "failed", f"seed {run.seed}: {cause}"
                return
        details = [read_details(journal.folder.path, run.name) for run in runs]
        self.shares = {
            "end": [row[SHARE.name] for row in rows],
            "speed": list(map(_share_overall, details)),
        }
        needed = [updates_to_target(each, target) for each in details]
        self.updates_to_target = None if None in needed else float(np.mean(np.array(needed)))
        if calls := sum(row["learner_calls"] for row in rows):
            self.cpu_per_update = sum(row["learner_cpu"] for row in rows) / calls
        self.lowest = float(np.nanmin(np.concatenate([column(d.trace, SHARE) for d in details])))
        self.dip = round(max(map(_dip, details)), 9)
        kept = np.mean([r["mean_uniform_value"] / r["mean_network_optimum"] for r in rows])
        self.gain = float(np.mean(self.shares["end"]) - 100 * kept)
        self.highest = Terms(is_certified=rows[0]["certified"]).highest_share
        self.curve = mean_curve(details, SHARE, self.highest)
        if any(tells_of_shared_state(row["warnings"]) for row in rows):
            self.advantage = "shares state"

    def is_ahead_of(self, other: "Performance", aspect: Aspect) -> bool:
        """Say whether it is ahead, by the difference on each seed and with 95% confidence."""
        if not (self.shares and other.shares):
            return False
        lead = interval(np.subtract(self.shares[aspect], other.shares[aspect]))
        return bool(lead.low > 0 and lead.mean >= LEAST_LEAD)

    def is_outdone_by(self, other: "Performance") -> bool:
        """Say whether it is worse at the end, or as good there and significantly slower."""
        if not (self.shares and other.competes):
            return other.competes
        behind = float(np.mean(other.shares["end"]) - np.mean(self.shares["end"]))
        return behind >= LEAST_LEAD or (behind > -LEAST_LEAD and other.is_ahead_of(self, "speed"))


def _dip(run: Details) -> float:
    """Return the most points by which a learner took a run below uniform.

    A rule with a dead antenna starts below full power, which is not its doing until it updates.
    """
    ours, uniform = (np.asarray(column(run.trace, SHARE, p)) for p in ("value", "uniform_value"))
    below, updates = uniform - ours, run.trace["updates"]
    at_start = np.nanmax(below[updates == 0], initial=0)
    return float(np.nanmax(below - at_start * (updates < 1), initial=0))


def _share_overall(run: Details) -> float:
    """Return the percent of the network's optimum that a run had over its whole length."""
    trace = with_values(run.trace)
    return float(100 * trace["value"].sum() / trace["network_optimum"].sum())


def read_target(text: str) -> float:
    """Read `--target` as a percentage.

    No network starts below 1%, so a number up to 1 is a share unless it has a %.
    """
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    percent = round(100 * number, 9) if number <= 1 and not text.endswith("%") else number
    if not 0 < percent < 100:
        raise InputError(
            f"--target takes a percent below 100, as in 99.9, or a share below 1, not {text[:20]!r}"
        )
    return percent


def updates_to_target(run: Details, target: float) -> float | None:
    """Count each agent's updates until the row from which the share stays at the target.

    It is None if that row is in the run's last tenth, which is too late to tell luck from staying.
    """
    times, is_there = run.trace["time"], np.asarray(column(run.trace, SHARE)) >= target - _ROUND_OFF
    first = int(np.flatnonzero(~is_there).max(initial=-1)) + 1
    has_stayed = first < len(times) and times[first] <= 0.9 * times[-1] + _ROUND_OFF
    return float(run.trace["updates"][first]) if has_stayed else None


@dataclass(frozen=True, slots=True)
class Standing:
    """A standing has every learner's performance in one case."""

    case: Case
    performances: list[Performance]

    def leads(self, performance: Performance, aspect: Aspect) -> bool:
        """Say whether a learner is ahead of all that compete.

        Built-in ones that did the same count as one.
        """
        rivals = [
            each for each in self.performances if each.competes and not _are_one(performance, each)
        ]
        is_ahead = all(performance.is_ahead_of(each, aspect) for each in rivals)
        return performance.competes and bool(rivals) and is_ahead

    def is_behind(self, performance: Performance, aspect: Aspect) -> bool:
        """Say whether any learner that competes is ahead of this one."""
        return any(
            each.competes and each.is_ahead_of(performance, aspect) for each in self.performances
        )


def _are_one(a: Performance, b: Performance) -> bool:
    """Say whether these are one performance, or those of built-in learners that did the same."""
    return a is b or (a.contender.is_built_in and b.contender.is_built_in and a.shares == b.shares)


@dataclass(frozen=True, slots=True)
class Comparison:
    """A comparison has the standing in each case, over so many `seeds`.

    `target` is a share, in percent. The `terms` are true of all its cases.
    """

    standings: list[Standing]
    seeds: int
    target: float
    terms: Terms = field(default_factory=Terms)

    @property
    def contenders(self) -> list[Contender]:
        return [performance.contender for performance in self.standings[0].performances]

    def performances_of(self, index: int) -> list[tuple[Standing, Performance]]:
        """List the performances of the contender with this index, case by case."""
        return [(standing, standing.performances[index]) for standing in self.standings]

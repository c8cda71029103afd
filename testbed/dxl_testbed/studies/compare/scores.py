"""How each learner did in a case, and who leads."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dxl_testbed.confidence import interval
from dxl_testbed.runs.measuring.learners import HARM
from dxl_testbed.runs.measuring.metrics import SHARES
from dxl_testbed.studies.compare.contest import Case, Contender, Parameters, cause_of
from dxl_testbed.studies.sweep.details import read_details
from dxl_testbed.studies.sweep.ensembles import mean_curve
from dxl_testbed.studies.sweep.grid import Run
from dxl_testbed.studies.sweep.journal import Journal
from dxl_testbed.studies.sweep.results import row_of_entry
from dxl_testbed.views.plots.curves import column
from dxl_testbed.views.plots.ensembles import Curve

SHARE = SHARES["network_capacity"]
LEAST_LEAD = 0.01
"""In points. A smaller one may be sure, but the table could not show it."""


@dataclass(slots=True)
class Score:
    """`status` is `ok`, `refused` or `failed`, with its `cause`. Only `ok` has figures.

    They are in percent of network capacity. `shares` are each seed's, over its second half.
    `lowest` is that of any instant, and `dip` the most by which one was below the uniform rate.
    """

    contender: Contender
    parameters: Parameters
    remarks: list[str] = field(default_factory=list)
    status: str = "ok"
    cause: str = ""
    shares: list[float] = field(default_factory=list)
    lowest: float | None = None
    dip: float | None = None
    curve: Curve | None = None

    @property
    def band(self) -> list[float | None]:
        """The mean share, and the ends of its interval."""
        figures = interval(self.shares, 0, 100) if self.shares else [np.nan] * 3
        return [None if np.isnan(each) else float(each) for each in figures]

    @property
    def does_harm(self) -> bool:
        return (self.dip or 0) > 100 * HARM

    def take(self, runs: Sequence[Run], journal: Journal) -> None:
        """One seed that fails is enough: the others alone would flatter it."""
        entries = [journal.entries[run.name] for run in runs]
        shares = [row_of_entry(entry).get(SHARE.name) for entry in entries]
        for run, entry, share in zip(runs, entries, shares, strict=True):
            if share is None:
                cause = cause_of(entry.error or "the network has no capacity")
                self.status, self.cause = "failed", f"seed {run.seed}: {cause}"
                return
        details = [read_details(journal.folder.path, run.name) for run in runs]
        ours, uniform = (
            np.concatenate([np.asarray(column(each.trace, SHARE, rate)) for each in details])
            for rate in ("sum_rate", "uniform_rate")
        )
        self.shares = [share for share in shares if share is not None]
        self.lowest = float(np.nanmin(ours))
        self.dip = round(float(np.nanmax(uniform - ours, initial=0)), 9)
        self.curve = mean_curve(details, SHARE, 100)

    def is_ahead_of(self, other: "Score") -> bool:
        """By the difference on each seed, with 95% confidence."""
        if not (self.shares and other.shares):
            return False
        lead = interval(np.subtract(self.shares, other.shares))
        return bool(lead.low > 0 and lead.mean >= LEAST_LEAD)


@dataclass(frozen=True, slots=True)
class Standing:
    case: Case
    scores: list[Score]

    def leads(self, score: Score) -> bool:
        """Ahead of every other. Where `track` has done just what `auto` did, they count as one."""
        rivals = [
            other
            for other in self.scores
            if other.shares and other is not score and not _are_one(score, other)
        ]
        return bool(rivals) and all(map(score.is_ahead_of, rivals))


def _are_one(a: Score, b: Score) -> bool:
    return {a.contender.label, b.contender.label} == {"auto", "track"} and a.shares == b.shares

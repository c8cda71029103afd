"""Run each learner on the scored seeds, and see to it that tuning has harmed none."""

from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean

from dxl_testbed.errors import InputError, RunError
from dxl_testbed.studies.compare.case_files import Case
from dxl_testbed.studies.compare.contenders import Contender, cause_of, enter
from dxl_testbed.studies.compare.grids import Parameters
from dxl_testbed.studies.compare.standings import Performance, Standing
from dxl_testbed.studies.compare.tuning import Entries, Runner, Tuned, default_parameters
from dxl_testbed.studies.sweep.grid import Packer, Run
from dxl_testbed.studies.sweep.journal import Journal

_MOST_RUNNERS_UP = 4
_CLEARLY_BETTER = 1.0005  # times the rate: a smaller gain could be luck on these seeds

_Pairing = tuple[str, str]
"""This pairs a case's name with a learner's label."""


class Scorer:
    """A scorer runs the tuned learners on the scored seeds, and ranks them in each case.

    Values that were best on the tuning seeds may be unstable on the scored ones. So a tuned learner
    is also scored with its defaults, and a rival with any runner-up that does clearly better there.
    The best is shown. A user's own rule gets no such choice among its values.
    """

    def __init__(
        self, seeds: int, target: float, packer: Packer, run: Runner, journal: Journal
    ) -> None:
        self._seeds, self._target = seeds, target
        self._packer, self._run, self._journal = packer, run, journal

    def standings(
        self, cases: list[Case], contenders: list[Contender], chosen: Mapping[_Pairing, Tuned]
    ) -> list[Standing]:
        """Do the scored runs with the `chosen` parameters, and return each case's standing."""
        pairs = {(case.name, each.label): (case, each) for case in cases for each in contenders}
        trials = {pairing: self._trials(*pair, chosen[pairing]) for pairing, pair in pairs.items()}
        entries = self._run([t for each in trials.values() for _, runs in each for t in runs])
        entered = {}
        for pairing, (case, contender) in pairs.items():
            performances = _performances(
                contender, chosen[pairing], _clearly_better(trials[pairing], entries)
            )
            entered[pairing] = [
                (performance, self._scored_runs(case, performance)) for performance in performances
            ]
        self._run([run for each in entered.values() for _, runs in each for run in runs])
        return [
            Standing(case, [self._best(entered[case.name, each.label]) for each in contenders])
            for case in cases
        ]

    def _trials(
        self, case: Case, contender: Contender, tuned: Tuned
    ) -> list[tuple[Parameters, list[Run]]]:
        """Pair a rival's chosen values, then its runners-up, with trials on the scored seeds."""
        if not (contender.is_built_in and contender.keeps_defaults and tuned.runners_up):
            return []
        return [
            (
                each,
                self._packer.runs(
                    enter(case, contender, each), (), self._scored_seeds(case), is_trial=True
                ),
            )
            for each in (tuned.parameters, *tuned.runners_up[:_MOST_RUNNERS_UP])
        ]

    def _scored_runs(self, case: Case, performance: Performance) -> list[Run]:
        """Return the runs that a performance is measured on.

        There are none if the learner cannot enter the case. The performance then says why.
        """
        try:
            experiment = enter(case, performance.contender, performance.parameters)
        except (InputError, RunError) as error:
            performance.status, performance.cause = "failed", cause_of(str(error))
            if isinstance(error, InputError):
                performance.status, performance.parameters = "refused", {}
            return []
        runs = self._packer.runs(experiment, (), self._scored_seeds(case))
        return [replace(each, times_learner=True) for each in runs]

    def _scored_seeds(self, case: Case) -> range:
        return range(case.experiment.scenario.seed, case.experiment.scenario.seed + self._seeds)

    def _best(self, entered: list[tuple[Performance, list[Run]]]) -> Performance:
        """Measure each of one learner's performances, and return the best."""
        best = entered[0][0]
        for performance, runs in entered:
            if runs:
                performance.take(runs, self._journal, self._target)
            if best.is_outdone_by(performance):
                best = performance
        return best


def _clearly_better(
    trials: list[tuple[Parameters, list[Run]]], entries: Entries
) -> list[Parameters]:
    """Return the best of these values, unless the first are about as good."""
    rates = [
        fmean((entries[run.name].figures or {}).get("second_half", 0) for run in runs)
        for _, runs in trials
    ]
    if not rates or max(rates) <= _CLEARLY_BETTER * rates[0]:
        return []
    return [trials[rates.index(max(rates))][0]]


def _performances(
    contender: Contender, tuned: Tuned, better: list[Parameters]
) -> list[Performance]:
    """Make a performance for the chosen values, and one for each that may take their place.

    The defaults are last.
    """
    defaults = default_parameters(contender)
    others = [each for each in better if each != defaults]
    if contender.grids and contender.keeps_defaults and tuned.parameters != defaults:
        others.append(defaults)
    fallbacks = (Performance(contender, each, tuned.remarks, is_fallback=True) for each in others)
    return [Performance(contender, tuned.parameters, tuned.remarks), *fallbacks]

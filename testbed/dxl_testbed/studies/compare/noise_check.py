"""Judge whether a learner meets a case's gradient error, by what it does under far more."""

from dxl_testbed.scenario.model import MOST_GRADIENT_ERROR
from dxl_testbed.studies.compare.case_files import Case
from dxl_testbed.studies.compare.contenders import enter
from dxl_testbed.studies.compare.standings import Performance, Standing
from dxl_testbed.studies.compare.tuning import Entries, Runner, unscored_seeds
from dxl_testbed.studies.sweep.grid import Packer, Run

_DROWNING = [
    ("feedback.gradient_error", MOST_GRADIENT_ERROR),
    ("feedback.gradient_error_of", "matrix"),
]
_LEAST_GAIN = 0.1  # points over uniform: a learner with less has nothing to lose
_LEAST_LOSS = 0.1  # of that gain, on any one seed


def mark_those_that_avoid_noise(standings: list[Standing], packer: Packer, run: Runner) -> None:
    """Give an advantage to each learner that keeps its gain under the largest error.

    Under the largest error a gradient says nothing, so a rule that needs it loses its gain.
    """
    checks = []
    for standing in standings:
        if standing.case.experiment.scenario.feedback.gradient_error:
            gainers = (s for s in standing.performances if s.competes and s.gain >= _LEAST_GAIN)
            checks += [(each, _paired_trials(standing.case, each, packer)) for each in gainers]
    entries = run([each for _, pairs in checks for pair in pairs for each in pair])
    for performance, pairs in checks:
        if all(_is_unmoved(performance, *pair, entries) for pair in pairs):
            performance.advantage = "avoids the noise"


def _paired_trials(case: Case, performance: Performance, packer: Packer) -> list[tuple[Run, Run]]:
    """For each unscored seed, pair a trial of the case with one under the largest error."""

    def trials(*changes: tuple[str, object]) -> list[Run]:
        experiment = enter(case, performance.contender, performance.parameters, *changes)
        return packer.runs(experiment, (), unscored_seeds(case), is_trial=True)

    return list(zip(trials(), trials(*_DROWNING), strict=True))


def _is_unmoved(performance: Performance, usual: Run, drowned: Run, entries: Entries) -> bool:
    """Say whether the larger error left a rule's rate much as it was.

    A rule that fails under the larger error has met it.
    """
    before, after = (entries[each.name].figures for each in (usual, drowned))
    if not (before and after):
        return False
    gain = before["second_half"] * performance.gain / (performance.band("end")[0] or 1)
    return bool(abs(before["second_half"] - after["second_half"]) < _LEAST_LOSS * gain)

"""Choose each learner's parameters for each case, on seeds that are never scored."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dxl_testbed.errors import InputError, RunError
from dxl_testbed.scenario.learners import with_defaults
from dxl_testbed.studies.compare.contest import (
    Case,
    Contender,
    Parameters,
    as_typed,
    cause_of,
    enter,
)
from dxl_testbed.studies.sweep.grid import Packer, Run
from dxl_testbed.studies.sweep.journal import Entry

STEPS = [float(f"{digit}e{power}") for power in range(-4, 7) for digit in (1, 3)]
FIRST_STEPS = (1, 3, 10, 30, 100)
FORGETTING = (0.001, 0.1, 0.3, 0.9)
"""Step × tau for `dxl`. The first is for a network that stays as it is."""

SEEDS_AHEAD, SEEDS, FINALISTS = 1_000_000, 4, 3

_AS_GOOD = 1 - 5e-5  # of the best rate: the table would not show the difference
_AS_QUICK = 1 - 1e-3

Runner = Callable[[list[Run]], Mapping[str, Entry]]


@dataclass(slots=True, eq=False)
class Candidate:
    """It has a trial for each tuning seed, or else the `refusal` of the learner."""

    parameters: Parameters
    trials: list[Run]
    refusal: str = ""


class Tuned(NamedTuple):
    """`remarks` say why a user's grid may not have given the learner its best."""

    parameters: Parameters
    remarks: list[str]


@dataclass(slots=True)
class Search:
    """For one learner in one case. It tries `steps`, unless the user gave a grid."""

    case: Case
    contender: Contender
    packer: Packer
    candidates: list[Candidate] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)
    finalists: list[Candidate] = field(default_factory=list)

    def begin(self) -> None:
        if self.contender.grid:
            self._add(self.contender.grid)
        elif self.contender.label in ("dxl", "projected"):
            self._add([dict(with_defaults(self.contender.spec.choice).parameters)])
            for step in FIRST_STEPS:
                self._add_step(step)

    def go_on(self, entries: Mapping[str, Entry]) -> bool:
        """Add the step beyond the best, while that is at an end; then those half-way beside it."""
        if not (self.steps and (ranked := self.ranked(entries, 1))):
            return False
        best = ranked[0].parameters
        place = STEPS.index(best["step"])
        beside = {*STEPS[max(place - 1, 0) : place + 2]} - {best["step"]}
        if beyond := beside.difference(self.steps):
            self._add_step(beyond.pop())
            return True
        self.steps = []
        halfway = (_rounded(math.sqrt(step * best["step"])) for step in sorted(beside))
        self._add(_with_step(best, step) for step in halfway)
        return True

    def ranked(self, entries: Mapping[str, Entry], seeds: int) -> list[Candidate]:
        """Those that came through so many seeds, by their rate over the second half.

        Among those as good as the best, the whole run decides, and then the order of adding.
        """
        rates = {}
        for number, each in enumerate(self.candidates):
            rows = [entries.get(run.name, Entry("")).figures for run in each.trials[:seeds]]
            if rows and all(rows):
                pairs = [(row["second_half"], row["whole_run"]) for row in rows if row]
                # A geometric mean, so that a seed with a strong network counts no more.
                rates[number] = np.prod(np.power(pairs, 1 / seeds), axis=0).tolist()
        late = _AS_GOOD * max((each[0] for each in rates.values()), default=0)
        whole = _AS_QUICK * max((each[1] for each in rates.values() if each[0] >= late), default=0)
        order = sorted(rates, key=lambda n: (-min(rates[n][0], late), -min(rates[n][1], whole)))
        return [self.candidates[number] for number in order]

    def keep_finalists(self, entries: Mapping[str, Entry]) -> None:
        """Also the best step that falls: a constant one may be stable on that seed alone."""
        ranked = self.ranked(entries, 1)
        falling = [each for each in ranked if each.parameters.get("decay")][:1]
        self.finalists = list(dict.fromkeys(ranked[:FINALISTS] + falling))

    def choice(self, entries: Mapping[str, Entry]) -> Tuned:
        """If none came through, one is scored all the same, so that the table shows why."""
        accepted = [each for each in self.candidates if each.trials]
        ranked = [each for each in self.ranked(entries, SEEDS) if each in self.finalists]
        best = ranked or self.finalists or accepted or self.candidates
        parameters = best[0].parameters if best else {}
        has_remarks = ranked and self.contender.grid
        return Tuned(parameters, list(self._remarks(parameters, entries)) if has_remarks else [])

    def _remarks(self, best: Parameters, entries: Mapping[str, Entry]) -> Iterator[str]:
        for key, value in best.items():
            values = [each[key] for each in self.contender.grid]
            is_ordered = all(type(each) in (int, float) for each in values) and len({*values}) > 1
            if is_ordered and value and value in (min(values), max(values)):
                end = "lowest" if value == min(values) else "highest"
                yield f"the best {key} is the {end} tried"
        for each in self.candidates:
            errors = (entries[run.name].error for run in each.trials if run.name in entries)
            if error := each.refusal or next(filter(None, errors), ""):
                yield f"{as_typed(each.parameters)} failed ({cause_of(error)})"

    def _add_step(self, step: float) -> None:
        """Constant, and falling as it does by default. Only a constant one can follow a change."""
        self.steps.append(step)
        default = with_defaults(self.contender.spec.choice).parameters
        grid = [{"step": step, "decay": decay} for decay in (0, default["decay"])]
        if "tau" in default:
            taus = [_rounded(product / step) for product in FORGETTING]
            grid = [each | {"tau": taus[0]} for each in grid]
            if _changes(self.case):
                grid += [{"step": step, "decay": 0, "tau": tau} for tau in taus[1:]]
        self._add(grid)

    def _add(self, grid: Iterable[Parameters]) -> None:
        first = self.case.experiment.scenario.seed + SEEDS_AHEAD
        seeds = [(first + number) % 2**63 for number in range(SEEDS)]
        for parameters in grid:
            if all(parameters != each.parameters for each in self.candidates):
                try:
                    experiment = enter(self.case, self.contender, parameters)
                except (InputError, RunError) as error:
                    self.candidates.append(Candidate(parameters, [], str(error)))
                else:
                    trials = self.packer.runs(experiment, (), seeds, is_trial=True)
                    self.candidates.append(Candidate(parameters, trials))


def tune(
    cases: list[Case], contenders: list[Contender], packer: Packer, run: Runner
) -> dict[tuple[str, str], Tuned]:
    """By case and label. Every candidate gets one seed, and the best few get the others."""
    searches = [Search(*each, packer) for each in itertools.product(cases, contenders)]
    for search in searches:
        search.begin()
    searching = contested = [search for search in searches if len(search.candidates) > 1]
    entries: Mapping[str, Entry] = {}
    while searching:
        entries = run(
            [t for search in searching for each in search.candidates for t in each.trials[:1]]
        )
        searching = [search for search in searching if search.go_on(entries)]
    for search in contested:
        search.keep_finalists(entries)
    entries = run([t for search in contested for each in search.finalists for t in each.trials])
    return {(each.case.name, each.contender.label): each.choice(entries) for each in searches}


def _with_step(parameters: Parameters, step: float) -> Parameters:
    """Step × tau stays as it is."""
    scale = parameters["step"] / step
    tau = {"tau": _rounded(parameters["tau"] * scale)} if "tau" in parameters else {}
    return parameters | {"step": step} | tau


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _changes(case: Case) -> bool:
    """Whether what has been learned can become wrong during the run."""
    experiment = case.experiment
    times = [(each.start_ns, each.stop_ns) for each in experiment.presence]
    times += [(each.start_ns, each.stop_ns) for each in experiment.faults]
    return experiment.moves or any(map(any, times))

"""Choose each learner's parameters for each case, on seeds that are never scored.

1. Candidates run on the case's seed plus SEEDS_AHEAD. They are the learner's defaults, and every
   mix of a small grid. In a larger grid the search starts at the defaults, and climbs until no mix
   nearby is better. With `--tune`, the candidates are just its mixes.
2. The best three, the best of each grid and the defaults run on three more seeds. From there the
   search climbs on in short steps, up to three times.
3. The highest value over the second half wins. Among those within 0.01% of it, the whole run
   decides.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dxl_testbed.errors import InputError, RunError
from dxl_testbed.scenario.learners import with_defaults
from dxl_testbed.studies.compare.case_files import Case
from dxl_testbed.studies.compare.contenders import Contender, as_typed, cause_of, enter
from dxl_testbed.studies.compare.grids import ParameterGrid, Parameters, Place, are_numbers
from dxl_testbed.studies.sweep.grid import Packer, Run
from dxl_testbed.studies.sweep.journal import Entry

SEEDS_AHEAD, SEEDS, FINALISTS = 1_000_000, 4, 3
MOST_ROUNDS, MOST_FINAL_ROUNDS = 20, 4

_AS_GOOD = 1 - 1e-4  # of the best rate: the table would not show the difference
_AS_QUICK = 1 - 1e-4

Entries = Mapping[str, Entry]
Runner = Callable[[list[Run]], Entries]


@dataclass(slots=True, eq=False)
class Candidate:
    """A candidate is a mix of parameters with a trial for each tuning seed.

    If the learner does not take the mix, it has the learner's `refusal` instead.
    """

    parameters: Parameters
    trials: list[Run]
    refusal: str = ""

    def rates(self, entries: Entries, seeds: int) -> list[float] | None:
        """Return its mean rates over the second half and over the whole run.

        There are none unless it came through so many seeds.
        """
        rows = [entries.get(run.name, Entry("")).figures for run in self.trials[:seeds]]
        if not (rows and all(rows)):
            return None
        pairs = [(row["second_half"], row["whole_run"]) for row in rows if row]
        # A geometric mean, so that a seed with a strong network counts no more.
        return list(np.prod(np.power(pairs, 1 / seeds), axis=0).tolist())


class Tuned(NamedTuple):
    """Tuning ends in the chosen parameters, and the `runners_up` on as many seeds, best first.

    `remarks` say why a user's grid may not have had the best ones.
    """

    parameters: Parameters
    remarks: list[str]
    runners_up: list[Parameters]


def ranked(candidates: Iterable[Candidate], entries: Entries, seeds: int) -> list[Candidate]:
    """Sort the candidates that came through so many seeds by their rate over the second half.

    Among those as good as the best, the whole run decides, and then their given order.
    """
    rates = {each: found for each in candidates if (found := each.rates(entries, seeds))}
    late = _AS_GOOD * max((each[0] for each in rates.values()), default=0)
    whole = _AS_QUICK * max((each[1] for each in rates.values() if each[0] >= late), default=0)
    return sorted(rates, key=lambda each: (-min(rates[each][0], late), -min(rates[each][1], whole)))


def default_parameters(contender: Contender) -> Parameters:
    return dict(with_defaults(contender.spec.choice).parameters)


@dataclass(slots=True)
class Search:
    """A search finds one learner's parameters in one case.

    In each grid, it climbs to the mix that is better than all around it on one seed. The best of
    those are `finalists`, and climb on in short steps on all seeds. `tried` has each grid's
    candidates so far, with their places.
    """

    case: Case
    contender: Contender
    packer: Packer
    candidates: list[Candidate] = field(default_factory=list)
    tried: list[dict[Candidate, Place]] = field(default_factory=list)
    finalists: list[Candidate] = field(default_factory=list)

    def begin(self) -> None:
        """Add the first candidates: the defaults, and the first mixes of each grid."""
        if self.contender.grids and self.contender.keeps_defaults:
            self.finalists.append(self._candidate(default_parameters(self.contender)))
        for grid in self.contender.grids:
            self.tried.append(self._in_grid(grid, grid.first_places()))

    def climb(self, entries: Entries) -> bool:
        """Add the mixes around the best of each grid. False if there are no new ones."""
        before = sum(map(len, self.tried))
        for grid, tried in zip(self.contender.grids, self.tried, strict=True):
            for best in ranked(tried, entries, 1)[:1]:
                tried |= self._in_grid(grid, grid.around(tried[best]))
        return sum(map(len, self.tried)) > before

    def keep_finalists(self, entries: Entries) -> None:
        """Make finalists of the best candidates.

        The best of each grid is one too, as the best of all may be stable on that one seed alone.
        """
        best = ranked(self.candidates, entries, 1)[:FINALISTS]
        best += [each for tried in self.tried for each in ranked(tried, entries, 1)[:1]]
        self.finalists = [each for each in self.candidates if each in (*self.finalists, *best)]

    def climb_on_all_seeds(self, entries: Entries) -> bool:
        """Add the mixes beside the best finalist of each grid. False if there are no new ones."""
        before = len(self.finalists)
        leaders = ranked(self.finalists, entries, SEEDS)
        for grid, tried in zip(self.contender.grids, self.tried, strict=True):
            for best in [each for each in leaders if each in tried][:1]:
                beside = self._in_grid(grid, grid.beside(tried[best]))
                tried |= beside
                self.finalists += [each for each in beside if each not in self.finalists]
        return len(self.finalists) > before

    def choice(self, entries: Entries) -> Tuned:
        """Return the best finalist.

        If none came through, one is scored all the same, so that the table shows why.
        """
        winners = ranked(self.finalists, entries, SEEDS)
        accepted = [each for each in (*self.finalists, *self.candidates) if each.trials]
        best = winners or accepted or self.candidates
        parameters = best[0].parameters if best else {}
        has_remarks = winners and not (self.contender.is_built_in and self.contender.keeps_defaults)
        remarks = list(self._remarks(parameters, entries)) if has_remarks else []
        return Tuned(parameters, remarks, [each.parameters for each in winners[1:]])

    def _remarks(self, best: Parameters, entries: Entries) -> Iterator[str]:
        """Say which best values lie at the edge of their grid, and which mixes failed."""
        for key, value in best.items():
            values = [each for grid in self.contender.grids for each in grid.values.get(key, ())]
            is_ordered = are_numbers(values) and len({*values}) > 1
            if is_ordered and value and value in (min(values), max(values)):
                end = "lowest" if value == min(values) else "highest"
                yield f"the best {key} is the {end} tried"
        for each in (each for each in self.candidates if each.parameters):
            errors = (entries[run.name].error for run in each.trials if run.name in entries)
            if error := each.refusal or next(filter(None, errors), ""):
                yield f"{as_typed(each.parameters)} failed ({cause_of(error)})"

    def _in_grid(self, grid: ParameterGrid, places: Iterable[Place]) -> dict[Candidate, Place]:
        """Return the candidates at these places of a grid, each with its place."""
        return {self._candidate(grid.at(place)): place for place in places}

    def _candidate(self, parameters: Parameters) -> Candidate:
        """Return the candidate with these parameters, which is added if it is new."""
        if known := next((c for c in self.candidates if c.parameters == parameters), None):
            return known
        try:
            experiment = enter(self.case, self.contender, parameters)
        except (InputError, RunError) as error:
            self.candidates.append(Candidate(parameters, [], str(error)))
        else:
            trials = self.packer.runs(experiment, (), unscored_seeds(self.case), is_trial=True)
            self.candidates.append(Candidate(parameters, trials))
        return self.candidates[-1]


def unscored_seeds(case: Case) -> list[int]:
    """List the seeds for tuning and checks, which lie far from those that are scored."""
    first = case.experiment.scenario.seed + SEEDS_AHEAD
    return [(first + number) % 2**63 for number in range(SEEDS)]


def tune(
    cases: list[Case], contenders: list[Contender], packer: Packer, run: Runner
) -> dict[tuple[str, str], Tuned]:
    """Choose the parameters for each case and learner, by the case's name and the learner's label.

    Every candidate gets one seed, and the finalists get the others.
    """
    searches = [Search(*each, packer) for each in itertools.product(cases, contenders)]
    for search in searches:
        search.begin()
    contested = [search for search in searches if len(search.candidates) > 1]
    entries: Entries = {}
    climbing = contested
    for _ in range(MOST_ROUNDS):
        candidates = (each for search in climbing for each in search.candidates)
        entries = run([trial for each in candidates for trial in each.trials[:1]])
        climbing = [search for search in climbing if search.climb(entries)]
    for search in contested:
        search.keep_finalists(entries)
    climbing = contested
    for _ in range(MOST_FINAL_ROUNDS):
        finalists = (each for search in climbing for each in search.finalists)
        entries = run([trial for each in finalists for trial in each.trials])
        climbing = [search for search in climbing if search.climb_on_all_seeds(entries)]
    return {(each.case.name, each.contender.label): each.choice(entries) for each in searches}

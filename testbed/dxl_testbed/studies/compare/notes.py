"""Word what goes with a comparison's tables: the key, the choices, the causes and the verdicts."""

import itertools
from collections.abc import Callable, Iterator
from enum import StrEnum
from typing import NamedTuple

from dxl_testbed.console.terminal import printable
from dxl_testbed.studies.compare.contenders import typed_value
from dxl_testbed.studies.compare.standings import (
    ASPECTS,
    Advantage,
    Aspect,
    Comparison,
    Performance,
    Standing,
)
from dxl_testbed.views.labels import Names
from dxl_testbed.views.plots.bands import count_seeds

GLUE = "\N{OPEN BOX}"
"""This stands for a space at which no line may break."""

ADVANTAGES: dict[Advantage, str] = {
    "avoids the noise": "does not meet feedback.gradient_error, as far more of it changes little",
    "shares state": "changes attributes of a class that its simulated agents share",
}
FALLBACK = "these values did better on the scored seeds than those that tuning chose"

_MOST_OF_A_CAUSE, _MOST_REMARKS = 150, 10


class Mark(StrEnum):
    """A mark stands before a figure in a table. Its value is its sign in plain text."""

    LEADS = "*"
    HAS_ADVANTAGE = "?"
    DOES_HARM = "!"


class KeyLine(NamedTuple):
    """A key line is one sentence of the tables' key. Its subject is the `mark`, if it has one."""

    text: str
    mark: Mark | None = None

    def __str__(self) -> str:
        return f"{self.mark} {self.text}" if self.mark else self.text


def heading(aspect: Aspect, comparison: Comparison) -> str:
    """Say what the table of an aspect shows."""
    if aspect == "speed":
        target = f"{comparison.target:g}%"
        return f"Speed: percent over the whole run/updates per agent to stay at {target}"
    best = comparison.terms.words.network_best
    if 0 < len(_uncertified(comparison)) < len(comparison.standings):
        best = f"network optimum or {best}"
    return f"End: percent of {best} over each run's second half"


def _uncertified(comparison: Comparison) -> list[Standing]:
    """List the standings of the cases whose optimum is only the best that a planner found."""
    return [each for each in comparison.standings if not each.case.experiment.goal.is_certified]


def key(comparison: Comparison, names: Names, only: Aspect | None = None) -> list[KeyLine]:
    """Explain the marks of both tables, or `only` of one."""
    performances = (
        performance for each in comparison.standings for performance in each.performances
    )
    lines = [KeyLine(f"Each figure is the mean of {count_seeds([comparison.seeds])}.")]
    if where := _cases(_uncertified(comparison), names):
        lines.append(KeyLine(f"No optimum is certified in {where}."))
        lines.append(KeyLine("There 100 is the planner's best, which a learner may pass."))
    if comparison.seeds > 1:
        leads = "leads all others in that percent, by their differences on each seed (95%)."
        lines.append(KeyLine(leads, Mark.LEADS))
    else:
        lines.append(KeyLine("One seed cannot show who is ahead."))
    if only != "speed":
        uniform = comparison.terms.words.uniform
        harms = f"was over 1 point below the {uniform} at some instant of some seed."
        lines.append(KeyLine(harms, Mark.DOES_HARM))
    if only != "end":
        lines.append(KeyLine("– did not stay at the target on every seed."))
    if any(performance.advantage for performance in performances):
        unfair = "has an advantage that it would lack on a radio, and does not compete."
        lines.append(KeyLine(unfair, Mark.HAS_ADVANTAGE))
    return lines


def choices(comparison: Comparison, names: Names) -> Iterator[str]:
    """Tell the parameters that each learner had in each case."""
    for index, contender in enumerate(comparison.contenders):
        performances = [
            (standing, performance)
            for standing, performance in comparison.performances_of(index)
            if performance.status != "refused"
        ]
        given = dict.fromkeys(
            key for _, performance in performances for key in performance.parameters
        )
        if keys := sorted(given, key=lambda key: key != "step"):
            values = (
                f"{names(each.case.name)}{GLUE}{_values(s, keys)}" for each, s in performances
            )
            yield f"Chosen for {names(contender.label)}, as {'/'.join(keys)}: {', '.join(values)}."
        if fallen := [each for each, performance in performances if performance.is_fallback]:
            yield f"For {names(contender.label)} in {_cases(fallen, names)}, {FALLBACK}."


def _values(performance: Performance, keys: list[str]) -> str:
    """Write the values that a learner had for these keys, with slashes between them."""
    given = performance.parameters
    if not given:
        return "defaults"
    return "/".join(typed_value(given[key]) if key in given else "–" for key in keys)


def remarks(comparison: Comparison, names: Names) -> Iterator[str]:
    """Say what a user should check of the grids."""
    is_one_rule = sum(each.is_own for each in comparison.contenders) == 1
    for index, contender in enumerate(comparison.contenders):
        where: dict[str, list[Standing]] = {}
        for standing, performance in comparison.performances_of(index):
            for remark in performance.remarks:
                where.setdefault(remark, []).append(standing)
        grid = "parameter_grid" if contender.keeps_defaults else "--tune"
        whose = "" if is_one_rule and contender.is_own else f" of {names(contender.label)}"
        for remark, standings in itertools.islice(where.items(), _MOST_REMARKS):
            told = cut(remark, _MOST_OF_A_CAUSE)
            yield f"Check {grid}{whose}: {told} in {_cases(standings, names)}."


def causes(comparison: Comparison, names: Names) -> Iterator[str]:
    """Say why a learner has no figures in a case, or does not compete there."""
    for index, contender in enumerate(comparison.contenders):
        where: dict[tuple[str, str], list[Standing]] = {}
        for standing, performance in comparison.performances_of(index):
            if performance.cause:
                verb = "cannot take" if performance.status == "refused" else "failed in"
                cause = cut(performance.cause.partition(". ")[0], _MOST_OF_A_CAUSE).rstrip(".")
                where.setdefault((verb, cause), []).append(standing)
            elif performance.advantage:
                reason = f"it {ADVANTAGES[performance.advantage]}"
                where.setdefault(("does not compete in", reason), []).append(standing)
        for (verb, cause), standings in where.items():
            yield f"{names(contender.label)} {verb} {_cases(standings, names)}: {cause}."


def verdicts(comparison: Comparison, names: Names) -> Iterator[str]:
    """Say where each of the user's own learners leads, is behind, and falls below uniform."""
    for index, contender in enumerate(comparison.contenders):
        if not contender.is_own:
            continue
        label, total = names(contender.label), len(comparison.standings)
        performances = [
            (standing, performance)
            for standing, performance in comparison.performances_of(index)
            if performance.status == "ok"
        ]
        if len(performances) < total:
            yield f"{label} has figures in {len(performances)} of {total} cases."
        if performances and comparison.seeds > 1:
            yield f"{label} leads {_where(Standing.leads, performances, names)}."
            behind = _where(Standing.is_behind, performances, names)
            yield f"{label} is significantly behind another {behind}."
        if performances:
            harmed = [standing for standing, performance in performances if performance.does_harm]
            yield f"{label} falls below uniform in {_cases(harmed, names) or 'no case'}."


def _where(
    holds: Callable[[Standing, Performance, Aspect], bool],
    performances: list[tuple[Standing, Performance]],
    names: Names,
) -> str:
    """Name the cases in which `holds` is true of both aspects, and then of each alone."""
    phrases = []
    for aspects, words in (
        (["end", "speed"], "end and speed"),
        (["end"], "end only"),
        (["speed"], "speed only"),
    ):
        found = [
            standing
            for standing, performance in performances
            if [each for each in ASPECTS if holds(standing, performance, each)] == aspects
        ]
        if found:
            phrases.append(f"in {_cases(found, names)} ({words})")
    return "; ".join(phrases) or "in no case"


def _cases(standings: list[Standing], names: Names) -> str:
    return ", ".join(names(each.case.name) for each in standings)


def cut(text: str, most: int) -> str:
    """Shorten a user's text to at `most` so many printable characters."""
    return printable(text if len(text) <= most else text[: most - 1] + "…")

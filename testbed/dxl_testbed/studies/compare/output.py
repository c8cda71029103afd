"""A comparison as a table for the terminal, as scores.csv and as a page."""

import itertools
from collections.abc import Iterator

import numpy as np

from dxl_testbed.studies.compare.contest import Case, as_typed, typed_value
from dxl_testbed.studies.compare.scores import SHARE, Score, Standing
from dxl_testbed.terminal import WIDTH, printable, wrapped
from dxl_testbed.version import __version__
from dxl_testbed.views.captions import (
    conditions_of,
    describe_conditions,
    describe_origin,
    describe_seeds,
    shared_conditions,
)
from dxl_testbed.views.labels import Names
from dxl_testbed.views.pages import page_environment
from dxl_testbed.views.plots.bands import count_seeds, over_seeds
from dxl_testbed.views.plots.ensembles import curves_figure
from dxl_testbed.views.plots.style import add_legend, as_data_url, figure_files, figure_names, look
from dxl_testbed.views.tables import as_csv

SCORES, PAGE = "scores.csv", "compare.html"

_COLUMNS = (
    *("case", "learner", "share", "low", "high", "lowest", "parameters"),
    *("status", "leads", "below_uniform", "cause"),
)
_CELL = 7
_GLUE = "\N{OPEN BOX}"  # a space at which no line may break
_MOST_OF_A_CAUSE, _MOST_REMARKS = 150, 10


def output_names(cases: list[Case]) -> list[str]:
    """The names of the files that a comparison of these cases writes."""
    return [SCORES, PAGE, *(name for case in cases for name in figure_names(_stem(case)))]


def scores_file(standings: list[Standing]) -> dict[str, bytes]:
    rows = (
        [
            *(standing.case.name, score.contender.label, *score.band, score.lowest),
            *(as_typed(score.parameters), score.status, int(standing.leads(score))),
            *(score.dip, score.cause or "; ".join(score.remarks)),
        ]
        for standing in standings
        for score in standing.scores
    )
    return {SCORES: as_csv(_COLUMNS, rows)}


def page_files(standings: list[Standing], seeds: int, names: Names) -> dict[str, bytes]:
    """By name: the page with each case's curves, and the same curves for print."""
    files: dict[str, bytes] = {}
    pictures, origin = {}, describe_origin(["simulated"], [__version__])
    with look():
        for standing in standings:
            case = standing.case
            lines = [
                (_line_name(score, names), score.curve)
                for score in standing.scores
                if score.contender.label != "uniform"  # which every plot of a share has
            ]
            figure = curves_figure(lines, SHARE, "time", names)
            means = [line.get_ydata() for line in figure.axes[0].lines]
            lowest = np.nanmin(np.concatenate([[100], *means]))
            figure.axes[0].set_ylim(lowest - 2, 100.5)  # the bands of few seeds can be very wide
            add_legend(figure)
            pictures[case.name] = as_data_url(figure)
            figure.set_heading(f"{names(case.name)}. {over_seeds([seeds])}.")
            caption = f"{_conditions(standing, seeds, names)} {origin}"
            files |= figure_files(figure, _stem(case), caption)
    environment = page_environment(names)
    environment.filters.update(typed=as_typed, cell=_cell)
    page = environment.get_template("compare.html").render(
        standings=standings,
        pictures=pictures,
        notes=[*_key(seeds), *_verdict(standings, seeds, names)],
        origin=origin,
    )
    return {PAGE: page.encode(errors="replace")} | files


def _stem(case: Case) -> str:
    return f"figures/{case.name}"


def describe(standings: list[Standing], seeds: int, names: Names) -> str:
    """The table, and what goes with it, within 80 columns."""
    notes = [*_key(seeds), "", *_choices(standings, names), *_remarks(standings, names)]
    notes += _causes(standings, names)
    if verdict := list(_verdict(standings, seeds, names)):
        notes += ["", *verdict]
    text = "\n".join([*_table(standings, names), "", *(wrapped(printable(n)) for n in notes)])
    return text.replace(_GLUE, " ")


def _table(standings: list[Standing], names: Names) -> Iterator[str]:
    labels = [_cut(names(score.contender.label), 9) for score in standings[0].scores]
    widths = [max(len(label), _CELL) for label in labels]
    cases = [names(each.case.name) for each in standings]
    first = min(max(map(len, ["Case", *cases])), WIDTH + 1 - sum(widths) - len(widths))

    def line(lead: str, cells: list[str]) -> str:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        return " ".join([_cut(lead, first).ljust(first), *padded]).rstrip()

    yield line("Case", labels)
    for name, standing in zip(cases, standings, strict=True):
        yield line(name, [_cell(score, standing) for score in standing.scores])


def _cell(score: Score, standing: Standing) -> str:
    if score.status != "ok":
        return score.status
    marks = "*" * standing.leads(score) + "!" * score.does_harm
    return f"{marks}{score.band[0]:.2f}"


def _key(seeds: int) -> list[str]:
    return [
        f"Percent of network capacity over each run's second half: mean of {count_seeds([seeds])}.",
        "* leads every other learner, by their differences on each seed (95%)."
        if seeds > 1
        else "One seed cannot show who is ahead.",
        "! was over 1 point below the uniform rate at some instant of some seed.",
    ]


def _choices(standings: list[Standing], names: Names) -> Iterator[str]:
    tuned = [(each, score) for each in standings for score in each.scores if score.parameters]
    for label in dict.fromkeys(score.contender.label for _, score in tuned):
        own = [(each, score) for each, score in tuned if score.contender.label == label]
        keys = sorted(own[0][1].parameters, key=lambda key: key != "step")
        values = (
            names(each.case.name)
            + _GLUE
            + "/".join(typed_value(score.parameters[key]) for key in keys)
            for each, score in own
        )
        yield f"Chosen for {names(label)}, as {'/'.join(keys)}: {', '.join(values)}."


def _causes(standings: list[Standing], names: Names) -> Iterator[str]:
    cases: dict[tuple[str, str, str], list[str]] = {}
    for standing in standings:
        for score in (score for score in standing.scores if score.cause):
            cause = _cut(score.cause.partition(". ")[0], _MOST_OF_A_CAUSE).rstrip(".")
            key = names(score.contender.label), score.status, cause
            cases.setdefault(key, []).append(names(standing.case.name))
    for (label, status, cause), where in cases.items():
        verb = "cannot take" if status == "refused" else "failed in"
        yield f"{label} {verb} {', '.join(where)}: {cause}."


def _remarks(standings: list[Standing], names: Names) -> Iterator[str]:
    cases: dict[str, list[str]] = {}
    for standing in standings:
        for remark in standing.scores[0].remarks:
            cases.setdefault(remark, []).append(names(standing.case.name))
    for remark, where in itertools.islice(cases.items(), _MOST_REMARKS):
        yield f"Check --tune: {_cut(remark, _MOST_OF_A_CAUSE)} in {', '.join(where)}."


def _verdict(standings: list[Standing], seeds: int, names: Names) -> Iterator[str]:
    """Of the user's own learner, which is the first."""
    contender = standings[0].scores[0].contender
    if not contender.is_own:
        return
    owns = [(each, each.scores[0]) for each in standings if each.scores[0].status == "ok"]
    label, found = names(contender.label), {}
    if len(owns) < len(standings):
        yield f"{label} has figures in {len(owns)} of {len(standings)} cases."
    if seeds > 1:
        found["leads in"] = [each for each, own in owns if each.leads(own)]
        found["is behind another in"] = [
            each for each, own in owns if any(other.is_ahead_of(own) for other in each.scores)
        ]
    found["falls below uniform in"] = [each for each, own in owns if own.does_harm]
    for verb, where in found.items() if owns else ():
        yield f"{label} {verb} {', '.join(names(each.case.name) for each in where) or 'no case'}."


def _conditions(standing: Standing, seeds: int, names: Names) -> str:
    experiment = standing.case.experiment
    first = experiment.scenario.seed
    shared = shared_conditions([conditions_of(experiment)], ["learner", "seed"])
    tuned = (score for score in standing.scores if score.parameters)
    chosen = [f"{names(score.contender.label)}: {as_typed(score.parameters)}." for score in tuned]
    return " ".join(
        [describe_conditions(shared), *chosen, describe_seeds(range(first, first + seeds))]
    )


def _line_name(score: Score, names: Names) -> str:
    return names(score.contender.label) + f" ({score.status})" * (score.status != "ok")


def _cut(text: str, most: int) -> str:
    return printable(text if len(text) <= most else text[: most - 1] + "…")

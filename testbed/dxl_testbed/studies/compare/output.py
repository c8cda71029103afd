"""Make the files of a comparison: scores.csv, the tables for a paper, the page and the figures."""

from dxl_testbed.inputs.values import seconds
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.studies.compare import notes
from dxl_testbed.studies.compare.case_files import Case
from dxl_testbed.studies.compare.contenders import as_typed
from dxl_testbed.studies.compare.latex import latex_tables
from dxl_testbed.studies.compare.standings import ASPECTS, SHARE, Comparison, Performance, Standing
from dxl_testbed.studies.compare.table import cell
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
from dxl_testbed.views.plots.bands import Titles, count_seeds
from dxl_testbed.views.plots.distances import distances_figure
from dxl_testbed.views.plots.ensembles import curves_figure
from dxl_testbed.views.plots.style import (
    Plot,
    add_legend,
    as_data_url,
    figure_files,
    figure_names,
    line_style,
    literal,
    look,
)
from dxl_testbed.views.tables import as_csv

SCORES, LATEX, PAGE = "scores.csv", "scores.tex", "compare.html"


def output_names(cases: list[Case]) -> list[str]:
    """List the names of the files that a comparison of these cases writes."""
    return [SCORES, LATEX, PAGE, *(name for case in cases for name in figure_names(_stem(case)))]


def output_files(comparison: Comparison, names: Names) -> dict[str, bytes]:
    """Return the content of each of a comparison's files, by its name."""
    rows = [
        _row(each, performance)
        for each in comparison.standings
        for performance in each.performances
    ]
    files = {
        SCORES: as_csv(list(rows[0]), (list(row.values()) for row in rows)),
        LATEX: latex_tables(comparison, names),
    }
    pictures, origin = {}, describe_origin(["simulated"], [__version__])
    with look():
        for standing in comparison.standings:
            figure, case = case_figure(standing, comparison, names), standing.case
            caption = f"{_conditions(standing, comparison.seeds, names)} {origin}"
            pictures[case.name] = as_data_url(figure)
            files |= figure_files(figure, _stem(case), caption)
    environment = page_environment(names)
    environment.filters.update(typed=as_typed, cell=cell, seconds=seconds, cause=_cause)
    page = environment.get_template("compare.html").render(
        standings=comparison.standings,
        headings={aspect: notes.heading(aspect, comparison) for aspect in ASPECTS},
        target=comparison.target,
        pictures=pictures,
        notes=[*map(str, notes.key(comparison, names)), *notes.verdicts(comparison, names)],
        origin=origin,
    )
    return files | {PAGE: page.encode(errors="replace")}


def case_figure(standing: Standing, comparison: Comparison, names: Names) -> Plot:
    """Draw each learner's distance from the optimum in one case.

    Each figure has the uniform rate, so a rival that stays at it needs no line of its own.
    """
    lines = []
    for performance in standing.performances:
        remark = performance.advantage if performance.status == "ok" else performance.status
        name = names(performance.contender.label) + (f" ({remark})" if remark else "")
        if performance.contender.is_own or not performance.stays_uniform:
            lines.append((name, performance.curve))
    experiment = standing.case.experiment
    terms = Terms.of(experiment)
    if terms.is_certified:
        figure = distances_figure(lines, comparison.target, terms, names, moves=experiment.moves)
    else:  # a distance on a logarithmic scale could not show a learner above the planner
        share = terms.metrics[SHARE.name]
        styled = [
            (line_style(n) | {"label": literal(name)}, c) for n, (name, c) in enumerate(lines)
        ]
        titles = Titles(share.title, terms.uniform_label)
        figure = curves_figure(styled, share, "updates", names, titles, has_bands=False)
        add_legend(figure)
    seeds = count_seeds([comparison.seeds])
    figure.set_heading(f"{names(standing.case.name)}. Mean of {seeds}. {figure.heading}".rstrip())
    return figure


def _row(standing: Standing, performance: Performance) -> dict[str, object]:
    """Return a performance's columns in scores.csv. Those of earlier releases keep their places."""
    return {
        "case": standing.case.name,
        "learner": performance.contender.label,
        **dict(zip(("share", "low", "high"), performance.band("end"), strict=True)),
        "lowest": performance.lowest,
        "parameters": as_typed(performance.parameters),
        "status": performance.status,
        "leads": int(standing.leads(performance, "end")),
        "below_uniform": performance.dip,
        "cause": _cause(performance),
        "share_overall": performance.band("speed")[0],
        "updates_to_target": performance.updates_to_target,
        "cpu_per_update": performance.cpu_per_update,
        "leads_speed": int(standing.leads(performance, "speed")),
        "advantage": performance.advantage,
    }


def _cause(performance: Performance) -> str:
    """Say why a performance has no figures, or else what to know of those that it has."""
    if performance.cause:
        return performance.cause
    told = []
    if performance.advantage:
        told.append(f"it {notes.ADVANTAGES[performance.advantage]}")
    if performance.is_fallback:
        told.append(notes.FALLBACK)
    return "; ".join([*told, *performance.remarks])


def _stem(case: Case) -> str:
    """Return the name of a case's figure, without its ending."""
    return f"figures/{case.name}"


def _conditions(standing: Standing, seeds: int, names: Names) -> str:
    """Word a case's scenario, the chosen parameters and the seeds, for its figure's caption."""
    experiment = standing.case.experiment
    first = experiment.scenario.seed
    shared = shared_conditions([conditions_of(experiment)], ["learner", "seed"])
    tuned = (performance for performance in standing.performances if performance.parameters)
    chosen = [
        f"{names(performance.contender.label)}: {as_typed(performance.parameters)}."
        for performance in tuned
    ]
    return " ".join(
        [describe_conditions(shared), *chosen, describe_seeds(range(first, first + seeds))]
    )

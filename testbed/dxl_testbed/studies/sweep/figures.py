"""Write a sweep's plots, each with its caption and its table."""

from dxl_testbed.console.terminal import say
from dxl_testbed.outputs.folder import OutputFolder
from dxl_testbed.studies.sweep.choices import Asked
from dxl_testbed.studies.sweep.drawings import (
    NoPlotError,
    draw_bands,
    draw_cdfs,
    draw_curves,
    headline,
)
from dxl_testbed.studies.sweep.grid import Grid
from dxl_testbed.studies.sweep.lineup import entrants_in
from dxl_testbed.studies.sweep.results import Results, describe_brief_silences
from dxl_testbed.views.captions import (
    describe_conditions,
    describe_hosts,
    describe_origin,
    describe_seeds,
    with_learners,
)
from dxl_testbed.views.plots.style import figure_files, look
from dxl_testbed.views.tables import as_csv


def write_figures(results: Results, grid: Grid, asked: Asked, out: OutputFolder) -> list[str]:
    """Write the headline and the plots that were asked for, and name those that were drawn."""
    if all(each.status == "failed" for each in results.runs):
        return []
    wanted = [("sweep", draw_bands, headline(results))]
    wanted += [(f"sweep-{key}", draw_bands, key) for key in asked.plots]
    wanted += [(f"curve-{key}", draw_curves, key) for key in asked.curves]
    wanted += [(f"cdf-{key}", draw_cdfs, key) for key in asked.cdfs]
    drawn, caption = [], _conditions(results, grid, asked)
    with look():
        for stem, draw, key in wanted:
            try:
                figure, columns, rows = draw(results, key, asked)
            except NoPlotError as error:
                say(f"warning: {error}")
                continue
            table = as_csv([*(each.name for each in results.keys), *columns], rows)
            out.write(figure_files(figure, stem, caption) | {f"{stem}.csv": table})
            drawn.append(stem)
    for warning in asked.names.warnings():
        say(f"warning: {warning}")
    return drawn


def _conditions(results: Results, grid: Grid, asked: Asked) -> str:
    """Word what all runs share, what each scenario has of its own, and where they came from."""
    rows = [each.row for each in results.runs if each.status != "failed"]
    counted = [each.row for each in results.runs if each.status == "ok"] or rows
    ran = (each.ran.name for row in counted for each in entrants_in(row))
    origin = describe_origin((row["mode"] for row in rows), (row["version"] for row in rows))
    sentences = [
        describe_conditions(with_learners(grid.conditions, ran)),
        *(
            f"In {asked.names(name)}: {describe_conditions(own).removeprefix('Conditions: ')}"
            for name, own in grid.by_scenario.items()
            if own
        ),
        describe_seeds(each.seed for each in results.runs),
        origin + describe_hosts(row.get("hosts", "") for row in rows),
        describe_brief_silences(rows),
    ]
    return " ".join(filter(None, sentences))

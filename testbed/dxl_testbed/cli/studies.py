"""`dxl report`, `dxl sweep`, `dxl compare` and `dxl paper`."""

import math
import os
from pathlib import Path
from typing import Annotated

import typer

from dxl_testbed.cli.options import (
    Hosts,
    Insecure,
    Keys,
    Labels,
    Launch,
    Quiet,
    RemoteDxl,
    Settings,
    one_list,
)
from dxl_testbed.console.stop import stop_on_signals
from dxl_testbed.console.terminal import say, show, silenced
from dxl_testbed.views.backend import load_matplotlib

Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of local cores.")
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=1024, metavar="N", help="Local processes; one a core if not given."),
]


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR", help="Runs' folders.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write; the first run's folder if not given."),
    ] = None,
    labels: Labels = None,
) -> None:
    """Write report.html for a run, or for several overlaid."""
    load_matplotlib()
    from dxl_testbed.views.labels import Names
    from dxl_testbed.views.report import write_report

    names = Names(labels or ())
    if out is None and folders[0].is_dir() and not os.access(folders[0], os.W_OK):
        out = Path(f"report-{folders[0].resolve().name}")
        say(f"{folders[0]} is not yours to write to, so this goes to {out}")
    page = write_report(folders, out or folders[0], names)
    for warning in names.warnings():
        say(f"warning: {warning}")
    show(f"Wrote {page}, and its figures to {page.with_name('figures')}")


def sweep(
    scenarios: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[SCENARIO]...",
            help="TOML files, of which several are one more varied key. Without one, the built-in.",
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For the results, and to resume from.")
    ] = Path("runs/sweep"),
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B",
            help="A key and its values, or a range FIRST:LAST:STEP. May be repeated.",
        ),
    ] = None,
    seeds: Annotated[
        int, typer.Option(min=1, metavar="N", help="Seeds for each point, from the scenario's up.")
    ] = 1,
    settings: Settings = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    plot: Annotated[
        list[str] | None,
        typer.Option(
            metavar="METRIC",
            help="Also plot this column of results.csv, or two agents' region. May be repeated.",
        ),
    ] = None,
    curve: Annotated[
        list[str] | None,
        typer.Option(
            metavar="METRIC",
            help="Draw share, throughput or a column of the trace over the course of a run. "
            "May be repeated.",
        ),
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(metavar="time|updates", help="The x axis of curves; time if not given."),
    ] = None,
    cdf: Annotated[
        list[str] | None,
        typer.Option(
            metavar="METRIC",
            help="Draw the distribution of a run's figure, or of an agent's such as "
            "mean_decoded_rate. May be repeated.",
        ),
    ] = None,
    hide: Annotated[
        list[str] | None,
        typer.Option(metavar="seeds,bands", help="Leave single seeds, or bands, out of the plots."),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Run on real processes, one run after another.")
    ] = False,
    hosts: Hosts = None,
    launch: Launch = None,
    remote_dxl: RemoteDxl = None,
    bind: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="With --live: listen here for --hosts, or else for `dxl agent --stay`.",
        ),
    ] = None,
    keys: Keys = None,
    insecure: Insecure = False,
    labels: Labels = None,
    quiet: Quiet = False,
) -> None:
    """Run a grid of scenarios over several seeds, simulated or live."""
    stop = stop_on_signals()
    load_matplotlib()
    from dxl_testbed.hosts.commands import Logins
    from dxl_testbed.scenario.documents import parse_setting
    from dxl_testbed.studies.sweep.axes import name_scenarios, read_axes
    from dxl_testbed.studies.sweep.choices import choose_figures
    from dxl_testbed.studies.sweep.venue import Venue

    named, axes = name_scenarios(scenarios or ()), read_axes(vary or ())
    lines = len(named) * math.prod(len(values) for key, values in axes.items() if key != "seed")
    asked = choose_figures(
        plot or (), curve or (), against, cdf or (), labels or (), lines, hide or ()
    )
    logins = Logins.parse(one_list(hosts), launch, remote_dxl)
    venue = Venue(workers, scheduler, live, logins, bind, keys, insecure)
    grid = venue.grid(named, list(map(parse_setting, settings or ())), axes, seeds)
    with silenced(quiet):
        for warning in grid.warnings:
            say(f"warning: {warning}")
        drawn = venue.sweep(grid, asked, out, stop, quiet=quiet)
        names = ", ".join(["results.csv", "agents.csv", *(f"{stem}.png" for stem in drawn)])
        show(f"Wrote {names} and the plots as PDF to {out}")


def compare(
    rules: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE.py:CLASS]...", help="Your learners. Without any, just the built-in ones."
        ),
    ] = None,
    tune: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B",
            help="Values of a parameter of yours, to choose from in each case. With LEARNER.KEY, "
            "of that learner alone. May be repeated.",
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Just these cases, or these rivals. May be repeated."),
    ] = None,
    target: Annotated[
        str,
        typer.Option(metavar="PERCENT", help="The share of the optimum that speed is timed to."),
    ] = "99",
    cases: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Scenario files, in place of the standard cases."),
    ] = None,
    seeds: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="Seeds that are scored in each case.")
    ] = 5,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For the results, and to resume from.")
    ] = Path("runs/compare"),
    scheduler: Scheduler = None,
    workers: Workers = None,
    labels: Labels = None,
    quiet: Quiet = False,
) -> None:
    """Compare your learners with the built-in ones, case by case."""
    stop = stop_on_signals()
    load_matplotlib()
    from dxl_testbed.studies.compare import command as comparing
    from dxl_testbed.studies.compare.case_files import STANDARD_CASES, read_cases
    from dxl_testbed.studies.compare.contenders import choose_contenders
    from dxl_testbed.studies.compare.output import LATEX, PAGE, SCORES
    from dxl_testbed.studies.compare.selection import select
    from dxl_testbed.studies.compare.standings import read_target
    from dxl_testbed.studies.compare.table import describe
    from dxl_testbed.studies.sweep.command import simulator
    from dxl_testbed.views.labels import Names

    names, percent = Names(labels or ()), read_target(target)
    contenders = choose_contenders(rules or (), tune or ())
    chosen, contenders = select(only or (), read_cases(cases or STANDARD_CASES), contenders)
    with silenced(quiet):
        for case in chosen:
            for warning in case.experiment.warnings:
                say(f"warning: {case.name}: {warning}")
        do = simulator(stop, scheduler, workers)
        print(
            describe(comparing.compare(chosen, contenders, seeds, percent, names, out, do), names)
        )
        for warning in names.warnings():
            say(f"warning: {warning}")
        show(f"Wrote {SCORES}, {LATEX}, {PAGE} and figures to {out}")


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("runs/paper"),
    seeds: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="Draws of each network.")
    ] = 10,
) -> None:
    """Draw the paper's six plots, and test its claims."""
    stop = stop_on_signals()
    load_matplotlib()
    from dxl_testbed.studies.paper.command import reproduce_paper

    for claim in reproduce_paper(out, seeds, stop):
        for line in (
            f"{claim.describe_verdicts(in_capitals=True)}: {claim.claim}.",
            f"    Measured: {claim.measured}.",
            f"    Test: {claim.test}.",
        ):
            show(line, also_in_a_log=True)
    show(f"Wrote the plots as PNG, PDF and CSV, and claims.csv, to {out}")

"""What several commands take, and what they do with it first."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dxl_testbed.console.terminal import say
from dxl_testbed.errors import InputError

if TYPE_CHECKING:
    from dxl_testbed.scenario import Experiment

DEFAULT_ADDRESS = "127.0.0.1:7550"

ScenarioFile = Annotated[
    Path | None, typer.Argument(help="A TOML file. Without one, the built-in scenario runs.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key. May be repeated."),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The run's folder; a new one in runs/ if not given."),
]
Keys = Annotated[Path | None, typer.Option(metavar="DIR", help="Keys from `dxl keys`.")]
Insecure = Annotated[bool, typer.Option("--insecure", help="Listen beyond loopback without keys.")]
Connect = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the receiver listens.")]
Dashboard = Annotated[bool, typer.Option("--dashboard", help="Serve a live dashboard.")]
DashboardBind = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Serve it here. Beyond loopback it takes a token."),
]
Hosts = Annotated[
    list[str] | None,
    typer.Option(
        metavar="HOST[:N],...",
        help="Start the agents on these hosts, by ssh. `local` is this machine; @FILE is a list.",
    ),
]
Launch = Annotated[
    str | None,
    typer.Option(metavar="COMMAND", help="In place of ssh, as in 'docker exec -i {host}'."),
]
RemoteDxl = Annotated[
    str | None,
    typer.Option(metavar="PATH", help="The dxl command on the hosts, if not on their PATH."),
]
Labels = Annotated[
    list[str] | None,
    typer.Option(
        "--label", metavar="OLD=NEW", help="Rename anything in the plots. May be repeated."
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print errors only.")]


def one_list(hosts: list[str] | None) -> str | None:
    """Return the text of `--hosts`. A second one would silently take the place of the first."""
    if hosts and len(hosts) > 1:
        raise InputError("--hosts is given twice: list all hosts in one, as in lab1:10,lab2:10")
    return hosts[0] if hosts else None


def read_scenario(
    scenario: Path | None, settings: list[str] | None, quiet: bool, count: int | None = None
) -> "Experiment":
    from dxl_testbed.scenario import load_experiment
    from dxl_testbed.scenario.documents import parse_setting

    experiment = load_experiment(scenario, map(parse_setting, settings or ()), count)
    if not quiet:
        for line in (*experiment.notes, *(f"warning: {text}" for text in experiment.warnings)):
            say(line)
    return experiment

"""`dxl run`, `dxl simulate` and `dxl replay`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dxl_agents.processes.launch import early_fork_server
from dxl_testbed.cli.options import (
    Dashboard,
    DashboardBind,
    Hosts,
    Insecure,
    Keys,
    Launch,
    Out,
    Quiet,
    RemoteDxl,
    ScenarioFile,
    Settings,
    one_list,
    read_scenario,
)
from dxl_testbed.console.stop import stop_on_signals
from dxl_testbed.console.terminal import clear_progress, say, show

if TYPE_CHECKING:
    from dxl_testbed.drivers.live.launcher import Starter


def run(
    scenario: ScenarioFile = None,
    out: Out = None,
    settings: Settings = None,
    hosts: Hosts = None,
    launch: Launch = None,
    remote_dxl: RemoteDxl = None,
    bind: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where to listen; free loopback ports if not given. Hosts then connect directly.",
        ),
    ] = None,
    keys: Keys = None,
    insecure: Insecure = False,
    dashboard: Dashboard = False,
    dashboard_bind: DashboardBind = None,
    quiet: Quiet = False,
    parent: Annotated[int | None, typer.Option(hidden=True)] = None,
    error_file: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run a receiver and one process per agent, here or on other hosts."""
    stop = stop_on_signals()
    with _errors_to(error_file), contextlib.ExitStack() as running:
        starter: Starter | None = None
        if not hosts:
            starter = running.enter_context(early_fork_server())
        from dxl_agents.processes.spawn import end_with_parent
        from dxl_protocol.transport.address import Address
        from dxl_testbed.cli.table import print_results
        from dxl_testbed.drivers.live.hosted_agents import check_for_hosts
        from dxl_testbed.drivers.live.launcher import run_live
        from dxl_testbed.drivers.live.options import LiveOptions
        from dxl_testbed.hosts.commands import Logins
        from dxl_testbed.hosts.fleet import Fleet
        from dxl_testbed.hosts.listing import stated_count
        from dxl_testbed.scenario import check_learners

        if parent is not None:
            end_with_parent(parent)
        address = Address.parse(bind) if bind else None
        logins = Logins.parse(one_list(hosts), launch, remote_dxl)
        count = stated_count(logins.hosts) if logins else None
        experiment = read_scenario(scenario, settings, quiet, count)
        if logins is None:
            check_learners(experiment)
        else:
            for warning in check_for_hosts(experiment, logins.hosts):
                say(f"warning: {warning}")
            patience_s = experiment.scenario.receiver.join_timeout / 1e9
            starter = Fleet(logins, patience_s, keys, insecure=insecure, quiet=quiet)
            keys = running.enter_context(starter).keys
        options = LiveOptions(out, address, keys, insecure, dashboard, dashboard_bind, quiet=quiet)
        if isinstance(starter, Fleet):
            starter.await_hosts(stop)
        result = run_live(experiment, options, stop, starter)
    if not quiet:
        print_results(result, experiment)


@contextlib.contextmanager
def _errors_to(file: Path | None) -> Iterator[None]:
    """Write any error raised in here to `file` too, for a Python caller who raises it again."""
    try:
        yield
    except Exception as error:
        if file is not None:
            file.write_text(str(error), "utf-8", "replace")
        raise


def simulate(
    scenario: ScenarioFile = None, out: Out = None, settings: Settings = None, quiet: Quiet = False
) -> None:
    """Run the same in virtual time, repeatable to the bit."""
    stop = stop_on_signals()
    from dxl_testbed.cli.table import print_results
    from dxl_testbed.drivers.progress import Progress
    from dxl_testbed.drivers.simulated import simulate_experiment
    from dxl_testbed.runs.measuring.analysis import Analysis

    experiment, progress = read_scenario(scenario, settings, quiet), Progress()

    def watch(analysis: Analysis) -> bool:
        if not quiet:
            progress.show(analysis)
        return not stop.is_set()

    try:
        result = simulate_experiment(experiment, save=True, out=out, watch=watch)
    finally:
        clear_progress()
    if not quiet:
        print_results(result, experiment)


def replay(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]) -> None:
    """Recompute a run's rates from its recorded covariances.

    Exits with 0 only if they match; otherwise it names the first difference.
    """
    from dxl_testbed.runs import replay as replaying

    checked = replaying.replay(folder)
    show(
        f"All {checked.broadcasts} recorded broadcasts match, within a relative tolerance of "
        f"{replaying.RATE_TOLERANCE:g}. The largest difference is "
        f"{checked.largest_difference:.1e} {checked.unit}."
    )
    if not checked.is_certified:
        show("The planner's best is taken as stored, and so are the shortfall and the times.")
    if checked.dropped:
        show(f"The first {checked.dropped} were dropped to stay under recording.max_mb.")
    if checked.ended == "killed":
        show("The recording has no closing record: the run was killed, or is still going.")

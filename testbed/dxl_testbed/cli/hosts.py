"""`dxl receiver`, `dxl agent` and `dxl keys`: a testbed across hosts."""

import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dxl_agents.processes.launch import early_fork_server, launch_fork_server
from dxl_testbed.cli.options import (
    DEFAULT_ADDRESS,
    Connect,
    Dashboard,
    DashboardBind,
    Insecure,
    Keys,
    Out,
    Quiet,
    ScenarioFile,
    Settings,
    read_scenario,
)
from dxl_testbed.console.compose import agents_load_our_learners, is_under_compose
from dxl_testbed.console.stop import Stop, stop_on_signals
from dxl_testbed.console.terminal import say, show
from dxl_testbed.errors import InputError, RunError
from dxl_testbed.inputs.limits import MAX_AGENTS

if TYPE_CHECKING:
    from dxl_agents.learner_spec import LearnerChoice
    from dxl_agents.processes.group import AgentGroup

_COMPOSE_START_NS = 60 * 10**9


def receiver(
    scenario: ScenarioFile = None,
    bind: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Listen on PORT and PORT+1.")
    ] = DEFAULT_ADDRESS,
    out: Out = None,
    settings: Settings = None,
    keys: Keys = None,
    insecure: Insecure = False,
    keep_agents: Annotated[
        bool,
        typer.Option(
            "--keep-agents", help="If stopped early, leave the agents waiting for a new receiver."
        ),
    ] = False,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Let no agent keep what it learned in an earlier run.")
    ] = False,
    dashboard: Dashboard = False,
    dashboard_bind: DashboardBind = None,
    quiet: Quiet = False,
) -> None:
    """Run the receiver alone, for agents started with `dxl agent`."""
    stop = stop_on_signals()
    from dxl_protocol.transport.address import Address
    from dxl_testbed.cli.table import print_results
    from dxl_testbed.drivers.live.launcher import run_live
    from dxl_testbed.drivers.live.options import LiveOptions
    from dxl_testbed.scenario.loading import check_learners, check_learners_for_others

    address = Address.parse(bind)
    options = LiveOptions(
        out, address, keys, insecure, dashboard, dashboard_bind, keep_agents, quiet, fresh
    )
    experiment = read_scenario(scenario, settings, quiet)
    if agents_load_our_learners():
        check_learners(experiment)
    else:
        for warning in check_learners_for_others(experiment):
            say(f"warning: {warning}")
    result = run_live(experiment, options, stop)
    if not quiet:
        print_results(result, experiment)


def agent(
    connect: Connect = DEFAULT_ADDRESS,
    count: Annotated[
        int | None,
        typer.Option(
            min=1, max=MAX_AGENTS, metavar="N", help="How many agent processes; 1 if not given."
        ),
    ] = None,
    slots: Annotated[
        str | None, typer.Option(metavar="0-3", help="Take just these slots, one agent each.")
    ] = None,
    keys: Keys = None,
    learner: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="A learner, or FILE.py:CLASS, in place of the scenario's."
        ),
    ] = None,
    offer: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE.py",
            help="A file with learners, used only where the scenario names it. May be repeated.",
        ),
    ] = None,
    stay: Annotated[
        bool, typer.Option("--stay", help="After a run, wait for the next, and start it afresh.")
    ] = False,
    remember: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Keep the agents' ids here, to regain their slots after a kill."
        ),
    ] = None,
) -> None:
    """Run agents, which get their own settings when they join.

    They keep trying until the receiver says that the run is over.
    """
    stop = stop_on_signals()
    with early_fork_server() as fork_server:
        from dxl_agents.processes.group import AgentGroup, new_identities
        from dxl_protocol.transport.address import Address
        from dxl_protocol.transport.keys import client_keys

        identities = new_identities(_slots(slots, count))
        if learner and offer:
            raise InputError(
                "--learner overrides every scenario, so --offer is of no use: give one"
            )
        learners = [_learner(learner)] * len(identities)
        address = Address.parse(connect).from_this_host
        own_keys = client_keys(keys, "agent") if keys else None
        group = AgentGroup(address, own_keys, identities, learners, stay, remember)
        group.offers = tuple(map(_offered, offer or ()))
        if is_under_compose():  # there the receiver always starts last
            group.patience_ns = _COMPOSE_START_NS
        group.recall()
        count = len(identities)
        say(f"Starting {count} {'agents' if count > 1 else 'agent'} for the receiver at {address}.")
        _serve_runs(group, stop, fork_server)
    say("Stopped." if stop.is_set() else "The run is over.")


def _serve_runs(group: "AgentGroup", stop: Stop, first: subprocess.Popen[bytes]) -> None:
    """Supervise the agents through one run, or through run after run with `--stay`.

    Each run gets new processes, so that nothing of one can reach the next.
    """
    from dxl_agents.processes.supervisor_loop import supervise

    def linger() -> bool:
        # When a whole deployment is taken down, the receiver's last figures should have everyone.
        return stop.cause == signal.SIGTERM

    fork_server: subprocess.Popen[bytes] | None = first
    while True:
        outcome = supervise(group, stop.is_set, say, fork_server, linger=linger)
        fork_server = None
        if outcome.error and (outcome.is_final or not group.stay):
            raise (InputError if outcome.bad_input else RunError)(outcome.error)
        if stop.is_set() or not group.stay:
            return
        if not outcome.error:
            say("The run is over.")
            say("Waiting for the next run.")


def _slots(slots: str | None, count: int | None) -> Sequence[int | None]:
    if slots is None:
        return [None] * (count or 1)
    from dxl_testbed.inputs.values import Slots

    try:
        numbers = Slots().read(slots)
    except ValueError as error:
        raise InputError(f"--slots: {error}") from None
    if numbers is None:
        raise InputError("--slots takes numbers, as in 0-3: for any slots, give --count")
    if count not in (None, len(numbers)):
        raise InputError(f"--slots names {len(numbers)} slots, but --count is {count}: give one")
    return numbers


def _learner(name: str | None) -> "LearnerChoice | None":
    if not name:
        return None
    from dxl_agents.learner_spec import LearnerChoice, LearnerError
    from dxl_testbed.scenario.pickled import check_python

    check_python(choice := LearnerChoice.parse(name))
    try:
        return choice.load().choice
    except LearnerError as error:
        raise InputError(f"--learner: {error}") from None


def _offered(file: Path) -> Path:
    """Check an offered file without running it. A class after its name is of no account."""
    from dxl_agents.learner_spec import LearnerChoice, read_code

    file = file if file.suffix == ".py" else LearnerChoice.parse(str(file)).file or file
    if read_code(file) is None:
        raise InputError(f"--offer: {file} does not exist, or is not a .py file")
    return file


def host() -> None:
    """Serve the launcher that has logged in here, on standard input and output."""
    fork_server = launch_fork_server()
    import asyncio

    from dxl_testbed.hosts.hosting import Hosting

    asyncio.run(Hosting(fork_server).serve())


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
    add: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Make only this key, such as agent-lab2 or operator-2."),
    ] = None,
) -> None:
    """Make keys for --keys on receiver, agent and fault."""
    from dxl_protocol.transport.keys import create_keys

    create_keys(folder, add or ["receiver", "agent", "operator"])
    show(
        f"Wrote keys to {folder}. Copy receiver.key and one secret to each other host:\n"
        "  agent*.key_secret      to run agents\n"
        "  operator*.key_secret   to start and lift faults\n"
        "receiver.key_secret stays with the receiver, which reads them as it starts."
    )

"""Run an experiment on real processes: the receiver here, and perhaps its agents too."""

import contextlib
import subprocess
import time
from pathlib import Path

from dxl_agents.agent import Finished
from dxl_protocol.transport.descriptors import require_room, room_for_agents
from dxl_protocol.transport.keys import client_keys, receiver_keys
from dxl_protocol.transport.listener import Listener
from dxl_receiver.receiver_loop import announce_end, serve
from dxl_testbed.console.stop import Stop
from dxl_testbed.console.terminal import clear_progress, say
from dxl_testbed.dashboard.address import dashboard_address, listen_for_browsers
from dxl_testbed.drivers.live.hosted_agents import HostedAgents
from dxl_testbed.drivers.live.local_agents import LocalAgents
from dxl_testbed.drivers.live.observer import Setup
from dxl_testbed.drivers.live.options import LiveOptions
from dxl_testbed.drivers.live.receiving import Receiving
from dxl_testbed.drivers.live.sidecar import Sidecar
from dxl_testbed.drivers.progress import Progress
from dxl_testbed.hosts.fleet import Fleet
from dxl_testbed.runs.folder import create_run_folder
from dxl_testbed.runs.result import RunResult
from dxl_testbed.runs.stored import Follower
from dxl_testbed.scenario import Experiment

Starter = subprocess.Popen[bytes] | Fleet
"""A starter of agents is a fork server on this machine, or a fleet of hosts."""

_FAREWELL_S = 1.0  # for an open dashboard to learn how the run ended
_PROGRESS_S = 0.25


def run_live(
    experiment: Experiment,
    options: LiveOptions,
    stop: Stop,
    starter: Starter | None = None,
) -> RunResult:
    """Run until the end or `stop`. Without a `starter`, others start the agents."""
    keys = receiver_keys(options.keys) if options.keys else None
    agent_keys = client_keys(options.keys, "agent") if options.keys and starter else None
    _check_descriptors(experiment)
    with contextlib.ExitStack() as running:
        dashboard = None
        if options.dashboard or options.dashboard_bind:
            dashboard = running.enter_context(listen_for_browsers(options.dashboard_bind))
        listener = running.enter_context(Listener(options.bind, keys))
        folder, here = create_run_folder(experiment, options.out), listener.address.from_this_host
        agents: LocalAgents | HostedAgents | None = None
        hosted = None
        if isinstance(starter, Fleet):
            agents = hosted = HostedAgents(
                experiment, starter, listener.address, agent_keys, is_bound=bool(options.bind)
            )
        elif starter is not None:
            agents = LocalAgents(experiment, here, agent_keys, starter)
        if agents:
            agents.start()
            running.callback(agents.close)
        run = Receiving(experiment, options, folder, listener.address, keys, hosted)
        page = dashboard_address(dashboard, folder.parent) if dashboard else None
        setup = Setup(folder, not options.quiet, page, here, options.keys)
        observer = Sidecar("dxl_testbed.drivers.live.observer", setup, dashboard)
        running.callback(observer.close)
        if not options.quiet:
            say(f"Receiver on {listener.address}, for {_wanted(experiment)}. Writing to {folder}")
            if hosted and options.keys:
                say(f"For faults by hand, give `dxl fault` --connect {here} --keys {options.keys}")
        if page:
            say(f"Dashboard: {page.url}")

        def keep_running() -> bool:
            if page or run.receiver.started_at is not None:  # otherwise it would slow the start
                observer.start()
            if agents:
                agents.attend(run.receiver)
            return run.attend() and not (stop.is_set() or (agents and agents.outcome))

        outcome: Finished | None = Finished("the receiver failed")
        try:
            serve(run.receiver, listener, keep_running)
            outcome = agents.outcome if agents else None
            if agents and run.receiver.failed:  # it tells the receiver just before it ends
                agents.close()
                outcome = agents.outcome
        finally:
            failure = run.close(outcome)
        if run.receiver.over or failure or not options.keep_agents:
            announce_end(run.receiver, listener)
        if page:
            time.sleep(_FAREWELL_S)
    clear_progress()
    if run.recorder.failure:
        raise run.recorder.failure
    result = _finish(folder, experiment, run.lasted_s, options.quiet)
    if failure:
        raise failure
    return result


def _finish(folder: Path, experiment: Experiment, lasted_s: float, quiet: bool) -> RunResult:
    """Measure what the observer has not got to, which on a slow machine can take long."""
    follower, progress = Follower(folder, experiment), Progress()
    while not follower.catch_up(within_s=_PROGRESS_S):
        if not quiet:
            done = follower.analysis.time
            progress.tell(f"The run has ended. Measuring it: {done:.1f} of {lasted_s:.1f} s")
    clear_progress()
    return follower.analysis.save(folder)


def _wanted(experiment: Experiment) -> str:
    fewest, most = experiment.present, len(experiment.sizes)
    count = f"{fewest} to {most}" if fewest < most else str(most)
    return f"{count} agent{'s' * (most > 1)}"


def _check_descriptors(experiment: Experiment) -> None:
    """Check that the limit on open files leaves room for the agents.

    Each agent costs the receiver two connections.
    """
    require_room(len(experiment.started_slots), 2)
    if (room := room_for_agents(2)) < len(experiment.sizes):
        say(f"warning: the limit on open files (`ulimit -n`) leaves room for {room} agents only")

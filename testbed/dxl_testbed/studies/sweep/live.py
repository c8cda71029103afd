"""Do a sweep's runs on real processes, one after another."""

import contextlib
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dxl_agents.processes.launch import early_fork_server
from dxl_testbed.console.stop import Stop
from dxl_testbed.console.terminal import say
from dxl_testbed.drivers.live.launcher import run_live
from dxl_testbed.drivers.live.options import LiveOptions
from dxl_testbed.drivers.live.receiving import TooFewAgentsError
from dxl_testbed.errors import RunError
from dxl_testbed.hosts.fleet import Fleet
from dxl_testbed.scenario import Experiment
from dxl_testbed.studies.pools import Outcomes
from dxl_testbed.studies.sweep.details import UpdateCount, pack_details
from dxl_testbed.studies.sweep.grid import Done, Run, row_of, unpacked

_SECOND_WAIT_NS = 5 * 10**9


def one_by_one(
    runs: Sequence[Run], stop: Stop, options: LiveOptions, fleet: Fleet | None
) -> Outcomes[Done]:
    """Do the runs live, and yield their outcomes.

    They run on the hosts of a `fleet`, or else with `options.bind` on agents that stay. Each run's
    folder goes under `options.out`.
    """
    assert options.out is not None
    if fleet:
        fleet.await_hosts(stop)
    came: int | None = None  # the agents that came when too few did
    for index, run in enumerate(runs):
        folder = _new_folder(options.out / "runs", run)
        updates = UpdateCount()
        own = replace(options, out=folder, quiet=True, exact=True, on_sample=updates.take)
        try:
            with unpacked(run) as experiment, contextlib.ExitStack() as running:
                if came is not None and experiment.present > came:
                    experiment = _impatient(experiment)
                is_local = not (fleet or options.bind)
                starter = running.enter_context(early_fork_server()) if is_local else fleet
                try:
                    result = run_live(experiment, own, stop, starter)
                except TooFewAgentsError as error:
                    came = error.joined
                    raise
        except RunError as error:
            say(f"{folder.name} failed: {error}")
            yield index, error
        else:
            if result.summary.ended == "completed":
                row = row_of(result) | {"folder": f"runs/{folder.name}"}
                yield index, Done(row, pack_details(result, experiment, updates))
        if stop.is_set():
            return


def _new_folder(runs: Path, run: Run) -> Path:
    """Name an unused folder by the run's values. An earlier attempt keeps its own."""
    name = "_".join([*map(_as_word, run.values), f"seed-{run.seed}"])[-150:]
    folders = (runs / (f"{name}_try-{n}" if n > 1 else name) for n in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())


def _as_word(value: str) -> str:
    """Make a value part of a folder's name. A minus sign becomes `m`, lest it pass for a flag."""
    word = re.sub(r"[^\w.]+", "-", value, flags=re.ASCII).strip(".")[-30:]
    return word.replace("-", "m", 1) if value.startswith("-") else word


def _impatient(experiment: Experiment) -> Experiment:
    """Shorten the wait for agents to join, as they have been waited for in full once already."""
    scenario = experiment.scenario
    wait = min(scenario.receiver.join_timeout, _SECOND_WAIT_NS)
    receiver = scenario.receiver.model_copy(update={"join_timeout": wait})
    return replace(experiment, scenario=scenario.model_copy(update={"receiver": receiver}))

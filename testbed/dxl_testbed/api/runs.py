"""Runs from a script or a notebook."""

import os
import signal
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from dxl.matrices import Matrix
from dxl_agents.processes.launch import DETACHED
from dxl_testbed.drivers.simulated import simulate_experiment
from dxl_testbed.errors import InputError, RunError
from dxl_testbed.hosts.commands import Logins
from dxl_testbed.hosts.listing import hosts_text, stated_count
from dxl_testbed.runs.result import Columns, RunResult
from dxl_testbed.runs.stored import load_result
from dxl_testbed.runs.summary import Summary
from dxl_testbed.scenario import Experiment, Source, load_experiment
from dxl_testbed.scenario.objects import GivenLearners, OneLearner, channel_settings
from dxl_testbed.scenario.saving import save_experiment
from dxl_testbed.views.backend import load_matplotlib

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Folder = str | os.PathLike[str]


@dataclass(frozen=True, slots=True, repr=False)
class Result:
    """A run's results, as in its folder. Rates are in bit/s/Hz and times in seconds.

    Attributes:
        summary: The content of summary.json.
        trace: Each column of trace.csv as an array.
        channels: Each slot's true H at the last broadcast, N × M_k, or F × N × M_k.
        covariances: Each slot's Q then, M_k × M_k, with the power that it sends as trace; zero
            off the air. With subcarriers it is F × M_k × M_k, and that is the mean trace.
        folder: Where the run is stored, if anywhere.
        agent_rates: Each column of agent_rates.csv: `time`, and `agent_0`, `agent_1` and so on.
    """

    summary: dict[str, Any]
    trace: Columns
    channels: list[Matrix]
    covariances: list[Matrix]
    folder: Path | None = None
    agent_rates: Columns = field(default_factory=dict)

    def __repr__(self) -> str:
        names = ("sum_rate", "network_capacity", "capacity", "uniform_rate", "gap")
        if "value" in self.trace:
            names = ("value", "network_optimum", "optimum", "uniform_value", "gap")
        figures = ", ".join(f"{n}={self.summary[n]:.6g}" for n in names if n in self.summary)
        return f"<Result of {len(self.channels)} agents: {figures}>"

    def plot(self, name: str = "value") -> "Figure":
        """One of the report's figures: value, rate, share, gap, agents, agent-rates, band, map."""
        load_matplotlib()
        from dxl_testbed.views.plots.charts import one_chart

        return one_chart(self._typed(), name)

    def _typed(self) -> RunResult:
        parts = (self.trace, self.channels, self.covariances, self.folder, self.agent_rates)
        return RunResult(Summary.read(self.summary), self.summary, *parts)

    @classmethod
    def _of(cls, run: RunResult) -> Self:
        parts = (run.trace, run.channels, run.covariances, run.folder, run.agent_rates)
        return cls(run.summary_json, *parts)


def simulate(
    scenario: Source = None,
    *,
    out: Folder | None = None,
    set: Mapping[str, Any] | None = None,
    channels: Iterable[ArrayLike] | None = None,
    learner: OneLearner | list[OneLearner] | None = None,
) -> Result:
    """Run a scenario in virtual time. The same scenario gives the same bits.

    Args:
        scenario: A TOML file, or its content as dictionaries; the built-in one if None.
        out: A folder to store the run in. Without it nothing is written.
        set: Values over the scenario's, by dotted key: `{"agents.count": 10}`.
        channels: Each agent's H, as `dxl.sum_capacity` takes them, in place of the scenario's.
        learner: A class or a name in place of the scenario's, or a list with one for each agent.

    Raises:
        InputError: The scenario is wrong.
        RunError: A learner failed, or the folder could not be written.
    """
    with tempfile.TemporaryDirectory(prefix="dxl-") as scratch:
        experiment, given = _load(scenario, set, channels, learner, Path(scratch), live=False)
        warn([*experiment.warnings, *(given.warnings if out is not None else ())])
        folder = None if out is None else Path(out)
        result = simulate_experiment(
            experiment, save=out is not None, out=folder, given=given.specs
        )
    warn(_news(result.summary.warnings, experiment))
    return Result._of(result)


def run(
    scenario: Source = None,
    *,
    out: Folder | None = None,
    set: Mapping[str, Any] | None = None,
    channels: Iterable[ArrayLike] | None = None,
    learner: OneLearner | list[OneLearner] | None = None,
    hosts: str | Iterable[str] | Mapping[str, int] | None = None,
    launch: str | None = None,
    remote_dxl: str | None = None,
) -> Result:
    """Run a scenario live, with one process for each agent. Arguments are as for `simulate`.

    The receiver gets a process of its own, so the caller's threads, signal handlers and event
    loop cannot disturb it. An interrupt ends the run cleanly, and is then raised. Agents get a
    copy of a `learner` class through a private file, and never over the wire.

    `hosts`, `launch` and `remote_dxl` are as the options of `dxl run`. The hosts may also be a
    list such as `["lab1:10", "lab2"]`, or their counts by name.
    """
    listed = None if hosts is None else hosts_text(hosts)
    logins = Logins.parse(listed, launch, remote_dxl)
    count = stated_count(logins.hosts) if logins else None
    with tempfile.TemporaryDirectory(prefix="dxl-") as scratch:
        experiment, given = _load(
            scenario, set, channels, learner, Path(scratch), live=True, count=count
        )
        warn([*experiment.warnings, *(given.warnings if out is not None else ())])
        folder, packed = Path(scratch, "run") if out is None else Path(out), Path(scratch, "packed")
        packed.mkdir()
        save_experiment(experiment, packed)
        # A class may refer to modules that only the caller's path has.
        paths = (
            {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))} if given.specs else {}
        )
        arguments = ["run", str(packed), f"--out={folder}", "--quiet", f"--parent={os.getpid()}"]
        options = {"hosts": listed, "launch": launch, "remote-dxl": remote_dxl}
        arguments += [f"--{name}={value}" for name, value in options.items() if value is not None]
        _run_command(arguments, os.environ | paths, Path(scratch, "error.txt"))
        result = load_run(folder)
    warn(_news(result.summary["warnings"], experiment))
    return replace(result, folder=None) if out is None else result


def _load(
    scenario: Source,
    settings: Mapping[str, Any] | None,
    channels: Iterable[ArrayLike] | None,
    learner: OneLearner | list[OneLearner] | None,
    scratch: Path,
    *,
    live: bool,
    count: int | None = None,
) -> tuple[Experiment, GivenLearners]:
    given = GivenLearners(scratch, live=live)
    overrides = all_settings(settings, channels, learner, given, scratch)
    with given.naming_objects():
        return load_experiment(scenario, overrides, count), given


def all_settings(
    settings: Mapping[str, Any] | None,
    channels: Iterable[ArrayLike] | None,
    learner: OneLearner | list[OneLearner] | None,
    given: GivenLearners,
    scratch: Path,
) -> list[tuple[str, Any]]:
    """Return a caller's settings, and then those that stand for its arrays and its classes."""
    overrides = {} if channels is None else channel_settings(channels, scratch)
    if isinstance(learner, list | tuple):
        overrides["learner.name"] = list(map(given.name, learner))
    elif learner is not None:
        overrides["learner.name"] = given.name(learner)
    warn(
        f"set has {key}, which has no effect beside the argument that replaces it"
        for key, value in (settings or {}).items()
        if key in overrides and str(value) != str(overrides[key])
    )
    return [*(settings or {}).items(), *overrides.items()]


def load_run(folder: Folder) -> Result:
    """The results in a run's folder, whether the run ended or was killed."""
    return Result._of(load_result(Path(folder)))


def _run_command(arguments: list[str], environment: Mapping[str, str], error: Path) -> None:
    with tempfile.TemporaryFile() as log:
        command = [sys.executable, "-P", "-m", "dxl_testbed", *arguments, f"--error-file={error}"]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment, **DETACHED
        ) as process:
            try:
                process.wait()
            finally:
                process.send_signal(getattr(signal, "CTRL_BREAK_EVENT", signal.SIGTERM))
                process.wait()
        log.seek(0)
        said = log.read().decode(errors="replace").strip()
    if process.returncode:
        message = error.read_text("utf-8") if error.exists() else said
        failure = InputError if process.returncode == 2 else RunError
        raise failure(message or f"it ended with {process.returncode}")


def _news(warned: list[str], experiment: Experiment) -> list[str]:
    """The warnings of a run that its scenario did not already give."""
    return [text for text in warned if text not in experiment.warnings]


def warn(messages: Iterable[str]) -> None:
    """Give the caller of a public function these warnings."""
    for message in messages:
        warnings.warn(message, stacklevel=3)

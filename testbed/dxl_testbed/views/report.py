"""The report is one self-contained HTML page for one run or several."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from dxl_testbed.errors import InputError
from dxl_testbed.inputs.text import decode_text
from dxl_testbed.inputs.values import seconds
from dxl_testbed.outputs.folder import OutputFolder
from dxl_testbed.runs.folder import open_run_folder
from dxl_testbed.runs.measuring import receivers, wording
from dxl_testbed.runs.measuring.metrics import METRICS, share
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.runs.result import RunResult
from dxl_testbed.runs.stored import load_result
from dxl_testbed.scenario import Experiment
from dxl_testbed.scenario.saving import SCENARIO
from dxl_testbed.views.captions import (
    conditions_of,
    describe_conditions,
    describe_hosts,
    describe_origin,
    split_conditions,
    with_learners,
)
from dxl_testbed.views.labels import Names, by_shortest_name
from dxl_testbed.views.pages import page_environment
from dxl_testbed.views.plots.charts import run_charts
from dxl_testbed.views.plots.curves import mode_shares
from dxl_testbed.views.plots.style import as_data_url, figure_files, figure_names, look

MAX_RUNS = 20
PAGE = "report.html"


def write_report(folders: Sequence[Path], out: Path, names: Names) -> Path:
    """Write report.html to `out`, with its figures beside it as PNG and PDF."""
    named = by_shortest_name(folders)
    if len(named) > MAX_RUNS:
        raise InputError(f"a report overlays at most {MAX_RUNS} runs: `dxl sweep` compares more")
    runs = {label: load_result(folder) for label, folder in named.items()}
    experiments = {label: open_run_folder(folder) for label, folder in named.items()}
    folder = OutputFolder(out, "report")
    files: dict[str, bytes] = {}
    pictures, conditions = [], _conditions(runs, experiments, names)
    with look():
        figures = run_charts(runs, names)
        folder.claim(
            [PAGE, *(each for name in figures for each in figure_names(f"figures/{name}"))]
        )
        for name, figure in figures.items():
            files |= figure_files(figure, f"figures/{name}", conditions)
            pictures.append((figure.axes[0].get_ylabel(), as_data_url(figure)))
    environment = page_environment(names)
    environment.filters.update(
        asked=wording.describe_fault,
        observed=wording.describe_observed,
        recovery=wording.describe_recovery,
        shortfall=wording.describe_shortfall,
        outage=wording.describe_outage,
        host=wording.describe_host,
        power_used=wording.describe_power_used,
        terms=Terms.of,
        receiver_rows=receivers.receiver_rows,
        backhaul=receivers.describe_backhaul,
        figure=wording.describe_figure,
        seconds=lambda time: "–" if time is None else seconds(time),
        modes=mode_shares,
        share=share,
    )
    scenarios = {k: decode_text((folder / SCENARIO).read_bytes()) for k, folder in named.items()}
    terms = Terms.shared_by(map(Terms.of, experiments.values()))
    page = environment.get_template("report.html").render(
        runs={label: run.summary for label, run in runs.items()},
        cut_short={label: _was_cut_short(run, experiments[label]) for label, run in runs.items()},
        in_use={label: _slots_in_use(run, experiments[label]) for label, run in runs.items()},
        covariances={label: run.covariances for label, run in runs.items()},
        terms=terms,
        metrics=[metric for plot in terms.plots.values() for metric in plot],
        whole_run=[metric for metric in METRICS if metric.over],
        shares=terms.shares,
        receiver_headings=receivers.HEADINGS,
        pictures=pictures,
        scenarios=scenarios,
        within_lease=wording.WITHIN_LEASE,
    )
    folder.write({PAGE: page.encode(errors="replace")} | files)
    return out / PAGE


def _slots_in_use(run: RunResult, experiment: Experiment) -> list[int]:
    """List the slots that a report shows. A run of release 1.0 tells only who is on the air."""
    return experiment.slots_in_use([each.in_network or each.on_air for each in run.summary.agents])


def _was_cut_short(run: RunResult, experiment: Experiment) -> bool:
    """Say whether a run ended before it was meant to.

    A run that was to go on for ever ends by being stopped. Its scenario then gets its length.
    """
    ended, planned_ns = run.summary.ended, experiment.scenario.duration
    if ended != "interrupted":
        return bool(ended != "completed")
    return planned_ns is not None and round(run.summary.duration * 1e9) < planned_ns


def _conditions(
    runs: Mapping[str, RunResult], experiments: Mapping[str, Experiment], names: Names
) -> str:
    """Word what the runs share, and then what each has of its own."""
    each = {}
    for label, experiment in experiments.items():
        ran = (agent.learner for agent in runs[label].summary.agents if agent.learner)
        each[label] = with_learners(conditions_of(experiment), ran)
    shared, besides = split_conditions(each)
    sentences = [describe_conditions(shared)]
    for label, own in besides.items():
        summary = runs[label].summary
        how = describe_origin([summary.mode], [summary.versions.get("dxl-testbed", "")])
        how += describe_hosts([wording.describe_placement(summary.hosts)])
        rest = describe_conditions(own)
        sentences.append(f"Run {names(label)}: {how} {rest}".rstrip() if len(each) > 1 else how)
        brief = (fault for fault in summary.faults if fault.within_lease)
        sentences += [f"Fault {fault.number} {wording.WITHIN_LEASE}." for fault in brief]
    return " ".join(sentences)

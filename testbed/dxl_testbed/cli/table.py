"""The closing table of a run."""

from dxl_testbed.console.terminal import say, show
from dxl_testbed.inputs.values import RATE, seconds
from dxl_testbed.runs.measuring.metrics import THROUGHPUT, Metric, share
from dxl_testbed.runs.measuring.receivers import describe_backhaul, receiver_rows
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.runs.measuring.wording import (
    WITHIN_LEASE,
    describe_fault,
    describe_figure,
    describe_host,
    describe_observed,
    describe_outage,
    describe_power_used,
    describe_recovery,
    describe_shortfall,
)
from dxl_testbed.runs.result import RunResult
from dxl_testbed.runs.summary import Summary
from dxl_testbed.scenario import Experiment

_MOST_SHOWN = 20


def print_results(result: RunResult, experiment: Experiment) -> None:
    run, terms = result.summary, Terms.of(experiment)
    print(_tables(run, terms))
    if saving := describe_power_used(run):
        _sentence(f"At the end, {saving}.")
    for number, agents, rate, *_ in receiver_rows(run.receivers, None)[:_MOST_SHOWN]:
        _sentence(f"Receiver {number}: {rate} {RATE} at the end; agents {agents}")
    if run.backhaul:
        _sentence(f"Backhaul: {describe_backhaul(run.backhaul)}")
    for metric in terms.metrics.values():
        if metric.over and metric.name in run.metrics:
            _sentence(f"{metric.label}: {describe_figure(run, metric.name)}")
    for fault in run.faults[:_MOST_SHOWN]:
        _sentence(f"Fault {fault.number}: {describe_fault(fault.asked)}")
        _sentence(f"    observed: {describe_observed(fault)}")
        if fault.within_lease:
            _sentence(f"    {WITHIN_LEASE}")
        if recovery := describe_recovery(fault, terms):
            _sentence(f"    {recovery}")
        if shortfall := describe_shortfall(fault, terms):
            _sentence(f"    shortfall: {shortfall}")
    for outage in run.outages[:_MOST_SHOWN]:
        _sentence(f"Unscheduled: {describe_outage(outage)}")
    for host in run.hosts[:_MOST_SHOWN]:
        _sentence(f"Host {host.name}: {describe_host(host)}")
    if max(len(run.faults), len(run.outages), len(run.hosts), len(run.receivers)) > _MOST_SHOWN:
        _sentence("summary.json has the other faults, outages, hosts and receivers.")
    in_use = experiment.slots_in_use([agent.in_network for agent in run.agents])
    _sentence(
        f"{run.metrics['agents_on_air']} of {len(in_use)} agents on the air after "
        f"{run.duration:g} s{' (interrupted)' if run.ended == 'interrupted' else ''}; "
        f"{run.broadcasts} broadcasts, {run.updates} updates"
        + ("." if run.mean_age is None else f", mean broadcast age {seconds(run.mean_age)}.")
    )
    show(f"Results are in {result.folder}")
    for warning in run.warnings:
        if warning not in experiment.warnings:  # those were shown at the start
            say(f"warning: {warning}")


def _tables(run: Summary, terms: Terms) -> str:
    """Lay out the objective's figures, and below them the sum rate's if that is not it."""
    own, *others = (terms.plots[name] for name in ("value", "rate") if name in terms.plots)
    rows = _rows(run, own)
    rows.append((terms.metrics["gap"].label, terms.metrics["gap"].text(run.metrics), ""))
    tables = [rows, *(_rows(run, each) for each in others)]
    if run.bandwidth_mhz:
        end, mean = (format(run.metrics[key], THROUGHPUT.form) for key in THROUGHPUT.keys)
        tables[-1].append((f"Sum rate, Mbit/s in {run.bandwidth_mhz:g} MHz", end, mean))
    shown = set()
    for optimum, metric in terms.shares.items():
        parts = (share(run.metrics, optimum, prefix) for prefix in ("", "mean_"))
        end, mean = ("–" if part is None else f"{part:.3%}" for part in parts)
        if (end, mean) not in shown:
            shown.add((end, mean))
            rows.append((metric.label, end, mean))
    width, text = max(32, *(len(label) for each in tables for label, _, _ in each)), [""]
    for each in tables:
        lines = [f"  {label:{width}}{end:>14}{mean:>20}".rstrip() for label, end, mean in each]
        text += [lines[0], "  " + "-" * (width + 34), *lines[1:], ""]
    return "\n".join(text)


def _rows(run: Summary, metrics: list[Metric]) -> list[tuple[str, str, str]]:
    """Return a heading and a row for each metric of one plot, whose second is the largest."""
    unit = metrics[0].unit
    rows = [
        (f"Ergodic, in {unit}" if run.ergodic_draws else unit, "At the end", "Mean of 2nd half")
    ]
    forms = [".6f" if 0.01 <= run.metrics[key] < 1e6 else ".6e" for key in metrics[1].keys]
    for metric in metrics:
        end, mean = (
            format(run.metrics[k], form) for k, form in zip(metric.keys, forms, strict=True)
        )
        rows.append((metric.label, end, mean))
    return rows


def _sentence(text: str) -> None:
    show(text, also_in_a_log=True)

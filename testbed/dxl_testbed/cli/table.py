"""The closing table of a run."""

from dxl_testbed.console.terminal import say, show
from dxl_testbed.inputs.values import seconds
from dxl_testbed.runs.measuring.metrics import METRICS, RATE, SHARES, TRACED, Metric, share
from dxl_testbed.runs.measuring.wording import (
    WITHIN_LEASE,
    describe_fault,
    describe_figure,
    describe_host,
    describe_observed,
    describe_outage,
    describe_recovery,
    describe_shortfall,
)
from dxl_testbed.runs.result import RunResult
from dxl_testbed.runs.summary import Summary
from dxl_testbed.scenario import Experiment

_MOST_SHOWN = 20


def print_results(result: RunResult, experiment: Experiment) -> None:
    run = result.summary
    print(_table(run))
    for metric in METRICS:
        if metric.over and metric.name in run.metrics:
            _sentence(f"{metric.label}: {describe_figure(run, metric)}")
    for fault in run.faults[:_MOST_SHOWN]:
        _sentence(f"Fault {fault.number}: {describe_fault(fault.asked)}")
        _sentence(f"    observed: {describe_observed(fault)}")
        if fault.within_lease:
            _sentence(f"    {WITHIN_LEASE}")
        if recovery := describe_recovery(fault):
            _sentence(f"    {recovery}")
        if shortfall := describe_shortfall(fault):
            _sentence(f"    shortfall: {shortfall}")
    for outage in run.outages[:_MOST_SHOWN]:
        _sentence(f"Unscheduled: {describe_outage(outage)}")
    for host in run.hosts[:_MOST_SHOWN]:
        _sentence(f"Host {host.name}: {describe_host(host)}")
    if max(len(run.faults), len(run.outages), len(run.hosts)) > _MOST_SHOWN:
        _sentence("summary.json has the other faults, outages and hosts.")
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


def _table(run: Summary) -> str:
    unit = f"Ergodic, in {RATE}" if run.ergodic_draws else RATE
    rows = [(unit, "At the end", "Mean of 2nd half")]
    for metric in TRACED.values():
        if metric.plot != "agents":  # the last line has that
            label = metric.label if metric.unit == RATE else metric.title
            cells = [_cell(run, metric, key) for key in metric.keys]
            rows.append((label, cells[0], "".join(cells[1:])))
    if run.bandwidth_mhz:
        rates = (run.metrics[key] * run.bandwidth_mhz for key in TRACED["sum_rate"].keys)
        end, mean = (f"{rate:.6g}" for rate in rates)
        rows.append((f"Sum rate, Mbit/s in {run.bandwidth_mhz:g} MHz", end, mean))
    shown = set()
    for capacity, metric in SHARES.items():
        parts = (share(run.metrics, capacity, prefix) for prefix in ("", "mean_"))
        end, mean = ("–" if part is None else f"{part:.3%}" for part in parts)
        if (end, mean) not in shown:
            shown.add((end, mean))
            rows.append((metric.label, end, mean))
    lines = [f"  {label:32}{end:>14}{mean:>20}".rstrip() for label, end, mean in rows]
    return "\n".join(["", lines[0], "  " + "-" * 66, *lines[1:], ""])


def _cell(run: Summary, metric: Metric, key: str) -> str:
    if metric.plot != "rate":
        return (
            metric.text(run.metrics)
            if key == metric.name
            else format(run.metrics[key], metric.form)
        )
    large = run.metrics[key.replace(metric.name, "network_capacity")] >= 0.01
    return format(run.metrics[key], ".6f" if large else ".6e")


def _sentence(text: str) -> None:
    show(text, also_in_a_log=True)

"""Live runs beside the bare loop."""

import itertools
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean, median

from capacity import timed
from processes import bare_loop, dxl_run, updates_of
from releases.history import Release
from support.commands import DXL
from support.places import EXAMPLES

SECONDS = 8

_STAMPING_RULE = """
import time, dxl

class Rule(dxl.Auto):
    def update(self, observation):
        type(self).update = dxl.Auto.update
        with open({!r}, "a") as file:
            print(time.monotonic(), file=file)
        return super().update(observation)
"""


def _first_update():
    with tempfile.TemporaryDirectory() as scratch:
        rule, stamps = Path(scratch, "rule.py"), Path(scratch, "stamps")
        rule.write_text(_STAMPING_RULE.format(str(stamps)))
        start = time.monotonic()
        with dxl_run(duration=0.3, learner__name=f"{rule}:Rule") as run:
            run.summary()
        return min(map(float, stamps.read_text().split())) - start


def start_up():
    """From the command to the first update of 25 agents; medians of 7."""
    imports = [sys.executable, "-c", "import numpy, zmq, msgpack"]
    help_command = [Path(sys.executable).with_name("dxl"), "--help"]
    rounds = [
        [*(timed(subprocess.check_output, c)[0] for c in (imports, help_command)), _first_update()]
        for _ in range(7)
    ]
    base, helped, first = map(median, zip(*rounds, strict=True))
    yield f"import numpy, zmq, msgpack: {base * 1e3:.0f} ms"
    yield f"first update: {first * 1e3:.0f} ms, {first / base:.1f}×"
    yield f"dxl --help: {helped * 1e3:.0f} ms, {helped / base:.2f}×"


def _steady_state(tree):
    time.sleep(2)
    cores = sum(tree.cores_used(SECONDS - 4))
    return cores, {member.pid: member.memory_full_info().pss / 1e6 for member in tree.members()}


def _costs(count, period, learner):
    with bare_loop(count, period, SECONDS) as bare:
        cores, sizes = _steady_state(bare)
        bare_cost = cores * SECONDS / int(bare.process.stdout.readline()) * 1e6
        bare_size = mean(size for pid, size in sizes.items() if pid != bare.process.pid)
    agents = {"agents__count": count, "agents__clock": "broadcast", "learner__name": learner}
    with dxl_run(duration=SECONDS, receiver__period=period, **agents) as run:
        run.wait_for_broadcasts()
        cores, sizes = _steady_state(run)
        summary = run.summary()
    size = mean(sizes[agent["pid"]] for agent in summary["agents"])
    return cores * SECONDS / updates_of(summary) * 1e6, bare_cost, size, bare_size


def cpu_and_memory():
    """All processes' CPU for an update, and an agent's PSS, at 1,250 updates/s; medians of 3."""
    for learner, count in itertools.product(("auto", "dxl"), (25, 100)):
        rounds = [_costs(count, count / 1250, learner) for _ in range(3)]
        cost, bare_cost, size, bare_size = map(median, zip(*rounds, strict=True))
        case = f"{learner}, K={count}"
        yield f"{case}: {cost:.0f} µs; bare {bare_cost:.0f} µs, {cost / bare_cost:.2f}×"
        yield f"{case}: {size:.1f} MB; bare {bare_size:.1f} MB, {size / bare_size:.2f}×"


def _whole_run(program, *scenario):
    """CPU seconds from the command to its end, updates, broadcasts, and an agent's PSS."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with dxl_run(*scenario, program=program) as run:
        run.wait_for_broadcasts()
        time.sleep(1.5)
        sizes = {member.pid: member.memory_full_info().pss / 1e6 for member in run.members()}
        summary = run.summary()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    size = mean(sizes[agent["pid"]] for agent in summary["agents"] if agent["pid"] in sizes)
    return seconds, updates_of(summary), summary["broadcasts"], size


def against_release():
    """The built-in scenario beside release 1.2, also with 10 agents, and the demo; medians of 5."""
    with tempfile.TemporaryDirectory() as scratch:
        old = Release("1.2.0", Path(scratch)).program
        for count in (25, 10):
            setting = f"--set=agents.count={count}"
            rounds = [[_whole_run(program, setting) for program in (old, DXL)] for _ in range(5)]
            theirs, ours = (_medians(runs) for runs in zip(*rounds, strict=True))
            yield f"{count} agents, 1.2: {_describe(*theirs)}"
            yield f"{count} agents, now: {_describe(*ours)}; {ours[0] / theirs[0]:.2f}× the CPU"
    demos = [_whole_run(DXL, EXAMPLES / "demo.toml") for _ in range(5)]
    yield f"the demo: {_describe(*_medians(demos))}"


def _medians(runs):
    return list(map(median, zip(*runs, strict=True)))


def _describe(seconds, updates, broadcasts, size):
    return f"{seconds:.2f} s of CPU, {updates} updates, {broadcasts} broadcasts, {size:.1f} MB each"


def tracking():
    """The paper's tracking case live: 10 agents at 3 ms, Jakes at 5 km/h; in 3 rounds."""
    papers = {"name": "dxl", "tau": 0.02, "step": 45, "decay": 0}
    rules = {"dxl": {f"learner__{key}": value for key, value in papers.items()}, "track": {}}
    for _ in range(3):
        with bare_loop(10, 0.003, SECONDS, "moving") as bare:
            delivered = int(bare.process.stdout.readline())
        yield f"bare loop: {delivered / (10 * SECONDS / 0.003):.1%} of the updates due"
        for name, rule in rules.items():
            with dxl_run(
                EXAMPLES / "tracking.toml", duration=SECONDS, channel__speed_kmh=5, **rule
            ) as run:
                summary = run.summary()
            yield (
                f"{name}: {updates_of(summary) / delivered:.1%} of the bare loop's, "
                f"{summary['mean_sum_rate'] / summary['mean_capacity']:.2%} of capacity; "
                f"p99 broadcast age {summary['broadcast_age']['p99'] * 1e3:.1f} ms"
            )


def wideband():
    """Ten agents with 64 subcarriers and 4 × 2 antennas, at the default periods."""
    settings = {"agents__count": 10, "agents__antennas": 2, "receiver__antennas": 4}
    for model in ("static", "jakes"):
        channel = {"channel__subcarriers": 64, "channel__model": model}
        with dxl_run(duration=SECONDS, **settings, **channel) as run:
            run.wait_for_broadcasts()
            receiver, *others = run.cores_used(4)
            summary = run.summary()
        yield (
            f"{model}: {updates_of(summary) / (10 * SECONDS / 0.02):.1%} of the updates due, and "
            f"{summary['broadcasts'] / (SECONDS / 0.01):.1%} of the broadcasts; "
            f"{receiver + sum(others):.2f} cores; warnings: {summary['warnings']}"
        )

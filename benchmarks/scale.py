"""Many agents, long runs, and the limit of one receiver."""

import contextlib
import re
import tempfile
import time
import urllib.request
from pathlib import Path
from statistics import median

from dxl_protocol.transport.descriptors import room_for_agents
from processes import dxl_run, load, updates_of
from releases.history import Release
from support.commands import DXL, free_address, wait_for


def _lost(summary):
    return sum(a["leases_lost"] + a["restarts"] + (not a["on_air"]) for a in summary["agents"])


def thousand():
    """1,000 agent processes for 20 s, beside release 1.1; medians of 3 rounds."""
    with tempfile.TemporaryDirectory() as scratch:
        programs = {"1.1": Release("1.1.0", Path(scratch)).program, "now": DXL}
        for update, broadcast in ((1, 0.01), (2, 0.1)):
            rounds = [
                [_thousand(program, update, broadcast) for program in programs.values()]
                for _ in range(3)
            ]
            yield f"updates every {update} s, broadcasts every {broadcast} s"
            for name, runs in zip(programs, zip(*rounds, strict=True), strict=True):
                started, broadcasts, updates, efficiency, lost = zip(*runs, strict=True)
                yield (
                    f"  {name}: started in {median(started):.0f} s; {median(broadcasts):.0%} of "
                    f"broadcasts ({min(broadcasts):.0%} to {max(broadcasts):.0%}), "
                    f"{median(updates):.0%} of updates; ends at {median(efficiency):.2%} of "
                    f"capacity; {median(lost)} dropped"
                )


def _thousand(program, update, broadcast):
    settings = {"agents__count": 1000, "agents__period": update, "receiver__period": broadcast}
    start = time.monotonic()
    with dxl_run(program=program, duration=20, **settings) as run:
        run.wait_for_broadcasts()
        started = time.monotonic() - start
        summary = run.summary()
    broadcasts = summary["broadcasts"] * broadcast / 20
    updates = updates_of(summary) * update / 20_000
    return started, broadcasts, updates, summary["sum_rate"] / summary["capacity"], _lost(summary)


def flat_memory():
    """Resident memory over a run of ten times the usual 5 s, with the dashboard polled."""
    address, opener = free_address(), urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def answers():
        with contextlib.suppress(OSError):  # it is starting
            return opener.open(f"http://{address}/state?window=60").read()

    with dxl_run(f"--dashboard-bind={address}", duration=53) as run:
        run.wait_for_broadcasts()
        start = time.monotonic()
        wait_for(answers, "the dashboard")
        for mark in (5, 15, 30, 50):
            while time.monotonic() - start < mark:
                assert answers()
                time.sleep(0.4)
            sizes = {}
            for member in run.members():
                kind = re.search("fork_server|observer|$", " ".join(member.cmdline()))[0]
                sizes[kind] = max(sizes.get(kind, 0), member.memory_info().rss / 1e6)
            yield (
                f"at {mark} s: receiver {sizes['']:.1f} MB, agent {sizes['fork_server']:.1f} MB, "
                f"dashboard {sizes['observer']:.1f} MB"
            )


def saturation():
    """One receiver under a load generator: updates taken each second, as more are offered."""
    most = min(10_000, room_for_agents(2))
    for slots, period in ((100, 0.01), (1000, 0.01), (most, 0.01), (most, 0.1)):
        for rate in (1250, 2500, 5000, 7500, 10_000, 15_000, 20_000, 30_000, 40_000, 60_000):
            address = free_address()
            settings = {"agents__count": slots, "agents__period": 1, "receiver__period": period}
            with (
                dxl_run(f"--bind={address}", verb="receiver", duration=6, **settings) as run,
                load(address, slots, rate) as generator,
            ):
                run.wait_for_broadcasts()
                (receiver, *_), (sender,) = run.cores_used(2), generator.cores_used(2)
                summary = run.summary()
            taken = (updates_of(summary) - slots) / 6  # each has sent one before time 0
            kept = summary["broadcasts"] * period / 6
            yield (
                f"{slots} slots, {period * 1e3:.0f} ms, {rate} offered: {taken:.0f} taken, "
                f"{kept:.0%} of broadcasts; receiver {receiver:.2f} cores, generator {sender:.2f}; "
                f"{_lost(summary)} dropped; {'warned' if summary['warnings'] else 'no warning'}"
            )
            if taken < 0.95 * rate or kept < 0.95:
                break

"""Many agents, long runs, and the limit of one receiver."""

import re
import time
import urllib.request

from dxl_protocol.transport.descriptors import room_for_agents
from processes import dxl_run, load, updates_of
from support.commands import free_address


def _lost(summary):
    return sum(a["leases_lost"] + a["restarts"] + (not a["on_air"]) for a in summary["agents"])


def thousand():
    """1,000 agent processes that update once a second, for 20 s."""
    start = time.monotonic()
    with dxl_run(duration=20, agents__count=1000, agents__period=1) as run:
        run.wait_for_broadcasts()
        started = time.monotonic() - start
        cores = sum(run.cores_used(10))
        summary = run.summary()
    share = summary["sum_rate"] / summary["capacity"]
    yield f"started in {started:.0f} s; {share:.3%} of capacity"
    yield f"{_lost(summary)} dropped; {cores:.2f} cores; warnings: {summary['warnings']}"


def flat_memory():
    """Resident memory over a run of ten times the usual 5 s, with the dashboard polled."""
    address, opener = free_address(), urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with dxl_run(f"--dashboard-bind={address}", duration=53) as run:
        run.wait_for_broadcasts()
        start = time.monotonic()
        time.sleep(4)
        for mark in (5, 15, 30, 50):
            while time.monotonic() - start < mark:
                opener.open(f"http://{address}/state?window=60").read()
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
        for rate in (2500, 5000, 7500, 10_000, 15_000, 20_000, 30_000, 40_000, 60_000):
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

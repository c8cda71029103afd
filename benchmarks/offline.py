"""The simulator beside a plain loop and beside release 1.1, and the cost of subcarriers."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

import dxl
import dxl_testbed
from capacity import timed
from dxl.estimators import estimate_gradient
from releases.history import Release
from support.networks import multipath, received, uniform


def _plain_loop(channels, rounds):
    """The paper's update for each agent in turn, in NumPy alone."""
    scores, covariances = [0 * x for x in uniform(channels)], uniform(channels)
    for _ in range(rounds):
        precision = np.linalg.inv(received(channels, covariances))
        for k, h in enumerate(channels):
            scores[k] = scores[k] + (h.conj().T @ precision @ h - 1e-3 * scores[k])
            values, vectors = np.linalg.eigh(scores[k])
            weights = np.exp(values - values[-1])
            covariances[k] = (vectors * (weights / weights.sum())) @ vectors.conj().T


def _auto_loop(channels, rounds):
    learners, covariances = [dxl.Auto(h.shape[1]) for h in channels], uniform(channels)
    for step in range(rounds):
        precision = np.linalg.inv(received(channels, covariances))
        for k, h in enumerate(channels):
            seen = dxl.Observation(h.conj().T @ precision @ h, covariances[k], step, 0, precision)
            covariances[k] = learners[k].update(seen)


def simulator():
    """Whole simulations on a static channel, against a plain loop of the same updates."""
    for name, loop in (("dxl", _plain_loop), ("auto", _auto_loop)):
        for users, rounds in ((10, 1000), (100, 200), (1000, 40)):
            agents = {"count": users, "clock": "broadcast"}
            scenario = {"duration": rounds / 100, "agents": agents, "learner": {"name": name}}
            times = []
            for _ in range(3):
                ours, result = timed(dxl_testbed.simulate, scenario)
                times.append((ours, timed(loop, result.channels, rounds)[0]))
            assert sum(agent["updates"] for agent in result.summary["agents"]) == users * rounds
            ours, plain = np.min(times, axis=0) / (users * rounds) * 1e6
            yield (
                f"{name}, K={users}: {ours:.0f} µs an update; plain loop {plain:.0f} µs, "
                f"{ours / plain:.2f}×"
            )


def subcarriers():
    """One update with 4 × 2 antennas, gradient included: time and peak memory, for a subcarrier."""
    for name, learner in (("auto", dxl.Auto), ("track", dxl.Track)):
        for count in (16, 64, 256, 1024):
            channels = multipath(0, count, 4, [2] * 4)
            precision = np.linalg.inv(received(channels, uniform(channels)))
            updates = _updates(learner(2), channels[0], precision)
            seconds = np.median([timed(next, updates)[0] for _ in range(200)])
            tracemalloc.start()
            for _ in range(100):
                next(updates)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield f"{name}, F={count}: {seconds / count * 1e6:.1f} µs, {peak / count / 1e3:.1f} kB"


def _updates(learner, channel, precision):
    covariance = uniform([channel])[0] / len(channel)
    for step in itertools.count():
        pilots = np.exp(0.1j * step) * channel[None]
        gradient = estimate_gradient(pilots, precision)
        covariance = learner.update(
            dxl.Observation(gradient, covariance, step, 1, precision, pilots)
        )
        yield


_TIMED_SIMULATION = """
import json, sys, time, dxl_testbed
dxl_testbed.simulate(set={"duration": 0.02})
start = time.process_time()
result = dxl_testbed.simulate(set=json.loads(sys.argv[1]))
print(time.process_time() - start, len(result.trace["time"]))
"""


def _side_by_side(settings, pythons):
    """CPU seconds and rows of each. They share one core, so a busy host slows them alike."""
    core, arguments = (
        {min(os.sched_getaffinity(0))},
        ["-c", _TIMED_SIMULATION, json.dumps(settings)],
    )
    running = [subprocess.Popen([each, *arguments], stdout=subprocess.PIPE) for each in pythons]
    for process in running:
        os.sched_setaffinity(process.pid, core)
    return [list(map(float, process.communicate()[0].split())) for process in running]


def against_release():
    """Simulations of the built-in network beside release 1.1: CPU for a simulated second."""
    cases = [
        {"duration": 0.5, "channel.model": "jakes", "receiver.antennas": 64},
        {"duration": 5, "channel.model": "jakes"},
        {"duration": 2, "channel.model": "fast"},
        {"duration": 5},
    ]
    with tempfile.TemporaryDirectory() as scratch:
        pythons = sys.executable, Release("1.1.0", Path(scratch)).python
        for case in cases:
            runs = [_side_by_side(case, pythons) for _ in range(3)]
            (ours, rows), (theirs, old_rows) = np.mean(runs, axis=0)
            yield (
                f"{case}: {ours / case['duration']:.2f} s; 1.1 {theirs / case['duration']:.2f} s, "
                f"{theirs / ours:.2f}× as fast; {rows:.0f} and {old_rows:.0f} rows"
            )

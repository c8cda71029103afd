"""The simulator beside a plain loop, and the cost of subcarriers."""

import itertools
import tracemalloc

import numpy as np

import dxl
import dxl_testbed
from capacity import timed
from dxl.estimators import estimate_gradient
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

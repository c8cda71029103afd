"""The default learners over a run's whole course, with real agents. benchmarks/harm.py has more."""

import numpy as np
import pytest

import dxl
from dxl.learners import BUILT_IN
from dxl_testbed import simulate
from support.networks import Loop, multipath, rayleigh
from support.random_scenarios import random_network


def network(users, antennas, size, band, snr_db, **more):
    return {
        "receiver.antennas": antennas,
        "agents.count": users,
        "agents.antennas": size,
        "agents.power_db": snr_db,
        "agents.clock": "broadcast",
        "channel.subcarriers": band,
        "recording.trace_every": 1,
        "duration": 0.51,
    } | {key.replace("__", "."): value for key, value in more.items()}


def delayed(seconds, link="both"):
    return [{"kind": "delay", "delay": seconds, "link": link}]


def points_over_uniform(run):
    trace = run.trace
    on_air = trace["capacity"] > 0
    return 100 * (trace["sum_rate"] - trace["uniform_rate"])[on_air] / trace["capacity"][on_air]


def share(run):
    return run.summary["sum_rate"] / run.summary["capacity"]


@pytest.mark.parametrize(
    "shape",
    [(1, 8, 4, 1, 20), (3, 8, 4, 1, 25), (2, 4, 1, 64, 20), (5, 1, 1, 8, 27), (6, 1, 2, 16, 3)],
    ids=str,
)
def test_exact_feedback_never_takes_the_rate_below_uniform(shape):
    run = simulate(set=network(*shape))
    assert points_over_uniform(run).min() > -1
    assert share(run) > 0.999


@pytest.mark.parametrize("seed", range(4))
def test_nor_on_any_clock_with_any_delay(seed):
    run = simulate(random_network(seed, 20, delay_s=[0, 0.02, 0.05, 0.1][seed]))
    assert points_over_uniform(run).min() > -1


@pytest.mark.parametrize(
    ("shape", "clock"), [((2, 4, 2, 8, 0), "poisson"), ((1, 3, 1, 8, -8), "broadcast")], ids=str
)
def test_nor_while_a_long_delay_is_still_unknown(shape, clock):
    run = simulate(set=network(*shape, agents__clock=clock, duration=5, faults=delayed(0.4)))
    assert points_over_uniform(run).min() > -1
    assert share(run) > 0.99


def test_an_agent_that_is_faster_than_the_broadcasts_learns_as_much_under_delay():
    slow = network(1, 2, 3, 4, 0, duration=1, faults=delayed(0.1))
    fast = slow | {"agents.clock": "periodic", "agents.period": "2ms"}
    assert share(simulate(set=fast)) == pytest.approx(share(simulate(set=slow)), abs=0.005)


@pytest.mark.parametrize("learner", ["auto", "track"])
@pytest.mark.parametrize(("shape", "error"), [((1, 6, 4, 1, 36), 0.5), ((3, 4, 1, 32, 30), 0.3)])
def test_the_lasting_error_of_averaged_pilots_is_not_taken_for_a_slope(shape, error, learner):
    keys = network(*shape, duration=1.5, feedback__pilot_error=error, learner__name=learner)
    assert points_over_uniform(simulate(set=keys)).min() > -2


@pytest.mark.parametrize("shape", [(1, 1, 4, 1, -5), (2, 2, 3, 4, -12)], ids=str)
def test_fast_fading_is_not_followed(shape):
    """Uniform is optimal there, so every step is a loss."""
    keys = network(*shape, duration=3, channel__model="fast", recording__trace_every=30)
    assert points_over_uniform(simulate(set=keys))[5:].mean() > -0.5


def test_track_is_auto_until_the_channel_moves():
    keys = network(2, 4, 2, 8, 0, duration=1, faults=delayed(0.05))
    track, auto = (simulate(set=keys | {"learner.name": name}) for name in ("track", "auto"))
    np.testing.assert_array_equal(track.trace["sum_rate"], auto.trace["sum_rate"])


@pytest.mark.long
def test_track_keeps_up_with_auto_on_slow_subcarriers_under_delay():
    keys = network(3, 2, 2, 8, 10, duration=4, faults=delayed(0.15), recording__trace_every=20)
    keys |= {"channel.model": "jakes", "channel.speed_kmh": 0.05}
    track, auto = (
        points_over_uniform(simulate(set=keys | {"learner.name": name}))
        for name in ("track", "auto")
    )
    assert track.min() > -1
    assert track[10:].mean() > auto[10:].mean() - 0.3


class Plain:
    """The tutorial's rule, which never forgets."""

    def __init__(self, dim):
        self.score = np.zeros((dim, dim))

    def update(self, observation):
        self.score = self.score + observation.gradient
        return dxl.exp_map(self.score)


@pytest.mark.parametrize("eta", [1, 2])
def test_auto_averages_noise_as_well_as_a_rule_that_never_forgets(eta):
    auto, plain = (
        np.mean([Loop(rule, rayleigh(s, 4, [3] * 6), eta=eta).run(100).share() for s in range(4)])
        for rule in (dxl.Auto, Plain)
    )
    assert auto > plain - 0.003


@pytest.mark.parametrize("late", [0, 10])
@pytest.mark.parametrize(
    "channels", [rayleigh(1, 4, [3, 3], 10), multipath(2, 4, 2, [2] * 3)], ids=["flat", "wide"]
)
def test_the_plain_loop_of_the_benchmarks_agrees_with_real_agents(channels, late):
    keys = {"duration": 0.6, "agents.clock": "broadcast", "recording.trace_every": 1}
    run = simulate(channels=channels, set=keys | {"faults": delayed(late / 100, "down")})
    loop = Loop(BUILT_IN["auto"], channels, late=late)
    rates = [loop.run(1).rate() for _ in range(59 - late)]
    np.testing.assert_allclose(run.trace["sum_rate"][late + 1 :], rates, rtol=1e-9)


def test_the_correlation_of_fast_fading_is_learned_within_a_hundred_updates():
    keys = network(2, 2, 3, 1, 0, duration=1, channel__model="fast", channel__correlation=0.7)
    summary = simulate(set=keys | {"recording.trace_every": 10}).summary
    assert summary["mean_uniform_rate"] < 0.75 * summary["mean_capacity"]
    assert summary["mean_sum_rate"] > 0.96 * summary["mean_capacity"]

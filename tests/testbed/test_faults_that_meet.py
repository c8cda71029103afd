"""Faults together with each other, with pilots, and with agents that come and go."""

import pytest

import dxl
from dxl_testbed import simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ALONE = {"count": 1, "antennas": 2, "clock": "broadcast"}


@pytest.mark.parametrize("queue", [1, 2, 5, 16])
@pytest.mark.parametrize(
    "before",
    [[], [{"kind": "delay", "delay": "20ms", "jitter": "20ms"}]],
    ids=["alone", "after jitter"],
)
@pytest.mark.parametrize(
    ("source", "pilots"),
    [({"feedback.pilot_error": 0.1}, 2), ({"channel.model": "jakes", "agents.clock": "turns"}, 1)],
    ids=["noisy", "moving, by turns"],
)
def test_a_full_link_delivers_broadcasts_with_their_pilots(queue, before, source, pilots):
    limit = {"kind": "bandwidth", "bandwidth": "1 Mbit/s", "link": "down", "queue": queue}
    scenario = {"duration": 3, "agents": ALONE, "channel": {"subcarriers": 8}}
    scenario |= {"faults": [*before, limit], "recording": {"trace_every": 100}}
    summary = simulate(scenario, set=source, learner="uniform").summary
    pair = 8 * (16 * 8 * (5 * 5 + pilots * 5 * 2) + 220)  # bits, with the messages' other fields
    assert 2 / 3 < summary["agents"][0]["updates"] / (3e6 / pair) < 1.03


def test_a_restarted_agent_is_welcomed_over_a_full_link():
    limit = {"kind": "bandwidth", "bandwidth": "100 kbit/s", "link": "down", "queue": 2}
    crash = {"kind": "crash", "start": 0.5, "stop": 1}
    summary = simulate({"duration": 3, "agents": ALONE, "faults": [limit, crash]}).summary
    assert summary["faults"][1]["observed"]["settled"] < 1.3


def test_a_second_rate_limit_adds_one_messages_time_to_the_age():
    limit = {"kind": "bandwidth", "bandwidth": "200 kbit/s", "link": "down"}
    once, twice = (
        simulate({"duration": 3, "agents": ALONE, "faults": [limit] * count}).summary
        for count in (1, 2)
    )
    each = (5 * 5 * 16 + 75) * 8 / 2e5
    added = twice["broadcast_age"]["max"] - once["broadcast_age"]["max"]
    assert added == pytest.approx(each, rel=0.2)


@pytest.mark.parametrize(("order", "lost"), [(1, range(70, 120)), (-1, range(100, 150))])
def test_a_message_meets_the_faults_that_are_in_force_when_it_reaches_them(order, lost):
    used = set()

    class Noting(dxl.Uniform):
        def update(self, observation):
            used.add(round(100 * observation.time))
            return observation.covariance

    delay = {"kind": "delay", "delay": "300ms", "link": "down"}
    cut = {"kind": "partition", "link": "down", "start": 1, "stop": 1.5}
    simulate({"duration": 2.3, "agents": ALONE, "faults": [delay, cut][::order]}, learner=Noting)
    assert set(range(200)) - used == set(lost)

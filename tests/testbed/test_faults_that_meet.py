"""Faults together with each other, with pilots, and with agents that come and go."""

import pytest

import dxl
from dxl_testbed import simulate
from support.apart import BEST, apart, on_air

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ALONE = {"count": 1, "antennas": 2, "clock": "broadcast"}


@pytest.mark.long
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


def test_a_broadcast_that_waited_for_its_pilot_is_still_fresh():
    jitter = {"kind": "delay", "delay": "100ms", "jitter": "30ms", "link": "down"}
    limit = {"kind": "bandwidth", "bandwidth": "100 kbit/s", "link": "down"}
    scenario = {"agents": ALONE, "feedback": {"pilot_error": 0.1}, "faults": [jitter, limit]}
    pair = 8 * (16 * (5 * 5 + 2 * 5 * 2) + 190)
    assert simulate(scenario).summary["agents"][0]["updates"] > 2 / 3 * 5e5 / pair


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


@pytest.mark.long
@pytest.mark.parametrize("kind", ["crash", "pause", "partition"])
@pytest.mark.parametrize("arrival", [0.5, 1.005])
def test_an_agent_that_arrives_under_a_fault_is_silent_until_it_ends(kind, arrival):
    result = apart([{"start": arrival}], {"kind": kind, "start": 0.5, "stop": 3})
    summary, (fault,) = result.summary, result.summary["faults"]
    assert 3 <= on_air(result)[0] < 3.12
    assert summary["shortfall"] == pytest.approx((on_air(result)[0] - arrival) * BEST, abs=0.07)
    assert (summary["outages"], summary["warnings"]) == ([], [])
    assert fault["time_to_recover"] == pytest.approx(on_air(result)[1] - 3)


@pytest.mark.parametrize(("kind", "until"), [("crash", 0.99), ("pause", 2)])
def test_a_delayed_message_does_not_keep_a_halted_agent_on_the_air(kind, until):
    delay = {"kind": "delay", "delay": "600ms", "link": "up"}
    result = apart([{}], delay, {"kind": kind, "start": 1})
    assert until - 0.05 < on_air(result)[-1] <= until


@pytest.mark.parametrize("kind", ["crash", "pause", "partition", "skew"])
def test_a_fault_is_recovered_from_though_its_agent_leaves_meanwhile(kind):
    fault = {"kind": kind, "agents": "all", "start": 0.5, "stop": 2.5, "rate": 2}
    summary = apart([{"stop": 1.2}], fault).summary
    assert 0 < summary["faults"][0]["time_to_recover"] < 0.1
    assert summary["outages"] == []
    if kind in ("crash", "pause"):
        assert summary["faults"][0]["observed"]["duration"] == pytest.approx(1.35, abs=0.02)


def test_each_of_two_crashes_that_overlap_is_observed_for_its_own_time():
    crashes = [{"kind": "crash", "start": start, "stop": start + 1} for start in (1, 1.5)]
    for fault in apart([{}], *crashes).summary["faults"]:
        assert fault["observed"]["injected"] == 1
        assert fault["observed"]["duration"] == pytest.approx(1, abs=0.02)


def test_a_skew_is_observed_over_the_time_that_its_agents_are_there():
    presence = [{"agents": 0, "stop": 1}, {"agents": "1-2", "start": 2}]
    scenario = {"duration": 4, "agents": {"count": 3, "clock": "periodic"}, "presence": presence}
    (fault,) = simulate(scenario | {"faults": [{"kind": "skew", "rate": 2}]}).summary["faults"]
    assert (fault["observed"]["rate"], fault["observed"]["injected"]) == (pytest.approx(2, 0.03), 3)


def test_what_an_agent_dropped_is_counted_once_though_it_leaves_and_returns():
    corrupt = {"kind": "corrupt", "probability": 0.3, "link": "down", "stop": 0.8}
    summary = apart([{"stop": 1}, {"start": 2}], corrupt, duration=3).summary
    injected = summary["faults"][0]["observed"]["injected"]
    assert summary["messages"]["dropped_by_agents"] == injected > 10

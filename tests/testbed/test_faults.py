"""Faults in whole simulated runs: their effect, and what the summary says of it."""

import numpy as np
import pytest

from dxl_testbed import simulate


def run(*faults, duration=4, clock="broadcast"):
    agents = {"count": 3, "clock": clock}
    return simulate({"duration": duration, "agents": agents, "faults": list(faults)})


def updates(result):
    return [agent["updates"] for agent in result.summary["agents"]]


def on_air_at(result, *times):
    return np.interp(times, result.trace["time"], result.trace["agents_on_air"]).tolist()


def test_loss_strikes_only_its_agents_in_its_window():
    fault = {
        "kind": "loss",
        "probability": 0.5,
        "agents": [1],
        "link": "down",
        "start": 1,
        "stop": 3,
    }
    result = run(fault)
    assert updates(result) == [400, pytest.approx(300, abs=20), 400]
    (reported,) = result.summary["faults"]
    assert reported["asked"] == fault | {"burst": 1}
    assert reported["observed"]["probability"] == pytest.approx(0.5, abs=0.1)
    assert (reported["observed"]["start"], reported["observed"]["stop"]) == (1, 3)


@pytest.mark.parametrize(("link", "age"), [("down", 0.04), ("up", 0.04), ("both", 0.08)])
def test_delay_shows_in_the_age_of_the_broadcasts_used(link, age):
    summary = run({"kind": "delay", "delay": "40ms", "link": link}, duration=1).summary
    assert summary["broadcast_age"]["mean"] == pytest.approx(age)
    assert summary["faults"][0]["observed"]["delay"] == pytest.approx(0.04)


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "reason"), [("corrupt", "checksum"), ("duplicate", "stale"), ("reorder", "stale")]
)
def test_the_receiver_drops_what_a_fault_spoiled_on_the_way_up(kind, reason):
    summary = run({"kind": kind, "probability": 0.2, "link": "up"}).summary
    assert summary["messages"]["dropped"] == {reason: summary["faults"][0]["observed"]["injected"]}
    assert summary["messages"]["dropped"][reason] / 1200 == pytest.approx(0.2, abs=0.04)


def test_agents_drop_what_was_corrupted_on_the_way_down():
    summary = run({"kind": "corrupt", "probability": 0.2, "link": "down", "stop": 3}).summary
    assert (
        summary["messages"]["dropped_by_agents"]
        == summary["faults"][0]["observed"]["injected"]
        > 150
    )


@pytest.mark.parametrize(("kind", "restarts"), [("partition", 0), ("pause", 0), ("crash", 1)])
def test_a_silenced_agent_leaves_the_air_and_comes_back(kind, restarts):
    result = run({"kind": kind, "agents": [2], "start": 0.5, "stop": 2.5})
    assert on_air_at(result, 1.4, 1.6, 2.4, 2.6) == [2 if kind == "crash" else 3, 2, 2, 3]
    assert updates(result) == [400, 400, pytest.approx(200, abs=2)]
    capacity = result.trace["capacity"]
    assert capacity[200] < capacity[0] == pytest.approx(capacity[-1], abs=1e-5)
    assert result.summary["agents"][2]["restarts"] == restarts
    (fault,) = result.summary["faults"]
    assert fault["observed"].get("duration", 2) == pytest.approx(2, abs=0.02)
    assert 0 < fault["time_to_recover"] < 0.3
    row = round((2.5 + fault["time_to_recover"]) * 100)
    assert result.trace["sum_rate"][row] >= 0.99 * capacity[row]


def test_a_crash_without_stop_is_for_good():
    result = run({"kind": "crash", "agents": [0], "start": 0.5})
    assert [agent["on_air"] for agent in result.summary["agents"]] == [False, True, True]
    assert not result.covariances[0].any()
    assert result.summary["sum_rate"] >= 0.999 * result.summary["capacity"]
    assert 0 < result.summary["faults"][0]["time_to_recover"] < 0.5


def test_an_agent_that_hears_nothing_holds_its_covariance_and_stays_on_the_air():
    result = run({"kind": "partition", "agents": [0], "link": "down", "start": 1}, clock="periodic")
    assert updates(result) == [pytest.approx(52, abs=1), 200, 200]
    assert result.summary["agents_on_air"] == 3


@pytest.mark.parametrize("rate", [0.5, 2])
def test_skew_changes_the_pace_of_updates(rate):
    result = run({"kind": "skew", "rate": rate, "agents": [1], "stop": 2}, clock="periodic")
    assert updates(result) == [200, pytest.approx(100 + 100 * rate, abs=2), 200]
    assert result.summary["faults"][0]["observed"]["rate"] == pytest.approx(rate, rel=0.03)
    assert not result.summary["warnings"]


def test_a_fault_that_injected_nothing_is_called_out():
    summary = run(
        {"kind": "loss", "probability": 1, "start": 0.101, "stop": 0.102}, duration=1
    ).summary
    assert summary["warnings"] == ["fault 0 (loss) injected nothing"]


def test_with_everyone_gone_the_figures_are_zero():
    summary = run({"kind": "crash"}, duration=2).summary
    assert (summary["sum_rate"], summary["capacity"], summary["agents_on_air"]) == (0, 0, 0)


@pytest.mark.long
@pytest.mark.parametrize(
    ("distribution", "jitter", "least", "deviation"),
    [
        ("uniform", 0.02, 0.01, 0.02 / 3**0.5),
        ("exponential", 0.02, 0.01, 0.02),
        ("exponential", 0, 0, 0.03),
        ("pareto", 0.01, 0.02, 0.01 * 3**0.5),
    ],
)
def test_a_delay_has_the_distribution_that_was_asked(distribution, jitter, least, deviation):
    fault = {"kind": "delay", "delay": 0.03, "jitter": jitter, "distribution": distribution}
    seen = run(fault, duration=8).summary["faults"][0]["observed"]
    assert seen["delay"] == pytest.approx(0.03, rel=0.05)
    assert seen["min_delay"] == pytest.approx(least, abs=1e-4)
    assert seen["std_delay"] == pytest.approx(
        deviation, rel=0.3 if distribution == "pareto" else 0.07
    )


def test_a_rate_limit_carries_what_was_asked_and_its_queue_bounds_the_wait():
    fault = {
        "kind": "bandwidth",
        "bandwidth": "100 kbit/s",
        "queue": 4,
        "link": "down",
        "agents": 1,
    }
    result = run(fault)
    seen = result.summary["faults"][0]["observed"]
    each = (5 * 5 * 16 + 75) * 8 / 1e5  # seconds for a broadcast: its matrix, and about 75 bytes
    assert seen["bandwidth"] == pytest.approx(1e5, rel=0.02)
    assert updates(result) == [400, pytest.approx(4 / each, rel=0.08), 400]
    assert 3 * each < seen["delay"] < seen["max_delay"] < 4.5 * each
    assert seen["held"] <= 4 < 250 < seen["lost"]


def test_a_rate_limit_with_room_loses_nothing():
    result = run({"kind": "bandwidth", "bandwidth": "10 Mbit/s"}, duration=1)
    assert (result.summary["faults"][0]["observed"]["lost"], updates(result)) == (0, [100] * 3)


def test_a_delay_typed_in_seconds_is_warned_of_and_its_messages_are_counted():
    with pytest.warns(
        UserWarning, match=r'50 s, longer than the lease \(1 s\) and the fault.*"50ms"'
    ):
        summary = run({"kind": "delay", "delay": 50, "agents": [0]}, duration=2).summary
    seen = summary["faults"][0]["observed"]
    assert seen["injected"] == seen["held"] == seen["messages"] > 200
    assert len(summary["warnings"]) == 1

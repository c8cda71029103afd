import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dxl_agents.agent import Finished
from dxl_agents.learner_spec import LearnerChoice, LearnerSpec
from dxl_protocol.wire.codec import encode
from dxl_protocol.wire.messages import Broadcast, End, Join, Pilot, Turn, Update, Welcome
from support.machines import MS, RUN, TOKEN, AgentBench, raw_frame
from support.nonsense import frames


def spied(**changes):
    """An agent, and the list of what its learner has been handed."""
    seen = []

    class Spy:
        def __init__(self, dim):
            pass

        def update(self, observation):
            seen.append(observation)
            return np.diag([0.25, 0.75])

    return AgentBench(LearnerSpec(LearnerChoice.parse("spy.py:Spy"), Spy), **changes), seen


def instants(seen):
    return [round(observation.time * 100) for observation in seen]


def test_the_gradient_is_power_times_channel_through_precision():
    bench, seen = spied(power=4.0)
    bench.pilot(0, None)
    bench.broadcast(0)
    np.testing.assert_allclose(seen[0].gradient, 4 * np.diag([1, 4]) / 2)
    np.testing.assert_array_equal(bench.sent[-1].covariance, np.diag([0.25, 0.75]))


def test_a_broadcast_meets_only_the_pilot_of_its_own_instant():
    bench, seen = spied()
    for seq in (0, 1, 2, 3):
        bench.pilot(seq, seq)
    bench.broadcast(1)  # late: newer pilots are already here
    bench.broadcast(5)  # early: its pilot is not
    bench.broadcast(0)  # overtaken
    bench.broadcast(1)  # repeated
    bench.pilot(4, 4)
    bench.pilot(5, 5)
    assert instants(seen) == [1, 5]
    for seq, observation in zip((1, 5), seen, strict=True):
        assert observation.pilots[0, 1, 1] == 2 + seq
        assert observation.precision[0, 0] == 1 / (2 + seq)


def test_without_feedback_it_holds_its_covariance_and_keeps_its_heartbeat():
    bench, seen = spied(clock="periodic")
    bench.pilot(0, None)
    bench.broadcast(0)
    bench.wait(60 * MS)
    assert len(seen) == 5  # one every 10 ms, for the 50 ms of max_age
    bench.sent.clear()
    bench.wait(1000 * MS)
    assert (len(seen), len(bench.sent)) == (5, 20)


def drive(bench, frames, until, naps=True):
    """As a live driver does, counting its wakes. `frames` pair a time of arrival with a message."""
    agent, wakes = bench.agent, 0
    while bench.now < until:
        since = bench.now
        nap = agent.nap_ns(since) if naps else 0
        wake = since + nap if nap else min([until, *(at for at, _ in frames if at > since)])
        bench.now = min(max(agent.deadline, since), wake)
        for at, message in frames:
            if since < at <= bench.now:
                agent.receive(encode(message), bench.now, since if nap else None)
        bench.give()
        wakes += 1
    return wakes


@pytest.mark.parametrize("seed", range(8))
def test_a_nap_changes_neither_the_broadcast_that_is_used_nor_when_it_is_too_old(seed):
    # Broadcasts stop for good, and for a while, at times that a nap would hide.
    numbers = [*range(1, 12 + seed), *range(30, 40)]
    frames = [(seq * 10 * MS, Broadcast(RUN, seq, np.eye(2))) for seq in numbers]
    (awake, expected), (asleep, seen) = (
        spied(clock="poisson", period_ns=20 * MS, seed=seed) for _ in range(2)
    )
    for bench in (awake, asleep):
        bench.pilot(0, None)
        bench.broadcast(0)
    assert asleep.agent.nap_ns(asleep.now) == 50 * MS
    for at, message in frames:
        awake.wait(at - awake.now)
        awake.give(message)
    awake.wait(300 * MS)
    drive(asleep, frames, awake.now)
    assert len(expected) > 5
    assert instants(seen) == instants(expected)


@pytest.mark.parametrize("period", [10 * MS, 25 * MS, 50 * MS, 100 * MS, 1000 * MS])
@pytest.mark.parametrize("broadcasts", [2, 100])
def test_naps_add_no_wakes_when_broadcasts_are_rare_or_have_stopped(period, broadcasts):
    frames = [(seq * period, Broadcast(RUN, seq, np.eye(2))) for seq in range(1, broadcasts)]
    times = {"period_ns": 10 * period, "heartbeat_ns": 12 * period, "max_age_ns": 5 * period}
    wakes = {}
    for naps in (True, False):
        bench, _ = spied(clock="periodic", broadcast_period_ns=period, **times)
        bench.pilot(0, None)
        bench.broadcast(0)
        wakes[naps] = drive(bench, frames, 100 * period, naps)
    assert wakes[True] <= wakes[False] + 2  # it takes up to two naps to find that they stopped


@pytest.mark.parametrize(
    "changes",
    [{"clock": "broadcast"}, {"clock": "turns"}, {"period_ns": 10**9}, {"max_age_ns": 20 * MS}],
)
def test_it_takes_no_nap_if_a_broadcast_must_be_seen_as_it_comes(changes):
    bench, _ = spied(**{"clock": "poisson"} | changes)
    bench.pilot(0, None)
    bench.broadcast(0)
    assert bench.agent.nap_ns(bench.now) == 0


@pytest.mark.parametrize(("clock", "spread"), [("periodic", 0), ("poisson", 1)])
def test_timers_keep_their_period_and_their_law(clock, spread):
    bench, seen = spied(clock=clock, period_ns=20 * MS, max_age_ns=10**12, heartbeat_ns=10**12)
    bench.pilot(0, None)
    bench.broadcast(0)
    times = []
    while len(seen) < 2000:
        bench.wait(bench.agent.deadline - bench.now)
        times.append(bench.now / MS)
    assert np.diff(times).mean() == pytest.approx(20, rel=0.07 * spread + 1e-9)
    assert np.diff(times).std() / 20 == pytest.approx(spread, abs=0.1)


def test_by_turns_it_updates_once_for_each_turn_whichever_half_comes_first():
    bench, seen = spied(clock="turns")
    bench.pilot(0, None)
    bench.broadcast(0)
    bench.give(Turn(RUN, 1))
    for seq in (1, 2, 3):
        bench.broadcast(seq)
    bench.give(Turn(RUN, 3))
    bench.give(Turn(RUN, 3))
    bench.broadcast(4)
    assert instants(seen) == [1, 3]


def test_after_a_stall_it_acts_on_none_of_the_backlog():
    bench, seen = spied()
    bench.pilot(0, None)
    bench.broadcast(0)
    bench.now += 2000 * MS  # stopped for 200 broadcasts, which then trickle in one at a time
    for seq in range(1, 201):
        bench.broadcast(seq)
    assert instants(seen) == [0, *range(195, 201)]


def test_a_new_receiver_gets_a_join_with_token_and_covariance_and_the_score_is_kept():
    bench = AgentBench(learner="dxl", parameters={"step": 1.0, "tau": 0.0, "decay": 0.0})
    bench.pilot(0, None)
    bench.broadcast(0)
    learned = bench.agent.covariance
    bench.broadcast(0, run=b"run-0002")
    join = bench.sent[-1]
    assert isinstance(join, Join)
    assert join.token == TOKEN
    np.testing.assert_array_equal(join.covariance, learned)
    bench.give(Welcome(b"run-0002", 0, TOKEN, bench.settings))
    bench.pilot(0, None, run=b"run-0002")
    bench.broadcast(0, run=b"run-0002")
    weights = np.exp([1, 4])  # two steps along V = diag(1, 4) / 2
    np.testing.assert_allclose(bench.agent.covariance, np.diag(weights / weights.sum()))


def test_a_pilot_of_the_wrong_size_is_dropped_and_reported():
    bench, seen = spied()
    bench.give(Pilot(RUN, 0, np.ones((1, 2, 3))), b"garbage")
    bench.broadcast(0)
    bench.wait(50 * MS)
    assert isinstance(bench.sent[-1], Update)
    assert (seen, bench.sent[-1].dropped) == ([], 2)


def test_it_stops_when_the_run_is_over():
    bench = AgentBench()
    bench.give(End(RUN))
    assert bench.events[-1] == Finished()


def test_another_protocol_version_ends_it_with_advice():
    bench = AgentBench()
    bench.give(raw_frame({"type": "refusal"}, version=9))
    assert "version 9" in bench.events[-1].error
    assert "install the same release" in bench.events[-1].error


def test_a_file_name_from_the_wire_is_never_loaded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "learner.py").write_text("open('ran', 'w').close()\nMine = print")
    assert "there is no learner" in AgentBench(learner="learner.py:Mine").events[-1].error
    assert not (tmp_path / "ran").exists()


@settings(max_examples=300)
@given(st.lists(frames(), max_size=12), st.sampled_from(["auto", "track", "waterfill", "dxl"]))
def test_nonsense_neither_crashes_it_nor_makes_it_infeasible(sequence, learner):
    bench = AgentBench(learner=learner)
    bench.pilot(0, None)
    for frame in sequence:
        bench.give(frame)  # which decodes, and so checks, whatever the agent sends
        bench.wait(MS)
    failures = [event.error for event in bench.events if isinstance(event, Finished)]
    assert not any("in update" in (error or "") for error in failures), failures
    assert np.trace(bench.agent.covariance) == pytest.approx(1)


def test_halves_that_never_pair_do_not_pile_up():
    bench, sizes = AgentBench(), []
    for seq in range(0, 2000, 2):
        bench.give(encode(Broadcast(RUN, seq, np.eye(2))))
        bench.pilot(seq + 1, seq + 1)
        if seq in (500, 1998):
            sizes.append(len(pickle.dumps(bench.agent._session.feedback)))
    assert sizes[1] < 1.1 * sizes[0]


def test_a_slow_agent_listens_only_from_its_tick_until_it_has_feedback():
    bench = AgentBench(clock="periodic", period_ns=1000 * MS)
    bench.wait(3000 * MS)
    assert not bench.agent.listening  # the run has not started
    bench.pilot(0, None)
    bench.wait(2500 * MS)
    assert (bench.agent.listening, bench.agent.updates) == (True, 0)
    heard = 0
    for seq in range(1000):
        heard += bench.agent.listening
        bench.broadcast(seq)
        bench.wait(10 * MS)
    assert heard == bench.agent.updates == 11

import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dxl_protocol.wire.codec import decode
from dxl_protocol.wire.faults import Fault
from dxl_protocol.wire.messages import (
    Broadcast,
    FaultReport,
    FaultRequest,
    Join,
    Leave,
    Pilot,
    Update,
)
from dxl_receiver.status import Sample
from dxl_testbed.runs.recording.records import pack
from support.machines import MS, ReceiverBench, raw_frame
from support.networks import rate_of
from support.nonsense import frames

BEAM = [[1, 0], [0, 0]]


def running(scenario=(), **options):
    bench = ReceiverBench(scenario, **options)
    welcomes = [bench.join(name) for name in (b"a", b"b")]
    for welcome in welcomes:
        bench.update(welcome)
    return bench, *welcomes


def sent(bench, kind):
    return [m for _, _, frame, _ in bench.out if isinstance(m := decode(frame), kind)]


def test_time_starts_when_all_have_joined():
    bench = ReceiverBench()
    bench.wait(3000 * MS, speaking=[bench.join(b"a")])
    assert not sent(bench, Broadcast)
    bench.update(bench.join(b"b"))
    assert [broadcast.seq for broadcast in sent(bench, Broadcast)] == [0]


def test_time_starts_at_the_join_timeout_without_the_missing():
    bench = ReceiverBench({"receiver": {"join_timeout": "2s"}})
    bench.wait(2000 * MS, speaking=[bench.join(b"a")])
    assert (bench.receiver.started_at, bench.on_air()) == (2000 * MS, [True, False])


def test_an_agent_that_died_before_time_0_does_not_keep_its_slot():
    bench = ReceiverBench()
    bench.join(b"dead")
    bench.wait(1100 * MS, speaking=[bench.join(b"a")])
    assert bench.join(b"b").slot == 0


def test_a_broadcast_is_the_inverse_covariance_of_what_is_on_the_air():
    bench, a, _ = running({"agents": {"count": 2, "antennas": 2, "power_db": [10, 0]}})
    bench.update(a, BEAM)
    bench.wait(10 * MS)
    h, q = bench.medium.channels(0), [10 * np.array(BEAM), np.eye(2) / 2]
    w = np.eye(5) + sum(h[k] @ q[k] @ h[k].conj().T for k in (0, 1))
    np.testing.assert_allclose(sent(bench, Broadcast)[-1].precision, np.linalg.inv(w), atol=1e-12)
    samples = [record for record in bench.records if isinstance(record, Sample)]
    assert samples[-1].value == pytest.approx(rate_of(h, q))


def test_a_silent_agent_goes_off_the_air_after_its_lease_and_may_return():
    bench, a, b = running()
    bench.wait(990 * MS, speaking=[a])
    assert bench.on_air() == [True, True]
    bench.wait(30 * MS, speaking=[a])
    assert bench.on_air() == [True, False]
    bench.update(b)
    assert bench.on_air() == [True, True]


def test_a_receiver_that_was_stopped_drops_nobody_and_counts_what_it_missed():
    bench, _, _ = running()
    bench.now += 30_000 * MS
    bench.wait(0)
    assert (bench.on_air(), bench.status()["broadcasts_missed"]) == ([True, True], 2999)


def test_a_newcomer_is_refused_until_a_lease_has_ended():
    bench, a, b = running()
    assert "agents.count" in bench.join(b"c").detail
    bench.wait(1100 * MS, speaking=[a])
    assert bench.join(b"c").slot == b.slot
    assert bench.update(b)[0].reason == "token"


def test_leaving_frees_the_slot_at_once():
    bench, a, _ = running()
    bench.give(Leave(a.token))
    assert bench.on_air() == [False, True]
    assert bench.join(b"c").slot == a.slot


def test_an_overtaken_update_is_not_applied_but_a_restarted_agent_is_heard():
    bench, a, _ = running()
    bench.give(Update(a.token, 100, np.array(BEAM)))
    bench.give(Update(a.token, 99, np.eye(2) / 2))
    assert bench.medium.covariances[0, 0, 0] == 1
    bench.give(Update(a.token, 1, np.eye(2) / 2, life=1))
    assert bench.medium.covariances[0, 0, 0] == 0.5
    assert bench.status()["agents"][0]["restarts"] == 1


def test_a_pilot_that_does_not_change_is_sent_until_the_agent_has_it():
    bench, a, _ = running()
    bench.update(a, pilot=0)
    bench.out.clear()
    bench.wait(500 * MS)
    pilots = [to for _, to, frame, _ in bench.out if isinstance(decode(frame), Pilot)]
    assert pilots == [b"b"] * 10


def test_agents_keep_their_slots_across_a_restart_even_if_a_newcomer_was_first():
    _, _, b = running(secret=b"s")
    bench = ReceiverBench({"agents": {"count": 3, "antennas": 2}}, b"run-0002", secret=b"s")
    _, early = bench.join(b"x"), bench.join(b"y")
    assert bench.join(b"b", token=b.token, covariance=np.array(BEAM)).slot == early.slot == 1
    assert bench.medium.covariances[1, 0, 0] == 1
    assert bench.join(b"y", token=early.token).slot == 2


def test_a_token_signed_with_another_secret_claims_nothing():
    _, _, b = running(secret=b"s")
    assert ReceiverBench((), b"run-0002", secret=b"t").join(b"b", token=b.token).slot == 0


def test_a_token_is_good_only_with_the_key_that_joined():
    bench = ReceiverBench(secret=b"s")
    a = bench.join(b"a", key="one")
    assert bench.update(a, key="two")[0].reason == "token"
    assert bench.join(b"a", key="two", token=a.token).reason == "full"
    bench.give(Leave(a.token), key="two")
    bench.update(a, key="one")
    assert bench.on_air() == [True, False]


def test_a_repeated_request_starts_one_fault_and_only_for_an_operator():
    bench = ReceiverBench(operators=frozenset({"boss"}))
    request = FaultRequest(bytes(8), Fault("partition"))
    assert bench.give(request, key="agent")[0].reason == "forbidden"
    for _ in range(2):
        (report,) = bench.give(request, key="boss")
        assert isinstance(report, FaultReport)
        assert (report.started, len(report.faults)) == (0, 1)


def test_bad_frames_are_counted_and_another_version_is_answered():
    bench, a, _ = running()
    bench.give(b"noise")
    bench.update(a, np.eye(3) / 3)
    bench.update(a, np.eye(2))
    assert bench.give(raw_frame({}, version=2))[0].reason == "version"
    assert bench.status()["messages"]["dropped"] == {"checksum": 1, "infeasible": 2, "version": 1}


@settings(max_examples=300)
@given(st.lists(frames(running()[1].token), max_size=12))
def test_nonsense_neither_crashes_it_nor_reaches_the_medium(sequence):
    bench, _, _ = running({"channel": {"model": "jakes"}})
    for frame in sequence:
        bench.give(frame)
        bench.wait(10 * MS)
    for covariance in bench.medium.covariances:
        assert np.trace(covariance).real.round(6) in (0, 1)
        assert np.linalg.eigvalsh(covariance)[0] > -1e-8
    assert pack(bench.receiver.status(bench.now), 0)


@pytest.mark.long
def test_a_flood_does_not_grow_it():
    bench, a, _ = running()

    def flood(numbers):
        for n in numbers:
            peer = n.to_bytes(16)
            for message in (
                peer,
                Join(peer),
                FaultRequest(peer[8:]),
                Update(a.token, n, np.eye(2) / 2),
            ):
                bench.give(message, peer)
            bench.wait(MS * (n % 2))
            bench.out.clear()
            bench.records.clear()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert -flood(range(600)) + flood(range(600, 3000)) < 30_000
    finally:
        tracemalloc.stop()


def test_whoever_comes_or_goes_before_a_late_broadcast_is_stored_as_it_saw_them():
    bench = ReceiverBench({"agents": {"count": 2, "present": 1, "antennas": 2}})
    bench.update(bench.join(b"a"))
    visitor = bench.join(b"b")
    bench.wait(75 * MS)
    bench.now = 83 * MS  # the broadcast at 80 ms is overdue, and will have the visitor
    bench.update(visitor)
    bench.wait(32 * MS)
    bench.now = 123 * MS  # and that at 120 ms will not
    bench.give(Leave(visitor.token))
    assert bench.receiver.presence()[1] == ((1,), 70 * MS, 120 * MS)


@pytest.mark.parametrize(("holder", "reason"), [({}, "full"), ({"slot": 0}, "taken")])
def test_a_held_slot_is_a_clash_only_if_both_asked_for_it(holder, reason):
    bench = ReceiverBench({"agents": {"count": 1, "antennas": 2}})
    first, answers = bench.join(b"a", **holder), []
    for serial in range(5):
        bench.update(first)
        bench.wait(10 * MS)
        answers += bench.give(Join(b"b".ljust(16), serial=serial, slot=0), b"b")
    assert answers[0].reason == reason


def test_what_an_agent_dropped_in_an_earlier_run_is_not_counted_in_this_one():
    _, a, _ = running(secret=b"s")
    bench = ReceiverBench((), b"run-0002", secret=b"s")
    welcome = bench.join(b"a", token=a.token)
    for dropped in (40, 43):
        bench.update(welcome, dropped=dropped)
    assert bench.status()["messages"]["dropped_by_agents"] == 3

"""Who belongs to the network, and outages that nobody scheduled."""

import pytest

from dxl_protocol.wire.messages import Leave, Orders, Roster
from dxl_receiver.status import Sample
from dxl_testbed.runs.recording.records import Reader, pack, segment_path
from support.machines import MS, ReceiverBench


def started(*faults, count=2):
    bench = ReceiverBench({"agents": {"count": count, "antennas": 2}, "faults": list(faults)})
    welcomes = [bench.join(b"agent %d" % k) for k in range(count)]
    for welcome in welcomes:
        bench.update(welcome)
    bench.wait(500 * MS, welcomes)
    return bench, welcomes


def outages(bench):
    return [tuple(outage.values()) for outage in bench.status()["outages"]]


def test_a_leaver_is_recorded_as_one_and_is_no_outage(tmp_path):
    bench, (stays, leaves) = started()
    bench.give(Leave(leaves.token))
    bench.wait(2000 * MS, [stays])
    (sample,) = [r for r in bench.records if isinstance(r, Sample) and r.left]
    segment_path(tmp_path, 0).parent.mkdir()
    segment_path(tmp_path, 0).write_bytes(pack(sample, 0)[0])
    (stored,) = Reader(tmp_path).read()
    assert (stored.left, len(stored.changes), dict(stored.changes)[1]) == ((1,), 2, None)
    assert outages(bench) == []


@pytest.mark.parametrize("faults", [[], [{"kind": "loss", "probability": 0.1, "start": 0.1}]])
def test_agents_that_fall_silent_together_are_one_outage_whatever_else_is_lost(faults):
    bench, welcomes = started(*faults, count=3)
    bench.wait(2000 * MS, welcomes[:1])
    assert outages(bench) == [("silence", [1, 2], 0.5, None)]
    bench.wait(100 * MS, welcomes)
    assert outages(bench) == [("silence", [1, 2], 0.5, 2.51)]


def test_silence_that_a_fault_made_is_no_outage():
    bench, welcomes = started({"kind": "partition", "agents": [1], "start": 0.5})
    bench.wait(2000 * MS, welcomes)
    assert (bench.on_air(), outages(bench)) == ([True, False], [])


def test_an_agent_that_stays_away_after_its_crash_is_an_outage_from_then():
    bench, welcomes = started({"kind": "crash", "agents": [1], "start": 0.5, "stop": 2})
    bench.wait(3000 * MS, welcomes[:1])
    assert outages(bench) == [("silence", [1], 2, None)]


def test_a_restart_within_the_lease_and_a_stall_of_the_receiver_are_outages():
    bench, welcomes = started()
    bench.wait(200 * MS, welcomes[:1])
    bench.join(b"agent 1", life=1)
    bench.now += 3000 * MS
    bench.wait(0)
    assert outages(bench) == [("restart", [1], 0.5, 0.7), ("stall", [], 0.71, 3.7)]


def hearing(*spans):
    """An agent that speaks every 50 ms, and for each span of so many ms hears or does not."""
    bench = ReceiverBench({"agents": {"count": 1, "antennas": 2}}, port=7550)
    welcome, heard = bench.join(b"a", features=("on_air",)), None
    for duration_ms, hears in spans:
        for _ in range(duration_ms // 50):
            heard = bench.now // (10 * MS) if hears else heard
            bench.update(welcome, heard=heard)
            bench.wait(50 * MS)
    return bench


def test_an_agent_that_speaks_but_hears_nothing_is_an_outage_and_its_supervisor_is_told():
    bench, agent = hearing((1000, True), (700, False)), b"a".ljust(16)
    assert outages(bench) == [("deafness", [0], 0.95, None, 7550)]
    assert bench.give(Roster((agent,))) == [Orders(deaf=(agent,))]
    bench = hearing((1000, True), (700, False), (100, True))
    assert outages(bench) == [("deafness", [0], 0.95, 1.7, 7550)]
    assert bench.give(Roster((agent,))) == [Orders()]


def test_neither_a_hiccup_nor_a_slow_first_notice_is_deafness():
    assert outages(hearing((900, False), (500, True), (400, False), (100, True))) == []


def test_a_stall_that_lasts_to_the_end_of_the_run_is_listed():
    bench = ReceiverBench({"duration": 2, "agents": {"count": 1, "antennas": 2}})
    bench.update(welcome := bench.join(b"a"))
    bench.wait(100 * MS, [welcome])
    bench.now += 5000 * MS
    bench.wait(0)
    assert bench.receiver.over
    assert bench.status()["outages"] == [{"kind": "stall", "agents": [], "start": 0.11, "stop": 2}]

"""Each message fault against what was asked, measured on what comes out."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from dxl_protocol import links
from dxl_protocol.links import DelayQueue, Direction, Effect, Packet, Tally
from dxl_protocol.wire.faults import Fault
from support.machines import MS

COUNT = 20_000


def packet(number):
    return Packet((0, Direction.UP), number.to_bytes(4), "Update", str(number), 32)


def through(*faults, count=COUNT):
    """Send message n at n ms. Returns the (arrival, frame) of each that comes out, and tallies."""
    effects = [Effect(i, fault, Tally(), f"fault {i}") for i, fault in enumerate(faults)]
    wire, out = DelayQueue(lambda _: effects), []

    def run_until(end):
        while wire.deadline is not None and wire.deadline <= end:
            now = wire.deadline
            out.extend((now, each.frame) for each in wire.due(now))

    for n in range(count):
        run_until(n * MS)
        wire.send(packet(n), n * MS)
    run_until(2**62)
    return out, [effect.tally for effect in effects]


def numbers(out):
    return [int.from_bytes(frame) for _, frame in out]


def test_delay_is_uniform_within_its_jitter():
    out, (tally,) = through(Fault("delay", delay_ns=40 * MS, jitter_ns=30 * MS))
    delays = np.array([at for at, _ in out]) / MS - numbers(out)
    assert len(delays) == COUNT
    assert np.quantile(delays, [0, 0.25, 0.5, 1]) == pytest.approx([10, 25, 40, 70], abs=0.7)
    assert tally.total_delay_ns / tally.injected / MS == pytest.approx(delays.mean())


@pytest.mark.parametrize(("burst", "mean_run"), [(1, 1 / 0.7), (5, 5)])
def test_loss_has_the_asked_share_and_burst_length(burst, mean_run):
    out, (tally,) = through(Fault("loss", probability=0.3, burst=burst))
    arrived = set(numbers(out))
    runs = [
        len(list(run))
        for ok, run in itertools.groupby(range(COUNT), arrived.__contains__)
        if not ok
    ]
    assert sum(runs) / COUNT == pytest.approx(0.3, abs=0.025)
    assert np.mean(runs) == pytest.approx(mean_run, rel=0.08)
    assert (tally.injected, tally.bursts) == (sum(runs), len(runs) - (COUNT - 1 not in arrived))


def test_duplicate_repeats_the_asked_share():
    out, (tally,) = through(Fault("duplicate", probability=0.2))
    copies = Counter(Counter(numbers(out)).values())
    assert copies == {1: COUNT - tally.injected, 2: tally.injected}
    assert copies[2] / COUNT == pytest.approx(0.2, abs=0.01)


def test_reorder_lets_the_asked_share_be_overtaken_and_loses_none():
    out, (tally,) = through(Fault("reorder", probability=0.25))
    order = np.array(numbers(out))
    overtaken = int((order < np.maximum.accumulate(order)).sum())
    assert sorted(order) == list(range(COUNT))
    assert overtaken == tally.injected
    assert overtaken / COUNT == pytest.approx(0.25, abs=0.01)


def test_a_held_message_that_nothing_overtakes_still_arrives():
    out, (tally,) = through(Fault("reorder", probability=1), count=1)
    assert (out, tally.injected) == ([(links.MAX_HOLD_NS, bytes(4))], 0)


def test_corrupt_changes_the_bytes_of_the_asked_share():
    out, (tally,) = through(Fault("corrupt", probability=0.1))
    changed = sum(number != n for n, number in enumerate(numbers(out)))
    assert changed == tally.injected
    assert changed / COUNT == pytest.approx(0.1, abs=0.01)


def test_partition_lets_nothing_through():
    assert through(Fault("partition"), count=50) == ([], [Tally(messages=50, injected=50)])


def test_faults_combine():
    out, _ = through(Fault("loss", probability=0.4), Fault("duplicate", probability=0.5))
    assert len(out) / COUNT == pytest.approx(0.6 * 1.5, abs=0.02)


def test_messages_in_flight_are_bounded(monkeypatch):
    monkeypatch.setattr(links, "MAX_IN_FLIGHT", 100)
    assert len(through(Fault("delay", delay_ns=10**11), count=500)[0]) == 100


@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        ("uniform", stats.uniform(30, 40)),
        ("exponential", stats.expon(30, 20)),
        ("pareto", stats.lomax(3, 30, 40)),
    ],
)
def test_delays_follow_their_distribution(distribution, expected):
    fault = Fault("delay", delay_ns=50_000_000, jitter_ns=20_000_000, distribution=distribution)
    effects = [Effect(0, fault, Tally(), "fault")]
    queue = DelayQueue(lambda _: effects)
    for n in range(20_000):
        queue.send(packet(n), 0)
    assert expected.mean() == pytest.approx(50)
    assert stats.kstest([each.due / 1e6 for each in queue.due(2**62)], expected.cdf).pvalue > 0.01


def test_a_second_rate_limit_adds_only_one_messages_time():
    limit = Fault("bandwidth", bandwidth=8000, queue=5)  # 4 ms for each, and one comes every 1 ms
    (once, _), (twice, tallies) = through(limit, count=500), through(limit, limit, count=500)
    assert twice == [(at + 4 * MS, frame) for at, frame in once]
    assert (tallies[1].lost, tallies[1].max_delay_ns) == (0, 4 * MS)


def test_a_rate_limit_spaces_what_a_jitter_before_it_has_bunched():
    jitter = Fault("delay", delay_ns=40 * MS, jitter_ns=40 * MS)
    out, _ = through(jitter, Fault("bandwidth", bandwidth=64_000, queue=1000), count=2000)
    assert (len(out), np.diff([at for at, _ in out]).min()) == (2000, MS // 2)


def test_a_message_that_is_reordered_goes_through_a_later_rate_limit_in_its_new_place():
    out, _ = through(Fault("reorder", probability=0.5), Fault("bandwidth", bandwidth=64_000))
    assert sorted(numbers(out)) == list(range(COUNT)) != numbers(out)
    assert np.diff([at for at, _ in out]).min() == MS // 2


def test_copies_are_bounded():
    assert len(through(*[Fault("duplicate", probability=1)] * 9, count=1)[0]) == 16

"""A dead transmitter carries no data. Only one that is silent gets a lease."""

import numpy as np
import pytest

from dxl_protocol.wire.messages import Roster
from dxl_testbed import simulate
from support.apart import BEST, apart, on_air
from support.machines import MS, ReceiverBench

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_with_everyone_dead_the_rate_is_zero():
    crash = {"kind": "crash", "start": 0.5, "stop": 1.4}
    result = simulate({"duration": 2, "agents": {"count": 6}, "faults": [crash]})
    times, rates = result.trace["time"], result.trace["sum_rate"]
    np.testing.assert_array_equal(rates == 0, (times > 0.499) & (times < 1.401))
    lost = 0.9 * result.summary["network_capacity"]
    assert lost < result.summary["shortfall"] < 1.04 * lost


@pytest.mark.parametrize("period", [0.001, 0.01])
def test_a_crash_shows_in_the_broadcast_of_its_own_instant(period):
    crash = {"kind": "crash", "start": 0.1}
    result = apart([{}], crash, duration=0.2, set={"receiver.period": period})
    assert on_air(result)[-1] == pytest.approx(0.1 - period)
    assert result.summary["agents"][1]["leases_lost"] == 0


def test_a_crash_between_two_broadcasts_costs_the_learning_but_no_more():
    result = apart([{}], {"kind": "crash", "start": 1.002, "stop": 1.004}, duration=2)
    assert result.summary["agents"][1]["restarts"] == 1
    assert 0 < result.summary["faults"][0]["shortfall"] < 0.01 * BEST


@pytest.mark.parametrize("lasts", [0.001, 0.2])
def test_what_a_process_sent_before_it_died_does_not_revive_it(lasts):
    delay = {"kind": "delay", "delay": "600ms", "link": "up", "start": 0.1}
    result = apart([{}], delay, {"kind": "crash", "start": 1, "stop": 1 + lasts}, duration=3)
    times = on_air(result)
    # The new process's join and then its first covariance each take 600 ms.
    assert times[times > 0.999][0] == pytest.approx(2.2 + lasts, abs=0.011)


@pytest.mark.parametrize("kind", ["pause", "partition"])
def test_a_silent_agent_stays_on_the_air_for_its_lease(kind):
    result = apart([{}], {"kind": kind, "start": 1})
    assert 1.95 < on_air(result)[-1] <= 2


class TestTheSupervisorsWord:
    """No fault is in force: the process has died by itself."""

    @pytest.fixture
    def bench(self):
        bench = ReceiverBench()
        bench.welcomes = [bench.join(name) for name in (b"a", b"b")]
        bench.wait(100 * MS, bench.welcomes)
        return bench

    def report(self, bench, state):
        bench.give(Roster(**{state: (b"a".ljust(16),)}), b"supervisor")

    def test_takes_it_off_the_air_at_once_and_for_all_that_it_had_sent(self, bench):
        self.report(bench, "down")
        assert bench.on_air() == [False, True]
        bench.update(bench.welcomes[0])
        assert bench.on_air() == [False, True]

    def test_does_not_keep_its_next_process_off(self, bench):
        self.report(bench, "down")
        bench.update(bench.join(b"a", life=1), life=1)
        assert bench.on_air() == [True, True]

    def test_that_comes_after_the_restart_is_corrected_by_the_next(self, bench):
        bench.update(welcome := bench.join(b"a", life=1), life=1)
        self.report(bench, "down")
        self.report(bench, "running")
        bench.update(welcome, life=1)
        assert bench.on_air() == [True, True]

    def test_is_not_needed_once_a_later_process_speaks(self, bench):
        bench.join(b"a", life=1)
        assert bench.on_air() == [False, True]

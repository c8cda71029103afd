"""Each fault's recovery and shortfall, and what is said where a time is missing."""

import csv
import itertools
import json

import pytest

from dxl_testbed import simulate
from dxl_testbed.runs.recording.records import DamageError
from dxl_testbed.runs.replay import replay
from support.apart import BEST, apart
from support.commands import sets

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

HOLDING = ["crash", "pause", "partition"]
SETTINGS = {"probability": 0.3, "delay": "20ms", "rate": 2}
SMALL = sets(agents__count=4, duration="4s")


def fault(kind, start, stop=None, **more):
    return {"kind": kind, "start": start} | ({"stop": stop} if stop else {}) | SETTINGS | more


def figures(*faults, visits=({},), **options):
    return apart(visits, *faults, **options).summary["faults"]


@pytest.mark.parametrize(
    ("first", "second"), list(itertools.product([*HOLDING, "loss", "delay"], HOLDING))
)
def test_there_is_no_recovery_while_another_fault_holds_the_agents(first, second):
    found, _ = figures(fault(first, 0.2, 0.6), fault(second, 0.4), duration=2)
    assert (found["time_to_recover"], found["why_no_recovery"]) == (None, "held by a fault")
    assert found["held_by"] == [1]


@pytest.mark.parametrize("second", HOLDING)
@pytest.mark.parametrize("start", [0.1, 1.7, 2.05], ids=["before", "during", "just after"])
def test_a_recovery_waits_until_the_other_fault_lets_go(second, start):
    first, other = figures(fault("crash", 1.5, 2), fault(second, start, 3.5))
    assert 1.5 < first["time_to_recover"] < 1.53
    assert (first["held_by"], other["held_by"]) == ([1], [])


def test_a_fault_on_other_agents_holds_up_nothing():
    found, _ = figures(fault("crash", 1, 2), fault("partition", 0.1, agents=0), duration=3)
    assert (found["time_to_recover"], found["held_by"]) == (pytest.approx(0.02), [])


def test_an_agent_that_has_left_is_not_waited_for_though_a_fault_names_it():
    faults = fault("crash", 1, 2, agents="all"), fault("partition", 0.1)
    found, _ = figures(*faults, visits=[{"stop": 0.5}], duration=3)
    assert (found["time_to_recover"], found["held_by"]) == (pytest.approx(0.02), [])


@pytest.mark.parametrize("kind", [*HOLDING, "loss", "skew"])
def test_a_fault_that_struck_nobody_has_no_figures(kind):
    (found,) = figures(fault(kind, 1, 1.5), visits=[{"stop": 0.5}], duration=2)
    assert (found["time_to_recover"], found["shortfall"]) == (None, None)
    assert found["why_no_recovery"] == "struck nobody"


@pytest.mark.parametrize(
    ("crash", "changes", "no_recovery", "no_convergence"),
    [
        ((0.5, 1), {}, None, None),
        ((0.5, 1), {"learner.name": "uniform"}, "never reached", "never reached"),
        ((0.5, 1.99), {}, "too little of the run left", "too little of the run left"),
        ((0.5, 1.87), {}, "too little of the run left", "too little of the run left"),
        ((0.5, 3), {}, "not over", "held by a fault"),
        ((0.5,), {}, None, "held by a fault"),
        ((0.02, 0.5), {"channel.model": "jakes"}, "no level before", "never reached"),
    ],
)
def test_a_missing_time_has_its_reason(crash, changes, no_recovery, no_convergence):
    scenario = {"duration": 2, "agents": {"count": 3, "clock": "broadcast"}}
    summary = simulate(
        scenario | {"faults": [fault("crash", *crash, agents=0)]}, set=changes
    ).summary
    (found,) = summary["faults"]
    assert (found["why_no_recovery"], summary["why_no_convergence"]) == (
        no_recovery,
        no_convergence,
    )
    assert (found["time_to_recover"] is None) == bool(no_recovery)
    assert (summary["time_to_converge"] is None) == bool(no_convergence)


def test_each_fault_has_the_shortfall_of_its_own_time():
    short, long, last = figures(fault("crash", 0.5, 1), fault("crash", 2, 3), fault("crash", 4))
    assert short["shortfall"] == pytest.approx(0.51 * BEST, abs=0.01)
    assert long["shortfall"] == pytest.approx(1.01 * BEST, abs=0.01)
    assert last["shortfall"] == pytest.approx(BEST)  # it costs until the end
    assert short["overlaps"] == long["overlaps"] == last["overlaps"] == []


def test_faults_that_overlap_each_count_all_of_the_time_that_they_share():
    first, second = figures(fault("crash", 1, 2, agents=0), fault("crash", 1.5, 3))
    assert first["shortfall"] == pytest.approx((1.01 + 0.52) * BEST, abs=0.02)
    assert second["shortfall"] == pytest.approx((0.51 + 1.51) * BEST, abs=0.02)
    assert (first["overlaps"], second["overlaps"]) == ([1], [0])


def test_a_replay_checks_each_faults_shortfall(tmp_path):
    summary = apart([{}], fault("crash", 0.2, 0.5), duration=1, out=tmp_path / "run").summary
    replay(tmp_path / "run")
    summary["faults"][0]["shortfall"] += 0.01
    (tmp_path / "run" / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(DamageError, match=r"faults\[0\].shortfall"):
        replay(tmp_path / "run")


@pytest.mark.parametrize(
    ("silence", "is_said"),
    [
        (fault("pause", 0.2, 0.9), True),
        (fault("partition", 0.2, 1.1), True),
        (fault("partition", 0.2, 1.5), False),
        (fault("partition", 0.2, 0.9, link="down"), False),
        (fault("crash", 0.2, 0.9), False),
    ],
)
def test_a_silence_that_ends_within_the_lease_is_marked(silence, is_said):
    assert figures(silence, duration=2)[0]["within_lease"] is is_said


def test_one_is_not_marked_if_its_agent_was_off_the_air_all_the_same():
    first, second = figures(fault("pause", 0.5, 1.2), fault("partition", 1.2, 1.9), duration=2)
    (late,) = figures(fault("pause", 0.2, 0.9), visits=[{"start": 0.5}], duration=2)
    assert [each["within_lease"] for each in (first, second, late)] == [True, False, False]


@pytest.mark.parametrize("first", HOLDING)
def test_on_a_moving_channel_no_aim_is_taken_from_another_faults_dip(first):
    scenario = {"duration": 1, "agents": {"count": 2, "antennas": 2, "clock": "broadcast"}}
    scenario |= {"channel": {"model": "jakes", "speed_kmh": 3}}
    faults = [fault(first, 0.4, 0.8), fault("crash", 0.7, 0.9)]
    earlier, later = simulate(scenario | {"faults": faults}).summary["faults"]
    assert later["share_before"] == earlier["share_before"] > 0.9


def test_with_everyone_dead_for_good_nobody_is_left_to_recover():
    (found,) = figures(fault("crash", 0.5, agents="all"), duration=2)
    assert found["why_no_recovery"] == "not over"


@pytest.mark.long
def test_the_table_and_the_report_say_it_all_in_words(dxl, tmp_path):
    faults = (
        '--set=faults=[{kind="pause",start=0.2,stop=0.5},'
        '{kind="crash",agents="0-1",start=1,stop=3},{kind="partition",agents="0-1",start=2}]'
    )
    table = " ".join(dxl("simulate", *SMALL, faults, "--out=run").stdout.split())
    dxl("report", "run", "--out=report")
    page = (tmp_path / "report" / "report.html").read_text()
    for words in (
        "ended within the lease",
        "no time to recover: its agents are still held by fault 2",
        "no time to recover: it lasted to the end of the run",
        "to the end of the run; it overlaps fault 2",
        "not reached: agents are still held off the air",
    ):
        assert words in table
        assert words in page
    assert "Fault 0 ended within" in (tmp_path / "report/figures/rate.caption.txt").read_text()


@pytest.mark.long
def test_a_sweep_keeps_a_point_without_a_time_and_says_why(dxl, tmp_path):
    cut = '--set=faults=[{kind="partition",agents=0,start=1,stop=2}]'
    varied = "--vary=faults.0.stop=1.5s,3s,3.99s,5s"
    dxl("sweep", *SMALL, cut, varied, "--plot=time_to_recover", "--out=sweep")
    with (tmp_path / "sweep" / "results.csv").open() as file:
        rows = [(row["why_no_recovery"], row["within_lease"]) for row in csv.DictReader(file)]
    too_late = "too little of the run left"
    assert rows == [("", "True"), ("", "False"), (too_late, "False"), ("not over", "False")]
    caption = (tmp_path / "sweep" / "sweep-time_to_recover.caption.txt").read_text()
    assert f"Why: {too_late} (1), not over (1)." in caption
    assert "In 1 of 4 runs a pause or a partition ended within the lease" in caption

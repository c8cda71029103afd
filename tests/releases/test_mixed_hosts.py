"""A receiver on one version, with its agents and its operator on the other."""

import re

import pytest

from releases.results import table
from support.commands import Watch, free_address, sets, summary_of

pytestmark = pytest.mark.releases


@pytest.fixture(params=["old receiver", "old agents"])
def sides(request, old, dxl):
    """The receiver's commands, and those of the agents and the operator."""
    return (old, dxl) if request.param == "old receiver" else (dxl, old)


@pytest.mark.parametrize("keys", ["no keys", "old keys", "new keys"])
def test_agents_learn_to_capacity_through_an_operators_faults(sides, keys, old, dxl, tmp_path):
    (base, hosts), address, secure = sides, free_address(), []
    if maker := {"old keys": old, "new keys": dxl}.get(keys):
        maker("keys", "keys")
        secure = ["--keys=keys"]
    options = sets(duration="forever", agents__count=3)
    receiver = base.start("receiver", "--bind", address, "--out=run", *secure, *options)
    agents = hosts.start("agent", "--connect", address, "--count=3", *secure)
    watch = Watch(tmp_path / "run")
    first = watch.learned(3)
    assert first["uniform_rate"] < 0.95 * first["capacity"]

    def fault(*arguments):
        return hosts("fault", *arguments, "--connect", address, *secure).stdout

    def listed():
        return re.findall(r"(?m)^ *(\d+) +(\w+) +(loss|crash)", fault("list"))

    fault("start", "loss", "--probability=0.3", "--burst=2")
    fault("start", "crash", "--agents=1")
    watch.until(
        lambda s: (
            [f["observed"]["injected"] > 0 for f in s["faults"]] == [True, True]
            and not s["agents"][1]["on_air"]
        ),
        "both faults to strike",
    )
    watch.learned(2)
    assert listed() == [("0", "active", "loss"), ("1", "active", "crash")]
    fault("lift", 1)
    assert watch.learned(3)["agents"][1]["pid"] != first["agents"][1]["pid"]
    fault("lift", "--all")
    assert listed() == [("0", "over", "loss"), ("1", "over", "crash")]
    receiver.stop()
    agents.finish()
    summary = summary_of(tmp_path / "run")
    assert [agent["restarts"] for agent in summary["agents"]] == [0, 1, 0]
    asked = summary["faults"][0]["asked"]
    assert (asked["probability"], asked["burst"]) == (0.3, 2)


@pytest.mark.usefixtures("first_release")
def test_a_fault_that_the_release_lacks_is_listed_by_it_and_refused_for_it(old, dxl):
    options, limit = sets(duration="forever", agents__count=1), ["bandwidth", "--bandwidth=1Mbit"]
    address = dxl.start("run", "--out=new", *options).address()
    dxl("fault", "start", *limit, "--connect", address)
    assert "0  active" in old("fault", "list", "--connect", address).stdout
    address = old.start("run", "--out=old", *options).address()
    assert "release 1.0" in dxl("fault", "start", *limit, "--connect", address, status=2).stderr


@pytest.mark.usefixtures("first_release")
def test_an_old_agent_that_keeps_a_score_it_should_not_is_warned_of(old, dxl, tmp_path):
    address = free_address()
    old.start("agent", "--connect", address, "--count=2")
    for name, seed, score in (("a", 1, "fresh"), ("b", 1, "resumed"), ("c", 2, "foreign")):
        options = sets(duration="forever", agents__antennas="[3,3]", seed=seed)
        receiver = dxl.start(
            "receiver", "--bind", address, "--out", name, "--keep-agents", *options
        )
        Watch(tmp_path / name).learned(2)
        receiver.stop()
        assert [agent["score"] for agent in summary_of(tmp_path / name)["agents"]] == [score] * 2
    assert "agents 0, 1 kept what was learned" in receiver.stderr


@pytest.mark.usefixtures("first_release")
def test_an_old_receiver_serves_agents_that_stay_and_cannot_give_slots(old, dxl, tmp_path):
    address = free_address()
    dxl.start("agent", "--connect", address, "--count=2", "--stay")
    for name in "ab":
        old("receiver", "--bind", address, "--out", name, *sets(duration=0.5, agents__count=2))
        trace = table(tmp_path / name / "trace.csv")
        assert float(trace["sum_rate"][0]) == pytest.approx(float(trace["uniform_rate"][0]))
    address = old.start("receiver", "--bind", free_address(), "--out=c").address()
    assert "upgrade it" in dxl("agent", "--connect", address, "--slots=3", status=2).stderr


@pytest.mark.usefixtures("first_release")
def test_an_agent_too_old_for_subcarriers_is_told_so_and_exits(old, dxl):
    options = sets(duration="forever", channel__subcarriers=4)
    receiver = dxl.start("receiver", "--bind", free_address(), *options)
    said = old("agent", "--connect", receiver.address(), status=1).stderr
    assert "has subcarriers" in said
    receiver.said("was turned away")


def test_the_release_replays_a_flat_run_of_today(release, old, dxl, tmp_path):
    dxl("simulate", "--out=run", *sets(duration=0.3, agents__count=3))
    if not release.is_at_least("1.2.0"):  # 1.0 reads columns by position, and 1.1 has other times
        for name in ("trace.csv", "summary.json"):
            (tmp_path / "run" / name).unlink()
    assert "All 30 recorded" in old("replay", "run").stdout


def test_agents_of_either_side_learn_on_subcarriers_under_delay(release, sides, tmp_path):
    release.skip_before("1.1.0")
    (base, hosts), address = sides, free_address()
    delay = "[{kind='delay', delay='15ms'}]"
    options = sets(duration="forever", agents__count=2, channel__subcarriers=4, faults=delay)
    base.start("receiver", "--bind", address, "--out=run", *options)
    hosts.start("agent", "--connect", address, "--count=2")
    summary = Watch(tmp_path / "run").learned(2, 0.995)
    assert summary["uniform_rate"] < 0.95 * summary["capacity"]


def test_old_agents_take_part_in_a_weighted_run(old, dxl, tmp_path):
    address = free_address()
    options = sets(duration="forever", agents__weight="[1,4,2]", agents__power_db=10)
    dxl.start("receiver", "--bind", address, "--out=run", *options)
    old.start("agent", "--connect", address, "--count=3")
    summary = Watch(tmp_path / "run").until(
        lambda s: s["agents_on_air"] == 3 and s["value"] > 0.999 * s["optimum"], "the optimum"
    )
    assert summary["uniform_value"] < 0.95 * summary["optimum"]


def test_an_old_agent_is_turned_away_from_a_priced_run_with_the_reason(old, dxl):
    options = sets(duration="forever", energy="{}")
    receiver = dxl.start("receiver", "--bind", free_address(), *options)
    assert "has prices" in old("agent", "--connect", receiver.address(), status=1).stderr
    receiver.said("was turned away")


def test_an_agent_that_is_kept_from_a_priced_run_joins_an_old_receiver(old, dxl, tmp_path):
    address = free_address()
    dxl.start("agent", "--connect", address, "--count=2", "--stay")
    options = sets(duration="forever", agents__count=2, agents__power_db=20)
    priced = dxl.start(
        "receiver", "--bind", address, "--out=a", "--keep-agents", *options, "--set=energy={}"
    )
    Watch(tmp_path / "a").until(lambda s: s["value"] > 2 * s["uniform_value"] > 0, "saving")
    priced.stop()
    old.start("receiver", "--bind", address, "--out=b", *options)
    assert Watch(tmp_path / "b").learned(2, 0.99)["agents_on_air"] == 2


def test_an_old_operator_lists_a_fault_on_the_backhaul_and_an_old_receiver_has_none(old, dxl):
    options, cut = sets(duration="forever", agents__count=2), ["partition", "--link=backhaul"]
    address = dxl.start("run", "--out=new", *options, "--set=receiver.count=2").address()
    dxl("fault", "start", *cut, "--connect", address)
    assert "0  active" in old("fault", "list", "--connect", address).stdout
    address = old.start("run", "--out=old", *options).address()
    assert "no backhaul" in dxl("fault", "start", *cut, "--connect", address, status=2).stderr

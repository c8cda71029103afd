"""Faults on real processes, scheduled and not."""

import tomllib

import psutil
import pytest

from support.commands import Watch, free_address, is_gone, sets, summary_of, wait_for
from support.places import EXAMPLES

SLOW = """
import time, dxl
class Slow(dxl.Auto):
    def update(self, observation):
        time.sleep(0.001)
        return super().update(observation)
"""


@pytest.fixture
def running(dxl, tmp_path):
    command = dxl.start("run", "--out=run", *sets(duration="forever", agents__count=3))
    watch = Watch(tmp_path / "run")
    return command, watch, [psutil.Process(a["pid"]) for a in watch.learned(3)["agents"]]


@pytest.mark.long
def test_twelve_agents_ride_out_the_storm_and_it_replays(dxl, tmp_path):
    dxl("run", EXAMPLES / "storm.toml", "--out=run")
    summary = summary_of(tmp_path / "run")
    assert summary["agents_on_air"] == 12
    assert summary["sum_rate"] >= 0.995 * summary["capacity"]
    loss, delay, duplicate, corrupt, crash, pause, partition = (
        f["observed"] for f in summary["faults"]
    )
    shares = [fault["probability"] for fault in (loss, duplicate, corrupt)]
    assert shares == pytest.approx([0.4, 0.2, 0.1], abs=0.03)
    assert delay["min_delay"] >= 0.01
    assert delay["delay"] >= 0.039
    assert (crash["injected"], pause["injected"]) == (2, 1)
    assert partition["injected"] == partition["messages"] > 0
    assert [a["slot"] for a in summary["agents"] if a["restarts"]] == [0, 5]
    dxl("replay", "run")
    (path,) = (tmp_path / "run" / "recording").iterdir()
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    assert "altered" in dxl("replay", "run", status=1).stderr


def test_an_operator_starts_lists_and_lifts_faults_on_real_processes(dxl, tmp_path, running):
    command, watch, agents = running
    connect = f"--connect={command.address()}"
    assert dxl("fault", "start", "crash", "--agents=0", connect).stdout == "Started fault 0.\n"
    dxl("fault", "start", "pause", "--agents=1", connect)
    wait_for(lambda: is_gone(agents[0]) and agents[1].status() == psutil.STATUS_STOPPED)
    watch.learned(1)
    assert "active     pause on agent 1" in dxl("fault", "list", connect).stdout
    assert "agents 0 to 2" in dxl("fault", "start", "crash", "--agents=3", connect, status=2).stderr
    assert "no fault 7" in dxl("fault", "lift", "7", connect, status=2).stderr
    dxl("fault", "lift", "--all", connect)
    watch.until(lambda s: s["agents"][0]["restarts"] == 1)
    watch.learned(3)
    command.stop()
    stored = tomllib.loads((tmp_path / "run" / "scenario.toml").read_text())["faults"]
    assert [(fault["kind"], "stop" in fault) for fault in stored] == [
        ("crash", True),
        ("pause", True),
    ]


@pytest.mark.long
def test_dxl_fault_without_a_receiver_says_so(dxl):
    assert (
        "no receiver answers" in dxl("fault", "list", "--connect", free_address(), status=1).stderr
    )


def test_a_killed_agent_returns_to_its_slot(running):
    _, watch, agents = running
    agents[1].kill()
    watch.until(lambda s: s["agents"][1]["restarts"] == 1)
    after = watch.learned(3)["agents"]
    assert [a["pid"] == p.pid for a, p in zip(after, agents, strict=True)] == [True, False, True]


@pytest.mark.parametrize("death", ["real", "injected"])
def test_a_dead_agent_leaves_the_air_without_waiting_for_its_lease(dxl, tmp_path, death):
    settings = sets(duration="forever", agents__count=2, agents__lease="1000s")
    command = dxl.start("run", "--out=run", "--set=recording.trace_every=1", *settings)
    watch = Watch(tmp_path / "run")
    agent = psutil.Process(watch.learned(2)["agents"][0]["pid"])
    if death == "injected":
        dxl("fault", "start", "crash", "--agents=0", f"--connect={command.address()}")
        watch.learned(1)
        dxl("fault", "lift", "0", f"--connect={command.address()}")
        (fault,) = watch.until(lambda s: s["faults"][0]["time_to_recover"])["faults"]
        assert fault["observed"]["settled"] > fault["observed"]["stop"]  # it waited for its agent
    else:
        agent.kill()
    watch.until(lambda s: s["agents"][0]["restarts"] == 1)
    assert watch.learned(2)["agents"][0]["leases_lost"] == 0
    assert watch.result().trace["agents_on_air"].min() == 1


def test_a_stopped_agent_acts_on_no_backlog_when_it_resumes(dxl, tmp_path):
    dxl.start(
        "run", "--out=run", *sets(duration="forever", agents__count=2, agents__clock="broadcast")
    )
    watch = Watch(tmp_path / "run")
    agent = psutil.Process(watch.learned(2)["agents"][0]["pid"])
    agent.suspend()
    stopped = watch.learned(1)
    resumed = watch.until(lambda s: s["duration"] > stopped["duration"] + 1.5)
    agent.resume()
    after = watch.until(lambda s: s["agents"][0]["updates"] > stopped["agents"][0]["updates"] + 20)
    # One update for each broadcast since it resumed, and none for the 250 or more that it missed.
    since = (after["duration"] - resumed["duration"]) * 100
    assert after["agents"][0]["updates"] - stopped["agents"][0]["updates"] <= since + 10
    # An update that it was stopped in the middle of is as old as the stop. No other may be old.
    oldest, (own, _) = after["broadcast_age"]["max"], after["agents"]
    if oldest >= 1.5:
        assert oldest > resumed["duration"] - stopped["duration"] + 0.9  # and the lease before
        assert own["mean_broadcast_age"] * own["updates"] - oldest < 0.1 * own["updates"]


def test_a_stopped_receiver_resumes_without_dropping_anyone(running):
    command, watch, agents = running
    launcher = psutil.Process(command.process.pid)
    launcher.suspend()
    busy = sum(agents[0].num_ctx_switches())
    wait_for(lambda: sum(agents[0].num_ctx_switches()) > busy + 120)  # longer than a lease
    launcher.resume()
    summary = watch.until(lambda s: s["broadcasts_missed"] > 50)
    assert [agent["leases_lost"] for agent in summary["agents"]] == [0, 0, 0]
    assert "did not keep up" in summary["warnings"][0]
    watch.learned(3)


@pytest.mark.long
def test_the_fork_server_and_the_observer_may_be_killed_too(dxl, tmp_path, running):
    command, watch, _ = running
    command.said("of capacity")
    for child in psutil.Process(command.process.pid).children():
        child.kill()
    watch.until(lambda s: all(agent["restarts"] == 1 for agent in s["agents"]))
    watch.learned(3)
    size = (tmp_path / "run" / "trace.csv").stat().st_size
    wait_for(lambda: (tmp_path / "run" / "trace.csv").stat().st_size > size)
    command.stop()
    dxl("replay", "run")


@pytest.mark.long
def test_an_overloaded_machine_says_so_and_nobody_flaps(dxl, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)  # ten periods an update, on the fastest machine too
    options = sets(
        duration=3,
        receiver__period="0.1ms",
        agents__count=30,
        agents__clock="broadcast",
        learner__name="slow.py:Slow",
    )
    assert "did not keep up" in dxl("run", "--out=run", *options).stderr
    agents = summary_of(tmp_path / "run")["agents"]
    assert {(a["on_air"], a["leases_lost"], a["restarts"]) for a in agents} == {(True, 0, 0)}

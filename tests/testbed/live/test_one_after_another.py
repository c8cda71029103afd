"""Agents that stay, chosen slots, live sweeps, and what one run leaves to the next."""

import csv
import json

import psutil
import pytest

from dxl_testbed import load, simulate
from dxl_testbed.scenario import load_experiment
from support.commands import Watch, free_address, sets, summary_of, wait_for


def receiver(dxl, address, out, *flags, **values):
    options = sets(**{"duration": "forever", "agents__count": 3} | values)
    return dxl.start("receiver", "--bind", address, "--out", out, *flags, *options)


def starts_uniform(folder):
    trace = load(folder).trace
    return trace["sum_rate"][0] == pytest.approx(trace["uniform_rate"][0], rel=1e-9)


def rows(folder):
    with (folder / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.long
def test_scores_are_kept_only_when_the_same_experiment_resumes(dxl, tmp_path):
    address = free_address()
    dxl.start("agent", "--connect", address, "--count=3")
    steps = [
        ("first", [], {}, False),
        ("longer", [], {"duration": 3600}, True),
        ("declined", ["--fresh"], {}, False),
        ("other", [], {"seed": 2, "agents__antennas": [2, 2, 2]}, False),
        ("reseeded", [], {"seed": 3, "agents__antennas": [2, 2, 2]}, False),
    ]
    for name, flags, values, resumes in steps:
        command = receiver(dxl, address, name, "--keep-agents", *flags, **values)
        Watch(tmp_path / name).learned(3)
        command.stop()
        summary = summary_of(tmp_path / name)
        assert (summary["resumed"], starts_uniform(tmp_path / name)) == (resumes, not resumes), name
        assert ("agents 0-2 resumed" in command.stderr) == resumes


@pytest.mark.long
def test_hosts_take_their_slots_and_the_stored_scenario_simulates_their_mix(dxl, tmp_path):
    address = free_address()
    command = receiver(dxl, address, "run", agents__count=4)
    dxl.start("agent", "--connect", address)  # it would take slot 0, and must make way
    Watch(tmp_path / "run").until(lambda s: True)
    dxl.start("agent", "--connect", address, "--slots=0", "--learner=uniform")
    dxl.start("agent", "--connect", address, "--slots=2-3", "--learner=dxl")
    Watch(tmp_path / "run").until(lambda s: all(agent["updates"] for agent in s["agents"]))
    assert (
        "slot 3 is taken by an agent on"
        in dxl("agent", "--connect", address, "--slots=3", status=2).stderr
    )
    assert "no slot 9" in dxl("agent", "--connect", address, "--slots=9", status=2).stderr
    command.stop()
    mix = ["uniform", "auto", "dxl", "dxl"]
    for summary in (summary_of(tmp_path / "run"), simulate(tmp_path / "run").summary):
        assert [agent["learner"] for agent in summary["agents"]] == mix


@pytest.mark.long
def test_a_stored_scenario_repeats_who_was_there_and_when(dxl, tmp_path):
    address = free_address()
    command = receiver(dxl, address, "run", agents__count=8, agents__present=1)
    dxl.start("agent", "--connect", address)
    watch = Watch(tmp_path / "run")
    watch.learned(1)
    visitors = dxl.start("agent", "--connect", address, "--count=2")
    watch.learned(3)
    wait_for(lambda: len(load_experiment(tmp_path / "run").started_slots) == 3, "it to be stored")
    visitors.stop()
    watch.learned(1)
    command.stop()
    live, again = (
        load(tmp_path / "run"),
        simulate(tmp_path / "run", set={"recording.trace_every": 1}),
    )
    assert again.summary["duration"] == pytest.approx(live.summary["duration"], abs=0.5)
    repeated = dict(zip(again.trace["time"], again.trace["agents_on_air"], strict=True))
    assert [repeated[time] for time in live.trace["time"]] == live.trace["agents_on_air"].tolist()
    assert again.summary["network_capacity"] == pytest.approx(live.summary["network_capacity"])


def test_presence_is_kept_live_as_in_a_simulation(dxl, tmp_path):
    presence = "[{agents='0-1'},{agents=2,start=0.3,stop=0.9}]"
    dxl("run", "--out=run", *sets(duration=1.5, agents__count=4, presence=presence))
    summary = summary_of(tmp_path / "run")
    assert [agent["in_network"] for agent in summary["agents"]] == [True, True, False, False]
    assert 0.3 <= summary["agents"][2]["joined"] < 0.9


def test_a_killed_host_that_remembers_returns_to_its_own_slots(dxl, tmp_path):
    address = free_address()
    receiver(dxl, address, "run", agents__count=6, agents__present=2)
    host = ["agent", "--connect", address, "--count=2", "--remember=ids.json"]
    first, watch = dxl.start(*host), Watch(tmp_path / "run")
    watch.learned(2)
    first.process.kill()
    dxl.start(*host)
    summary = watch.until(lambda s: [a["restarts"] for a in s["agents"][:2]] == [1, 1])
    assert [agent["in_network"] for agent in summary["agents"]] == [True] * 2 + [False] * 4
    (tmp_path / "notes.json").write_text(json.dumps({"mine": 1}))
    assert "name another" in dxl("agent", "--remember=notes.json", status=2).stderr


@pytest.mark.long
def test_a_live_sweep_on_agents_that_stay_starts_each_run_afresh(dxl, tmp_path):
    address = free_address()
    hosts = [
        dxl.start("agent", "--connect", address, "--stay", *how)
        for how in (["--slots=0-1"], ["--count=2"])
    ]
    # The spare agent must not take the place of the one that is cut off.
    fault = "[{kind='partition', agents=[0], start=0.1}]"
    sweep = ["sweep", "--live", f"--bind={address}", "--out=s"]
    sweep += sets(duration=1.5, faults=fault, receiver__join_timeout=8)
    command = dxl(*sweep, "--vary=agents.count=1,3,5", status=1)
    assert "needs 5 agents, and only 4 have come" in command.stderr
    assert "4 of 5 agents have joined" in command.stderr
    table = rows(tmp_path / "s")
    assert [(row["status"], row["mode"], row["agents_on_air"]) for row in table] == [
        ("ok", "live", "0"),
        ("ok", "live", "2"),
        ("failed", "", ""),
    ]
    assert all(starts_uniform(tmp_path / "s" / row["folder"]) for row in table[:2])
    dxl.start("agent", "--connect", address, "--stay")
    assert "1 run to do; 2 were done" in dxl(*sweep, "--vary=agents.count=1,3,5").stderr
    assert all(host.process.poll() is None for host in hosts)


@pytest.mark.long
def test_a_live_sweep_starts_its_own_agents_and_is_not_mixed_with_a_simulated_one(dxl, tmp_path):
    sweep = [
        "sweep",
        "--out=s",
        "--vary=agents.power_db=-3,3",
        *sets(duration=0.5, agents__count=2),
    ]
    dxl(*sweep, "--live")
    assert [row["folder"] for row in rows(tmp_path / "s")] == ["runs/m3_seed-1", "runs/3_seed-1"]
    dxl("replay", "s/runs/3_seed-1")
    assert (tmp_path / "s" / "sweep.png").exists()
    assert "another sweep" in dxl(*sweep, status=2).stderr


@pytest.mark.long
def test_a_live_sweep_says_which_learner_a_host_really_ran(dxl, tmp_path):
    address = free_address()
    dxl.start("agent", "--connect", address, "--stay", "--learner=waterfill")
    sweep = ["sweep", "--live", f"--bind={address}", "--out=s", "--vary=learner.name=dxl,waterfill"]
    said = dxl(*sweep, *sets(duration=0.5, agents__count=1)).stderr
    assert "in 1 of 2 runs, hosts ran waterfill in place of the scenario's" in said
    other, same = rows(tmp_path / "s")
    assert (other["learner.name"], same["learner.name"]) == ("waterfill (not dxl)", "waterfill")
    assert other["learners_used"] == same["learners_used"] == "waterfill"
    assert "ran waterfill, which their host chose" in other["warnings"]


@pytest.mark.long
def test_a_live_sweep_marks_a_run_that_an_outage_spoiled_and_does_it_again(dxl, tmp_path):
    sweep = ["sweep", "--live", "--out=s", "--vary=duration=0.5,3", *sets(agents__count=2)]
    command = dxl.start(*sweep)
    agent = Watch(tmp_path / "s/runs/3_seed-1").learned(2, 0)["agents"][1]
    psutil.Process(agent["pid"]).kill()
    assert "outages spoiled 1 of 2 runs" in command.finish(1).stderr
    good, spoiled = rows(tmp_path / "s")
    assert (good["status"], spoiled["status"]) == ("ok", "spoiled")
    assert "restart of agent 1" in spoiled["error"]
    assert "1 run to do; 1 was done" in dxl(*sweep).stderr
    assert [row["status"] for row in rows(tmp_path / "s")] == ["ok", "ok"]

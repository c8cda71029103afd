"""A keyed live sweep on containers that are killed, paused and cut off: `make test-endurance`.

The sweep is in one container, and six staying agents are in three others. So that growth can show,
one agents' host is never killed, and the sweep only in the first third.
"""

import json
import os
import random
import time
from collections import Counter, defaultdict

import numpy as np
import psutil
import pytest

from dxl_testbed import load
from dxl_testbed.runs.replay import replay
from releases.results import table
from support.commands import sets
from support.engine import docker, run

pytestmark = [pytest.mark.endurance, pytest.mark.timeout(0)]

SLOTS = {"one": "0-1", "two": "2-3", "three": "4-5"}
SCENARIO = sets(duration=2, agents__count=6, faults="[{kind='delay'}]")
SEEDS_A_MINUTE = 6  # two runs each. If that is too few for the time, the sweep gets more.
CALM_S, STRIKE_S = (2, 25), (0.2, 8)
MOST_GROWTH_MIB, MOST_MORE = 10, 2  # the second is of descriptors, threads or children


class Hosts:
    """Three with agents that stay, and one with the sweep, which is started again if it ends."""

    def __init__(self, folder, image):
        self.network = f"dxl-test-endurance-{os.getpid()}"
        self.usage, self.sweeps = defaultdict(list), 0
        self._folder, self._image = folder, image

    def name(self, host):
        return f"{self.network}-{host}"

    def start(self, host, *arguments):
        where = [f"--name={self.name(host)}", f"--hostname={host}", f"--network={self.network}"]
        who = [f"--user={os.getuid()}", f"--volume={self._folder}:/disk", "--workdir=/disk"]
        docker("run", "-d", *where, *who, self._image, "dxl", *arguments, "--keys=keys")

    def start_sweep(self, seeds):
        if self.sweeps:
            self.keep_log("receiver")
            docker("rm", self.name("receiver"))
        self.sweeps += 1
        sweep = ["sweep", "--live", "--bind=0.0.0.0:7550", "--out=sweep", f"--seeds={seeds}"]
        self.start("receiver", *sweep, "--vary=faults.0.delay=10ms,50ms", *SCENARIO)

    def state(self, host):
        return json.loads(docker("inspect", "--format={{json .State}}", self.name(host)))

    def keep_log(self, host):
        with (self._folder / f"{host}.log").open("a") as file:
            file.write(run("docker", "logs", self.name(host), check=False).stderr)

    def strike(self, kind, host, seconds):
        do, undo = {
            "kill": (["kill"], ["start"]),
            "pause": (["pause"], ["unpause"]),
            "disconnect": (
                ["network", "disconnect", self.network],
                ["network", "connect", self.network],
            ),
        }[kind]
        if run("docker", *do, self.name(host), check=False).returncode:
            return False  # the sweep has just ended
        time.sleep(seconds)
        docker(*undo, self.name(host))
        return True

    def watch(self, seconds):
        """Every other process lasts for one run only, so those that could grow are these."""
        pids = {host: self.state(host)["Pid"] for host in ("receiver", *SLOTS)}
        assert all(pids[host] for host in SLOTS), f"a host's agents gave up: {pids}"
        for _ in range(round(4 * seconds)):
            time.sleep(0.25)
            for host, pid in pids.items():
                if pid and (usage := usage_of(pid)):
                    self.usage[host, pid].append(usage)


def usage_of(pid):
    try:
        process = psutil.Process(pid)
        memory, children = process.memory_info().rss, len(process.children(recursive=True))
        return (memory / 2**20, process.num_fds(), process.num_threads(), children)
    except psutil.Error:
        return None


@pytest.fixture
def hosts(dxl, tmp_path, image):
    dxl("keys", "keys")
    hosts = Hosts(tmp_path, image)
    docker("network", "create", "--internal", hosts.network)
    yield hosts
    for host in ("receiver", *SLOTS):
        hosts.keep_log(host)
        docker("rm", "--force", hosts.name(host), check=False)
    docker("network", "rm", hosts.network)


def harass(hosts, minutes, rng):
    """Returns the sweep's seeds, and the strikes.

    So that growth can show, host one is never killed, and the sweep only in the first third.
    """
    seeds, strikes, began = max(round(SEEDS_A_MINUTE * minutes), 1), Counter(), time.monotonic()
    hosts.start_sweep(seeds)
    while (done := (time.monotonic() - began) / (60 * minutes)) < 1:
        hosts.watch(rng.uniform(*CALM_S))
        kind, host = rng.choice(["kill", "pause", "disconnect"]), rng.choice(["receiver", *SLOTS])
        seconds = rng.uniform(*STRIKE_S)
        is_spared = kind == "kill" and (host == "one" or (host == "receiver" and done > 1 / 3))
        if not (sweep := hosts.state("receiver"))["Running"]:
            seeds += SEEDS_A_MINUTE * (sweep["ExitCode"] == 0)
            hosts.start_sweep(seeds)
        elif not is_spared:
            strikes[kind] += hosts.strike(kind, host, seconds)
    return seeds, strikes


def finish(hosts, seeds):
    """The sweep that is going, and then the same command for what that one has left spoiled."""
    for _ in range(4):
        while (sweep := hosts.state("receiver"))["Running"]:
            hosts.watch(2)
        if sweep["ExitCode"] == 0:
            return
        hosts.start_sweep(seeds)
    pytest.fail("the sweep does not end well even in calm")


def check_undisturbed(folder):
    result = load(folder)
    trace, summary = result.trace, result.summary
    assert summary["ended"] == "completed", folder
    assert summary["duration"] > 1.4, folder  # a stall of up to 0.5 s spoils no run
    assert set(trace["agents_on_air"]) == {6}, folder
    assert trace["sum_rate"][0] == pytest.approx(trace["uniform_rate"][0]), folder
    assert not [outage for outage in summary["outages"] if outage["agents"]], folder
    assert summary["sum_rate"] > 0.98 * summary["capacity"], folder


def growth(hosts):
    """From the second quarter of each host's longest life to the last, in medians."""
    for host in ("receiver", *SLOTS):
        samples = max((each for (name, _), each in hosts.usage.items() if name == host), key=len)
        _, early, _, late = (np.median(part, 0) for part in np.array_split(np.array(samples), 4))
        print(f"{host}, watched for {len(samples) / 240:.0f} min: MiB, descriptors, threads and")
        print(f"  children went from {early.round(1)} to {late.round(1)}")
        yield host, late - early


def test_a_live_sweep_survives_and_nothing_grows(hosts, tmp_path):
    minutes, seed = float(os.environ.get("MINUTES", 60)), int(os.environ.get("SEED", 0))
    print(f"\nFor {minutes:g} minutes, with seed {seed}. Runs and logs are in {tmp_path}")
    for host, slots in SLOTS.items():
        connect = f"--connect={hosts.name('receiver')}:7550"
        hosts.start(host, "agent", connect, "--stay", f"--slots={slots}")
    seeds, strikes = harass(hosts, minutes, random.Random(seed))
    finish(hosts, seeds)

    grown = dict(growth(hosts))
    rows, folders = table(tmp_path / "sweep/results.csv"), [*(tmp_path / "sweep/runs").iterdir()]
    print(f"{dict(strikes)}: {len(rows['status'])} runs took {len(folders)} attempts")
    assert list(rows["status"]) == ["ok"] * 2 * seeds
    for name in rows["folder"]:
        check_undisturbed(tmp_path / "sweep" / name)
    print("The attempts ended:", dict(Counter(replay(folder).ended for folder in folders)))
    for host, (memory, *counts) in grown.items():
        assert memory <= MOST_GROWTH_MIB and max(counts) <= MOST_MORE, host
    for host in ("receiver", *SLOTS):
        hosts.keep_log(host)
        assert "Traceback" not in (tmp_path / f"{host}.log").read_text(), host

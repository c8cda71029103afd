"""Containers as hosts: each has its own address and disk, and only the keys that it needs."""

import os
import shutil

import pytest

from dxl_testbed import load
from releases.results import table
from support.commands import Watch, sets, summary_of, wait_for
from support.engine import docker, run

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1500)]

KEYS = {
    "receiver": ["receiver.key_secret", "agent.key", "agent-2.key", "operator.key"],
    "one": ["receiver.key", "agent.key_secret"],
    "two": ["receiver.key", "agent-2.key_secret"],
}


@pytest.fixture
def network():
    name = f"dxl-test-hosts-{os.getpid()}"
    docker("network", "create", "--internal", name)
    yield name
    docker("rm", "--force", *(f"{name}-{host}" for host in KEYS), check=False)
    docker("network", "rm", name)


@pytest.fixture
def start(dxl, tmp_path, image, network):
    dxl("keys", "keys")
    dxl("keys", "keys", "--add=agent-2")

    def start(host, *arguments):
        disk = tmp_path / host
        (disk / "keys").mkdir(parents=True)
        for name in KEYS[host]:
            shutil.copy(tmp_path / "keys" / name, disk / "keys")
        where = [f"--name={network}-{host}", f"--hostname={host}", f"--network={network}"]
        who = [f"--user={os.getuid()}", f"--volume={disk}:/disk", "--workdir=/disk"]
        return docker("run", "-d", *where, *who, image, "dxl", *arguments, "--keys=keys")

    return start


def test_a_live_sweep_on_agents_that_stay_agrees_with_the_simulated_one(
    dxl, tmp_path, network, start
):
    for host, slots in (("one", "0-2"), ("two", "3-5")):
        start(host, "agent", f"--connect={network}-receiver:7550", "--stay", f"--slots={slots}")
    sweep = ["sweep", "--vary=faults.0.delay=10ms,50ms,150ms", "--seeds=2", "--out=sweep"]
    sweep += sets(duration=2, agents__count=6, faults="[{kind='delay'}]")
    assert docker("wait", start("receiver", *sweep, "--live", "--bind=0.0.0.0:7550")) == "0"
    dxl(*sweep)
    out = tmp_path / "receiver" / "sweep"
    live, simulated = table(out / "results.csv"), table(tmp_path / "sweep" / "results.csv")
    assert (out / "sweep.png").exists()
    for name, within in (("network_capacity", 1e-6), ("mean_sum_rate", 0.01), ("shortfall", 0.5)):
        expected = pytest.approx(
            list(map(float, simulated[name])), rel=within, abs=0.3 * (within > 0.1)
        )
        assert list(map(float, live[name])) == expected, name
    for folder in live["folder"]:
        result = load(out / folder)
        assert result.trace["sum_rate"][0] == pytest.approx(result.trace["uniform_rate"][0])
        assert [agent["host"] for agent in result.summary["agents"]] == ["one"] * 3 + ["two"] * 3


def test_a_name_with_only_an_ipv6_address_connects(image):
    script = "dxl agent --connect six:7550 & dxl receiver --bind six:7550 --insecure --out /tmp/run"
    options = " ".join(sets(duration=0.3, agents__count=1, receiver__join_timeout=30))
    loopback = ["--network=none", "--add-host=six:::1", "--sysctl=net.ipv6.conf.lo.disable_ipv6=0"]
    assert "1 of 1 agents" in docker(
        "run", "--rm", *loopback, image, "sh", "-c", f"{script} {options}"
    )


def test_agents_on_two_hosts_learn_through_a_real_partition(tmp_path, network, start):
    connect = f"--connect={network}-receiver:7550"
    one, two = (start(host, "agent", connect, "--count=3") for host in ("one", "two"))
    options = sets(duration="forever", agents__count=6)
    receiver = start("receiver", "receiver", "--bind=0.0.0.0:7550", "--out=run", *options)
    watch = Watch(tmp_path / "receiver" / "run")
    before = watch.learned(6)

    docker("network", "disconnect", network, two)
    cut = watch.learned(3)
    assert {agent["host"] for agent in cut["agents"] if agent["on_air"]} == {"one"}
    watch.until(lambda s: s["duration"] > cut["duration"] + 5)
    docker("network", "connect", network, two)
    watch.learned(6)

    docker("stop", receiver)
    assert docker("wait", receiver, one, two).split() == ["0", "0", "0"]
    after = summary_of(tmp_path / "receiver" / "run")
    assert [(a["host"], a["pid"], a["restarts"]) for a in after["agents"]] == [
        (a["host"], a["pid"], 0) for a in before["agents"]
    ]


def firewall(container, rules):
    """In that container's own network namespace."""
    as_root = [] if os.geteuid() == 0 else ["sudo"]
    pid = docker("inspect", "--format={{.State.Pid}}", container)
    run(*as_root, "nsenter", f"--target={pid}", "--net", "nft", "--file=-", input=rules)


def test_a_firewall_on_the_broadcast_port_of_one_host_is_named_at_both_ends(
    tmp_path, network, start
):
    connect = f"--connect={network}-receiver:7550"
    one, two = (start(h, "agent", connect, f"--slots={s}") for h, s in (("one", 0), ("two", "1-2")))
    options = sets(duration="forever", agents__count=3)
    receiver = start("receiver", "receiver", "--bind=0.0.0.0:7550", "--out=run", *options)
    watch = Watch(tmp_path / "receiver" / "run")
    watch.learned(3)

    rule = "type filter hook input priority 0; tcp sport 7550 drop;"
    firewall(two, f"table inet blocked {{\n chain in {{\n {rule}\n }}\n}}\n")
    wait_for(lambda: "port 7550" in run("docker", "logs", two).stderr, "the host's warning")
    blocked = watch.until(lambda s: s["outages"] and s["duration"] > s["outages"][0]["start"] + 3)
    firewall(two, "delete table inet blocked\n")
    watch.until(lambda s: all(outage["stop"] for outage in s["outages"]))

    docker("stop", receiver)
    after = summary_of(tmp_path / "receiver" / "run")
    assert blocked["agents_on_air"] == 3
    assert {(each["kind"], each["port"]) for each in after["outages"]} == {("deafness", 7550)}
    assert {slot for each in after["outages"] for slot in each["agents"]} == {1, 2}
    assert "agents 1, 2 stayed on the air without hearing broadcasts" in str(after["warnings"])
    assert "broadcasts do not reach" not in run("docker", "logs", one).stderr

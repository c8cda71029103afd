"""The shipped Dockerfile and compose file, on the real engine."""

import csv
import json
import os
import re
import shutil
import urllib.error
import urllib.request

import pytest

from dxl_testbed.runs.replay import replay
from dxl_testbed.scenario import load_experiment
from support.commands import Watch, free_address, summary_of, wait_for
from support.engine import docker, run
from support.registry import registry

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1500)]

FOR_SCRIPTS = ["up", "--exit-code-from", "receiver", "receiver"]


class Compose:
    def __init__(self, folder, base):
        self.folder, self.name = folder, f"dxltest{os.getpid()}"
        self.port = free_address().split(":")[1]
        self.variables = {"DXL_BASE_IMAGE": base, "DXL_DASHBOARD_PORT": self.port}
        self.program = ["docker", "compose"]

    def __call__(self, *arguments, status=0):
        command = [*self.program, "--project-name", self.name, *arguments]
        variables = os.environ | self.variables
        done = run(*command, cwd=self.folder, env=variables, timeout=600, check=False)
        assert done.returncode == status, f"{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
        return done.stdout + done.stderr * ("up" in arguments)  # where errors of containers go

    def containers(self, service):
        return self("ps", "--all", "-q", service).split()

    def run_number(self, number):
        runs = wait_for(
            lambda: sorted((self.folder / "runs").glob("2*"))[number - 1 :], "a new run"
        )
        return runs[0]


@pytest.fixture
def compose(base, project, image):
    compose = Compose(project, base)
    yield compose
    print(compose("logs", "--tail=8"))
    compose("down", "--rmi=local", "--timeout=1")
    shutil.rmtree(project / "runs", ignore_errors=True)


def inspect(container, template):
    return docker("inspect", "--format", "{{" + template + "}}", container)


def test_the_testbed_learns_and_returns_to_capacity_after_each_upset(compose):
    compose("up", "-d")
    first, network = compose.run_number(1), f"{compose.name}_default"
    watch = Watch(first)
    assert len({agent["host"] for agent in watch.learned(8)["agents"] if agent["on_air"]}) == 8
    (receiver,), agents = compose.containers("receiver"), compose.containers("agent")
    assert docker("exec", receiver, "id", "-u") == docker("exec", agents[0], "id", "-u") == "1000"
    wait_for(lambda: inspect(receiver, ".State.Health.Status") == "healthy", "the health check")
    wait_for(lambda: re.search(r"8 on air.*(99\.9|100\.0)", compose("logs", "receiver")), "the log")
    assert "No receiver answers" not in compose("logs", "agent")
    opening = compose("logs", "receiver").partition("on air")[0]
    assert f"results will be in ./runs/{first.name}" in opening
    assert "Dashboard: http://127.0.0.1" in opening

    docker("kill", agents[0])
    watch.learned(7)
    docker("start", agents[0])
    assert [agent["on_air"] for agent in watch.learned(8)["agents"][:9]] == [True] * 8 + [False]

    # A crash inside the container, unlike `docker kill`, is for the restart policy to mend.
    docker("exec", agents[1], "sh", "-c", "kill -9 -1", check=False)
    wait_for(lambda: inspect(agents[1], ".RestartCount") == "1", "the restart")
    watch.until(lambda s: sum(agent["restarts"] for agent in s["agents"]) == 2)
    watch.learned(8)

    docker("network", "disconnect", network, agents[2])
    watch.learned(7)
    docker("network", "connect", network, agents[2])
    watch.learned(8)

    for count in (11, 5):
        compose("up", "-d", "--no-recreate", "--scale", f"agent={count}")
        before = watch.learned(count)

    old_address = inspect(receiver, f".NetworkSettings.Networks.{network}.IPAddress")
    compose("rm", "--stop", "--force", "receiver")
    assert summary_of(first)["ended"] == "interrupted"
    image = inspect(compose.containers("agent")[0], ".Image")
    squatters = []
    try:
        while (
            not squatters
            or inspect(squatters[-1], f".NetworkSettings.Networks.{network}.IPAddress")
            != old_address
        ):
            assert len(squatters) < 12
            squatters.append(docker("run", "-d", "--network", network, image, "sleep", "600"))
        compose("up", "-d", "--no-recreate", "--scale", "agent=5")
        after = Watch(compose.run_number(2)).learned(5)
    finally:
        docker("rm", "--force", *squatters)
    assert [(a["slot"], a["host"]) for a in after["agents"] if a["on_air"]] == [
        (a["slot"], a["host"]) for a in before["agents"] if a["on_air"]
    ]

    containers = compose.containers("receiver") + compose.containers("agent")
    compose("stop")
    assert {inspect(container, ".State.ExitCode") for container in containers} == {"0"}
    assert summary_of(compose.run_number(2))["agents_on_air"] == 5
    assert summary_of(compose.run_number(2))["resumed"]
    assert "`docker compose down` before `up` declines" in compose("logs", "receiver")
    assert "5 of 5 agents on the air" in compose("logs", "receiver")
    assert len(load_experiment(first).started_slots) == 11
    assert replay(first).ended == replay(compose.run_number(2)).ended == "interrupted"


def test_the_dashboard_is_on_the_hosts_loopback_behind_its_token(compose):
    compose("up", "-d", "--scale", "agent=2")
    Watch(compose.run_number(1)).learned(2)
    url = wait_for(lambda: re.search(r"Dashboard: (\S+)", compose("logs", "receiver")))[1]
    assert docker("port", *compose.containers("receiver")).endswith(f"-> 127.0.0.1:{compose.port}")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert b"DXL testbed" in opener.open(url).read()
    assert b"Bokeh" in opener.open(url.replace("/?", "/bokeh.js?")).read()

    def on_air():
        try:
            return json.load(opener.open(url.replace("/?", "/state?")))["states"].get("on air")
        except urllib.error.HTTPError as error:
            if error.code != 503:  # the page is served before the run has been read
                raise
            return None

    wait_for(lambda: on_air() == 2)
    with pytest.raises(urllib.error.HTTPError, match="403"):
        opener.open(url.partition("?")[0])
    compose("restart", "receiver")
    wait_for(lambda: compose("logs", "receiver").count(f"Dashboard: {url}") == 2, "the same token")


def test_another_scenario_and_learner_need_no_rebuild_and_earlier_results_stay(compose):
    compose.variables |= {
        "DXL_FILES": "./examples",
        "DXL_SCENARIO": "own-learner.toml",
    }
    summaries = []
    for number in (1, 2):
        said = compose("up")  # returns when the run is over, since every container then exits
        assert f"Results are in ./runs/{compose.run_number(number).name}" in said
        assert " /runs/" not in said
        summaries.append(summary_of(compose.run_number(number)))
    assert summaries[0] == summary_of(compose.run_number(1)) != summaries[1]
    for summary in summaries:
        assert {agent["learner"] for agent in summary["agents"]} == {"Momentum"}
        assert summary["sum_rate"] >= 0.999 * summary["capacity"]


def test_a_named_run_takes_settings_and_the_checkouts_owner_can_report_on_it(compose, image):
    os.chown(compose.folder, 4321, 4321)
    settings = "'duration=0.5 s' agents.count=2 agents.present=2"
    compose.variables |= {"DXL_AGENTS": "2", "DXL_RUN": "mine", "DXL_SET": settings}
    compose("up")
    summary = summary_of(compose.folder / "runs" / "mine")
    periods = summary["broadcasts"] + summary["broadcasts_missed"]
    assert (periods, summary["agents_on_air"]) == (50, 2)
    volume = f"--volume={compose.folder / 'runs'}:/runs"
    docker(
        "run",
        "--rm",
        "--network=none",
        "--user=4321:4321",
        volume,
        image,
        "dxl",
        "report",
        "runs/mine",
    )
    assert (compose.folder / "runs" / "mine" / "report.html").exists()


def test_a_learner_that_raises_fails_the_run_and_the_command_for_scripts(compose):
    (compose.folder / "bad.py").write_text(
        "class Bad:\n def __init__(self, dim): pass\n def update(self, _): return 1 / 0\n"
    )
    compose.variables |= {"DXL_AGENTS": "2", "DXL_LEARNER": "bad.py:Bad"}
    compose(*FOR_SCRIPTS, status=1)
    assert "ZeroDivisionError" in compose("logs", "receiver")
    assert summary_of(compose.run_number(1))["ended"] == "failed"
    wait_for(lambda: not compose("ps", "-q").strip(), "every container to exit")


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        ("DXL_LEARNER", "typo.py:Rule", "DXL_LEARNER: the learner's file typo.py does not exist"),
        ("DXL_SET", "learner.name=atuo", "learner.name: there is no learner 'atuo'"),
        ("DXL_SET", "learner.name=typo.py:Rule", "learner.name: the learner's file /files/typo.py"),
        ("DXL_RUN", "../elsewhere", "DXL_RUN takes up to 100 letters"),
    ],
)
def test_a_mistyped_variable_ends_up_with_its_cause(compose, variable, value, cause):
    compose.variables |= {"DXL_AGENTS": "2", variable: value}
    assert f"error: {cause}" in compose("up")
    assert inspect(*compose.containers("receiver"), ".State.ExitCode") == "2"


def test_seven_cells_exchange_late_prices(compose):
    compose.variables |= {"DXL_FILES": "./examples", "DXL_SCENARIO": "seven-cells.toml"}
    compose.variables |= {"DXL_AGENTS": "7", "DXL_SET": "agents.count=7 duration=3"}
    compose(*FOR_SCRIPTS)
    summary = summary_of(compose.run_number(1))
    assert (len(summary["receivers"]), summary["agents_on_air"]) == (7, 7)
    assert summary["backhaul"]["price_age"]["median"] >= 0.1
    assert summary["value"] > summary["uniform_value"]


def test_a_learner_that_no_agent_can_use_ends_the_run_before_its_start(compose):
    compose.variables |= {
        "DXL_AGENTS": "2",
        "DXL_LEARNER": "examples/my_learner.py:Momentum",
        "DXL_SET": "channel.subcarriers=4 receiver.join_timeout=3600",
    }
    assert re.search("error: no agent could learn.*flat channels", compose(*FOR_SCRIPTS, status=2))


def test_up_names_the_cure_offline_and_needs_the_registry_only_once(compose, base, tmp_path):
    address = free_address()
    name = f"{address}/base:1"
    compose.variables |= {"DXL_BASE_IMAGE": name, "DXL_AGENTS": "1"}
    compose.variables |= {"DXL_SET": "duration=0.3 agents.present=1"}
    assert "go-online-once-or-see-deploy-wheels Error" in compose("up", status=18)
    try:
        with registry(base, int(address.split(":")[1]), tmp_path / "registry"):
            compose(*FOR_SCRIPTS)
        compose(*FOR_SCRIPTS)
    finally:
        docker("rmi", "--no-prune", name, check=False)
    assert summary_of(compose.run_number(2))["ended"] == "completed"


def test_up_runs_the_checkouts_code_whatever_image_is_there(compose, base):
    for service in ("receiver", "agent"):  # like release 1.0's, it has no entry script
        docker("tag", base, f"{compose.name}-{service}")
    scenario = compose.folder / "deploy" / "compose.toml"
    original = scenario.read_text()
    compose.variables |= {"DXL_AGENTS": "1"}
    try:
        for number, duration in ((1, 0.5), (2, 0.7)):
            scenario.write_text(original.replace('"forever"', str(duration)))
            compose(*FOR_SCRIPTS)
            assert load_experiment(compose.run_number(number)).scenario.duration == duration * 1e9
    finally:
        scenario.write_text(original)


def test_advice_names_the_variable_and_no_flag(compose):
    compose.variables |= {"DXL_AGENTS": "2", "DXL_SET": "duration=2 receiver.period=0.1ms"}
    said = compose(*FOR_SCRIPTS)
    assert 'These should fit: DXL_SET="receiver.period=' in said
    assert "--set" not in said


def test_docker_compose_1_29_still_runs_it(compose):
    is_there = shutil.which("docker-compose")
    if not (is_there and run("docker-compose", "version", "--short").stdout.startswith("1.29")):
        pytest.skip("docker-compose 1.29 is not installed")
    compose.program = ["docker-compose"]
    compose.variables |= {"DXL_AGENTS": "2", "DXL_SET": "duration=1 agents.present=2"}
    compose("up", "--build", *FOR_SCRIPTS[1:])
    summary = summary_of(compose.run_number(1))
    assert (summary["ended"], summary["agents_on_air"]) == ("completed", 2)


def test_a_sweep_runs_on_containers_and_up_ends(compose):
    sweep = "--vary agents.count=1,2"
    compose.variables |= {"DXL_AGENTS": "2", "DXL_SET": "duration=0.5", "DXL_SWEEP": sweep}
    compose("up")
    with (compose.folder / "runs" / "sweep" / "results.csv").open() as file:
        assert [(row["mode"], row["agents_on_air"]) for row in csv.DictReader(file)] == [
            ("live", "1"),
            ("live", "2"),
        ]


def test_a_sweep_sets_a_users_rule_against_a_built_in_one(compose):
    sweep = "--vary learner.name=examples/my_learner.py:Momentum,waterfill"
    compose.variables |= {"DXL_AGENTS": "2", "DXL_SET": "duration=0.5", "DXL_SWEEP": sweep}
    assert "as PDF to ./runs/sweep" in compose("up")
    with (compose.folder / "runs" / "sweep" / "results.csv").open() as file:
        used = [(row["status"], row["learners_used"]) for row in csv.DictReader(file)]
    assert used == [("ok", "Momentum"), ("ok", "waterfill")]

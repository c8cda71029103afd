"""`dxl run` on real processes."""

import os
import re
import signal
import socket
import subprocess
import sys
import tomllib

import numpy as np
import psutil
import pytest

import dxl_testbed
from support.commands import Watch, free_address, is_gone, sets, summary_of, wait_for
from support.places import EXAMPLES, MEASURED_CHANNELS

FOREVER = sets(duration="forever", agents__count=3)


def test_the_built_in_scenario_reaches_capacity_with_25_processes(dxl, tmp_path):
    command = dxl("run")
    (folder,) = (tmp_path / "runs").iterdir()
    summary = summary_of(folder)
    assert (summary["mode"], summary["ended"]) == ("live", "completed")
    assert summary["sum_rate"] >= 0.999 * summary["capacity"]
    pids = {agent["pid"] for agent in summary["agents"] if agent["on_air"]}
    assert len(pids - {command.process.pid}) == 25
    assert not any(map(psutil.pid_exists, pids))
    for name in ("sum_rate", "capacity", "uniform_rate"):
        assert f"{summary[name]:.6f}" in command.stdout
    simulated = dxl_testbed.simulate(set={"duration": 0.01})
    np.testing.assert_array_equal(dxl_testbed.load(folder).channels[7], simulated.channels[7])
    assert "match" in dxl("replay", folder).stdout


@pytest.mark.long
@pytest.mark.skipif(not MEASURED_CHANNELS.is_dir(), reason="the measured channels are not here")
@pytest.mark.parametrize("number", range(7))
def test_measured_channels_are_learned(dxl, tmp_path, number):
    case = tomllib.loads((MEASURED_CHANNELS / "expected.toml").read_text())["case"][number]
    capacity, _ = case.pop("capacity"), case.pop("uniform_rate")
    case["path"] = MEASURED_CHANNELS / case["path"]
    options = sets(duration="forever", **{f"channel__{key}": value for key, value in case.items()})
    command = dxl.start("run", "--out=run", *options)
    Watch(tmp_path / "run").until(
        lambda s: s["sum_rate"] >= 0.9995 * capacity and s["duration"] > 1
    )
    command.stop()
    summary = summary_of(tmp_path / "run")
    assert summary["capacity"] == pytest.approx(capacity, abs=2e-6)
    assert summary["sum_rate"] >= 0.999 * capacity


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        sets(agents__clock="turns", learner__name="waterfill"),
        sets(agents__clock="periodic", feedback__signal_samples=40, feedback__pilot_error=0.1),
        sets(agents__clock="broadcast", channel__model="jakes", channel__speed_kmh=0.1),
        sets(channel__model="fast", channel__correlation=0.9, recording__trace_every=50),
        sets(agents__period="200ms", learner__name="waterfill", receiver__antennas=16),
    ],
    ids=["turns", "noise", "jakes", "fast", "dozing"],
)
def test_clocks_channels_and_noise_work_live(dxl, tmp_path, options):
    command = dxl.start("run", "--out=run", *FOREVER, "--set=agents.antennas=2", *options)
    assert Watch(tmp_path / "run").learned(3, 0.995)
    command.stop()
    dxl("replay", "run")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_whole_group_ends_the_run_cleanly(dxl, tmp_path, number):
    command = dxl.start("run", "--out=run", *FOREVER, start_new_session=True)
    Watch(tmp_path / "run").learned(3)
    command.said("of capacity")
    family = command.descendants()
    os.killpg(command.process.pid, number)
    assert "Traceback" not in command.finish().stderr
    summary = summary_of(tmp_path / "run")
    assert (summary["ended"], summary["agents_on_air"]) == ("interrupted", 3)
    assert all(map(is_gone, family))


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_no_child_outlives_a_killed_launcher_and_its_run_replays(dxl, tmp_path, method):
    environment = os.environ | {"DXL_START_METHOD": method}
    command = dxl.start("run", "--out=run", *FOREVER, env=environment)
    seen = Watch(tmp_path / "run").learned(3)
    command.said("of capacity")
    psutil.Process(seen["agents"][0]["pid"]).suspend()
    family = command.descendants()
    assert len(family) == 5  # the agents, their fork server and the observer
    command.process.kill()
    wait_for(lambda: all(map(is_gone, family)), "the children to end")
    assert "killed" in dxl("replay", "run").stdout
    assert dxl_testbed.load(tmp_path / "run").summary["broadcasts"] >= seen["broadcasts"]


def test_two_runs_at_once_do_not_collide(dxl, tmp_path):
    for command in [dxl.start("run", *sets(duration=1, agents__count=n)) for n in (2, 3)]:
        command.finish()
    assert sorted(summary_of(f)["agents_on_air"] for f in (tmp_path / "runs").iterdir()) == [2, 3]


def test_a_taken_port_says_what_to_do_and_leaves_nothing(dxl, tmp_path):
    address = free_address()
    with socket.create_server(("127.0.0.1", int(address.split(":")[1]) + 1)):
        assert "choose another with --bind" in dxl("receiver", "--bind", address, status=1).stderr
    assert not (tmp_path / "runs").exists()


def test_a_mistake_gets_one_line_and_status_2(dxl):
    assert dxl("run", "--set=agents.cuont=2", status=2).stderr.splitlines() == [
        "error: unknown key 'agents.cuont': did you mean agents.count?"
    ]


@pytest.mark.long
@pytest.mark.parametrize("mode", ["run", "simulate"])
def test_a_full_disk_is_a_clear_error_and_keeps_what_was_written(dxl, mode):
    resource = pytest.importorskip("resource")

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    options = sets(duration=600, agents__count=3)
    command = dxl(mode, "--out=run", *options, status=1, preexec_fn=limit_files)
    assert "error: cannot write to run: File too large" in command.stderr
    assert "Traceback" not in command.stderr
    assert int(dxl("replay", "run").stdout.split()[1]) > 10


@pytest.mark.skipif(sys.platform != "linux", reason="needs a folder that even root cannot write")
def test_an_unwritable_folder_is_a_clear_error(dxl):
    assert "cannot write to /proc/run" in dxl("run", "--out=/proc/run", status=1).stderr


def test_run_works_from_a_script_without_a_main_guard_inside_an_event_loop(tmp_path):
    (tmp_path / "script.py").write_text(
        "import asyncio, dxl_testbed\n"
        "async def cell():\n"
        "    return dxl_testbed.run({'duration': 1, 'agents': {'antennas': [2, 3]}})\n"
        "result = asyncio.run(cell())\n"
        "print(result.summary['mode'], result.covariances[1].shape, result.trace['time'].ndim)\n"
    )
    output = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert output == "live (3, 3) 1\n"
    assert [path.name for path in tmp_path.iterdir()] == ["script.py"]


def test_run_raises_what_the_command_would_print(tmp_path):
    (tmp_path / "summary.json").touch()
    with pytest.raises(dxl_testbed.InputError, match=r"already holds summary\.json"):
        dxl_testbed.run(out=tmp_path)


def test_an_agent_process_loads_no_heavy_library():
    code = "import sys, dxl_agents.processes.fork_server; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "zmq" in loaded
    assert not loaded & {"scipy", "pydantic", "typer", "rich", "matplotlib", "h5py", "dxl_receiver"}


@pytest.mark.long
def test_a_cell_runs_live_on_its_simulated_drop_and_replays(dxl, tmp_path):
    command = dxl.start("run", EXAMPLES / "cell.toml", "--out=run", *sets(duration="forever"))
    Watch(tmp_path / "run").until(
        lambda s: s["duration"] > 3.2 and s["sum_rate"] > 0.999 * s["network_capacity"]
    )
    command.stop()
    live = summary_of(tmp_path / "run")
    simulated = dxl_testbed.simulate(EXAMPLES / "cell.toml", set={"duration": 0.01, "faults": []})
    for name in ("position_m", "snr_db"):
        assert [a[name] for a in live["agents"]] == [a[name] for a in simulated.summary["agents"]]
    assert sum(a["decoded_rate"] for a in live["agents"]) == pytest.approx(live["sum_rate"])
    assert re.search(rf"Mbit/s in 2.16 MHz +{2.16 * live['sum_rate']:.6g}", command.stdout)
    assert "match" in dxl("replay", "run").stdout

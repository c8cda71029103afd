"""Sweeps on a Dask cluster of real processes."""

import contextlib
import os
import signal
import socket
import subprocess
import sys

import distributed
import numpy as np
import psutil
import pytest

from support.commands import free_address, is_gone, sets, wait_for
from support.gated_sweep import GRID, rows

pytestmark = pytest.mark.long


class Cluster:
    """A scheduler and its workers, in a folder that has none of the sweep's files."""

    def __init__(self, folder):
        folder.mkdir()
        self._folder, self._started = folder, []
        self.address = f"tcp://{free_address()}"
        self.option = f"--scheduler={self.address}"
        port = self.address.rpartition(":")[2]
        self.scheduler = self._start("scheduler", "--host=127.0.0.1", f"--port={port}")

    def _start(self, *arguments, **options):
        command = [sys.executable, "-m", "dask", *arguments]
        command += ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        self._started.append(psutil.Popen(command, cwd=self._folder, **options))
        return self._started[-1]

    def add_worker(self, arguments=("--nthreads=1", "--no-nanny"), **options):
        return self._start("worker", self.address, "--host=127.0.0.1", *arguments, **options)

    def add_unreachable_worker(self):
        """Returns the closed port that it gives as its address."""
        closed = f"tcp://{free_address()}"
        addresses = [f"--listen-address=tcp://{free_address()}", f"--contact-address={closed}"]
        self._start("worker", self.address, "--nthreads=1", "--no-nanny", *addresses)
        return closed

    def client(self):
        return distributed.Client(self.address, timeout=90)

    def close(self):
        family = []
        for process in self._started:
            with contextlib.suppress(psutil.NoSuchProcess):
                family += process.children(recursive=True)
                process.kill()
            process.wait()
        wait_for(lambda: all(map(is_gone, family)), "the workers' children to end")


@pytest.fixture
def cluster(tmp_path, gate):
    started = Cluster(tmp_path / "elsewhere")
    yield started
    started.close()


def at_the_gate(gate):
    """Returns the process of a run that waits there."""
    return psutil.Process(int(wait_for(lambda: list(gate.iterdir()), "a run at the gate")[0].name))


def test_a_dask_scheduler_holds_one_copy_of_the_channels(dxl, tmp_path, gate, cluster):
    channels = np.random.default_rng(0).normal(size=(20_000, 2, 2, 2, 2)) @ [1, 1j]
    np.save(tmp_path / "long.npy", channels)
    runs = 100
    cluster.add_worker()
    options = sets(duration=0.02, channel="{path='long.npy', axes='time,user,rx,tx'}")
    options += ["--set=learner.name=rules.py:Gated", cluster.option]
    with cluster.client() as client:
        before = cluster.scheduler.memory_info().rss
        dxl.start("sweep", "--out=s", f"--seeds={runs}", *options)
        count = "len(__import__('distributed').Scheduler._instances.copy().pop().tasks)"
        wait_for(lambda: client.run_on_scheduler(eval, count) >= runs, "all the runs")
        at_the_gate(gate)
        assert cluster.scheduler.memory_info().rss - before < runs * channels.nbytes / 4


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(dxl, tmp_path, gate, cluster):
    workers = [cluster.add_worker() for _ in range(2)]
    command = dxl.start("sweep", "--out=cluster", cluster.option, *GRID)
    command.said("12 runs to do")
    for name in ("h.npz", "rules.py"):  # the workers have no use of the client's disk
        (tmp_path / name).rename(tmp_path / f"{name}.away")
    run = at_the_gate(gate)
    next(worker for worker in workers if worker.pid in (run.pid, run.ppid())).kill()
    wait_for(lambda: is_gone(run), "the run to end with its worker")
    (gate / "open").touch()
    command.finish()
    for name in ("h.npz", "rules.py"):
        (tmp_path / f"{name}.away").rename(tmp_path / name)
    dxl("sweep", "--out=local", *GRID)
    assert [row["status"] for row in rows(tmp_path / "local")] == ["ok"] * 12
    assert rows(tmp_path / "cluster") == rows(tmp_path / "local")
    curves = [(tmp_path / out / "curve-share.csv").read_text() for out in ("cluster", "local")]
    assert curves[0] == curves[1]


def test_a_cluster_without_a_worker_or_without_the_package_says_so(dxl, tmp_path, cluster):
    shadow = tmp_path / "shadow"
    shadow.mkdir()
    (shadow / "dxl_testbed.py").write_text("__version__ = '0.9'")
    command = dxl.start("sweep", "--out=s", cluster.option)
    command.said("has no worker")
    cluster.add_worker(env=os.environ | {"PYTHONPATH": str(shadow)})
    assert "has version 0.9 of dxl-testbed" in command.finish(1).stderr
    assert "the Dask worker at" in command.stderr


def test_a_rule_that_draws_gives_the_local_numbers_on_a_worker_with_threads(dxl, tmp_path, cluster):
    cluster.add_worker(["--nthreads=3"])  # and with a nanny, as a plain `dask worker` has
    options = sets(
        duration=0.5, agents__count=2, agents__antennas=2, learner__name="rules.py:Draws"
    )
    dxl("sweep", "--out=cluster", "--seeds=6", *options, cluster.option)
    dxl("sweep", "--out=local", "--seeds=6", *options)
    assert rows(tmp_path / "cluster") == rows(tmp_path / "local")


def test_a_run_that_fails_or_dies_costs_no_worker(dxl, tmp_path, cluster):
    worker = cluster.add_worker()
    vary = "--vary=learner.name=rules.py:Raises,rules.py:Dies,auto"
    dxl("sweep", "--out=s", vary, *sets(duration=0.1, agents__count=2), cluster.option, status=1)
    raised, died, fine = rows(tmp_path / "s")
    assert (raised["error"], fine["status"]) == ("ValueError: =no", "ok")
    assert "died, with status 3" in died["error"]
    assert worker.poll() is None


def test_an_unreachable_worker_is_named_and_finished_runs_are_kept(dxl, tmp_path, gate, cluster):
    cluster.add_worker()
    options = sets(duration=0.1, agents__count=2, learner__name="rules.py:Gated")
    command = dxl.start("sweep", "--out=s", "--seeds=8", *options, cluster.option)
    at_the_gate(gate)
    closed = cluster.add_unreachable_worker()
    with cluster.client() as client:
        wait_for(lambda: client.processing().get(closed), "the new worker to take a run")
    (gate / "open").touch()
    assert f"cannot reach the worker at {closed}" in command.finish(1).stderr
    assert "--contact-address" in command.stderr
    assert "Traceback" not in command.stderr
    kept = [row for row in rows(tmp_path / "s") if row["status"] == "ok"]
    assert 0 < len(kept) < 8


def test_a_worker_that_falls_silent_with_a_result_is_named(dxl, gate, cluster):
    worker = cluster.add_worker()
    options = sets(duration=0.1, agents__count=2, learner__name="rules.py:Gated")
    with cluster.client() as client:
        client.wait_for_workers(1)
        command = dxl.start("sweep", "--out=s", *options, cluster.option)
        at_the_gate(gate)
        command.process.send_signal(signal.SIGSTOP)
        (gate / "open").touch()
        (address,) = client.nthreads()
        wait_for(lambda: client.has_what()[address], "the result")
    worker.suspend()
    command.process.send_signal(signal.SIGCONT)
    assert f"cannot reach the worker at {address}" in command.finish(1).stderr


def stops_at_once(command):
    command.process.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        command.process.wait(8)
    assert command.process.returncode is not None, "it went on after SIGTERM"
    assert "stopped after 0 of 1 runs" in command.stderr
    assert "Traceback" not in command.stderr


def test_a_sweep_stops_as_it_waits_for_an_unreachable_worker(dxl, cluster):
    cluster.add_unreachable_worker()
    with cluster.client() as client:
        client.wait_for_workers(1)
        command = dxl.start("sweep", "--out=s", cluster.option)
        calls = "__import__('distributed').Scheduler._instances.copy().pop().rpc._connecting_count"
        wait_for(lambda: client.run_on_scheduler(eval, calls), "the scheduler to call the worker")
    stops_at_once(command)


def test_a_sweep_stops_though_its_scheduler_is_frozen(dxl, cluster):
    command = dxl.start("sweep", "--out=s", cluster.option)
    command.said("has no worker")
    cluster.scheduler.suspend()
    stops_at_once(command)


def test_a_sweep_stops_as_it_connects(dxl):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(90)
        command = dxl.start("sweep", "--out=s", f"--scheduler=127.0.0.1:{mute.getsockname()[1]}")
        with mute.accept()[0]:
            stops_at_once(command)


def test_a_scheduler_that_dies_is_named(dxl, gate, cluster):
    cluster.add_worker()
    command = dxl.start("sweep", "--out=s", "--set=learner.name=rules.py:Gated", cluster.option)
    at_the_gate(gate)
    cluster.scheduler.kill()
    assert f"lost the Dask scheduler at {cluster.address}" in command.finish(1).stderr

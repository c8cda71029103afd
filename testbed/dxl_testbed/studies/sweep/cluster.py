"""Simulate runs on a Dask cluster, and say what is wrong with one that cannot do them."""

import contextlib
import functools
import logging
import pickle
import time
import warnings
from collections import deque
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

from dxl_testbed.errors import InputError, RunError
from dxl_testbed.stop import Stop
from dxl_testbed.studies.pools import Outcomes, in_own_process
from dxl_testbed.studies.sweep.grid import Done, Run, perform
from dxl_testbed.terminal import say
from dxl_testbed.version import __version__

_POLL_S = 0.05
_CHECK_S = 2.0
_CONNECT_TIMEOUT_S = 10
_NO_WORKER_S = 60
_JOBS_ON_CLUSTER = 1000
_SHARED_BYTES = 10_000
_PERFORM = functools.partial(in_own_process, perform)
# Both are sent as text for `eval`. A host that lacks the package could not unpack a function of it,
# and would die of trying.
_DO = """(
    lambda perform, run, files: perform(__import__("dataclasses").replace(run, files=files))
)(*__import__("pickle").loads(task), files)"""
_ASK = """{
    name: __import__("importlib.util").util.find_spec(module) and __import__(module).__version__
    for name, module in (("dxl-testbed", "dxl_testbed"), ("Dask", "distributed"))
} | {"Python": "%d.%d" % __import__("sys").version_info[:2]}"""


def on_cluster(runs: Sequence[Run], stop: Stop, scheduler: str) -> Outcomes[Done]:
    """Dask gives the runs of a worker that dies to the others."""
    waiting = deque(range(len(runs)))
    running: dict[Any, int] = {}
    lost = RunError(f"lost the Dask scheduler at {scheduler}: run again to resume")
    with _connect(scheduler) as client:
        hosts, shared = _Hosts(client, scheduler), _SharedFiles(client)
        while (waiting or running) and not stop.is_set():
            done = [future for future in running if future.done()]
            try:  # first, as a job may have failed only for what its worker lacks
                hosts.check(at_once=any(future.status == "error" for future in done))
            except OSError:
                raise lost from None
            while waiting and len(running) < _JOBS_ON_CLUSTER:
                index = waiting.popleft()
                task = pickle.dumps((_PERFORM, replace(runs[index], files={})))
                names = {"task": task, "files": shared.refer_to(runs[index].files)}
                running[client.submit(eval, _DO, names, pure=False)] = index
            if client.status != "running" or any(future.cancelled() for future in done):
                raise lost
            for future in done:
                yield running.pop(future), future.exception() or future.result()
            if not done:
                time.sleep(_POLL_S)


class _SharedFiles:
    """Each large file goes to the cluster once. As a task of its own, it outlives any worker."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._sent: dict[bytes, Any] = {}

    def refer_to(self, files: dict[str, bytes]) -> dict[str, Any]:
        for data in files.values():
            if len(data) > _SHARED_BYTES and data not in self._sent:
                with warnings.catch_warnings(action="ignore"):  # of its size
                    self._sent[data] = self._client.submit(bytes, data, pure=False)
        return {name: self._sent.get(data, data) for name, data in files.items()}


class _Hosts:
    """Workers need the same software as this host, and the scheduler the same Dask and Python."""

    def __init__(self, client: Any, scheduler: str) -> None:
        self._client, self._scheduler = client, scheduler
        self._checked: set[str] = set()
        self._next_check = 0.0
        self._alone_since: float | None = None

    def check(self, *, at_once: bool) -> None:
        client, now = self._client, time.monotonic()
        if now < self._next_check and not at_once:
            return
        if not self._next_check:
            _compare(
                f"the Dask scheduler at {self._scheduler}",
                client.run_on_scheduler(eval, _ASK) | {"dxl-testbed": __version__},
            )
        self._next_check, workers = now + _CHECK_S, set(client.nthreads())
        if new := workers - self._checked:
            answers = client.run(eval, _ASK, workers=list(new), on_error="ignore")
            for worker, found in answers.items():
                _compare(f"the Dask worker at {worker}", found)
            self._checked |= new
        if workers:
            self._alone_since = None
        elif self._alone_since is None:
            self._alone_since = now
            say(f"The Dask scheduler has no worker. Waiting {_NO_WORKER_S} s for one.")
        elif now - self._alone_since > _NO_WORKER_S:
            raise RunError(
                f"no worker has come: start `dask worker {self._scheduler}`, and run again"
            )


def _compare(host: str, found: dict[str, str | None]) -> None:
    for name, here in eval(_ASK).items():
        if found[name] != here:
            has = f"has version {found[name]} of {name}" if found[name] else f"lacks {name}"
            raise RunError(f"{host} {has}: install {here} there, as on this host")


@contextlib.contextmanager
def _connect(scheduler: str) -> Generator[Any, None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install dxl-testbed[cluster]") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    connect: Any = distributed.Client
    try:
        with warnings.catch_warnings(action="ignore"):  # of versions, which are checked here
            client = connect(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler takes tcp://HOST:PORT: {error}") from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {scheduler}") from None
    with client:
        yield client

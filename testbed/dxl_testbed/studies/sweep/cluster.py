"""Simulate runs on a Dask cluster, and say what is wrong with one that cannot do them."""

import contextlib
import functools
import logging
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Collection, Generator, Sequence
from concurrent.futures import CancelledError, Future, wait
from dataclasses import replace
from typing import Any

from dxl_protocol.transport.reachability import in_background
from dxl_testbed.console.stop import Stop
from dxl_testbed.console.terminal import say
from dxl_testbed.errors import InputError, RunError
from dxl_testbed.studies.own_process import in_own_process
from dxl_testbed.studies.pools import Outcomes
from dxl_testbed.studies.sweep.grid import Done, Run, perform
from dxl_testbed.version import __version__

_POLL_S = 0.05
_CHECK_S = 2.0
_CONNECT_TIMEOUT_S = 10
_CLOSE_TIMEOUT_S = 2
_WORKER_TIMEOUT_S = 20
_SCHEDULER_TIMEOUT_S = 60
_TRANSFER_TIMEOUT_S = 600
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
    """Do the runs on a Dask cluster, and yield their outcomes.

    Dask gives the runs of a worker that dies to the others.
    """
    with contextlib.suppress(_StoppedError), _connect(scheduler, stop) as client:
        try:
            yield from _outcomes(runs, client, _Hosts(client, scheduler, stop), stop)
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or client.status != "running":
                lost = f"lost the Dask scheduler at {scheduler}: run again to resume"
                raise RunError(lost) from None
            raise


def _outcomes(runs: Sequence[Run], client: Any, hosts: "_Hosts", stop: Stop) -> Outcomes[Done]:
    """Keep the cluster supplied with runs, and yield each outcome as it is fetched."""
    waiting, shared = deque(range(len(runs))), _SharedFiles(client)
    running: dict[Any, int] = {}
    try:
        while (waiting or running) and not stop.is_set():
            done = [future for future in running if future.done()]
            # First, as a job may have failed only for what its worker lacks.
            hosts.check(at_once=any(future.status == "error" for future in done))
            while waiting and len(running) < _JOBS_ON_CLUSTER:
                index = waiting.popleft()
                task = pickle.dumps((_PERFORM, replace(runs[index], files={})))
                names = {"task": task, "files": shared.refer_to(runs[index].files)}
                running[client.submit(eval, _DO, names, pure=False)] = index
            if client.status != "running" or any(future.cancelled() for future in done):
                raise ConnectionError
            for future in done:
                if (outcome := hosts.fetch(future)) is not None:
                    yield running.pop(future), outcome
            if not done:
                time.sleep(_POLL_S)
    except _UnreachableError as error:
        for future, index in running.items():  # what the other workers have finished is kept
            is_at_hand = future.status == "finished" and hosts.holders(future) - error.workers
            if is_at_hand and (outcome := hosts.fetch(future)) is not None:
                yield index, outcome
        raise


class _StoppedError(Exception):
    """The user stopped the sweep as it waited for the cluster."""


class _UnreachableError(RunError):
    """The scheduler lists these `workers`, and gets no answer from them."""

    def __init__(self, workers: set[str]) -> None:
        others = f", nor {len(workers) - 1} more" if len(workers) > 1 else ""
        super().__init__(
            f"the Dask scheduler cannot reach the worker at {min(workers)}{others}: open that "
            "port to the scheduler, give `dask worker` a --host or --contact-address that the "
            "scheduler can reach, or end that worker. Then run again to resume"
        )
        self.workers = workers


def _arrive(replies: Collection[Future[Any]], seconds: float, stop: Stop) -> bool:
    """Wait so long for them, and say whether all have come. A stop raises `_StoppedError`."""
    give_up = time.monotonic() + seconds
    while wait(replies, _POLL_S).not_done:
        if stop.is_set():
            raise _StoppedError
        if time.monotonic() > give_up:
            return False
    return True


def _ask_scheduler(call: Callable[[], Any], stop: Stop) -> Any:
    """Return what the call returns, or raise TimeoutError if the scheduler is silent."""
    reply = in_background(call)
    if not _arrive([reply], _SCHEDULER_TIMEOUT_S, stop):
        raise TimeoutError
    return reply.result()


class _SharedFiles:
    """This sends each large file to the cluster once.

    As a task of its own, the file outlives any worker.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        self._sent: dict[bytes, Any] = {}

    def refer_to(self, files: dict[str, bytes]) -> dict[str, Any]:
        """Return the files, with a reference to the cluster's copy in place of each large one."""
        for data in files.values():
            if len(data) > _SHARED_BYTES and data not in self._sent:
                with warnings.catch_warnings(action="ignore"):  # of its size
                    self._sent[data] = self._client.submit(bytes, data, pure=False)
        return {name: self._sent.get(data, data) for name, data in files.items()}


class _Hosts:
    """The hosts are the scheduler and its workers.

    Every wait for them has an end, and heeds `stop`.

    Workers need the same software as this host, and the scheduler the same Dask and Python.
    """

    def __init__(self, client: Any, scheduler: str, stop: Stop) -> None:
        self._client, self._scheduler, self._stop = client, scheduler, stop
        self._checked: set[str] = set()
        self._next_check = 0.0
        self._alone_since: float | None = None

    def check(self, *, at_once: bool) -> None:
        """Examine any new hosts, when that is due. Raises RunError if no worker comes in time."""
        client, now = self._client, time.monotonic()
        if now < self._next_check and not at_once:
            return
        if not self._next_check:
            found = _ask_scheduler(lambda: client.run_on_scheduler(eval, _ASK), self._stop)
            _compare(
                f"the Dask scheduler at {self._scheduler}", found | {"dxl-testbed": __version__}
            )
        self._next_check, workers = now + _CHECK_S, self._workers()
        self._examine(workers - self._checked)
        self._checked |= workers
        if workers:
            self._alone_since = None
        elif self._alone_since is None:
            self._alone_since = now
            say(f"The Dask scheduler has no worker. Waiting {_NO_WORKER_S} s for one.")
        elif now - self._alone_since > _NO_WORKER_S:
            raise RunError(
                f"no worker has come: start `dask worker {self._scheduler}`, and run again"
            )

    def fetch(self, future: Any) -> Done | BaseException | None:
        """Return a job's outcome, or None if that went with its worker and is being made again."""
        if not future.done():
            return None
        reply = in_background(lambda: future.exception() or future.result())
        give_up = time.monotonic() + _TRANSFER_TIMEOUT_S
        while not _arrive([reply], _CHECK_S, self._stop):
            holders = self.holders(future)
            if not holders:
                return None
            if time.monotonic() > give_up:
                raise _UnreachableError(holders)
            self._examine(holders)
        outcome: Done | BaseException = reply.result()
        return outcome

    def holders(self, future: Any) -> set[str]:
        """Return the workers that have a job's result."""
        by_job = _ask_scheduler(lambda: self._client.who_has([future]), self._stop)
        return set(by_job.get(future.key, ()))

    def _workers(self) -> set[str]:
        return set(_ask_scheduler(self._client.nthreads, self._stop))

    def _examine(self, workers: set[str]) -> None:
        """Require an answer with the right versions of each worker that stays in the cluster."""
        ask = functools.partial(self._client.run, eval, _ASK, on_error="return")
        give_up = time.monotonic() + _WORKER_TIMEOUT_S
        replies = {
            worker: in_background(functools.partial(ask, workers=[worker])) for worker in workers
        }
        while replies:
            _arrive(replies.values(), _CHECK_S, self._stop)
            for worker in [each for each in replies if replies[each].done()]:
                found = replies[worker].result()[worker]
                if isinstance(found, dict):
                    _compare(f"the Dask worker at {worker}", found)
                if isinstance(found, OSError):  # its connection broke, which may not last
                    replies[worker] = in_background(functools.partial(ask, workers=[worker]))
                else:
                    del replies[worker]
            if replies:
                if self._stop.is_set():
                    raise _StoppedError
                time.sleep(_POLL_S)
                replies = {worker: replies[worker] for worker in self._workers() & set(replies)}
            if replies and time.monotonic() > give_up:
                raise _UnreachableError(set(replies))


def _compare(host: str, found: dict[str, str | None]) -> None:
    """Raise RunError unless the versions `found` on a host are those of this one."""
    for name, here in eval(_ASK).items():
        if found[name] != here:
            has = f"has version {found[name]} of {name}" if found[name] else f"lacks {name}"
            raise RunError(f"{host} {has}: install {here} there, as on this host")


@contextlib.contextmanager
def _connect(scheduler: str, stop: Stop) -> Generator[Any, None, None]:
    """Hold a Dask client that is connected to the scheduler."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install dxl-testbed[cluster]") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    connect = functools.partial(
        distributed.Client,
        scheduler,
        timeout=_CONNECT_TIMEOUT_S,
        set_as_default=False,
        direct_to_workers=False,  # so only the scheduler has to reach them
    )
    try:
        with warnings.catch_warnings(action="ignore"):  # of versions, which are checked here
            client = _ask_scheduler(connect, stop)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler takes tcp://HOST:PORT: {error}") from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {scheduler}") from None
    try:
        yield client
    finally:
        wait([in_background(client.close)], _CLOSE_TIMEOUT_S)

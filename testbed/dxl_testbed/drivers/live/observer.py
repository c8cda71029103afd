"""The sidecar that follows a live run's recording.

It writes the traces, shows progress and serves the dashboard.
"""

import contextlib
import functools
import os
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from dxl_protocol.transport.address import Address
from dxl_protocol.transport.keys import client_keys
from dxl_protocol.transport.operator import request_faults
from dxl_testbed.dashboard.address import DashboardAddress
from dxl_testbed.drivers.live.sidecar import begin_sidecar, lower_priority
from dxl_testbed.drivers.progress import Progress
from dxl_testbed.errors import RunError
from dxl_testbed.runs.lag import Lag
from dxl_testbed.runs.measuring.analysis import Analysis
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.runs.stored import Follower

Viewer = Callable[[Analysis], None]

_INTERVAL_S = 0.2
_LONGEST_STRETCH_S = 0.5  # of measuring, before the viewers get their turn


class Setup(NamedTuple):
    """This is what the launcher tells the observer: the run to follow, and how to show it."""

    folder: Path
    progress: bool
    dashboard: DashboardAddress | None
    receiver: Address
    keys: Path | None


def main() -> None:
    setup, listener = begin_sidecar()
    follower = Follower(setup.folder)
    lag = Lag(setup.folder, follower.analysis.experiment.period_ns)
    viewers: list[Viewer] = [Progress(lag).show] if setup.progress else []
    if listener is not None:
        terms = Terms.of(follower.analysis.experiment)
        viewers.append(_open_dashboard(setup, setup.dashboard, listener, lag, terms))
        lower_priority(os.getpid())
    with contextlib.suppress(RunError):  # the launcher meets the same trouble, and reports it
        while True:
            lag.find_time_0()
            done = follower.catch_up(within_s=_LONGEST_STRETCH_S)
            follower.analysis.checkpoint(setup.folder)
            for show in viewers:
                show(follower.analysis)
            if done:
                time.sleep(_INTERVAL_S)


def _open_dashboard(
    setup: Setup, address: DashboardAddress, listener: socket.socket, lag: Lag, terms: Terms
) -> Viewer:
    from dxl_testbed.dashboard.server import serve_dashboard
    from dxl_testbed.dashboard.state import Snapshots

    snapshots = Snapshots(lag)
    keys = client_keys(setup.keys, "receiver") if setup.keys else None
    operate = functools.partial(request_faults, setup.receiver, keys)
    serve_dashboard(listener, address, snapshots, operate, setup.folder.resolve().name, terms)
    return snapshots.refresh


if __name__ == "__main__":
    main()

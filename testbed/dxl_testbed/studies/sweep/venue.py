"""Where a sweep's runs are done: on local cores, on a cluster, or live on some hosts."""

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dxl_protocol.transport.address import Address
from dxl_testbed.console.compose import agents_load_our_learners
from dxl_testbed.console.stop import Stop
from dxl_testbed.drivers.live.options import LiveOptions
from dxl_testbed.errors import InputError
from dxl_testbed.hosts.commands import Logins
from dxl_testbed.hosts.fleet import Fleet
from dxl_testbed.scenario import Source
from dxl_testbed.studies.sweep.axes import Axes
from dxl_testbed.studies.sweep.choices import Asked
from dxl_testbed.studies.sweep.command import simulator, sweep
from dxl_testbed.studies.sweep.grid import Grid, make_grid
from dxl_testbed.studies.sweep.live import one_by_one


@dataclass(frozen=True, slots=True)
class Venue:
    """A venue has the options of `dxl sweep` that say where runs are done, under their names."""

    workers: int | None
    scheduler: str | None
    live: bool
    logins: Logins | None
    bind: str | None
    keys: Path | None
    insecure: bool

    def __post_init__(self) -> None:
        if self.live and self.scheduler:
            raise InputError(
                "--live and --scheduler contradict each other: a cluster only simulates"
            )
        if not self.live and (self.bind or self.keys or self.insecure or self.logins):
            raise InputError("--hosts, --bind, --keys and --insecure are for a sweep with --live")

    def grid(
        self,
        scenarios: Mapping[str, Source],
        settings: list[tuple[str, Any]],
        axes: Axes,
        seeds: int,
    ) -> Grid:
        """Load and pack every point of a sweep that is to be done here."""
        grid = make_grid(
            scenarios,
            settings,
            axes,
            seeds,
            live=self.live,
            has_agents=bool(self.logins) or not self.bind or agents_load_our_learners(),
            hosts=self.logins.hosts if self.logins else (),
            is_bound=bool(self.bind),
        )
        if self.workers and self.live:
            grid.warnings.append("--workers has no effect with --live")
        return grid

    def sweep(self, grid: Grid, asked: Asked, out: Path, stop: Stop, *, quiet: bool) -> list[str]:
        """Do the sweep in the folder `out`, and return the names of its plots."""
        if not self.live:
            return sweep(grid, asked, out, simulator(stop, self.scheduler, self.workers))
        address = Address.parse(self.bind) if self.bind else None
        with contextlib.ExitStack() as running:
            keys, fleet = self.keys, None
            if self.logins:
                fleet = Fleet(
                    self.logins, grid.join_timeout_s, keys, insecure=self.insecure, quiet=quiet
                )
                keys = running.enter_context(fleet).keys
            options = LiveOptions(out, address, keys, self.insecure)
            do = functools.partial(one_by_one, stop=stop, options=options, fleet=fleet)
            return sweep(grid, asked, out, do)

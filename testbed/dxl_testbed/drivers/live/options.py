"""How a live run is set up, beyond its scenario."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from dxl_protocol.transport.address import Address
from dxl_receiver.status import Sample
from dxl_testbed.errors import InputError


@dataclass(frozen=True, slots=True)
class LiveOptions:
    """This says where a live run listens and writes.

    Without `bind`, it finds free ports on loopback. With `keep_agents`, a receiver that is stopped
    early leaves its agents waiting for the next. A `fresh` run lets none keep its score. An `exact`
    run is fresh too, and has just the agents that a simulation would, or fails. `on_sample` is
    called at each broadcast, and must not block.
    """

    out: Path | None = None
    bind: Address | None = None
    keys: Path | None = None
    insecure: bool = False
    dashboard: bool = False
    dashboard_bind: str | None = None
    keep_agents: bool = False
    quiet: bool = False
    fresh: bool = False
    exact: bool = False
    on_sample: Callable[[Sample], None] | None = None

    def __post_init__(self) -> None:
        if self.keys is not None and self.insecure:
            raise InputError("--keys and --insecure contradict each other: give one")
        if self.bind and not self.bind.is_loopback and self.keys is None and not self.insecure:
            raise InputError(
                f"anyone who can reach {self.bind} could join and start faults: give --keys DIR "
                "(`dxl keys DIR` makes them), or --insecure on a network that you trust"
            )

"""What a live run tells its user as it happens.

The receiver's own process says it: on an overloaded machine the observer may hardly run.
"""

import time

from dxl_protocol.transport.address import Address
from dxl_receiver.status import Status
from dxl_testbed.console.terminal import say
from dxl_testbed.runs.measuring.warnings import live_warnings
from dxl_testbed.runs.measuring.wording import describe_outage
from dxl_testbed.scenario import Experiment

_WAITING_S = 3.0


class Notices:
    """This tells the user of a live run's events, each once. A `quiet` run tells only of errors."""

    def __init__(
        self, experiment: Experiment, address: Address, *, quiet: bool, says_waiting: bool
    ) -> None:
        self._says_waiting = says_waiting
        self._experiment = experiment
        self._address = address
        self._quiet = quiet
        self._said: set[object] = set()
        self._next_waiting = time.monotonic() + _WAITING_S

    def waiting(self, joined: int) -> None:
        if self._says_waiting and time.monotonic() >= self._next_waiting:
            self._next_waiting = time.monotonic() + _WAITING_S
            count = f"{joined} of {self._experiment.present}"
            self._once(count, f"Waiting on {self._address}: {count} agents have joined.")

    def follow(self, status: Status) -> None:
        for error in status.errors:
            self._once(error, f"An agent has stopped: {error}")
        if self._quiet:
            return
        for fault in status.faults:
            if fault.state != "scheduled":
                text = f"Fault {fault.number} ({fault.kind}) is {fault.state}."
                self._once(text, text)
        for outage in status.outages:
            self._once((outage.kind, outage.start), f"Unscheduled: {describe_outage(outage)}.")
        for key, warning in live_warnings(self._experiment, status).items():
            self._once(key, f"warning: {'so far, ' * (key == 'overload')}{warning}")

    def unstored(self, error: BaseException) -> None:
        self._once("unstored", f"warning: the scenario as it runs is not stored yet: {error}")

    def _once(self, key: object, text: str) -> None:
        if key not in self._said:
            self._said.add(key)
            say(text)

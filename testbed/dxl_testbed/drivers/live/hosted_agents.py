"""The agents of one run that a fleet of hosts runs."""

import os
import socket
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from dxl_agents.events import Finished
from dxl_agents.learner_spec import read_code
from dxl_protocol.transport.address import Address
from dxl_protocol.transport.keys import ClientKeys
from dxl_receiver.counts import Histogram
from dxl_receiver.receiver import Receiver
from dxl_receiver.status import HostStatus
from dxl_testbed.errors import InputError, RunError
from dxl_testbed.hosts import messages
from dxl_testbed.hosts.fleet import Fleet
from dxl_testbed.hosts.listing import LOCAL, Host, check_counts, share_slots
from dxl_testbed.hosts.messages import Begin, Dismiss, Done, RoundTrip, Seat, Unreachable
from dxl_testbed.hosts.orders import Away, Ready, Report
from dxl_testbed.scenario import Experiment
from dxl_testbed.scenario.loading import check_learners_for_others

_POLL_S = 0.01
_PARTING_S = 3.0


@dataclass(slots=True)
class _Host:
    """This is one host's part in the run. It `is_busy` while it may have agents.

    Its round trips are kept apart until time 0, as they are slow while agents start.
    """

    slots: list[int]
    is_direct: bool
    release: str | None = None
    is_busy: bool = False
    losses: int = 0
    early_trips: Histogram = field(default_factory=Histogram)
    trips: Histogram = field(default_factory=Histogram)


class HostedAgents:
    """This has each host start its share of the agents, and start them again after a loss.

    The receiver listens at `address`, which hosts connect to if it `is_bound` by the user's choice.
    `outcome` is set when some host's agents have failed.
    """

    def __init__(
        self,
        experiment: Experiment,
        fleet: Fleet,
        address: Address,
        keys: ClientKeys | None,
        *,
        is_bound: bool,
    ) -> None:
        self.outcome: Finished | None = None
        self._experiment, self._fleet, self._address, self._keys = experiment, fleet, address, keys
        self._receiver: Receiver | None = None
        self._is_closed = False
        self._run = fleet.new_run()
        self._code = _learners_code(experiment)
        self._ids = {slot: os.urandom(16) for slot in experiment.started_slots}
        self._hosts = {
            name: _Host(slots, is_direct=is_bound or name == LOCAL)
            for name, slots in share_slots(fleet.hosts, experiment.started_slots).items()
        }

    def start(self) -> None:
        for _ in self._fleet.news():  # what came between two runs is no part of this one
            pass
        for name in self._hosts.keys() & self._fleet.releases.keys():
            self._begin(name)

    def attend(self, receiver: Receiver) -> None:
        """Act on what the hosts have reported, between broadcasts."""
        self._receiver = receiver
        try:
            for name, report in self._fleet.news():
                if name in self._hosts:
                    self._follow(name, report)
        except RunError as error:
            self._fail(Finished(str(error)))
            for host in self._hosts.values():
                host.is_busy = False

    def hosts(self) -> list[HostStatus]:
        return [
            HostStatus(
                name=name,
                slots=host.slots,
                route="direct" if host.is_direct else "tunnel",
                round_trip=host.trips.summary() or host.early_trips.summary(),
                version=host.release,
                losses=host.losses,
            )
            for name, host in self._hosts.items()
        ]

    def absences(self) -> list[str]:
        """Say why each host that is away just now is so."""
        causes = self._fleet.causes
        return [f"{name} is away: {causes[name]}" for name in self._hosts if name in causes]

    def close(self) -> None:
        """End the agents, and wait a moment to hear how they ended."""
        hosts, self._is_closed = self._hosts, True
        for name in (name for name, host in hosts.items() if host.is_busy):
            self._fleet.order(name, Dismiss(), self._address.from_this_host)
        give_up = time.monotonic() + _PARTING_S
        while self._receiver and time.monotonic() < give_up:
            self.attend(self._receiver)
            if not any(host.is_busy for host in hosts.values()):
                return
            time.sleep(_POLL_S)

    def _follow(self, name: str, report: Report) -> None:
        host = self._hosts[name]
        match report:
            case Ready() if not self._is_closed:
                self._begin(name)
            case Away():
                host.is_busy = False
                host.losses += 1
            case RoundTrip(self._run, time_ns) if not self._is_closed:
                has_started = self._receiver and self._receiver.started_at is not None
                (host.trips if has_started else host.early_trips).add(time_ns)
            case Unreachable(self._run, cause) if not (host.losses or self._is_closed):
                cure = "Give --bind an address and ports that it can reach, or leave --bind out"
                self._fail(Finished(f"{name} cannot reach the receiver: {cause}. {cure}", True))
            case Done(self._run, error, bad_input):
                host.is_busy = False
                if error:
                    self._fail(Finished(self._explain(name, error, bad_input), bad_input))

    def _fail(self, outcome: Finished) -> None:
        self.outcome = self.outcome or outcome

    def _explain(self, name: str, error: tuple[str, ...], is_bad_input: bool) -> str:
        text = f"on {name}, " + "\n".join(error)
        if is_bad_input and self._code and "ModuleNotFoundError" in text:
            text += f"\nOnly the learner's own file is sent: install what it imports on {name}"
        return text

    def _begin(self, name: str) -> None:
        host, address = self._hosts[name], self._address
        host.release, host.is_busy = self._fleet.releases[name], True
        learners = (self._experiment.learners[slot] for slot in host.slots)
        files = list(dict.fromkeys(each.file for each in learners if each.file))
        everywhere = name != LOCAL and address != address.from_this_host
        receiver = socket.gethostname() if everywhere else address.from_this_host.host
        begin = Begin(
            self._run,
            name,
            tuple(self._seat(slot, files) for slot in host.slots),
            tuple(messages.LearnerFile(str(file), self._code[file]) for file in files),
            address.port,
            receiver if host.is_direct else "",
            everywhere,
            messages.Keys(**asdict(self._keys)) if self._keys else None,
        )
        self._fleet.order(name, begin, address.from_this_host)

    def _seat(self, slot: int, files: list[Path]) -> Seat:
        """Make a slot's seat. An agent that is started again is the same one in its next life."""
        learner = self._experiment.learners[slot]
        life = self._receiver.next_life(slot) if self._receiver else 0
        if learner.file is None:
            return Seat(slot, self._ids[slot], life)
        return Seat(slot, self._ids[slot], life, files.index(learner.file), learner.name)


def check_for_hosts(experiment: Experiment, hosts: Sequence[Host]) -> list[str]:
    """Raise InputError if these hosts cannot be given the experiment, and else return warnings."""
    check_counts(hosts, len(experiment.started_slots))
    _learners_code(experiment)
    idle = [name for name, _ in hosts if name not in share_slots(hosts, experiment.started_slots)]
    warnings = [f"no agent is left for {', '.join(idle)}"] if idle else []
    return warnings + check_learners_for_others(experiment)


def _learners_code(experiment: Experiment) -> dict[Path, bytes]:
    """Read the user's learner files. Raises InputError if they cannot be sent to hosts."""
    code = {}
    for file in dict.fromkeys(each.file for each in experiment.learners if each.file):
        if (content := read_code(file)) is None:
            raise InputError(
                f"learner.name: the learner's file {file} does not exist, or is not a .py file"
            )
        code[file] = content
    if sum(map(len, code.values())) > messages.MAX_CODE_BYTES:
        raise InputError(f"--hosts sends at most {messages.MAX_CODE_BYTES >> 20} MiB of learners")
    return code

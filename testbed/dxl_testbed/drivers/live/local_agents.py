"""The agents that run beside the receiver."""

import subprocess
import threading

from dxl_agents.agent import Finished
from dxl_agents.processes.group import AgentGroup, new_identities
from dxl_agents.processes.supervisor_loop import supervise
from dxl_protocol.transport.address import Address, TransportError
from dxl_protocol.transport.keys import ClientKeys
from dxl_receiver.receiver import Receiver
from dxl_testbed.console.terminal import say
from dxl_testbed.scenario import Experiment


class LocalAgents(threading.Thread):
    """This thread supervises the agents beside the receiver. `outcome` is set when it has ended."""

    def __init__(
        self,
        experiment: Experiment,
        address: Address,
        keys: ClientKeys | None,
        fork_server: subprocess.Popen[bytes],
    ) -> None:
        super().__init__(daemon=True)
        self.outcome: Finished | None = None
        slots = experiment.started_slots
        learners = (experiment.learners[slot] for slot in slots)
        own = [learner if learner.file else None for learner in learners]
        self._group = AgentGroup(address, keys, new_identities(slots), own)
        self._fork_server = fork_server
        self._stopping = threading.Event()

    def run(self) -> None:
        try:
            self.outcome = supervise(self._group, self._stopping.is_set, say, self._fork_server)
        except TransportError as error:
            self.outcome = Finished(str(error), bad_input=True)
        finally:
            self.outcome = self.outcome or Finished("the agents' supervisor failed")

    def attend(self, receiver: Receiver) -> None:
        """Do nothing between broadcasts, as the thread does all that is needed."""

    def close(self) -> None:
        self._stopping.set()
        self.join()

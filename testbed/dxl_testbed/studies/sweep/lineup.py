"""Find which code ran in each slot of a live run, and whether a sweep can count it.

A host may run another learner than the scenario's, under that learner's own name. But within one
sweep a name stands for one version of the code, and a slot has the same learner in every run.
"""

import functools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from dxl_agents.learner_spec import LearnerChoice, LearnerSource, digest_of, read_code
from dxl_protocol.wire.messages import INSTALLED
from dxl_receiver.status import AgentStatus, Report
from dxl_testbed.console.advice import how_to_choose_folder
from dxl_testbed.runs.measuring.learners import learner_that_ran
from dxl_testbed.runs.measuring.wording import describe_agents
from dxl_testbed.scenario import Experiment
from dxl_testbed.studies.sweep.grid import Row


class Code(NamedTuple):
    """Code is known by its learner's name and its `origin`, as in `Join`.

    The origin of a file that is missing is empty.
    """

    name: str
    origin: str


class Entrant(Report):
    """An entrant is the agents of one host that `ran` one code, and were `asked` for one."""

    asked: Code
    ran: Code
    has_parameters: bool
    host: str
    slots: list[int]

    @property
    def is_substitute(self) -> bool:
        """Say whether it ran under another name than the scenario's."""
        return self.ran.name != self.asked.name


def entrants_of(experiment: Experiment, agents: Iterable[AgentStatus]) -> list[Entrant]:
    """Group the agents of all slots that had one into entrants."""
    slots: dict[tuple[Code, Code, bool, str], list[int]] = {}
    for agent in agents:
        if agent.learner is not None:
            choice = experiment.learners[agent.slot]
            asked, ran = _code_of(choice), Code(agent.learner, agent.origin)
            if learner_that_ran(experiment, agent) == choice:
                ran = asked
            # Any file of a host gets the parameters that were meant for a file.
            are_files = choice.file is not None and ran.origin not in ("", INSTALLED)
            has_parameters = ran == asked or are_files
            slots.setdefault((asked, ran, has_parameters, agent.host or ""), []).append(agent.slot)
    return [
        Entrant(asked=asked, ran=ran, has_parameters=has_parameters, host=host, slots=each)
        for (asked, ran, has_parameters, host), each in slots.items()
    ]


def entrants_in(row: Row) -> list[Entrant]:
    """Return the entrants that a sweep has noted of a live run.

    A simulation has just the scenario's learners.
    """
    return list(map(Entrant.model_validate, row.get("entrants", ())))


def _code_of(choice: LearnerChoice) -> Code:
    is_installed = choice.source is LearnerSource.INSTALLED
    return Code(choice.label, INSTALLED if is_installed else choice.digest)


class Lineup:
    """The lineup is the code of the runs that a sweep has counted so far.

    A host tells only the digest of its file. Files in `folders` with that digest give it a name.
    """

    def __init__(self, folders: Iterable[Path]) -> None:
        self._folders = list(dict.fromkeys(folders))
        self._in_slot: dict[tuple[int, Code], Code] = {}
        self._under_name: dict[str, Code] = {}

    def objections(self, entrants: Sequence[Entrant], missing: Sequence[Code]) -> list[str]:
        """Say why a run with these entrants cannot count.

        The files of the `missing` cannot be compared.
        """
        found, under_name = [], dict(self._under_name)
        for each in entrants:
            earlier = {self._in_slot.get((slot, each.asked), each.ran) for slot in each.slots}
            if each.ran != each.asked:
                earlier.add(under_name.setdefault(each.ran.name, each.ran))
            if not each.is_substitute and each.ran != each.asked and each.asked not in missing:
                problem = f"and not {self._describe(each.asked)}: give that host the same learner"
            elif others := sorted(earlier - {each.ran} - self._codes_counted()):
                problem = f"and others {self._describe(others[0])}: give every host the same file"
            elif others := sorted(earlier - {each.ran}):
                problem = (
                    f"where this sweep already has {self._describe(others[0])}: give every host "
                    f"that learner again, or {how_to_choose_folder()}"
                )
            else:
                continue
            who = describe_agents(each.slots) + (f" on {each.host}" if each.host else "")
            found.append(f"{who} ran {self._describe(each.ran)}, {problem}")
        return found

    def add(self, entrants: Iterable[Entrant]) -> None:
        """Hold later runs to the code of this one."""
        for each in entrants:
            self._in_slot |= {(slot, each.asked): each.ran for slot in each.slots}
            if each.ran != each.asked:
                self._under_name[each.ran.name] = each.ran

    def _codes_counted(self) -> set[Code]:
        return set(self._in_slot.values())

    def _describe(self, code: Code) -> str:
        if code.origin in ("", INSTALLED):
            return f"the installed {code.name}" if code.origin else code.name
        file = self._files.get(code.origin, "a file that is not here")
        return f"{code.name} from {file} (SHA-256 {code.origin[:8]}…)"

    @functools.cached_property
    def _files(self) -> dict[str, str]:
        """Map the digest of each Python file in the folders to that file's name."""
        paths = (path for folder in reversed(self._folders) for path in folder.glob("*.py"))
        return {digest_of(code): path.name for path in paths if (code := read_code(path))}

"""Choose the learners that enter a comparison, and enter one in a case."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import tomli_w

from dxl.learners import BUILT_IN
from dxl_agents.learner_spec import LearnerChoice, LearnerError, LearnerSource, LearnerSpec
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.values import nearest
from dxl_testbed.scenario import Experiment, load_experiment
from dxl_testbed.scenario.documents import parse_value
from dxl_testbed.scenario.loading import check_learner, load_learner
from dxl_testbed.scenario.pickled import check_python
from dxl_testbed.scenario.saving import LEARNER
from dxl_testbed.studies.compare.case_files import Case
from dxl_testbed.studies.compare.grids import ParameterGrid, Parameters, declared_grids, takes
from dxl_testbed.studies.sweep.axes import parse_axes

MAX_RULES, MAX_MIXES = 12, 100


@dataclass(frozen=True, slots=True)
class Contender:
    """A contender is a learner under its `label`, with the `grids` in which it is tuned.

    It `is_own` if the user named it. Without --tune, it `keeps_defaults` as a candidate.
    """

    label: str
    spec: LearnerSpec
    is_own: bool = False
    grids: list[ParameterGrid] = field(default_factory=list)
    keeps_defaults: bool = True

    @property
    def is_built_in(self) -> bool:
        return self.spec.choice.source is LearnerSource.BUILT_IN


def choose_contenders(rules: Sequence[str], tune: Sequence[str]) -> list[Contender]:
    """Return the user's rules, and then the built-in rivals.

    A built-in one that is named among the rules takes its own place.
    """
    if len(rules) > MAX_RULES:
        raise InputError(f"a comparison takes at most {MAX_RULES} rules of your own")
    choices = list(map(LearnerChoice.parse, rules))
    if twice := [str(each) for each, count in Counter(choices).items() if count > 1]:
        raise InputError(f"{twice[0]} is named twice")
    uses = Counter(each.label for each in choices)
    contenders = []
    for choice in choices:
        is_unclear = choice.file and (uses[choice.label] > 1 or choice.label.lower() in BUILT_IN)
        label = str(choice) if is_unclear else choice.label
        contenders.append(Contender(label, _load(choice), is_own=True))
    rivals = (each for each in map(LearnerChoice.registered, BUILT_IN) if each not in choices)
    contenders += [Contender(each.label, each.load()) for each in rivals]
    given = _share_out(tune, contenders)
    return [_with_grids(each, given.get(each.label)) for each in contenders]


def _load(choice: LearnerChoice) -> LearnerSpec:
    check_python(choice)
    try:
        return choice.load()
    except LearnerError as error:
        raise InputError(str(error)) from None


def _share_out(tune: Sequence[str], contenders: list[Contender]) -> dict[str, ParameterGrid]:
    """Return the grids of --tune, by label.

    A key without a label is for each own rule that takes it.
    """
    axes = parse_axes([re.sub(r"^\s*learner\.", "", option) for option in tune], "--tune")
    owns = [each for each in contenders if each.is_own]
    given: dict[str, dict[str, list[object]]] = {}
    for name, texts in axes.items():
        label, _, key = name.rpartition(".")
        if label:
            meant = [each for each in contenders if each.label == label]
        else:  # if none takes it, the first will say what it does take
            meant = [each for each in owns if takes(each.spec, key)] or owns[:1]
        if not meant:
            close = nearest(label, [each.label for each in contenders]) if label else None
            hint = f" (did you mean {close}.{key}?)" if close else ""
            raise InputError(
                "--tune is for your own rule, as in `dxl compare rule.py:Mine`, or for the one "
                f"that it names, as in --tune dxl.step=1,10: it finds none for {name}{hint}"
            )
        for each in meant:
            given.setdefault(each.label, {})[key] = list(map(parse_value, texts))
    for values in given.values():
        if values.keys() & {"name", "each"} or math.prod(map(len, values.values())) > MAX_MIXES:
            raise InputError(f"--tune takes the rule's parameters, in at most {MAX_MIXES} mixes")
    return {label: ParameterGrid(values) for label, values in given.items()}


def _with_grids(contender: Contender, given: ParameterGrid | None) -> Contender:
    """Give a contender the grid of --tune, or else those that it declares.

    Raises InputError if the learner could not be built from one of them.
    """
    spec = contender.spec
    grids = [given] if given else declared_grids(spec)
    for parameters in [each.at(each.first_places()[0]) for each in grids] or [{}]:
        load_learner(replace(spec.choice, parameters=parameters), spec)
    return replace(contender, grids=grids, keeps_defaults=given is None)


def enter(
    case: Case, contender: Contender, parameters: Parameters, *changes: tuple[str, object]
) -> Experiment:
    """Load the case with this learner, and with any `changes` to its keys.

    Raises InputError if the learner refuses the case, and RunError if it fails to start.
    """
    learner = {"name": str(contender.spec.choice), **parameters}
    experiment = load_experiment(case.path, [("learner", learner), *changes])
    slot_of_each_size = {size: slot for slot, size in enumerate(experiment.sizes)}
    for slot in slot_of_each_size.values():
        check_learner(experiment, slot, contender.spec)
    return experiment


def cause_of(error: str) -> str:
    """Give an error's last line, and where in the user's file it arose.

    The error is text, as a worker sends it and a journal stores it. The learner's name is taken
    off, since the table shows it. Workers know the user's file by its copy.
    """
    cause = re.sub(r"^learner \S+: ", "", error.splitlines()[-1])
    lines = re.findall(rf'{re.escape(LEARNER)}", line (\d+)', error)
    return f"{cause}, at line {lines[-1]}" if lines else cause


def as_typed(parameters: Parameters) -> str:
    """Write the parameters as `--set learner.KEY=VALUE` takes each."""
    return " ".join(f"{key}={typed_value(value)}" for key, value in parameters.items())


def typed_value(value: object) -> str:
    """Write one parameter's value as a user would type it."""
    if isinstance(value, list):
        return f"[{','.join(map(typed_value, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip().removesuffix(".0")

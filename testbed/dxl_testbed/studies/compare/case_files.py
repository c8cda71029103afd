"""The cases of a comparison, and the learners that enter each."""

import itertools
import math
import re
import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from dxl.learners import BUILT_IN
from dxl_agents.learner_spec import LearnerChoice, LearnerSpec
from dxl_testbed.errors import InputError
from dxl_testbed.scenario import Experiment, load_experiment
from dxl_testbed.scenario.documents import parse_value
from dxl_testbed.scenario.loading import check_learner, load_learner
from dxl_testbed.scenario.saving import LEARNER
from dxl_testbed.studies.sweep.axes import parse_axes
from dxl_testbed.text import decode_text

STANDARD_CASES = Path(__file__).with_name("cases")
MAX_CASES = MAX_CANDIDATES = 100

Parameters = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Case:
    """`description` is the comment with which its file begins."""

    name: str
    path: Path
    text: str
    experiment: Experiment

    @property
    def description(self) -> str:
        lines = itertools.takewhile(lambda line: line.startswith("#"), self.text.splitlines())
        return " ".join(line.lstrip("# ") for line in lines)


@dataclass(frozen=True, slots=True)
class Contender:
    """A learner under its `label`. Only a user's own has a `grid` of parameters to choose from."""

    label: str
    spec: LearnerSpec
    is_own: bool = False
    grid: list[Parameters] = field(default_factory=list)


def read_cases(folder: Path) -> list[Case]:
    """A case's own `[learner]` is set aside."""
    cases = []
    for path in _case_files(folder):
        try:
            experiment = load_experiment(path, [("learner", {})])
            if experiment.scenario.duration is None:
                raise InputError("a case needs an end: set duration")
        except InputError as error:
            raise InputError(f"the case {path.name}: {error}") from None
        cases.append(Case(path.stem, path, decode_text(path.read_bytes()), experiment))
    return cases


def _case_files(folder: Path) -> list[Path]:
    """Cases give their names to files, so these must differ on any file system."""
    paths = sorted(
        path
        for path in folder.glob("*")
        if path.suffix.lower() == ".toml" and not path.name.startswith(".") and not path.is_dir()
    )
    if not 0 < len(paths) <= MAX_CASES:
        raise InputError(
            f"--cases needs 1 to {MAX_CASES} .toml files, and {folder} has {len(paths)}"
        )
    by_name: dict[str, Path] = {}
    for path in paths:
        name = unicodedata.normalize("NFD", path.stem).casefold()
        if name in by_name:
            raise InputError(
                f"the cases {by_name[name].name} and {path.name} share one name, as capitals and "
                "the ending do not count: rename one"
            )
        by_name[name] = path
    return paths


def choose_contenders(rule: str | None, tune: list[str]) -> list[Contender]:
    """The user's comes first. A built-in one that is named takes its own place."""
    rivals = [Contender(name, LearnerChoice.registered(name).load()) for name in BUILT_IN]
    if rule is None:
        if tune:
            raise InputError("--tune is for your own rule, as in `dxl compare rule.py:Mine`")
        return rivals
    axes = parse_axes([re.sub(r"^\s*learner\.", "", option) for option in tune], "--tune")
    if "name" in axes or "each" in axes or math.prod(map(len, axes.values())) > MAX_CANDIDATES:
        raise InputError(f"--tune takes the rule's parameters, in at most {MAX_CANDIDATES} mixes")
    mixes = itertools.product(*(map(parse_value, values) for values in axes.values()))
    grid = [dict(zip(axes, values, strict=True)) for values in mixes]
    choice = LearnerChoice.parse(rule)
    try:
        spec = load_learner(replace(choice, parameters=grid[0]))
    except InputError as error:
        raise InputError(str(error).removeprefix("learner.name: ")) from None
    label = rule if choice.file and choice.label.lower() in BUILT_IN else choice.label
    own = Contender(label, spec, is_own=True, grid=grid if axes else [])
    return [own, *(each for each in rivals if each.label != label)]


def enter(case: Case, contender: Contender, parameters: Parameters) -> Experiment:
    """Raises InputError if the learner refuses the case, and RunError if it fails to start."""
    learner = {"name": str(contender.spec.choice), **parameters}
    experiment = load_experiment(case.path, [("learner", learner)])
    for slot in {size: slot for slot, size in enumerate(experiment.sizes)}.values():
        check_learner(experiment, slot, contender.spec)
    return experiment


def cause_of(error: str) -> str:
    """Its last line, and where in the user's file it arose. Workers know that file by its copy."""
    cause = re.sub(r"^learner \S+: ", "", error.splitlines()[-1])
    lines = re.findall(rf'{re.escape(LEARNER)}", line (\d+)', error)
    return f"{cause}, at line {lines[-1]}" if lines else cause


def as_typed(parameters: Parameters) -> str:
    """As `--set learner.KEY=VALUE` takes each."""
    return " ".join(f"{key}={typed_value(value)}" for key, value in parameters.items())


def typed_value(value: object) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(typed_value, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip().removesuffix(".0")

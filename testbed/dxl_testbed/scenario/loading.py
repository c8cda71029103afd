"""From what the user gave to an `Experiment`, or to one line that says what is wrong."""

import inspect
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from dxl_agents.learner_spec import (
    LearnerChoice,
    LearnerError,
    LearnerSource,
    LearnerSpec,
    describe_exception,
)
from dxl_protocol.wire.faults import Fault
from dxl_testbed.errors import InputError, RunError
from dxl_testbed.inputs.values import Table, nearest
from dxl_testbed.scenario.documents import anchor_paths, override, plain, read_document
from dxl_testbed.scenario.experiment import Experiment
from dxl_testbed.scenario.faults import make_fault
from dxl_testbed.scenario.model import KEYS, FaultTable, Scenario
from dxl_testbed.scenario.pickled import check_python
from dxl_testbed.scenario.resolution import resolve

Source = str | os.PathLike[str] | Mapping[str, Any] | None
"""A scenario: its file, its content as dictionaries, or None for the built-in one."""

_T = TypeVar("_T", bound=Table)
_MAIN_KEYS = ("learner.name", "channel.model", "agents.count", "cell.radius_m")


def load_experiment(
    source: Source, settings: Iterable[tuple[str, Any]] = (), count: int | None = None
) -> Experiment:
    """Read and check a scenario, with `settings` as (dotted key, value) over it.

    It has `count` agents if nothing in it says how many. This runs none of the user's code:
    `check_learners` does.
    """
    if source is None or isinstance(source, Mapping):
        document = plain(source or {})
    else:
        document = read_document(Path(source))
    for key, value in settings:
        override(document, key, value)
    return resolve(_validate(Scenario, anchor_paths(document, Path.cwd()), ()), count)


def parse_fault(settings: Mapping[str, Any]) -> tuple[Fault, list[str]]:
    """Read one `[[faults]]` table as a fault, and return it with warnings about it."""
    warnings: list[str] = []
    table = _validate(FaultTable, plain(settings), ("faults",))
    return make_fault(table, "the fault", warnings), warnings


def check_learners(
    experiment: Experiment, given: Mapping[LearnerChoice, LearnerSpec] | None = None
) -> list[LearnerSpec]:
    """Return each slot's learner. Each kind is built once, so that a mistake shows before the run.

    Those `given` need not be loaded.
    """
    specs = dict(given or {})
    for slot, choice in experiment.distinct_learners:
        specs[choice] = check_learner(experiment, slot, specs.get(choice))
    return [specs[choice] for choice in experiment.learners]


def check_learners_for_others(experiment: Experiment) -> list[str]:
    """Check the learners of agents that run elsewhere, and return warnings.

    Trouble with a user's learner is only a warning there. A built-in one's is an error.
    """
    warnings = []
    for slot, choice in experiment.distinct_learners:
        try:
            check_learner(experiment, slot)
        except (InputError, RunError) as error:
            if choice.source is LearnerSource.BUILT_IN:  # every host would meet it
                raise
            warnings.append(f"{error}. Going on, as only the agents' hosts need it")
    return warnings


def load_learner(choice: LearnerChoice, given: LearnerSpec | None = None) -> LearnerSpec:
    """Load a learner's class, and check that it takes the choice's parameters."""
    label, parameters = choice.label, choice.parameters
    try:
        check_python(choice)
        spec = given or choice.load()
    except LearnerError as error:
        raise InputError(f"learner.name: {error}") from None
    try:
        signature = inspect.signature(spec.factory)
        signature.bind(1, **parameters)
    except TypeError as error:
        known = list(signature.parameters)[1:]
        close = [
            hint for name in parameters if name not in known and (hint := nearest(name, known))
        ]
        raise InputError(
            f"learner {label}: {error}"
            + (f" (did you mean {close[0]}?)" if close else "")
            + f". It is built as {label}(dim{''.join(f', {name}' for name in known)})"
        ) from None
    return spec


def check_learner(
    experiment: Experiment, slot: int, given: LearnerSpec | None = None
) -> LearnerSpec:
    """Load a slot's learner and build it once, so that a mistake shows before the run."""
    choice, size = experiment.learners[slot], experiment.sizes[slot]
    spec = load_learner(choice, given)
    try:
        shape = spec.shape_for((*experiment.band, size, size), has_price=experiment.has_prices)
        spec.build(shape, choice.parameters)
    except ValueError as error:
        raise InputError(f"learner {choice.label}: {error}") from None
    except (Exception, SystemExit) as error:
        raise RunError(f"the learner in slot {slot} failed:\n{describe_exception(error)}") from None
    return spec


def _validate(table: type[_T], document: Any, within: tuple[str, ...]) -> _T:
    try:
        return table.model_validate(document)
    except ValidationError as failure:
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        error = errors[0]
        path = ".".join(map(str, error["loc"]))
        if error["type"] == "extra_forbidden":
            names = [*within, *(part for part in error["loc"] if isinstance(part, str))]
            raise InputError(f"unknown key {path[:80]!r}: {_advice(names)}") from None
        problem = {
            "value_error": error["msg"].removeprefix("Value error, "),
            "missing": "this key is needed",
            "model_type": f"must be a table, as in [{path}]"
            + "".join(f": set {key}" for key in _MAIN_KEYS if key.startswith(f"{path}.")),
            "list_type": f"write each one as a table under [[{path}]], with double brackets",
        }.get(error["type"], error["msg"])
        raise InputError(f"{path}: {problem}") from None


def _advice(names: list[str]) -> str:
    """Return the real key nearest to a mistyped or misplaced one."""
    *table, word = names
    siblings = [key.rpartition(".")[2] for key in KEYS if key.split(".")[:-1] == table]
    elsewhere = [key for key in KEYS if key.rpartition(".")[2] == word.lower()]
    if elsewhere and word.lower() not in siblings:
        places = " or ".join(elsewhere)
        return f"did you mean {places}?" if "." in places else f"{places} goes above all [tables]"
    if word.lower() in ("snr", "snr_db"):
        return "agents.power_db sets the SNR"
    if close := nearest(word, siblings):
        return f"did you mean {'.'.join([*table, close])}?"
    return f"the keys here are {', '.join(siblings)}"

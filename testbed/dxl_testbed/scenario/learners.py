"""From `[learner]` to each agent's learner and its parameters."""

import inspect
from dataclasses import replace
from typing import Any

from dxl.learners import BUILT_IN
from dxl_agents.learner_spec import LearnerChoice, LearnerSource
from dxl_protocol.wire.fields import PARAMETERS, WireError
from dxl_testbed.errors import InputError
from dxl_testbed.scenario.model import LearnerTable
from dxl_testbed.values import nearest, shown


def choose_learners(
    table: LearnerTable, names: tuple[str, ...], warnings: list[str]
) -> tuple[LearnerTable, tuple[LearnerChoice, ...]]:
    """The table with its defaults, and the choice for each of `names`.

    A key goes to the built-in learners among them that take it. Any other goes to the user's own.
    """
    given = dict(table.model_extra or {})
    try:
        PARAMETERS.read(given)
        if len(repr(given)) > 4000 or any(_too_large(value) for value in given.values()):
            raise WireError("malformed", "at most 4,000 characters and 64-bit integers fit")
    except WireError as error:
        raise InputError(f"the parameters under [learner] cannot travel: {error}") from None
    choices = list(map(LearnerChoice.parse, names))
    distinct = list(dict.fromkeys(choices))
    defaults = {
        each: _defaults(each.name) for each in distinct if each.source is LearnerSource.BUILT_IN
    }
    rest = {}
    for key, value in tuple(given.items()):
        if any(key in own for own in defaults.values()):
            if isinstance(value, bool | str | list):
                raise InputError(f"learner.{key} must be a number, not {shown(value)}")
        elif len(defaults) < len(distinct):
            rest[key] = value
        elif any(key in _defaults(other) for other in BUILT_IN):
            named = ", ".join(map(str, distinct))
            warnings.append(f"learner.{key} has no effect with learner.name = {named}")
            del given[key]
        else:
            raise InputError(f"unknown key 'learner.{key[:60]}': {_learner_keys(key)}")
    taken = {
        n: {key: given.get(key, value) for key, value in own.items()} for n, own in defaults.items()
    }
    alone = defaults.get(choices[0], {}) if len(distinct) == 1 else {}  # in a mix they may differ
    settled = LearnerTable.model_validate({"name": list(map(str, choices))} | alone | given)
    return settled, tuple(replace(each, parameters=taken.get(each, rest)) for each in choices)


def _too_large(value: object) -> bool:
    items = value if isinstance(value, list) else [value]
    return any(isinstance(item, int) and abs(item) >= 2**63 for item in items)


def _defaults(name: str) -> dict[str, Any]:
    parameters = list(inspect.signature(BUILT_IN[name]).parameters.values())[1:]
    return {parameter.name: parameter.default for parameter in parameters}


def _learner_keys(word: str) -> str:
    keys = ["name", *(key for name in BUILT_IN for key in _defaults(name))]
    close = nearest(word, keys)
    return f"did you mean learner.{close}?" if close else f"the keys here are {', '.join(keys)}"

"""From `[learner]` to each agent's learner and its parameters, and back."""

import functools
import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dxl.learners import BUILT_IN
from dxl_agents.learner_spec import LearnerChoice, LearnerSource, digest_of, read_code
from dxl_protocol.wire.fields import PARAMETERS, WireError
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.values import nearest, shown
from dxl_testbed.scenario.model import LearnerTable

Parameters = dict[str, Any]

_EACH = "each"


def choose_learners(
    table: LearnerTable, names: tuple[str, ...], warnings: list[str]
) -> tuple[LearnerTable, tuple[LearnerChoice, ...]]:
    """Return the table with its defaults, and the choice of learner for each of `names`."""
    given = dict(table.model_extra or {})
    parsed = {name: _with_digest(LearnerChoice.parse(name)) for name in dict.fromkeys(names)}
    choices = [parsed[name] for name in names]
    own = given.get(_EACH)
    if not (isinstance(own, list) and any(isinstance(each, dict) for each in own)):
        kept, shared = _share_out(given, list(dict.fromkeys(choices)), warnings)
        learners = tuple(replace(each, parameters=shared[each]) for each in choices)
        return _table(learners, kept), learners
    if len(own) != len(names) or not all(isinstance(each, dict) for each in own):
        raise InputError(f"learner.{_EACH} needs a table for each of the {len(names)} agents")
    del given[_EACH]
    _, shared = _share_out(given, list(dict.fromkeys(choices)), warnings)
    learners = tuple(
        replace(each, parameters=_share_out(shared[each] | keys, [each], warnings)[1][each])
        for each, keys in zip(choices, own, strict=True)
    )
    return table_of(learners), learners


def table_of(learners: Sequence[LearnerChoice]) -> LearnerTable:
    """Make a `[learner]` table that gives each agent just these parameters."""
    first, each = learners[0], [dict(learner.parameters) for learner in learners]
    if all(learner == first for learner in learners) and each.count(each[0]) == len(each):
        return _table(learners, each[0])
    return _table(learners, {_EACH: each} if any(each) else {})


def with_defaults(choice: LearnerChoice) -> LearnerChoice:
    """Return the learner as it runs when it is given no parameters."""
    is_known = choice.source is LearnerSource.BUILT_IN
    return replace(choice, parameters=_in_use(_defaults(choice.name), {}) if is_known else {})


def _table(learners: Sequence[LearnerChoice], keys: Parameters) -> LearnerTable:
    return LearnerTable.model_validate({"name": list(map(str, learners))} | keys)


def _with_digest(choice: LearnerChoice) -> LearnerChoice:
    code = read_code(choice.file) if choice.file else None
    return choice if code is None else replace(choice, digest=digest_of(code))


def _share_out(
    given: Parameters, learners: list[LearnerChoice], warnings: list[str]
) -> tuple[Parameters, dict[LearnerChoice, Parameters]]:
    """Share out the keys of `[learner]`. Returns those to store, and each learner's parameters.

    A key goes to the built-in learners that take it. Any other goes to the user's own. So does
    an option, which is off by default: a stored scenario may have it from before it was built in.
    """
    _check_size(given)
    defaults = {
        each: _defaults(each.name) for each in learners if each.source is LearnerSource.BUILT_IN
    }
    has_users_own = len(defaults) < len(learners)
    if has_users_own:
        defaults = {each: _in_use(own, {}) for each, own in defaults.items()}
    kept, rest = dict(given), {}
    for key, value in given.items():
        if takers := [own for own in defaults.values() if key in own]:
            _check_type(key, value, takers[0][key])
        elif has_users_own:
            rest[key] = value
        elif any(key in _defaults(other) for other in BUILT_IN):
            named = ", ".join(map(str, learners))
            warnings.append(f"learner.{key} has no effect with learner.name = {named}")
            del kept[key]
        else:
            raise InputError(f"unknown key 'learner.{key[:60]}': {_learner_keys(key)}")
    shared = dict.fromkeys(learners, rest)
    for each, own in defaults.items():
        shared[each] = _in_use(own, given)
    is_alone = len(learners) == 1 and not has_users_own  # in a mix, defaults may differ
    return shared[learners[0]] if is_alone else kept, shared


def _in_use(defaults: Parameters, given: Parameters) -> Parameters:
    """Return a built-in learner's parameters, less the options that are off.

    Stored sweeps know their runs by these, and agents of earlier releases take no others.
    """
    values = {key: given.get(key, default) for key, default in defaults.items()}
    return {key: value for key, value in values.items() if value or defaults[key]}


def _check_type(key: str, value: object, default: object) -> None:
    if isinstance(default, bool) and value not in (False, True):
        raise InputError(f"learner.{key} must be true or false, not {shown(value)}")
    if not isinstance(default, bool) and isinstance(value, bool | str | list):
        raise InputError(f"learner.{key} must be a number, not {shown(value)}")


def _check_size(given: Parameters) -> None:
    try:
        PARAMETERS.read(given)
        if len(repr(given)) > 4000 or any(_too_large(value) for value in given.values()):
            raise WireError("malformed", "at most 4,000 characters and 64-bit integers fit")
    except WireError as error:
        raise InputError(f"the parameters under [learner] cannot travel: {error}") from None


def _too_large(value: object) -> bool:
    items = value if isinstance(value, list) else [value]
    return any(isinstance(item, int) and abs(item) >= 2**63 for item in items)


@functools.cache
def _defaults(name: str) -> dict[str, Any]:
    parameters = list(inspect.signature(BUILT_IN[name]).parameters.values())[1:]
    return {parameter.name: parameter.default for parameter in parameters}


def _learner_keys(word: str) -> str:
    keys = ["name", *(key for name in BUILT_IN for key in _defaults(name))]
    close = nearest(word, keys)
    return f"did you mean learner.{close}?" if close else f"the keys here are {', '.join(keys)}"

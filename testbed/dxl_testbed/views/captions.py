"""Put the conditions of a figure into words."""

import itertools
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from dxl_agents.learner_spec import LearnerChoice
from dxl_testbed.channelmodels.recorded import Selection
from dxl_testbed.inputs.values import slot_ranges
from dxl_testbed.scenario import Experiment
from dxl_testbed.scenario.labels import describe_key
from dxl_testbed.scenario.saving import scenario_text

Conditions = dict[str, Any]
"""Conditions are a scenario's values by dotted key, as they are saved."""

_UNTOLD = ("format", "receiver.join_timeout", "agents.heartbeat", "agents.max_age", "recording.")
_LISTS = {"faults": "Fault", "presence": "Presence"}
_MOST_LISTED = 12
# A saved scenario has a file's channels in place of the keys that selected them. A caption still
# tells those keys, but for the file's path and layout, which do not change the channels.
_SELECTING = Selection.model_fields.keys() - {"path", "axes", "columns"}


def conditions_of(experiment: Experiment) -> Conditions:
    """Return the values of an experiment that a caption should tell."""
    found = dict(_flattened(tomllib.loads(scenario_text(experiment)), ""))
    found = {key: value for key, value in found.items() if not key.startswith("learner.")}
    selection = experiment.model_keys.model_dump(include=_SELECTING, exclude_none=True)
    found |= {f"channel.{key}": value for key, value in selection.items()}
    names = _learner_names(experiment.learners)
    found["learner.name"] = list(dict.fromkeys(names.values()))
    for _, learner in experiment.distinct_learners:
        for key, value in learner.parameters.items():
            found.setdefault(f"learner.{learner.label}.{key}", []).append(value)
    if experiment.links.bandwidth_mhz:
        found["receiver.bandwidth_mhz"] = experiment.links.bandwidth_mhz
    if experiment.model.ergodic:
        found["channel.model"] += ", with ergodic rates"
    if experiment.channel_paths:
        found["channel.path"] = [path.name for path in experiment.channel_paths]
    if not experiment.goal.is_certified:
        found["receiver.cooperation"] = experiment.scenario.receiver.cooperation
    if not experiment.faults:
        del found["agents.lease"]
    return {key: value for key, value in found.items() if not key.startswith(_UNTOLD)}


def with_learners(conditions: Conditions, ran: Iterable[str]) -> Conditions:
    """Put the learners that `ran` in place of the scenario's, which hosts may have overruled."""
    names = list(dict.fromkeys(ran))
    if not names:
        return conditions
    their_parameters = tuple(f"learner.{name}." for name in names)
    kept = {}
    for key, value in conditions.items():
        if key == "learner.name":
            labels = {each.rpartition(":")[2] for each in value}
            kept[key] = value if labels == set(names) else names
        elif key.startswith(their_parameters) or not key.startswith("learner."):
            kept[key] = value
    return kept


def shared_conditions(each: Iterable[Conditions], varied: Iterable[str] = ()) -> Conditions:
    """Keep the conditions that are not `varied`, and that have one value wherever they apply."""
    shared: Conditions = {}
    differing = set()
    for key, value in itertools.chain.from_iterable(own.items() for own in each):
        if shared.setdefault(key, value) != value:
            differing.add(key)
    within = tuple(f"{key}." for key in varied)
    return {
        k: v for k, v in shared.items() if k not in differing and not f"{k}.".startswith(within)
    }


def split_conditions(each: dict[str, Conditions]) -> tuple[Conditions, dict[str, Conditions]]:
    """Return the conditions that all these have, and what each has besides, by its name."""
    first, *others = each.values()
    shared = {k: v for k, v in first.items() if all(other.get(k) == v for other in others)}
    return shared, {name: {k: own[k] for k in own if k not in shared} for name, own in each.items()}


def describe_conditions(conditions: Conditions) -> str:
    """Word the conditions as sentences.

    What is switched off, with a value of 0, goes without saying.
    """
    sentences: dict[str, list[str]] = {}
    for key, value in conditions.items():
        table, *rest = key.split(".")
        if value in (0, "0s") and not key.startswith(
            ("agents.power", "energy.", "learner.", "seed")
        ):
            continue
        if table in _LISTS:
            phrase = f"{rest[-1]} = {_value(value)}"
            sentences.setdefault(f"{_LISTS[table]} {rest[0]}", []).append(phrase)
        else:
            label = describe_key(".".join([table, *rest[-1:]])).label
            name = f"{label.name} of {rest[0]}" if table == "learner" and rest[1:] else label.name
            phrase = f"{name} = {_value(value)} {label.unit}".rstrip()
            sentences.setdefault("Conditions", []).append(phrase)
    return " ".join(f"{lead}: {'; '.join(phrases)}." for lead, phrases in sentences.items())


def describe_seeds(seeds: Iterable[int]) -> str:
    return f"Seeds: {slot_ranges(sorted(set(seeds)))}."


def describe_origin(modes: Iterable[str], versions: Iterable[str]) -> str:
    """Say whether the runs were live or simulated, and with which releases."""
    how = "Run live" if "live" in modes else "Simulated"
    return f"{how} with dxl-testbed {' and '.join(sorted(set(versions)))}."


def describe_hosts(placements: Iterable[str]) -> str:
    """Say where the runs' agents were, if they had `--hosts`. The sentence follows a space."""
    distinct = list(dict.fromkeys(filter(None, placements)))
    listed = "; ".join(distinct[:_MOST_LISTED]) + "; …" * (len(distinct) > _MOST_LISTED)
    return f" Hosts: {listed}." if distinct else ""


def _learner_names(learners: Iterable[LearnerChoice]) -> dict[LearnerChoice, str]:
    """Name each learner by its label, and also by its file if another has the same label."""
    distinct = list(dict.fromkeys(learners))
    uses = Counter(each.label for each in distinct)
    return {
        each: f"{each.file.name}:{each.label}" if each.file and uses[each.label] > 1 else each.label
        for each in distinct
    }


def _flattened(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield a saved scenario's values by dotted key. Faults and presences are numbered."""
    for key, value in table.items():
        if not prefix and key in _LISTS:
            for number, each in enumerate(value):
                yield from _flattened(each, f"{key}.{number}.")
        elif not prefix and isinstance(value, dict):
            yield from _flattened(value, f"{key}.")
        else:
            yield prefix + key, value


def _value(value: Any) -> str:
    """Write a value as a caption shows it."""
    if isinstance(value, list):
        items = [f"({_value(item)})" if isinstance(item, list) else _value(item) for item in value]
        listed = ", ".join(items[:_MOST_LISTED])
        return f"{listed}, …" if len(items) > _MOST_LISTED else listed
    if isinstance(value, dict) and set(value) == {"min", "max"}:
        return f"{value['min']} to {value['max']}"
    return f"{value:g}" if isinstance(value, float) else str(value)

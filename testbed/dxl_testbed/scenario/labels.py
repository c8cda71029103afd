"""A scenario key as plots and captions show it."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dxl_testbed.inputs.values import Kind, Label, OneOrMore, Real
from dxl_testbed.scenario.model import PARAMETER_LABELS, TABLES, Scenario

_ANY_NUMBER = Real(-1e300, 1e300)


class Key(NamedTuple):
    """This is a scenario key with the label that plots give it.

    `name` is as it was typed, and `kind` reads one value.
    """

    name: str
    label: Label
    kind: Kind


def describe_keys(names: Iterable[str], faults: Sequence[str]) -> list[Key]:
    """Describe several scenario keys for one plot.

    Keys that would have the same label, as two delays would, also get their names.
    """
    keys = [describe_key(name, faults) for name in names]
    labels = [key.label for key in keys]
    return [
        key._replace(label=Label(f"{key.label.name} [{key.name}]", key.label.unit))
        if labels.count(key.label) > 1
        else key
        for key in keys
    ]


def describe_key(name: str, faults: Sequence[str] = ()) -> Key:
    """Look up the label and the kind of a scenario key.

    With the kinds of the scenario's `faults`, a probability says what it is of.
    """
    parts = re.sub(r"\[(\d+)\]", r".\1", name).split(".")
    *tables, word = [part for part in parts if not part.isdecimal()] or [name]
    table = TABLES.get(".".join(tables)) if tables else Scenario
    field = table.model_fields.get(word) if table else None
    declared = field.metadata if field else []
    kind = next((each for each in declared if isinstance(each, Kind)), _ANY_NUMBER)
    label = next((each for each in declared if isinstance(each, Label)), None)
    if label is None:
        own = PARAMETER_LABELS.get(word) if tables == ["learner"] else None
        label = own or Label(" ".join([*tables[1:], word]).replace("_", " ").capitalize())
    number = next((int(part) for part in parts if part.isdecimal()), len(faults))
    fault = faults[number].capitalize() if number < len(faults) else "Fault"
    label = Label(label.name.replace("{fault}", fault), label.unit)
    return Key(name, label, kind.each if isinstance(kind, OneOrMore) else kind)

"""Where today's results differ from a release's. Columns, arrays and keys may be added."""

import csv
import json
from fnmatch import fnmatchcase

import numpy as np
import pytest

from support.commands import summary_of

# Values that were wrong in a release, and differ on purpose. Each is one line with its reason: a
# pattern for RELEASE/RUN/FILE/KEY/..., such as "1.0.0/*/summary.json/faults/*/time_to_recover".
CORRECTED = [
    "1.0.0/*/summary.json/faults/*/time_to_recover",  # it was read off the thinned trace
    "1.0.0/*/summary.json/faults/*/observed/injected",  # messages still in delay were left out
    "1.[01].0/*/summary.json/bytes/*",  # joins, welcomes and acks have more fields
    "1.2.0/*/summary.json/bytes/received",  # each join names the feature "prices", in 7 bytes
    "1.[01].0/*/summary.json/messages/sent",  # agents are told their horizon and what is on the air
    "1.1.0/fast-fading/summary.json/shortfall",  # more probes, to see that the rate stays there
]


def table(path):
    """A CSV file's columns in their order, as text."""
    with path.open(newline="") as file:
        return {name: values for name, *values in zip(*csv.reader(file), strict=True)}


def results(folder):
    summary = summary_of(folder)
    del summary["versions"]
    trace = {name: list(map(float, cells)) for name, cells in table(folder / "trace.csv").items()}
    with np.load(folder / "result.npz") as file:
        arrays = {name: [a.real.tolist(), a.imag.tolist()] for name, a in file.items()}
    return {"summary.json": summary, "trace.csv": trace, "result.npz": arrays}


def simulated(commands, folder, *scenario):
    """What a later release must repeat of a scenario, by the name of the run.

    With faults that is the channels and the faults as asked. Their draws may differ, and until
    release 1.2 they gave learners an X of the wrong instant. Without them, it is everything.
    """
    calm = commands.start("simulate", *scenario, "--set=faults=[]", "--out", folder / "calm")
    found = {}
    if "[[faults]]" in scenario[0].read_text():
        commands("simulate", *scenario, "--out", folder / "struck")
        struck = results(folder / "struck")
        found["channels"] = {k: h for k, h in struck["result.npz"].items() if k.startswith("H_")}
        found["faults"] = [fault["asked"] for fault in struck["summary.json"]["faults"]]
    calm.finish()
    return found | results(folder / "calm")


def differences(then, now, where):
    """Yields a line for each released value that has changed by more than round-off, or is gone."""
    if any(fnmatchcase(where, pattern) for pattern in CORRECTED):
        return
    if where.endswith("/warnings"):  # more may be given
        now = [warning for warning in now if warning in then]
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from differences(value, now.get(key, "(missing)"), f"{where}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{where}/{index}")
    elif isinstance(then, float) and isinstance(now, float):
        # A solver that may change gives capacities, and the shortfall is an integral of those.
        solved = "capacity" in where or where.endswith("/shortfall")
        if now != pytest.approx(then, rel=1e-8, abs=2e-5 if solved else 1e-8):
            yield f"{where} was {then} and is {now}"
    elif (was := json.dumps(then)) != (value := json.dumps(now)):
        yield f"{where} was {was:.80} and is {value:.80}"


def assert_same(then, now, where):
    changed = list(differences(then, now, where))
    assert not changed, "\n".join([f"{len(changed)} released values differ:", *changed[:20]])

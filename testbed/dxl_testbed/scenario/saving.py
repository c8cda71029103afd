"""Write an experiment as a folder that stands alone, and repeats it when run."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from dxl_protocol.wire.faults import Fault
from dxl_receiver.plan import Presence
from dxl_testbed.channelmodels.recorded import Selection
from dxl_testbed.inputs.values import PerAgent, Table, Text, slot_ranges
from dxl_testbed.scenario.experiment import Experiment
from dxl_testbed.scenario.model import FaultTable, SpanTable

SCENARIO = "scenario.toml"
CHANNELS = "channels.npz"
LEARNER = "learner.py"

# A sweep's journal knows a run by a digest of its saved text, so that text must not change when a
# key is added. The keys of release 1.0 are saved even at their defaults; never add one that
# could apply to a scenario of that release.
_ALWAYS_SAVED = """
    format seed duration receiver.antennas receiver.period receiver.join_timeout agents.count
    agents.antennas agents.power_db agents.clock agents.period channel.model channel.correlation
    channel.rician_k channel.speed_kmh channel.carrier_ghz feedback.pilots feedback.pilot_error
    feedback.gradient_error faults.start faults.link faults.probability faults.burst faults.delay
    faults.jitter faults.rate
    channel.spacing_khz channel.profile channel.delay_spread receiver.noise_figure_db cell.radius_m
    cell.min_distance_m cell.sites_m cell.height_m cell.path_loss_db cell.path_loss_slope_db
    cell.shadowing_db energy.circuit_dbm energy.circuit_db energy.amplifier_efficiency
""".split()  # noqa: SIM905


def save_experiment(experiment: Experiment, folder: Path) -> None:
    """Write scenario.toml, with the selected channels and the user's learner beside it."""
    if experiment.file is not None:
        from dxl_testbed.channelfiles import write_channels

        write_channels(folder / CHANNELS, experiment.file)
    for path, name in learner_copies(experiment).items():
        if path.is_file():  # a receiver alone may lack it, since only its agents need it
            (folder / name).write_bytes(path.read_bytes())
    (folder / SCENARIO).write_bytes(scenario_text(experiment).encode())


def scenario_text(experiment: Experiment, copies: dict[Path, Path] | None = None) -> str:
    """Return the values that have an effect, as TOML.

    `copies` are as `learner_copies` gives them.
    """
    scenario, unused = experiment.scenario, experiment.unused
    document = _saved(scenario, "", {"faults", "presence", *unused})
    keys, origin = _saved(experiment.model_keys, "channel.", unused), ""
    if experiment.file is not None:
        selection = {key: keys.pop(key) for key in Selection.model_fields if key in keys}
        if selection.get("entries") == "amplitude":  # the default, so a stored sweep still resumes
            del selection["entries"]
        keys, origin = {"path": CHANNELS} | keys, _origin(**selection)
    document["channel"] = {"model": document["channel"]["model"]} | keys
    copies = copies or learner_copies(experiment)
    learners = (replace(each, file=each.file and copies[each.file]) for each in experiment.learners)
    document["learner"]["name"] = PerAgent(Text()).write(tuple(map(str, learners)))
    tables = [("presence", _saved_presence(each)) for each in experiment.presence]
    tables += [("faults", _saved_fault(fault)) for fault in experiment.faults]
    lists = (f"\n[[{name}]]\n{tomli_w.dumps(table)}" for name, table in tables)
    return origin + tomli_w.dumps(document) + "".join(lists)


def learner_copies(experiment: Experiment) -> dict[Path, Path]:
    """Map each of the user's learner files to the name of its copy in a run's folder."""
    paths = dict.fromkeys(each.file for each in experiment.learners if each.file)
    return {path: Path(f"learner-{n}.py" if n > 1 else LEARNER) for n, path in enumerate(paths, 1)}


def _saved_presence(presence: Presence) -> dict[str, Any]:
    table = SpanTable.model_construct(start=presence.start_ns, stop=presence.stop_ns)
    return {"agents": slot_ranges(presence.slots), **_saved(table, "presence.", ())}


def _saved(table: Table, prefix: str, unused: Collection[str]) -> dict[str, Any]:
    saved, fields = {}, type(table).model_fields
    for key, value in table:
        name, is_default = prefix + key, key in fields and value == fields[key].default
        if isinstance(value, Table):
            saved[key] = _saved(value, f"{name}.", unused)
        elif name not in unused and (name in _ALWAYS_SAVED or not is_default):
            saved[key] = table.model_dump(include={key})[key]
    return saved


def _saved_fault(fault: Fault) -> dict[str, Any]:
    values = fault.by_key()
    saved = _saved(FaultTable.model_construct(**values), "faults.", ())
    return {key: saved[key] for key in values if key in saved}


def _origin(path: str | list[str], normalize: bool = False, **options: object) -> str:
    described = "".join(f", {key} = {value!r}" for key, value in options.items())
    names = ", ".join(
        repr(Path(each).name) for each in ([path] if isinstance(path, str) else path[:8])
    )
    source = f"{names}{described}{', normalized' if normalize else ''}"
    return f"# {CHANNELS} holds the selection from {source}.\n"

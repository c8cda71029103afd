"""Every scenario key, through save and load."""

import numpy as np
import pytest

from dxl_protocol.wire.faults import KINDS
from dxl_testbed.channelmodels import MODELS
from dxl_testbed.channelmodels.cell import CellTable
from dxl_testbed.channelmodels.recorded import Selection
from dxl_testbed.inputs import values
from dxl_testbed.scenario import load_experiment
from dxl_testbed.scenario.model import KEYS, EnergyTable, FaultTable, Scenario, SpanTable
from dxl_testbed.scenario.saving import save_experiment

TABLES = {key.partition(".")[0] for key in KEYS if "." in key}
# What a key needs beside it to have an effect, and values where one from its limits will not do.
BESIDE = {
    "agents.power_dbm": {"cell": {}},
    "receiver.noise_figure_db": {"cell": {}},
    "energy.circuit_dbm": {"cell": {}},
    "receiver.cooperation": {"receiver.count": 2},
    "agents.receiver": {"receiver.count": 9},
    "channel.cross_gain_db": {"receiver.count": 2},
    "faults.receivers": {
        "receiver.count": 4,
        "faults.0.kind": "partition",
        "faults.0.link": "backhaul",
    },
    "cell.radius_m": {"cell.min_distance_m": 0},
    "cell.sites_m": {"receiver.antennas": 4},
    "channel.spacing_khz": {"channel.subcarriers": 2},
    "channel.profile": {"channel.subcarriers": 2},
    "channel.delay_spread": {"channel.subcarriers": 2, "channel.profile": "TDL-A"},
    "channel.columns": {
        "channel.path": "h.csv",
        "channel.axes": "rx,tx",
        "channel.entries": "power",
    },
    "channel.entries": {"channel.path": "h.csv", "channel.axes": "rx,tx"},
    "feedback.pilots": {"feedback.pilot_error": 0.1},
    "faults.jitter": {"faults.0.delay": 2},
    "feedback.gradient_error_of": {"feedback.gradient_error": 1},
}
VALUES = {
    "format": 1,
    "cell.positions_m": [[40, -0.5], [40, -0.5]],
    "cell.sites_m": [[1, 2], [3, 4.5]],
    "learner.name": ["waterfill", "dxl", "auto"],
    "faults.agents": [1, 3],
    "faults.receivers": [1, 3],
    "presence.agents": "1-3,7",
    "faults.kind": "pause",
    "channel.model": "jakes",
    "channel.path": "h.npz",
    "channel.columns": "skip,h",
    "channel.entries": "loss-db",
    "channel.variable": "H",
    "channel.axes": "time,tx,rx",
    "channel.select": "time=1:",
}


def field_of(key):
    table, _, name = key.rpartition(".")
    lists = {"faults": FaultTable, "presence": SpanTable, "cell": CellTable, "energy": EnergyTable}
    model = lists.get(table) or type(getattr(Scenario(), table, Scenario()))
    return model.model_fields[name]


def unusual(kind, default):
    """A value within the limits that is not the default, as a user would type it."""
    match kind:
        case values.PerAgent():
            return unusual(kind.each, default)
        case values.Time():
            return f"{min(max(kind.low, 1_234_567_891), kind.high)}ns"
        case values.Whole():
            return min(kind.low + 8, kind.high)
        case values.Real():
            return min(max(kind.low, 0) + 0.375, kind.high)
        case values.Choice():
            return next(choice for choice in kind.choices if choice != default)
        case values.Flag():
            return not default
    pytest.fail("give this key a value in VALUES")


def scenario_for(key):
    table, _, name = key.rpartition(".")
    settings = dict(BESIDE.get(key, {}))
    if table == "channel":
        model = next((each for each in MODELS if name in MODELS[each].Keys.model_fields), "static")
        settings["channel.model"] = model
        if model == "file":
            settings = {"channel.path": "h.npz", "channel.axes": "time,rx,tx"} | settings
    if table == "faults":
        kind = next((each for each in KINDS if name in KINDS[each]), "crash")
        settings.setdefault("faults.0.kind", kind)
        for needed in KINDS[kind][:1]:
            field = FaultTable.model_fields[needed]
            settings.setdefault(f"faults.0.{needed}", unusual(field.metadata[0], field.default))
    field = field_of(key)
    value = VALUES[key] if key in VALUES else unusual(field.metadata[0], field.default)
    return settings | {
        key.replace("faults.", "faults.0.").replace("presence.", "presence.0."): value
    }, field.metadata[0].read(value)


@pytest.mark.parametrize("key", [key for key in KEYS if key not in TABLES])
def test_a_key_survives_being_saved_and_loaded(key, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("h.npz", H=np.arange(1.0, 19).reshape(3, 2, 3) + 1j)
    np.savetxt("h.csv", np.ones((2, 2)))
    settings, expected = scenario_for(key)
    first = load_experiment(None, settings.items())
    save_experiment(first, tmp_path)
    again = load_experiment(tmp_path)
    assert (again.plan(), again.warnings) == (first.plan(), first.warnings)
    assert not any("no effect" in warning for warning in first.warnings)
    np.testing.assert_array_equal(again.medium().pilots(0, 130), first.medium().pilots(0, 130))
    table, _, name = key.rpartition(".")
    if table != "channel" or name not in Selection.model_fields:  # channels.npz stands for those
        holder = getattr(again.scenario, table, again.scenario)
        assert getattr(holder[0] if isinstance(holder, list) else holder, name) == expected

"""Sweeps that a release left half done.

The journal knows a run by a digest of its saved scenario, so every kind of scenario is here.
"""

import json
import shutil

import pytest

from releases.results import table
from support.commands import sets, wait_for

pytestmark = pytest.mark.releases

# The sweep's last runs use this rule, which holds it up until the test opens the gate.
GATED = """
import os, pathlib, time
import dxl
class Gated(dxl.Auto):
    def __init__(self, dim):
        super().__init__(dim)
        gate = pathlib.Path(os.environ["GATE"])
        (gate / "reached").touch()
        while not (gate / "open").exists():
            time.sleep(0.02)
"""
MARK = 1_000_000
TABLES = {
    "channel": [
        "{model='static'}",
        "{model='static', correlation=0.5, rician_k=2}",
        "{model='fast', correlation=0.9}",
        "{model='jakes'}",
        "{model='jakes', speed_kmh=30, carrier_ghz=3.5}",
        "{path='still.npz'}",
        "{path='moving.npy', axes='time,user,rx,tx'}",
        "{path='moving.npy', axes='time,user,rx,tx', time_step='25ms', normalize=true}",
        "{path='moving.npy', axes='batch,user,rx,tx', select='batch=1'}",
    ],
    "agents": [
        "{antennas=[1,2,3], power_db=[0,3.5,-3], period=['10ms','20ms',0.035]}",
        "{count=3, present=2, antennas={min=1, max=3}, power_db=10}",
        "{count=2, antennas=2, heartbeat='20ms', lease='1s', max_age='80ms'}",
        "{count=2, clock='poisson'}",
        "{count=2, clock='periodic', period='15ms'}",
        "{count=2, clock='broadcast'}",
        "{count=2, clock='turns'}",
    ],
    "feedback": [
        "{signal_samples=12}",
        "{pilot_error=0.5}",
        "{pilot_error='20%', pilots=4, signal_samples=20}",
        "{gradient_error=1}",
    ],
    "learner": [
        *(f"{{name='{name}'}}" for name in ("auto", "track", "waterfill", "uniform", "dxl")),
        "{name='dxl', tau=0.01, step=5, decay=0.5}",
        "{name='my_learner.py:Momentum'}",
        "{name='my_learner.py:Momentum', step=1.0, memory=0}",
    ],
    "faults": [
        "[{kind='delay', delay='20ms'}]",
        "[{kind='delay', delay='20ms', jitter='5ms', link='down'}]",
        "[{kind='loss', probability=0.3}]",
        "[{kind='loss', probability='30%', burst=4, link='up', agents=[0,2]}]",
        "[{kind='duplicate', probability=0.2}]",
        "[{kind='reorder', probability=0.2}]",
        "[{kind='corrupt', probability=0.1}]",
        "[{kind='partition', agents=[1], start='20ms', stop='80ms'}]",
        "[{kind='pause', agents=[1], start='20ms', stop='80ms'}]",
        "[{kind='crash', agents=[1], start='20ms', stop='80ms'}]",
        "[{kind='skew', agents=[0], rate=2}, {kind='crash', agents=[2], start='50ms'}]",
    ],
    "recording": ["{trace_every=3}", "{max_mb=50}"],
}
# What later releases added, by the first that has it.
NEWER_TABLES = {
    "1.1.0": {
        "channel": [
            "{subcarriers=2}",
            "{subcarriers=3, profile='ETU', spacing_khz=15}",
            "{model='jakes', subcarriers=2, profile='TDL-A', delay_spread='300ns'}",
            "{path='moving.npy', axes='sample,user,rx,tx'}",
            "{path='moving.npy', axes='subcarrier,user,rx,tx'}",
        ],
        "learner": ["{name='projected', step=2}", "{name=['auto','dxl','uniform']}"],
        "faults": [
            "[{kind='bandwidth', bandwidth='1Mbit', queue=4}]",
            "[{kind='delay', delay='20ms', jitter='5ms', distribution='exponential'}]",
        ],
        "presence": [
            "[{agents=[0,1]}]",
            "[{agents='0-1'}, {agents=[2], start='50ms', stop='150ms'}]",
        ],
    },
    "1.2.0": {
        "learner": [
            "{name='dxl', each=[{step=3}, {}, {tau=0.01}]}",
            "{name='my_learner.py:Momentum', step=1.0, each=[{memory=0}, {}, {step=0.5}]}",
        ],
        "cell": [
            "{radius_m=500}",
            "{positions_m=[[100,0],[-50,80],[0,200]], shadowing_db=0, height_m=25}",
            "{sites_m=[[-100,0],[100,0],[0,100]], min_distance_m=10, path_loss_slope_db=30}",
        ],
    },
}
KEYS = list(dict.fromkeys(key for tables in (TABLES, *NEWER_TABLES.values()) for key in tables))
CELL_SETTINGS = sets(agents__power_dbm="[23,20,17]", receiver__bandwidth_mhz=5)


def tables_of(release, key):
    """Every value of a scenario's table that the release can run."""
    values = list(TABLES.get(key, []))
    for since, tables in NEWER_TABLES.items():
        if release.is_at_least(since):
            values += tables.get(key, [])
    return values


def mark_finished_runs(journal):
    """Doing a run again would give the same figures, so add to one what no run would."""
    header, *entries = map(json.loads, journal.read_text().splitlines())
    for entry in entries:
        entry["figures"]["updates"] += MARK
    journal.write_text("".join(json.dumps(line) + "\n" for line in (header, *entries)))


@pytest.mark.parametrize("key", KEYS)
def test_it_resumes_and_keeps_its_finished_rows_and_its_columns(
    key, release, channel_files, old, dxl, tmp_path, monkeypatch
):
    if not (tables := tables_of(release, key)):
        pytest.skip("the release has no such table")
    shutil.copytree(channel_files, tmp_path, dirs_exist_ok=True)
    shutil.copy(release.examples / "my_learner.py", tmp_path)
    (tmp_path / "gated.py").write_text(GATED)
    monkeypatch.setenv("GATE", str(tmp_path))
    axes = {"learner": ["{}"]} | {key: tables}
    axes["learner"] = [*axes["learner"], "{name='gated.py:Gated'}"]
    sweep = ["sweep", "--out=sweep", "--seeds=2", "--workers=1"]
    duration = 0.03 if key == "channel" else 0.2  # each broadcast on an ergodic channel is dear
    sweep += sets(duration=duration, receiver__antennas=3, agents__count=3)
    sweep += CELL_SETTINGS if key == "cell" else []
    sweep += [f"--vary={name}={','.join(values)}" for name, values in axes.items()]

    command = old.start(*sweep)
    wait_for(
        lambda: (tmp_path / "reached").exists() or command.process.poll() is not None, "the gate"
    )
    command.process.terminate()
    command.finish(1)
    then, done = table(tmp_path / "sweep" / "results.csv"), 2 * len(tables)
    assert then["status"] == ["ok"] * done
    mark_finished_runs(tmp_path / "sweep" / "journal.jsonl")
    then["updates"] = [str(int(count) + MARK) for count in then["updates"]]

    (tmp_path / "open").touch()
    dxl(*sweep)
    now = table(tmp_path / "sweep" / "results.csv")
    assert [name for name in now if name in then] == list(then)
    assert {name: now[name][:done] for name in then} == then
    assert now["status"] == ["ok"] * (done + 2 if key == "learner" else 2 * done)

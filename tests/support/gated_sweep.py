"""A small sweep whose runs wait at a gate, and rules that go wrong in it."""

import csv

import numpy as np
import pytest

from support.commands import sets

# Runs wait at a gate, so that a test can act at a known point of the sweep.
RULES = """
import os, pathlib, random, time
import dxl, numpy as np
class Gated(dxl.Auto):
    def __init__(self, dim):
        super().__init__(dim)
        gate = pathlib.Path(os.environ["GATE"])
        (gate / str(os.getpid())).touch()
        while not (gate / "open").exists():
            time.sleep(0.02)
class Draws(dxl.Uniform):
    def update(self, observation):
        print("what a rule prints harms nothing")
        time.sleep(0.002)  # lets another thread in
        share = (np.random.random() + random.random()) / 2
        return np.diag([share, 1 - share])
class Raises(dxl.Auto):
    def update(self, observation): raise ValueError("=no")
class Dies(dxl.Auto):
    def update(self, observation): os._exit(3)
"""
GRID = [
    *sets(duration=0.3, channel__path="h.npz", faults="[{kind='delay', delay=0}]"),
    "--vary=learner.name=dxl,rules.py:Gated",
    "--vary=faults.0.delay=5ms,40ms",
    "--seeds=3",
    "--curve=share",
]


@pytest.fixture
def gate(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    np.savez(tmp_path / "h.npz", H_0=rng.normal(size=(3, 2)), H_1=rng.normal(size=(3, 4)))
    (tmp_path / "rules.py").write_text(RULES)
    (tmp_path / "gate").mkdir()
    monkeypatch.setenv("GATE", str(tmp_path / "gate"))
    return tmp_path / "gate"


def rows(folder):
    with (folder / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))

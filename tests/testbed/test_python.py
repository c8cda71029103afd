"""Arrays and classes from a script or a notebook."""

import subprocess
import sys
import threading

import nbclient
import nbformat
import numpy as np
import pytest

import dxl
from dxl_testbed import InputError, load, run, simulate
from dxl_testbed.runs.replay import replay
from support.networks import gaussian, rayleigh, water_filling_rate
from support.places import EXAMPLES

SCRIPT = """
import numpy as np, dxl, dxl_testbed
import sibling

class Mine:
    def __init__(self, dim, step):
        self.inner = dxl.DXL(dim, step=step * sibling.FACTOR)
    def update(self, observation):
        return self.inner.update(observation)

settings = {"duration": 1, "learner.step": 1}
dxl_testbed.run(channels=[np.diag([2, 0.5])], learner=Mine, set=settings, out="run")
"""


def test_a_simulation_takes_arrays_and_uses_the_very_class_that_it_is_given(tmp_path):
    channels, seen, lock = rayleigh(1, 3, [4]), [], threading.Lock()

    class Watched(dxl.WaterFill):
        def update(self, observation):
            with lock:  # which cannot be pickled
                seen.append(observation.time)
            return super().update(observation)

    scenario = {"duration": 0.2, "channel": {"path": "absent.mat", "axes": "user,rx,tx"}}
    result = simulate(scenario, channels=channels, learner=Watched, out=tmp_path)
    assert result.summary["sum_rate"] == pytest.approx(water_filling_rate(channels[0]))
    assert len(seen) == result.summary["agents"][0]["updates"] > 0
    np.testing.assert_array_equal(load(tmp_path).channels, channels)
    assert replay(tmp_path).broadcasts == 20
    with pytest.raises(InputError, match="Watched cannot be sent"):
        run(channels=channels, learner=Watched)


def test_each_agent_may_get_its_own_class_or_name():
    learners = [dxl.DXL, "uniform", lambda dim: dxl.Auto(dim)]
    summary = simulate({"duration": 0.1}, channels=np.ones((3, 2, 2)), learner=learners).summary
    assert [agent["learner"] for agent in summary["agents"]] == ["dxl", "uniform", "Learner"]


@pytest.mark.parametrize(
    ("objects", "words"),
    [
        ({"channels": np.eye(2)}, "give a list of one"),
        ({"channels": [np.eye(2), np.eye(3)]}, "same receive antennas"),
        ({"channels": [np.ones((600, 1))]}, "limit of 512"),
        ({"learner": dxl.Auto(2)}, "takes a class"),
    ],
)
def test_wrong_objects_are_refused(objects, words):
    with pytest.raises(InputError, match=words):
        simulate(**objects)


@pytest.mark.long
def test_a_class_in_a_script_runs_live_and_its_folder_stands_alone(dxl, tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "script.py").write_text(SCRIPT)
    (tmp_path / "code" / "sibling.py").write_text("FACTOR = 10")
    subprocess.run([sys.executable, "code/script.py"], cwd=tmp_path, check=True)
    summary = load(tmp_path / "run").summary
    assert summary["sum_rate"] == pytest.approx(np.log2(5), rel=1e-3)
    assert summary["agents"][0]["learner"] == "Mine"
    assert "# class Mine:" in (tmp_path / "run" / "learner.py").read_text()
    dxl("replay", "run")
    dxl("report", "run")


def test_a_result_plots_its_own_trace():
    result = simulate({"duration": 0.2, "agents": {"count": 2}})
    np.testing.assert_array_equal(
        result.plot().axes[0].lines[0].get_ydata(), result.trace["sum_rate"]
    )
    with pytest.raises(InputError, match="choose from rate, share"):
        result.plot("band")


def test_samples_from_a_file_are_played_as_fast_fading(tmp_path):
    draws = gaussian(np.random.default_rng(0), 300, 2, 2) * [2, 0.5]
    np.save(tmp_path / "h.npy", draws)
    scenario = {"duration": 3, "channel": {"path": tmp_path / "h.npy", "axes": "sample,rx,tx"}}
    result = simulate(scenario, out=tmp_path / "run")
    signals = draws @ result.covariances[0] @ draws.conj().mT
    summary = result.summary
    assert summary["sum_rate"] == pytest.approx(
        np.log2(np.linalg.det(np.eye(2) + signals).real).mean()
    )
    assert (summary["ergodic_draws"], summary["agents"][0]["learner"]) == (300, "auto")
    assert summary["sum_rate"] > 0.995 * summary["capacity"] > summary["uniform_rate"]
    assert replay(tmp_path / "run").broadcasts == 300


@pytest.mark.long
def test_the_notebook_runs_in_a_real_kernel_to_its_plots(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(EXAMPLES / "notebook.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 4
    text = "".join(output.get("text", "") for output in outputs)
    assert "% of capacity, live" in text
    assert "Mine leads" in text
    assert "90 of 90" in text
    assert "Warning" not in text

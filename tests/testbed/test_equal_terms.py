"""No learner has a privilege or a handicap by its name, or by how it draws random numbers."""

import json
import random

import numpy as np
import pytest

import dxl
from dxl_receiver.status import Sample
from dxl_testbed import RunError, simulate
from dxl_testbed.runs.measuring.analysis import Analysis
from dxl_testbed.scenario import load_experiment
from support.commands import sets, wait_for
from support.machines import AgentBench

DRAWING = """
import json, pathlib, random
import numpy as np, dxl

AT_LOAD = np.random.random()

class Drawing:
    def __init__(self, dim, log):
        self.path, self.draws = pathlib.Path(log, str(dim)), {"load": AT_LOAD}
        self.draws |= {"built": np.random.random(), "rng": [], "numpy": [], "python": []}

    def update(self, observation):
        if len(self.draws["rng"]) < 3:
            for name, source in dict(rng=observation.rng, numpy=np.random, python=random).items():
                self.draws[name].append(source.random())
            if len(self.draws["rng"]) == 3:
                self.path.with_suffix(".part").write_text(json.dumps(self.draws))
                self.path.with_suffix(".part").rename(self.path.with_suffix(".json"))
        return observation.covariance
"""


@pytest.fixture
def draws(dxl, tmp_path):
    """What each of three agents drew, by the kind of draw."""
    (tmp_path / "drawing.py").write_text(DRAWING)

    def drawn(mode, name, seed=1):
        (log := tmp_path / name).mkdir()
        options = sets(seed=seed, agents__antennas="[1,2,3]", learner__log=log)
        options += sets(learner__name="drawing.py:Drawing")
        if mode == "simulate":
            dxl(mode, *options, *sets(duration=0.5))
        else:
            command = dxl.start(mode, *options, *sets(duration="forever"))
            wait_for(lambda: len(list(log.glob("*.json"))) == 3, "three agents' draws")
            command.stop()
        agents = [json.loads((log / f"{dim}.json").read_text()) for dim in (1, 2, 3)]
        return {kind: [agent[kind] for agent in agents] for kind in agents[0]}

    return drawn


@pytest.mark.long
def test_each_agent_has_its_own_numbers_which_the_seed_decides(draws):
    live, again = draws("run", "live"), draws("run", "again")
    simulated, other = draws("simulate", "simulated"), draws("simulate", "other", seed=2)
    numbers = np.concatenate([np.ravel(each) for each in live.values()])
    assert len(set(numbers)) == len(numbers)
    assert live | {"load": None} == again | {"load": None}
    assert live["rng"] == simulated["rng"]
    assert simulated == draws("simulate", "repeated")
    assert all(simulated[kind] != other[kind] for kind in simulated)


def test_a_simulation_leaves_its_callers_generators_as_they_were():
    class Drawing(dxl.Uniform):
        def update(self, observation):
            share = (np.random.random() + random.random()) / 2  # noqa: NPY002
            return np.diag([share, 1 - share])

    def draws_around(work):
        np.random.seed(5)  # noqa: NPY002
        random.seed(5)
        work()
        return np.random.random(), random.random()  # noqa: NPY002

    def rate():
        scenario = {"duration": 0.1, "agents": {"count": 2, "antennas": 2}}
        return simulate(scenario, learner=Drawing).summary["sum_rate"]

    assert draws_around(rate) == draws_around(lambda: None)
    assert rate() == rate()


class SameUnderAMuchLongerName(dxl.DXL):
    pass


@pytest.mark.parametrize("limit", [[], [{"kind": "bandwidth", "bandwidth": "600 kbit/s"}]])
def test_a_learner_meets_the_same_faults_under_another_name(limit):
    faults = [
        {"kind": "loss", "probability": 0.3, "burst": 2},
        {"kind": "delay", "delay": "40ms", "jitter": "30ms"},
        {"kind": "crash", "agents": [1], "start": 0.3, "stop": 0.6},
    ]
    scenario = {"duration": 2, "agents": {"count": 3}, "feedback": {"pilot_error": 0.1}}
    named, renamed = (
        simulate(scenario | {"faults": faults + limit}, learner=learner)
        for learner in ("dxl", SameUnderAMuchLongerName)
    )
    np.testing.assert_array_equal(named.trace["sum_rate"], renamed.trace["sum_rate"])
    assert named.summary["faults"] == renamed.summary["faults"]


def test_more_messages_of_one_kind_leave_the_fate_of_the_others_alone():
    def broadcasts_used(heartbeat):
        times = []

        class Noting(dxl.Uniform):
            def update(self, observation):
                times.append(observation.time)
                return observation.covariance

        agents = {"count": 1, "clock": "broadcast", "heartbeat": heartbeat, "lease": 10}
        loss = {"kind": "loss", "probability": 0.3, "burst": 2, "link": "down"}
        scenario = {"duration": 2, "agents": agents, "feedback": {"pilot_error": 0.1}}
        summary = simulate(scenario | {"faults": [loss]}, learner=Noting).summary
        return times, summary["faults"][0]["observed"]["messages"]

    (rarely, few), (often, many) = broadcasts_used("200ms"), broadcasts_used("12ms")
    assert many > few + 10  # acks, which share their way with the pilots
    assert rarely == often


UNHEARD = {"kind": "partition", "link": "up", "start": 0.05}
NO_COVARIANCES = {
    "trace 3": lambda x: 3 * x,
    "not finite": lambda x: np.nan * x,
    "not positive semidefinite": lambda x: x + np.diag([1, -1]),
    "not Hermitian": lambda x: x + np.tri(2, k=-1),
    "has shape": lambda x: x[0],
}


@pytest.mark.parametrize("problem", NO_COVARIANCES)
@pytest.mark.parametrize(
    "scenario",
    [{}, {"channel": {"subcarriers": 2}}, {"faults": [UNHEARD]}],
    ids=["flat", "subcarriers", "never heard"],
)
def test_a_built_in_learner_is_checked_like_any_other(monkeypatch, problem, scenario):
    def update(_, observation):
        x = observation.covariance
        return NO_COVARIANCES[problem](x) if observation.time > 0.065 else x

    monkeypatch.setattr(dxl.Uniform, "update", update)
    agents = {"count": 3, "antennas": 2, "clock": "broadcast"}
    with pytest.raises(RunError, match=f"(?s)slot 0 failed.*Uniform.update.*{problem}"):
        simulate(scenario | {"duration": 0.075, "agents": agents}, learner="uniform")


def test_a_live_agent_checks_a_built_in_learner_too(monkeypatch):
    monkeypatch.setattr(dxl.Uniform, "update", lambda _, seen: 3 * seen.covariance)
    bench = AgentBench(learner="uniform")
    bench.pilot(0, None)
    bench.broadcast(0)
    assert "trace 3" in bench.events[-1].error
    assert all(np.trace(update.covariance) == 1 for update in bench.sent)


def test_a_rate_above_capacity_is_an_error_and_never_a_new_capacity():
    analysis = Analysis(load_experiment({"agents": {"count": 1, "antennas": 1}}))
    (channel,) = analysis.evaluator.medium.gains(0)
    best = np.log2(1 + np.vdot(channel, channel).real)
    analysis.take(Sample(0, best, [(0, np.eye(1))]))
    with pytest.raises(RunError, match="no covariances can give more"):
        analysis.take(Sample(1, 1.0001 * best, []))

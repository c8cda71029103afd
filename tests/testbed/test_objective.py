"""A run asks its objective for every value, and for what each group of agents is sent."""

import numpy as np
import pytest

import dxl
from dxl.objective import Certified, Feedback, Measurement, Optimum, SumRate
from dxl_testbed import simulate
from dxl_testbed.runs.replay import replay
from dxl_testbed.scenario import Experiment
from support.apart import APART, BEST, apart

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class PerMember(SumRate):
    """The sum rate for each agent that belongs. Slot 1 is sent half the precision."""

    def measure(self, gains, covariances, members, estimate):
        rate, ((precision, *_),), _ = super().measure(gains, covariances, members, estimate)
        groups = Feedback(precision, (0,)), Feedback(precision / 2, (1,))
        return Measurement(rate / members.sum(), groups)

    def certify(self, problem, covariances):
        return Certified(*np.divide(super().certify(problem, covariances), problem.members.sum()))

    def optimum(self, problem, tolerance):
        return Optimum(*np.divide(super().optimum(problem, tolerance), problem.members.sum()))


@pytest.fixture(autouse=True)
def per_member(monkeypatch):
    monkeypatch.setattr(Experiment, "objective", PerMember())


def test_an_objective_can_tell_an_agent_that_is_off_the_air_from_one_that_has_left(tmp_path):
    crash = {"kind": "crash", "start": 1}
    result = apart([{"stop": 2}], crash, duration=3, out=tmp_path / "run")
    rows = [50, 150, 250]  # both on the air; one dead; one gone
    assert result.trace["sum_rate"][rows] == pytest.approx([BEST, BEST / 2, BEST], rel=0.03)
    assert result.trace["capacity"][rows] == pytest.approx([BEST, BEST / 2, BEST])
    assert result.trace["network_capacity"][rows] == pytest.approx([BEST] * 3)
    assert replay(tmp_path / "run").broadcasts == 300


def test_each_group_hears_only_its_own_precision():
    heard = {}

    class Listening(dxl.Uniform):
        def update(self, observation):
            slot = int(observation.pilots[0, 0, 0] == 0)
            heard.setdefault(slot, set()).add(round(observation.precision[0, 0].real, 9))
            return observation.covariance

    simulate({"duration": 0.2}, channels=APART, learner=Listening)
    exact = 1 / (1 + 2**2 / 2)
    assert heard == {0: {round(exact, 9)}, 1: {round(exact / 2, 9)}}

"""A rule gains nothing in a simulation that it would not have on real processes."""

import functools
import logging
import warnings

import numpy as np
import pytest

import dxl
from dxl.learners import BUILT_IN
from dxl_testbed import InputError, run, simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SHORT = {"duration": 0.2, "agents": {"count": 3, "antennas": 2, "clock": "broadcast"}}
NOISY = SHORT | {"feedback": {"gradient_error": 0.5}}

# It puts all its power on its first antenna if it has met nobody, and else on its second.
COUNTING = """
import numpy as np, pickle
met = []
class Counting:
    seen = []
    def __init__(self, dim, notes=()):
        self.places = {{"class": Counting.seen, "module": met, "parameters": notes}}
        self.places["{}"].append(0)
    def update(self, observation):
        pickle.dumps(self)  # each copy is a class that Python can find again
        is_alone = len(self.places["{}"]) == 1
        return np.diag([1.0, 0] if is_alone else [0, 1.0])
"""


def counting(tmp_path, place):
    (tmp_path / "rule.py").write_text(COUNTING.format(place, place))
    return {"learner": {"name": f"{tmp_path}/rule.py:Counting", "notes": []}}


@pytest.mark.parametrize("place", ["class", "module", "parameters"])
def test_each_agent_has_its_own_file_and_parameters_also_after_a_restart(tmp_path, place):
    crash = {"faults": [{"kind": "crash", "agents": 0, "start": 0.05, "stop": 0.1}]}
    result = simulate(SHORT | crash | counting(tmp_path, place))
    assert [q[0, 0] for q in result.covariances] == [1, 1, 1]
    assert not any("changed during" in text for text in result.summary["warnings"])


def test_a_file_that_cannot_be_run_again_fails_as_it_would_live(tmp_path):
    once = f"import dxl; open({str(tmp_path / 'lock')!r}, 'x').close(); Rule = dxl.Auto"
    (tmp_path / "rule.py").write_text(once)
    with pytest.raises(InputError, match="FileExistsError"):
        simulate(SHORT, learner=f"{tmp_path}/rule.py:Rule")


class Box:
    def __init__(self):
        self.value = 0


CHANGES = {
    "a list grows": (list, lambda owner: owner.state.append(1)),
    "an entry is replaced by an equal one": (
        lambda: {0: np.ones(2)},
        lambda owner: owner.state.update({0: np.ones(2)}),
    ),
    "an array changes in place": (lambda: [np.ones(2)], lambda owner: owner.state[0].fill(2)),
    "an object changes": (Box, lambda owner: setattr(owner.state, "value", 1)),
    "a number is set": (int, lambda owner: setattr(owner, "state", 1)),
    "a generator is drawn from": (lambda: np.random.default_rng(0), lambda o: o.state.random()),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_class_from_python_is_shared_and_a_change_on_it_is_warned_of(change):
    make, alter = CHANGES[change]

    class Base(dxl.Auto):
        state = make()

    class Pooled(Base):
        def update(self, observation):
            alter(Base)
            return super().update(observation)

    with pytest.warns(UserWarning, match=r"Base\.state changed during the run.* if Pooled "):
        simulate(SHORT, learner=functools.partial(Pooled))


def test_each_of_two_classes_with_one_name_is_watched():
    class Rule(dxl.Auto):
        updates = 0

        def update(self, observation):
            Rule.updates += 1
            return super().update(observation)

    namesake = type("Rule", (dxl.Auto,), {})
    with pytest.warns(UserWarning, match=r"Rule\.updates changed during the run"):
        simulate(SHORT, learner=[Rule, namesake, namesake])


def test_people_can_still_log_through_such_a_class():
    class Logging(dxl.Uniform):
        times = []  # noqa: RUF012

        def update(self, observation):
            self.times.append(observation.time)
            return observation.covariance

    summary = simulate(SHORT, learner=Logging).summary
    assert len(Logging.times) == sum(agent["updates"] for agent in summary["agents"]) == 60


def test_constants_and_loggers_on_a_class_are_no_shared_state():
    class Plain(dxl.Auto):
        table = {"beams": np.eye(2), "none": float("nan")}  # noqa: RUF012
        log = logging.getLogger("a rule of its own")

        def update(self, observation):
            self.log.debug("%s", self.table)
            return super().update(observation)

    with warnings.catch_warnings(action="error"):
        assert simulate(SHORT, learner=Plain).summary["warnings"] == []


class Textbook:
    def __init__(self, dim):
        self.score = np.zeros((dim, dim))

    def update(self, observation):
        channel = observation.pilots[0]
        self.score = self.score + channel.conj().T @ observation.precision @ channel
        return dxl.exp_map(self.score)


class Patient(Textbook):
    """It reads each gradient only at the update after."""

    last = None

    def update(self, observation):
        last, self.last = self.last, observation
        return super().update(observation) if last is None else dxl.exp_map(last.gradient)


class Idle(Textbook):
    def update(self, observation):
        super().update(observation)
        return observation.covariance


def bypassing(result):
    warned = (text for text in result.summary["warnings"] if "gradient_error did not" in text)
    return [text.split()[0] for text in warned]


@pytest.mark.parametrize("driver", [simulate, pytest.param(run, marks=pytest.mark.long)])
def test_a_rule_that_works_out_its_own_gradient_is_warned_of(driver):
    result = driver(NOISY | {"duration": 1}, learner=[Textbook, "auto", Textbook])
    assert bypassing(result) == ["Textbook"]


@pytest.mark.parametrize("learner", [*BUILT_IN, Patient, Idle])
def test_a_rule_that_reads_the_gradient_or_does_not_adapt_is_not(learner):
    assert bypassing(simulate(NOISY, learner=learner)) == []


def test_nor_is_any_rule_where_the_gradient_has_no_error():
    assert bypassing(simulate(SHORT | {"feedback": {"pilot_error": 0.1}}, learner=Textbook)) == []

"""What is stored is what ran, and a learner that does harm is called out."""

import dataclasses
import functools
import warnings

import numpy as np
import pytest

import dxl
from dxl_agents.agent import FEATURES
from dxl_agents.learner_spec import LearnerChoice
from dxl_protocol.wire.messages import Join, Refusal, Settings, Welcome
from dxl_receiver.receiver import Receiver
from dxl_testbed import InputError, simulate
from dxl_testbed.drivers.live.as_run import as_run
from dxl_testbed.runs.measuring.learners import substitution_warnings
from dxl_testbed.scenario import load_experiment
from dxl_testbed.scenario.saving import save_experiment, scenario_text
from support.machines import RUN, ReceiverBench
from support.places import EXAMPLES

MOMENTUM = f"{EXAMPLES / 'my_learner.py'}:Momentum"
DXL = {"tau": 1e-3, "step": 10, "decay": 0.6}
PROJECTED = {"step": 1, "decay": 0.5}


def join_with(bench, name, learner, **fields):
    """As an agent whose host has chosen this learner, if any, and that makes one update."""
    if learner:
        spec = LearnerChoice.parse(learner).load()
        fields |= {"learner": spec.choice.label, "origin": spec.origin}
    bench.update(bench.join(name, **fields), updates=1, life=fields.get("life", 0))


def stored(bench, folder):
    """Each slot's learner and parameters in the stored scenario, and the warnings."""
    status = bench.receiver.status(bench.now)
    save_experiment(as_run(bench.experiment, (), (), status), folder)
    learners = [(each.name, each.parameters) for each in load_experiment(folder).learners]
    return learners, substitution_warnings(bench.experiment, status)


@pytest.mark.parametrize(
    ("asked", "hosts", "ran"),
    [
        ({"name": MOMENTUM, "memory": 0}, ["auto", "auto"], [("auto", {})] * 2),
        ({"name": "dxl"}, ["projected"] * 2, [("projected", PROJECTED)] * 2),
        ({"name": "dxl"}, [None, "projected"], [("dxl", DXL), ("projected", PROJECTED)]),
        (
            {"name": MOMENTUM, "step": 2},
            [MOMENTUM, "dxl"],
            [("Momentum", {"step": 2}), ("dxl", DXL)],
        ),
        (
            {"name": ["dxl", "auto"], "step": 3},
            ["dxl", "dxl"],
            [("dxl", DXL | {"step": 3}), ("dxl", DXL)],
        ),
    ],
)
def test_the_scenario_is_stored_with_the_parameters_that_were_used(tmp_path, asked, hosts, ran):
    bench = ReceiverBench({"learner": asked})
    for name, learner in zip((b"a", b"b"), hosts, strict=True):
        join_with(bench, name, learner)
    learners, (warning,) = stored(bench, tmp_path)
    assert learners == ran
    assert f"ran {hosts[1]}, which their host chose in place of" in warning


def test_another_file_is_told_from_a_copy_of_the_scenarios(tmp_path):
    code = (EXAMPLES / "my_learner.py").read_bytes()
    (tmp_path / "copy.py").write_bytes(code.replace(b"\n", b"\r\n"))
    (tmp_path / "edited.py").write_bytes(code + b"auto = Momentum\n")
    bench = ReceiverBench({"learner": {"name": MOMENTUM}, "agents": {"antennas": [2] * 3}})
    for name in ("copy.py:Momentum", "edited.py:Momentum", "edited.py:auto"):
        join_with(bench, name[-8:].encode() + name[:1].encode(), f"{tmp_path}/{name}")
    edited, misnamed = stored(bench, tmp_path)[1]
    assert "agent 1 ran Momentum from a file on their host that is not the scenario's" in edited
    assert "agent 2 ran auto, a learner from their host, which scenario.toml lacks" in misnamed


def test_a_slot_that_changes_its_learner_is_warned_of(tmp_path):
    bench = ReceiverBench()
    join_with(bench, b"a", "waterfill")
    join_with(bench, b"a", None, life=1)
    (warning,) = stored(bench, tmp_path)[1]
    assert "agent 0 changed learners" in warning
    assert "waterfill" in warning


def test_each_agent_may_have_its_own_parameters():
    learner = {"name": "dxl", "tau": 0, "each": [{"step": 1e-9}, {}]}
    scenario = {"duration": 0.2, "agents": {"count": 2, "antennas": 2}, "learner": learner}
    still, moved = (abs(q - np.eye(2) / 2).max() for q in simulate(scenario).covariances)
    assert still < 1e-6 < 0.01 < moved
    for each, words in (([{}], "each of the 2 agents"), ([{}, {"step": -1}], "step above 0")):
        with pytest.raises(InputError, match=words):
            simulate(scenario, set={"learner.each": each})


@pytest.mark.parametrize(
    ("later", "features", "answer"),
    [(0, FEATURES, Welcome), (1, FEATURES, Refusal), (1, (*FEATURES, "quantiser"), Welcome)],
)
def test_an_agent_that_would_ignore_a_setting_in_use_is_turned_away(later, features, answer):
    @dataclasses.dataclass(frozen=True, slots=True)
    class Later(Settings):
        quantiser: int = 0

    bench = ReceiverBench()
    plan = bench.experiment.plan()
    slots = (plan.slots[0], Later(*dataclasses.astuple(plan.slots[1]), later))
    plan = dataclasses.replace(plan, slots=slots)
    bench.receiver = Receiver(plan, bench.medium, print, 0, run=RUN)
    reply = bench.give(Join(bytes(16), features=features), first=1)[0]
    assert isinstance(reply, answer)
    if answer is Refusal:
        assert "has quantiser, which that agent would ignore" in reply.detail
        assert reply.detail in bench.status()["errors"][0]


SHORT = {"duration": 0.1, "agents": {"clock": "broadcast"}}


def warnings_of(learner, **settings):
    with warnings.catch_warnings(record=True, action="always") as said:
        summary = simulate({"duration": 1}, learner=learner, set=settings).summary
    assert [str(each.message) for each in said] == summary["warnings"]
    return summary["warnings"]


def test_the_papers_rule_at_its_default_step_is_said_to_do_harm_on_subcarriers():
    network = {"agents.count": 3, "agents.power_db": 20, "channel.subcarriers": 16}
    (warning,) = warnings_of("dxl", **network)
    assert "learning did harm" in warning
    assert "learner.step" in warning
    assert warnings_of("dxl", **network, **{"learner.step": 0.1}) == []


@pytest.mark.parametrize("has_step", [False, True])
@pytest.mark.parametrize(("points", "count"), [(0.9, 0), (1.1, 1)])
def test_harm_begins_one_point_below_uniform(points, count, has_step):
    """On two equal modes uniform is the best, and the rate is log₂((1 + x)(2 − x))."""
    x = 0.5 + np.sqrt(2.25 - 2.25 ** (1 - points / 100))

    class Fixed(dxl.Uniform):
        def update(self, _):
            return np.diag([x, 1 - x])

    class Stepped(Fixed):
        def __init__(self, dim, step=1):
            pass

    with warnings.catch_warnings(action="ignore"):
        run = simulate(SHORT, channels=[np.eye(2)], learner=Stepped if has_step else Fixed)
    assert ["learner.step" in each for each in run.summary["warnings"]] == [has_step] * count


def test_another_class_of_the_scenarios_file_is_stored_as_such(tmp_path):
    (path := tmp_path / "two.py").write_text("import dxl\nA, B = dxl.Uniform, dxl.WaterFill\n")
    bench = ReceiverBench({"learner": {"name": f"{path}:A"}})
    join_with(bench, b"a", f"{path}:B")
    assert stored(bench, tmp_path)[0] == [("B", {}), ("A", {})]


def test_in_a_mix_no_single_learner_is_blamed():
    network = {"agents.count": 3, "agents.power_db": 20, "channel.subcarriers": 16}
    (warning,) = warnings_of([functools.partial(dxl.DXL), "dxl", "uniform"], **network)
    assert "learner.each can lower the step of DXL and dxl" in warning


def test_water_fillings_options_are_stored_and_sent_only_where_they_are_on(tmp_path):
    def stored_with(**keys):
        experiment = load_experiment({"learner": {"name": "waterfill", **keys}})
        return scenario_text(experiment), experiment.plan().slots[0].parameters

    assert stored_with(damping=0, from_pilots=False) == stored_with()
    assert "damping" not in stored_with()[0]
    assert stored_with(from_pilots=True)[1] == {"from_pilots": True}
    with pytest.raises(InputError, match="from_pilots must be true or false"):
        stored_with(from_pilots="yes")


def test_a_users_rule_keeps_its_own_damping_beside_water_filling():
    learner = {"name": ["waterfill", "mine.py:Mine"], "damping": 7}
    experiment = load_experiment({"agents": {"count": 2}, "learner": learner})
    assert [each.parameters for each in experiment.learners] == [{}, {"damping": 7}]

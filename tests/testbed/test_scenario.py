import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dxl.estimators import perturb_gradient
from dxl_testbed import InputError, simulate
from dxl_testbed.scenario import check_learners, load_experiment
from dxl_testbed.scenario.documents import parse_setting
from dxl_testbed.scenario.model import KEYS
from dxl_testbed.scenario.saving import save_experiment
from support.machines import MS

TEXT = """# Café, 10 µs
seed = 3
[agents]
antennas = [2, 3]
clock = "Periodic"
period = "10 ms"
[[faults]]
kind = "LOSS"
probability = 0.3
"""


def load(*lines):
    experiment = load_experiment(None, map(parse_setting, lines))
    check_learners(experiment)
    return experiment


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    path = tmp_path / "s.toml"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    plan = load_experiment(path).plan()
    assert [(s.antennas, s.clock, s.period_ns) for s in plan.slots] == [
        (2, "periodic", 10 * MS),
        (3, "periodic", 10 * MS),
    ]
    assert (plan.seed, plan.faults[0].kind, plan.faults[0].probability) == (3, "loss", 0.3)


@pytest.mark.parametrize("typed", ["0.07", "70ms", "70 MS", '"0.07 s"', "7e-2", "70000 µs", ".07"])
def test_times_are_exact_however_they_are_typed(typed):
    assert load(f"receiver.period={typed}").period_ns == 70 * MS


def test_set_reaches_into_lists_and_ranges():
    experiment = load(
        "faults.0.kind=delay",
        "faults[0].delay=5ms",
        "agents.antennas.min=6",
        "agents.period=[10ms, 30ms]",
    )
    assert experiment.faults[0].delay_ns == 5 * MS
    assert (experiment.sizes, experiment.periods_ns) == ((6, 6), (10 * MS, 30 * MS))


def test_the_default_learner_follows_the_channel():
    models = ("static", "fast", "jakes")
    assert [load(f"channel.model={m}").learners[0].name for m in models] == [
        "auto",
        "auto",
        "track",
    ]


def test_each_agent_can_have_a_learner_of_its_own_with_the_keys_that_it_takes(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.py").write_text(
            f"import dxl\n{name.upper()} = lambda dim, x: dxl.Auto(dim)"
        )
    names = ["DXL", f"{tmp_path}/a.py:A", "uniform", f"{tmp_path}/b.py:B"]
    scenario = {"duration": 0.1, "learner": {"name": names, "step": 3, "x": 1}}
    plan = load_experiment(scenario).plan()
    assert [slot.parameters for slot in plan.slots] == [
        {"tau": 0.001, "step": 3, "decay": 0.6},
        {"x": 1},
        {},
        {"x": 1},
    ]
    first = simulate(scenario, out=tmp_path / "run").summary
    assert [agent["learner"] for agent in first["agents"]] == ["dxl", "A", "uniform", "B"]
    assert simulate(tmp_path / "run").summary == first


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["agents.cuont=3"], "did you mean agents.count"),
        (["agent.count=3"], "did you mean agents"),
        (["count=3"], "did you mean receiver.count or agents.count"),
        (["agents.seed=3"], "seed goes above"),
        (["learner.tua=3"], "did you mean learner.tau"),
        (["learner.name=atuo"], "did you mean auto"),
        (["agents.clock=poison"], "did you mean poisson"),
        (["agents.count=true"], "whole number"),
        (["agents.count=2.5"], "whole number"),
        (["agents.count=1e9"], "1 to 10,000"),
        (["agents.power_db=nan"], "must be a number"),
        (["receiver.period=1ns"], "must be from 100us"),
        (["duration=soon"], "is no time"),
        (["format=2"], "upgrade"),
        (["agents.count=3", "agents.antennas=[1,2]"], "2 values, but there are 3"),
        (["agents.antennas={min=4,max=2}"], "above max"),
        (["agents.present=26"], "only 25 slots"),
        (["agents.heartbeat=1s", "agents.lease=2s"], "20 heartbeats"),
        (["agents.count=10000", "agents.antennas=128"], "past the limit"),
        (["agents.power_db=170"], "round-off"),
        (["feedback.signal_samples=6"], "from 7"),
        (["channel.model=file"], "needs channel.path"),
        (["learner.name=dxl", "learner.tau=2", "learner.step=1"], "tau"),
        (["learner.name=missing.py:Rule"], "does not exist"),
        (["faults.0.kind=loss"], "needs a probability"),
        (["faults.0.kind=crash", "faults.0.agents=[25]"], "agents are 0 to 24"),
        (["faults.0.kind=crash", "faults.0.start=2", "faults.0.stop=1"], "stop must come after"),
        (["faults=[{kind='loss', probability=0.9, burst=2}]"], "needs burst"),
        (["faults.kind=crash"], "double brackets"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named_in_one_line(lines, message):
    with pytest.raises(InputError, match=message) as caught:
        load(*lines)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "lines",
    [
        ["channel.speed_kmh=30"],
        ["agents.clock=turns", "agents.period=1s"],
        ["learner.tau=0.1"],
        ["feedback.pilots=4"],
        ["faults=[{kind='pause', probability=0.5}]"],
        ["faults=[{kind='crash', start='9s'}]"],
        ["faults=[{kind='skew', rate=2}]", "agents.clock=broadcast"],
    ],
)
def test_a_setting_without_effect_gets_a_warning(lines):
    (warning,) = load(*lines).warnings
    assert "has no effect" in warning


def test_a_max_age_that_can_starve_an_agent_gets_a_warning():
    (warning,) = load_experiment({"agents": {"max_age": "5ms"}}).warnings
    assert "agents.max_age is under receiver.period" in warning
    assert not load_experiment({"agents": {"max_age": "5ms", "clock": "broadcast"}}).warnings


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("duration = 5s", 'as in "5s"'),
        ("duration = “5s”", "straight quotes"),
        ("duration = 0,5", "decimal point"),
        ('channel.path = "C:\\data\\h.npy"', "single quotes"),
        ("channel.normalize = True", "lower case"),
        ("x = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_toml_says_how_to_mend_it(tmp_path, line, hint):
    (tmp_path / "s.toml").write_text(f"seed = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=hint):
        load_experiment(tmp_path / "s.toml")


def test_a_file_sets_the_sizes_is_found_beside_the_scenario_and_may_not_be_contradicted(tmp_path):
    np.savez(tmp_path / "h.npz", H_0=np.ones((3, 2)), H_1=np.ones((3, 4)))
    (tmp_path / "s.toml").write_text('channel.path = "h.npz"')
    experiment = load_experiment(tmp_path / "s.toml")
    assert (experiment.scenario.receiver.antennas, experiment.sizes) == (3, (2, 4))
    for key in ("agents.count", "agents.antennas", "receiver.antennas"):
        with pytest.raises(InputError, match="The file sets this"):
            load_experiment(tmp_path / "s.toml", [(key, 5)])


def test_a_saved_scenario_resolves_to_the_same_plan_without_warnings(tmp_path):
    experiment = load(
        "channel.model=jakes",
        "agents.clock=turns",
        "agents.period=1",
        "agents.power_db=[0,3.3]",
        "learner.name=DXL",
        "feedback.pilot_error=10%",
        "faults=[{kind='delay', delay=0.0123456, agents=1}, {kind='loss', probability=0}]",
    )
    save_experiment(experiment, tmp_path)
    again = load_experiment(tmp_path)
    assert (again.plan(), again.warnings) == (experiment.plan(), ())
    np.testing.assert_array_equal(again.medium().pilots(1, 9), experiment.medium().pilots(1, 9))


_VALUES = st.recursive(
    st.integers(-3, 30) | st.floats() | st.booleans() | st.text(max_size=6) | st.just(2**70),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["min", "max", "kind"]), inner)
    ),
    max_leaves=4,
)


@pytest.mark.long
@settings(max_examples=600)
@given(
    st.lists(
        st.tuples(st.sampled_from([*KEYS, "learner.tau", "faults.0.kind"]), _VALUES), max_size=2
    )
)
def test_any_value_under_any_key_loads_or_is_an_input_error(pairs):
    with contextlib.suppress(InputError):
        assert load_experiment({"agents": {"count": 2}}, pairs).plan().slots


@given(st.binary(max_size=60) | st.text("[]=\"'.#\n ab1", max_size=30).map(str.encode))
def test_any_file_loads_or_is_an_input_error(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    with contextlib.suppress(InputError):
        assert len(load_experiment(tmp_path / "s.toml").sizes) == 25


def test_a_channel_that_changes_faster_than_agents_update_is_warned_of(tmp_path):
    def warnings(**settings):
        given = ((key.replace("__", "."), value) for key, value in settings.items())
        return "".join(load_experiment(None, given).warnings)

    # At 30 km/h and 2 GHz the Doppler shift is 55.6 Hz, and J0 first vanishes at 6.88 ms.
    driving = {"channel__model": "jakes", "channel__speed_kmh": 30}
    assert "new after 6.88 ms, but an agent updates only every 20 ms" in warnings(**driving)
    assert not warnings(**driving, receiver__period="3ms", agents__clock="broadcast")
    assert "every 75 ms" in warnings(**driving, receiver__period="3ms", agents__clock="turns")
    rng = np.random.default_rng(0)
    np.save(tmp_path / "draws.npy", rng.normal(size=(60, 3, 2)))
    np.save(tmp_path / "turns.npy", np.exp(6j * rng.random((60, 1, 1))) * rng.normal(size=(3, 2)))
    assert "new after 10 ms" in warnings(
        channel__path=tmp_path / "draws.npy", channel__axes="time,rx,tx"
    )
    assert not warnings(channel__path=tmp_path / "turns.npy", channel__axes="time,rx,tx")
    assert "longer than the run. A bare number" in warnings(agents__period=20)


def test_eta_of_each_entry_gives_each_entry_that_deviation():
    feedback = {"gradient_error": 0.2, "gradient_error_of": "entry"}
    (settings,) = load_experiment({"agents": {"antennas": [3]}, "feedback": feedback}).plan().slots
    rng, gradient = np.random.default_rng(0), np.diag([3.0, 4.0, 0.0])
    draws = [perturb_gradient(gradient, settings.gradient_error, rng) for _ in range(4000)]
    np.testing.assert_allclose(np.std(draws, axis=0), 0.2 * 5, rtol=0.05)

"""Runs with `agents.weight` and `[energy]`, from the scenario to the pages."""

import json
import re

import numpy as np
import pytest

import dxl
from dxl_protocol.wire.codec import decode, encode
from dxl_protocol.wire.messages import Broadcast, Join, Prices, Update
from dxl_testbed import InputError, run, simulate
from dxl_testbed.runs.recording.records import DamageError
from dxl_testbed.runs.replay import replay
from dxl_testbed.scenario import load_experiment
from releases.results import table
from support.commands import sets
from support.machines import RUN, AgentBench, ReceiverBench
from support.objectives import stored_value
from support.places import EXAMPLES
from support.random_objectives import KINDS_OF_OBJECTIVE, TRIALS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SMALL = {"duration": 1, "agents": {"antennas": [2, 3, 1], "power_db": 15, "clock": "broadcast"}}
WEIGHTS, ENERGY = {"agents.weight": [3, 1, 2]}, {"energy.circuit_db": 0}
# Two links of gain 1 that do not meet, each with a circuit of 1. The best power is e − 1.
APART, LINKS = np.eye(2).reshape(2, 2, 1), {"agents.power_db": 20, "energy.circuit_db": 0}
BEST = 1 / np.e / np.log(2)


@pytest.mark.parametrize("objective", [WEIGHTS, ENERGY, WEIGHTS | ENERGY])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"channel.subcarriers": 3, "feedback": {"signal_samples": 200, "pilot_error": 0.05}},
        {"channel.model": "jakes", "channel.speed_kmh": 0.2, "recording.trace_every": 10},
    ],
)
def test_a_run_learns_and_its_value_is_that_of_its_covariances(objective, more, tmp_path):
    result = simulate(SMALL, set=objective | more, out=tmp_path / "run")
    summary = result.summary
    assert summary["value"] == pytest.approx(stored_value(result), rel=1e-9)
    assert summary["sum_rate"] == pytest.approx(dxl.sum_rate(result.channels, result.covariances))
    full_power = dxl.sum_capacity(result.channels, 10**1.5).capacity
    assert summary["capacity"] == pytest.approx(full_power, abs=1e-4)
    assert summary["value"] > max(summary["uniform_value"], 0.98 * summary["optimum"])
    assert summary["optimum"] <= summary["value"] + summary["gap"]
    assert replay(tmp_path / "run").broadcasts == 100


def test_the_heavier_agent_is_decoded_last():
    result = simulate({"duration": 0.1}, channels=np.ones((2, 1, 1)), set={"agents.weight": [1, 2]})
    rates = [agent["decoded_rate"] for agent in result.summary["agents"]]
    assert rates == pytest.approx([np.log2(1.5), 1])
    assert result.summary["value"] == pytest.approx(np.log2(1.5) + 2)


def test_weights_of_1_are_the_plain_run_to_the_bit():
    plain, ones = simulate(SMALL), simulate(SMALL, set={"agents.weight": [1, 1, 1]})
    np.testing.assert_equal((ones.summary, ones.trace), (plain.summary, plain.trace))
    assert "value" not in plain.trace
    summary = plain.summary
    assert (summary["objective"], summary["mean_value"]) == ("sum_rate", summary["mean_sum_rate"])


def test_a_dead_agents_circuit_counts_and_a_leavers_does_not():
    presence = [{"agents": 0}, {"agents": 1, "stop": 2}]
    scenario = {
        "duration": 3,
        "presence": presence,
        "faults": [{"kind": "crash", "agents": 1, "start": 1}],
    }
    trace, rows = simulate(scenario, channels=APART, set=LINKS).trace, [99, 199, 299]
    powers = np.linspace(0, 10, 100_001)
    alone = (np.log2(1 + powers) / (powers + 2)).max()
    assert trace["value"][rows] == pytest.approx([BEST, alone, BEST], rel=1e-3)
    assert trace["optimum"][rows] == pytest.approx([BEST, alone, BEST])
    assert trace["network_optimum"][rows] == pytest.approx([BEST] * 3)


def test_a_cells_efficiency_is_in_mbit_per_joule():
    scenario = {"duration": 0.1, "cell": {"positions_m": [[1000, 0]], "shadowing_db": 0}}
    scenario |= {"agents": {"antennas": 1, "power_dbm": 30}, "receiver": {"antennas": 1}}
    result = simulate(scenario, set={"energy.amplifier_efficiency": "50%"}, learner="uniform")
    noise_w = 10 ** (-20.4 + 0.5) * 20e6
    mbit_s = 20 * np.log2(1 + abs(result.channels[0].item()) ** 2 / noise_w)
    assert result.summary["value"] == pytest.approx(mbit_s / (1 / 0.5 + 0.1))
    assert result.summary["value_unit"] == "Mbit/J"


@pytest.mark.parametrize("learner", ["scaled", "waterfill", "wmmse"])
def test_each_learner_finds_the_best_power(learner):
    summary = simulate({"duration": 4}, channels=APART, set=LINKS, learner=learner).summary
    used = [agent["power_used"] for agent in summary["agents"]]
    assert used == pytest.approx([(np.e - 1) / 100] * 2, rel=0.03)


def test_auto_saves_power_through_its_dead_antenna():
    summary = simulate({"duration": 24}, channels=APART, set=LINKS, learner="auto").summary
    assert summary["mean_value"] == pytest.approx(BEST, rel=0.01)


@pytest.mark.parametrize("band", [1, 2])
def test_a_rule_that_knows_no_price_gets_a_dead_antenna(band):
    seen = []

    class Rule(dxl.DXL):
        wideband = True

        def update(self, observation):
            seen.append((observation, super().update(observation)))
            return seen[-1][1]

    scenario = {"duration": 0.05, "agents": {"antennas": [2], "clock": "broadcast"}, "energy": {}}
    result = simulate(scenario, set={"channel.subcarriers": band}, learner=Rule)
    (first, _), (last, _), answer = seen[0], seen[-1], seen[-2][1]
    assert first.covariance.reshape(-1, 3, 3)[0] == pytest.approx(np.eye(3) / 3 / band)
    assert not (last.gradient[..., 2, :].any() or last.gradient[..., 2].any())
    assert not last.pilots[..., 2].any()
    assert last.covariance.trace(0, -2, -1).sum() == pytest.approx(1)
    assert result.covariances[0] == pytest.approx(band * answer[..., :2, :2])


def test_an_agent_that_chooses_no_power_is_still_on_the_air():
    class Silent:
        priced = True

        def __init__(self, dim):
            self.dim = dim

        def update(self, observation):
            assert observation.price.shape == (self.dim, self.dim) == (1, 1)
            return np.zeros((1, 1))

    summary = simulate({"duration": 2}, channels=APART, set=LINKS, learner=Silent).summary
    assert (summary["agents_on_air"], summary["value"]) == (2, 0)
    assert summary["optimum"] == pytest.approx(BEST)
    assert "learning did harm" in summary["warnings"][0]


def test_an_agent_that_bypasses_the_gradient_is_found_through_its_dead_antenna():
    class Bypass(dxl.Uniform):
        def update(self, observation):
            return np.diag([0.3, 0.7]) * observation.pilots.shape[0]

    settings = LINKS | {"feedback.gradient_error": 1}
    summary = simulate({"duration": 0.3}, channels=APART, set=settings, learner=Bypass).summary
    assert any("never used observation.gradient" in each for each in summary["warnings"])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"agents.weight": [1, 0]}, "agents.weight: must be a number from 1e-06 .* not 0"),
        ({"agents.weight": [1, 2], "agents.count": 3}, "agents.weight lists 2 values, but .* 3"),
        ({"energy.circuit_db": [1, 2], "agents.count": 3}, "circuit_db lists 2 values"),
        ({"energy.circuit_dbm": 20}, "circuit_dbm needs transmit powers in dBm"),
        ({"energy.circuit_db": 0, "cell": {}}, "are in dBm: give energy.circuit_dbm"),
        ({"energy.amplifier_efficiency": 0}, "amplifier_efficiency: must be"),
        ({"energy": {}, "learner.name": "track"}, "track takes no price, since .* Use scaled"),
        ({"agents.weight": [1, 2] * 100, "receiver.antennas": 512}, "with unlike weights, 200"),
    ],
)
def test_bad_input_names_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        simulate(set=settings)


def test_an_empty_energy_table_is_stored_and_a_changed_value_fails_the_replay(tmp_path):
    simulate(SMALL | {"energy": {}, "duration": 0.1}, out=tmp_path / "run")
    assert load_experiment(tmp_path / "run").goal.name == "energy_efficiency"
    file = tmp_path / "run" / "summary.json"
    summary = json.loads(file.read_text())
    file.write_text(json.dumps(summary | {"optimum": summary["optimum"] * 1.0001}))
    with pytest.raises(DamageError, match="optimum is stored as"):
        replay(tmp_path / "run")


def test_only_a_priced_slot_may_save_power():
    for scenario, dropped, trace in (({}, {"infeasible": 1}, 1), ({"energy": {}}, {}, 0.25)):
        bench = ReceiverBench(scenario)
        welcome = bench.join(b"one", features=("prices",))
        bench.update(welcome)
        bench.update(welcome, power_used=0.25)
        assert bench.status()["messages"]["dropped"] == dropped
        assert bench.medium.covariances[0].trace() == trace


def test_an_agent_that_saves_power_can_still_be_read_by_any_receiver():
    bench = AgentBench(learner="scaled", prices=Prices(1, 1))
    bench.pilot(0, None)
    bench.give(Broadcast(RUN, 0, np.eye(2) / 2, 50.0))
    bench.broadcast(0, run=b"run-0002")
    for message, kind in zip(bench.sent[-2:], (Update, Join), strict=True):
        assert isinstance(decode(encode(message)), kind)
        assert message.covariance.trace() == pytest.approx(1)
        assert message.power_used < 0.95


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS_OF_OBJECTIVE)
@pytest.mark.parametrize(
    ("trial", "least"),
    [
        ("flat", 99.9),
        ("wideband", 99.5),
        ("noisy", 95),
        ("late", 95),
        ("churn", 99),
        ("moving", -1),
    ],
)
def test_the_default_learner_needs_no_tuning(kind, trial, least):
    assert min(TRIALS[trial](seed, kind) for seed in range(2)) >= least


@pytest.mark.long
def test_a_live_run_agrees_with_its_covariances(tmp_path):
    result = run(SMALL, set=WEIGHTS | ENERGY | {"duration": 2}, out=tmp_path / "run")
    assert result.summary["value"] == pytest.approx(stored_value(result), rel=1e-9)
    assert result.summary["value"] > 0.99 * result.summary["optimum"]
    replay(tmp_path / "run")


def test_capacity_gives_a_files_weighted_optimum_with_each_rate(dxl, tmp_path):
    np.save(tmp_path / "h.npy", np.ones((2, 1, 1)))
    options = ["capacity", "h.npy", "--axes=user,rx,tx"]
    found = json.loads(dxl(*options, "--weights=1,2", "--json").stdout)
    assert found["user_rates"] == pytest.approx([np.log2(1.5), 1])
    assert (found["optimum"], found["capacity"]) == pytest.approx([np.log2(6), np.log2(3)])
    assert "lists 3 values, but there are 2" in dxl(*options, "--weights=1,2,3", status=2).stderr
    assert "not '0'" in dxl(*options, "--weights=1,0", status=2).stderr


@pytest.mark.long
def test_the_table_and_the_report_use_the_objectives_words_and_units(dxl, tmp_path):
    crash = "[{kind='crash', agents=0, start=0.2, stop=0.4}]"
    said = dxl("simulate", EXAMPLES / "energy.toml", "--out=a", *sets(faults=crash)).stdout
    assert re.search(r"Mbit/J .*\n.*\n  Energy efficiency ", said)
    assert "to 99% of the optimum on the air" in said
    assert re.search(r"shortfall: \S+ Mbit/J × s", said)
    dxl("report", "a")
    caption = (tmp_path / "a" / "figures" / "value.caption.txt").read_text()
    assert caption.startswith("Energy efficiency (Mbit/J) against Time (s)")
    assert "Circuit power = 20 dBm" in caption
    dxl("simulate", EXAMPLES / "two-users.toml", "--out=b")
    dxl("report", "a", "b", "--out=both")
    figures = {path.stem for path in (tmp_path / "both" / "figures").glob("*.png")}
    assert figures >= {"rate", "share"} and not figures & {"value", "gap"}
    assert "Mbit/J of energy efficiency" in (tmp_path / "both" / "report.html").read_text()


@pytest.mark.long
def test_a_sweep_draws_the_rate_region(dxl, tmp_path):
    np.save(tmp_path / "h.npy", np.ones((2, 1, 1)))
    options = sets(channel__path="h.npy", channel__axes="user,rx,tx", duration=0.1)
    dxl("sweep", *options, "--vary=agents.weight=[1,2],[1,1],[2,1]", "--plot=region", "--out=s")
    region, low = table(tmp_path / "s" / "sweep-region.csv"), np.log2(1.5)
    assert list(map(float, region["decoded_rate_0"])) == pytest.approx([low, low, 1])
    assert list(map(float, region["network_optimum"])) == pytest.approx(np.log2([6, 3, 6]))
    assert table(tmp_path / "s" / "results.csv")["objective"][:2] == ["weighted_rate", "sum_rate"]
    assert "Weighted sum rate / network optimum" in (tmp_path / "s/sweep.caption.txt").read_text()
    assert "is for two agents" in dxl("sweep", "--plot=region", status=2).stderr


@pytest.mark.long
def test_the_learned_efficiency_levels_off_where_uniform_power_falls(dxl, tmp_path):
    varied = "--vary=agents.power_dbm=20,30,40"
    dxl("sweep", EXAMPLES / "energy.toml", varied, "--plot=mean_value", "--out=s")
    rows = table(tmp_path / "s" / "results.csv")
    learned, uniform = (np.array(rows[key], float) for key in ("mean_value", "mean_uniform_value"))
    assert learned == pytest.approx(learned[0], rel=0.002)
    assert (uniform[1:] < uniform[:-1] / 3).all()
    caption = (tmp_path / "s" / "sweep-mean_value.caption.txt").read_text()
    assert caption.startswith("Energy efficiency (Mbit/J) against Transmit power (dBm)")


def test_a_run_that_ends_with_an_agent_off_the_air_has_no_region(dxl, tmp_path):
    settings = ["--set=duration=0.3", '--set=faults=[{kind="crash",agents=[0],start=0.1}]']
    vary = ["--set=agents.count=2", "--vary=agents.weight=[1,2],[2,1]", "--seeds=1"]
    done = dxl("sweep", *settings, *vary, "--plot=region", "--out=s")
    assert "both on the air" in " ".join((done.stdout + done.stderr).split())
    assert not (tmp_path / "s" / "sweep-region.png").exists()

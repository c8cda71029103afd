"""Whole runs in virtual time."""

import dataclasses

import numpy as np
import pytest
from scipy import integrate, stats

import dxl_testbed
from dxl_agents import feedback as pairing
from dxl_agents.agent import Agent
from dxl_protocol.wire.messages import Ack, Broadcast, OnAir, Pilot, Welcome
from dxl_testbed import InputError, simulate
from support.commands import sets, summary_of
from support.machines import network
from support.networks import rate_of


def share(summary, prefix=""):
    return summary[f"{prefix}sum_rate"] / summary[f"{prefix}capacity"]


def share_of_gain(summary):
    gain = summary["mean_capacity"] - summary["mean_uniform_rate"]
    return (summary["mean_sum_rate"] - summary["mean_uniform_rate"]) / gain


@pytest.mark.parametrize(
    ("clock", "updates"), [("poisson", 100), ("periodic", 100), ("broadcast", 200), ("turns", 40)]
)
def test_every_clock_learns_to_capacity_at_its_own_pace(clock, updates):
    summary = simulate({"duration": 2, "agents": {"count": 5, "clock": clock}}).summary
    assert share(summary) >= 0.999 > summary["uniform_rate"] / summary["capacity"]
    assert summary["broadcasts"] == 200
    assert np.mean([a["updates"] for a in summary["agents"]]) == pytest.approx(updates, rel=0.1)


def test_the_figures_are_those_of_the_stored_channels_and_covariances():
    result = simulate({"duration": 0.2, "agents": {"antennas": [1, 3, 4], "power_db": [0, 10, -3]}})
    powers, summary = 10 ** (np.array([0, 10, -3]) / 10), result.summary
    uniform = [p * np.eye(len(q)) / len(q) for p, q in zip(powers, result.covariances, strict=True)]
    np.testing.assert_allclose([np.trace(q) for q in result.covariances], powers)
    assert summary["sum_rate"] == pytest.approx(rate_of(result.channels, result.covariances))
    assert summary["uniform_rate"] == pytest.approx(rate_of(result.channels, uniform))
    assert summary["mean_sum_rate"] == pytest.approx(result.trace["sum_rate"][10:].mean())
    assert (result.trace["capacity"] <= result.trace["sum_rate"] + result.trace["gap"]).all()


def test_a_rate_is_sampled_before_the_updates_that_its_broadcast_triggers():
    trace = simulate({"duration": 0.02, "agents": {"count": 4, "clock": "broadcast"}}).trace
    assert trace["sum_rate"][0] == pytest.approx(trace["uniform_rate"][0])
    assert trace["sum_rate"][1] > trace["uniform_rate"][1]


def test_the_same_seed_gives_the_same_bits_also_from_the_stored_scenario(dxl, tmp_path):
    faults = "[{kind='loss',probability=0.3},{kind='crash',agents=[1],start=0.1,stop=0.3}]"
    options = sets(duration=0.5, agents__count=4, feedback__pilot_error=0.1, faults=faults)
    dxl("simulate", "--out=a", *options)
    dxl("simulate", "--out=b", "a/scenario.toml")
    dxl("simulate", "--out=c", "a/scenario.toml", "--set=seed=2")
    files = [path.relative_to(tmp_path / "a") for path in (tmp_path / "a").rglob("*.*")]
    assert len(files) == 6
    for name in files:
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes(), name
    assert summary_of(tmp_path / "a")["capacity"] != summary_of(tmp_path / "c")["capacity"]


def test_an_agent_learns_nothing_of_the_others(monkeypatch):
    def heard_by_first_agent(scenario):
        world, heard, handle = network(scenario), [], Agent.handle

        def listening(agent, message, now):
            if agent is world.nodes[0].agent:
                heard.append(message)
            handle(agent, message, now)

        with monkeypatch.context() as patch:
            patch.setattr(Agent, "handle", listening)
            while world.outcome is None:
                world.step()
        return heard

    def without_precision(message):
        fields = dataclasses.asdict(message)
        assert isinstance(message, Ack | Broadcast | OnAir | Pilot | Welcome)
        assert np.shape(fields.pop("precision", np.eye(5))) == (5, 5)
        return fields

    common = {"seed": 987654321, "duration": 0.5, "feedback": {"pilot_error": 0.1}}
    alone = heard_by_first_agent(common | {"agents": {"antennas": [3]}})
    crowded = heard_by_first_agent(
        common | {"agents": {"antennas": [3, 2, 6, 4], "power_db": [0, 5, 9, -2]}}
    )
    # With the precision taken out, not one bit depends on who else is there.
    np.testing.assert_equal(
        list(map(without_precision, alone)), list(map(without_precision, crowded))
    )
    assert alone[0].settings.seed != common["seed"]
    true = simulate(common | {"agents": {"antennas": [3]}}).channels[0]
    pilots = [message.estimates for message in alone if isinstance(message, Pilot)]
    assert len(pilots) == 50
    assert min(abs(estimates - true).min() for estimates in pilots) > 0


LATE_FAST_FADING = {
    "duration": 20,
    "receiver": {"antennas": 4},
    "agents": {"count": 2, "antennas": 4, "power_db": 20, "clock": "broadcast"},
    "channel": {"model": "fast", "correlation": 0.9},
    "faults": [{"kind": "delay", "delay": "30ms", "link": "down"}],
    "recording": {"trace_every": 100},
}


@pytest.mark.long
def test_agents_win_the_ergodic_gain_on_broadcasts_three_periods_late():
    summary = simulate(LATE_FAST_FADING).summary
    assert summary["broadcast_age"]["mean"] == pytest.approx(0.03)
    assert share_of_gain(summary) >= 0.95


@pytest.mark.long
def test_they_do_not_if_a_broadcast_meets_a_channel_of_another_instant(monkeypatch):
    def fits_three_later(pilot, heard):
        return pilot.seq == heard.broadcast.seq + 3

    monkeypatch.setattr(pairing, "_fits", fits_three_later)
    summary = simulate(LATE_FAST_FADING).summary
    assert summary["agents"][0]["updates"] > 1900
    assert share_of_gain(summary) < 0.5


def test_ergodic_capacity_agrees_with_the_closed_form():
    """For one receive antenna and independent entries, uniform is optimal, and ‖h‖² is gamma."""
    scenario = {"duration": 0.01, "receiver": {"antennas": 1}, "channel": {"model": "fast"}}
    summary = simulate(scenario | {"agents": {"antennas": [3], "power_db": 10}}).summary
    exact, _ = integrate.quad(lambda g: np.log2(1 + 10 * g / 3) * stats.gamma.pdf(g, 3), 0, np.inf)
    assert summary["capacity"] == pytest.approx(exact, rel=0.004)
    assert summary["uniform_rate"] == pytest.approx(summary["capacity"], rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    "feedback", [{"signal_samples": 12, "pilots": 2, "pilot_error": 0.5}, {"gradient_error": 1}]
)
def test_learning_withstands_noise_that_water_filling_does_not(feedback):
    scenario = {"duration": 5, "agents": {"clock": "broadcast"}, "feedback": feedback}
    assert share(simulate(scenario).summary) >= 0.995
    assert (
        share(simulate(scenario, set={"learner.name": "waterfill", "duration": 1}).summary) < 0.98
    )


def test_iterative_water_filling_climbs_at_every_turn_to_capacity():
    scenario = {"duration": 2, "agents": {"count": 6, "clock": "turns"}}
    trace = simulate(scenario | {"learner": {"name": "waterfill"}}).trace
    assert np.diff(trace["sum_rate"]).min() > -1e-10
    assert trace["gap"][-1] < 1e-3


def test_a_trace_is_played_and_its_run_stands_alone(tmp_path):
    gains = np.array([1.0, 2.0, 3.0])
    np.save(tmp_path / "h.npy", gains.reshape(3, 1, 1))
    channel = {"path": tmp_path / "h.npy", "axes": "time,rx,tx", "time_step": "25ms"}
    channel["entries"] = "amplitude"
    result = simulate({"duration": 0.2, "channel": channel}, out=tmp_path / "run")
    expected = np.log2(1 + gains[np.arange(20) * 10 // 25 % 3] ** 2)
    np.testing.assert_allclose(result.trace["capacity"], expected)
    (tmp_path / "h.npy").unlink()
    assert simulate(tmp_path / "run" / "scenario.toml").summary == result.summary
    assert dxl_testbed.load(tmp_path / "run").summary == result.summary


def test_an_existing_run_is_never_overwritten(tmp_path):
    simulate({"duration": 0.01}, out=tmp_path)
    with pytest.raises(InputError, match="never overwrites"):
        simulate({"duration": 0.02}, out=tmp_path)
    assert summary_of(tmp_path)["broadcasts"] == 1


@pytest.mark.long
def test_the_default_returns_to_capacity_when_agents_crash_after_a_sampled_calm():
    agents = {"count": 4, "antennas": 4, "power_db": 20, "clock": "broadcast"}
    scenario = {"duration": 9, "receiver": {"antennas": 4}, "agents": agents}
    crash = {"faults": [{"kind": "crash", "agents": "1-3", "start": 6}]}
    for name in ("auto", "track"):
        settings = {"feedback.signal_samples": 20, "learner.name": name}
        trace = simulate(scenario | crash, set=settings).trace
        assert (trace["sum_rate"] / trace["capacity"])[760:].min() > 0.985


def test_averaged_pilots_beat_uniform_at_high_snr():
    agents = {"count": 2, "antennas": 8, "power_db": 30, "clock": "broadcast"}
    scenario = {"duration": 10, "receiver": {"antennas": 16}, "agents": agents}
    settings = {
        "channel.correlation": 0.999,
        "feedback.pilot_error": 0.3,
        "recording.trace_every": 50,
    }
    summary = simulate(scenario, set=settings).summary
    assert summary["sum_rate"] > 0.98 * summary["capacity"] > 1.03 * summary["uniform_rate"]


def test_an_agent_is_told_its_horizon_as_a_delay_comes_and_goes(tmp_path):
    (tmp_path / "probe.py").write_text(
        "import dxl\nclass Probe(dxl.Uniform):\n def update(self, seen):\n"
        f"  print(seen.time, seen.horizon, file=open({str(tmp_path / 'log')!r}, 'a'))\n"
        "  return seen.covariance\n"
    )
    delay = {"kind": "delay", "delay": "100ms", "link": "down", "start": 1, "stop": 2}
    scenario = {"duration": 3, "agents": {"count": 1, "clock": "broadcast"}, "faults": [delay]}
    simulate(scenario, set={"learner.name": f"{tmp_path}/probe.py:Probe"})
    told = np.interp([0.9, 1.5, 2.5], *np.loadtxt(tmp_path / "log").T)
    assert told == pytest.approx([0.01, 0.11, 0.01], rel=0.15)

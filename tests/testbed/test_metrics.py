"""Each figure of a fault experiment, against a value that is worked out without the product."""

import json

import numpy as np
import pytest

from dxl_testbed import RunError, load, simulate
from dxl_testbed.runs.replay import replay
from dxl_testbed.runs.stored import Follower
from support.commands import sets, summary_of

# Each agent has two receive antennas to itself, with gains 4 and 1/4. Water-filling is then
# beamforming, so that every rate has a closed form.
BEST, EVEN = np.log2(1 + 4), np.log2((1 + 2) * (1 + 1 / 8))


@pytest.fixture
def apart(tmp_path):
    channels = np.kron(np.eye(3), np.diag([2, 0.5])).reshape(6, 3, 2).swapaxes(0, 1)
    np.savez(tmp_path / "h.npz", **{f"H_{k}": h for k, h in enumerate(channels)})
    return {
        "duration": 4,
        "channel": {"path": str(tmp_path / "h.npz")},
        "agents": {"clock": "broadcast"},
        "learner": {"name": "waterfill"},
    }


def crash(start=0.5, stop=2.5, agents=(2,)):
    return {"faults": [{"kind": "crash", "agents": agents, "start": start, "stop": stop}]}


def at(columns, name, time):
    return np.interp(time, columns["time"], columns[name])


@pytest.mark.parametrize("kind", ["crash", "pause", "partition"])
def test_an_agent_that_is_silenced_still_counts_for_network_capacity(apart, kind):
    result = simulate(apart | {"faults": [{"kind": kind, "agents": "1-2", "start": 0.5}]})
    np.testing.assert_allclose(result.trace["network_capacity"], 3 * BEST, atol=1e-5)
    summary = result.summary
    assert (summary["capacity"], summary["mean_network_capacity"]) == pytest.approx(
        [BEST, 3 * BEST]
    )
    assert [agent["rate"] for agent in summary["agents"]] == pytest.approx([BEST, 0, 0])
    assert [at(result.agent_rates, "agent_1", t) for t in (0, 1, 3)] == pytest.approx(
        [EVEN, 0 if kind == "crash" else BEST, 0]
    )
    assert (summary["time_to_converge"], summary["outages"]) == (None, [])


def test_a_slot_that_was_never_taken_does_not_count(apart):
    summary = simulate(apart, set={"agents.present": 2}).summary
    assert summary["network_capacity"] == pytest.approx(2 * BEST)
    assert [agent["in_network"] for agent in summary["agents"]] == [True, True, False]
    assert summary["shortfall"] == pytest.approx(0.01 * 2 * (BEST - EVEN), abs=1e-4)
    assert summary["time_to_converge"] == 0.01


@pytest.mark.parametrize("every", [1, 37])
def test_shortfall_and_convergence_count_every_broadcast_of_a_still_channel(apart, every):
    summary = simulate(apart | crash(), set={"recording.trace_every": every}).summary
    # The crashed agent comes back with even power.
    off = 2.5 - 0.5
    assert summary["shortfall"] == pytest.approx(
        off * BEST + 0.04 * (BEST - EVEN), abs=0.011 * BEST
    )
    assert summary["time_to_converge"] == pytest.approx(2.52)
    assert summary["faults"][0]["time_to_recover"] == pytest.approx(0.02)
    assert summary["resolution"] == {
        "means": every / 100,
        "shortfall": 0.01,
        "time_to_converge": 0.01,
    }


def test_own_rates_are_the_papers_with_the_others_as_noise():
    result = simulate({"duration": 0.2, "agents": {"count": 4, "power_db": [0, 10, 70, -90]}})
    signals = [h @ q @ h.conj().T for h, q in zip(result.channels, result.covariances, strict=True)]
    for agent, own in zip(result.summary["agents"], signals, strict=True):
        noise = np.eye(5) + sum(signal for signal in signals if signal is not own)
        rate = np.log1p(np.linalg.eigvals(np.linalg.solve(noise, own)).real).sum() / np.log(2)
        assert agent["rate"] == pytest.approx(rate, rel=1e-6)
        assert result.agent_rates[f"agent_{agent['slot']}"][-1] == agent["rate"]


def test_under_fast_fading_an_own_rate_is_a_mean():
    scenario = {"duration": 0.02, "channel": {"model": "fast"}, "receiver": {"antennas": 1}}
    summary = simulate(scenario | {"agents": {"count": 2, "antennas": 1}}).summary
    own, other = np.random.default_rng(0).exponential(size=(2, 10**6))
    expected = np.log2(1 + own / (1 + other)).mean()
    assert [agent["rate"] for agent in summary["agents"]] == pytest.approx([expected] * 2, rel=0.03)


def test_the_course_of_own_rates_is_bounded():
    scenario = {"duration": 6, "agents": {"count": 2000, "present": 2, "antennas": 1}}
    columns = simulate(scenario, set={"recording.trace_every": 1}).agent_rates
    assert 100 * 2000 <= len(columns["time"]) * (len(columns) - 1) <= 252_000
    assert columns["time"][-1] == 5.99


FADING = {
    "receiver": {"antennas": 2},
    "agents": {"count": 2, "antennas": 2, "heartbeat": "5ms"},
    "channel": {"model": "fast", "correlation": 0.9},
} | crash(0.2, 0.4, [1])


def test_under_fast_fading_recovery_depends_on_neither_the_length_nor_the_trace():
    full = simulate(FADING | {"duration": 1, "recording": {"trace_every": 1}})
    trace, (fault,) = full.trace, full.summary["faults"]
    good = (trace["sum_rate"] >= 0.99 * trace["capacity"]) & (trace["agents_on_air"] == 2)
    truth = trace["time"][~good][-1] + 0.01 - 0.4
    assert fault["time_to_recover"] == pytest.approx(truth)
    deficit = (trace["network_capacity"] - trace["sum_rate"]).sum() * 0.01
    assert full.summary["shortfall"] == pytest.approx(deficit)
    thin = simulate(FADING | {"duration": 3, "recording": {"trace_every": 100}}).summary
    assert thin["faults"][0]["time_to_recover"] == fault["time_to_recover"]
    assert thin["faults"][0]["recovery_resolution"] == 0.01 < thin["resolution"]["shortfall"]
    assert thin["shortfall"] == pytest.approx(deficit, rel=0.05)


MOVING = {
    "duration": 1.2,
    "receiver": {"antennas": 2, "period": "3ms"},
    "agents": {"count": 2, "antennas": 2, "clock": "broadcast", "heartbeat": "5ms"},
    "channel": {"model": "jakes", "speed_kmh": 10},
}


@pytest.mark.long
def test_on_a_moving_channel_recovery_is_to_the_level_before():
    delay = {
        "faults": [{"kind": "delay", "delay": "60ms", "link": "down", "start": 0.4, "stop": 0.8}]
    }
    for name in ("uniform", "track"):
        result = simulate(MOVING | delay | {"duration": 2.4, "learner": {"name": name}})
        trace, (fault,) = result.trace, result.summary["faults"]
        before = (trace["time"] > 0.2) & (trace["time"] < 0.4)
        level = trace["sum_rate"][before].sum() / trace["capacity"][before].sum()
        assert fault["share_before"] == pytest.approx(level, abs=0.02)
        if name == "uniform":  # it had nothing to lose, and never converged
            assert fault["time_to_recover"] < 0.01
            assert result.summary["time_to_converge"] is None
        else:
            shares = trace["sum_rate"] / trace["capacity"]
            back = trace["time"] - 0.8 - fault["time_to_recover"]
            assert shares[(trace["time"] > 0.8) & (back < 0)].mean() < 0.98 * level
            assert (
                shares[(back > -1e-9) & (back < 16 * fault["recovery_resolution"])].mean()
                > 0.98 * level
            )


def test_on_a_moving_channel_a_fault_from_the_start_has_no_level_to_recover_to():
    loss = {"faults": [{"kind": "loss", "probability": 0.5, "stop": 0.1}], "duration": 0.4}
    assert simulate(MOVING | loss).summary["faults"][0]["time_to_recover"] is None


def test_an_agents_mean_age_is_over_all_its_updates(apart):
    delay = {"kind": "delay", "delay": "40ms", "link": "up", "agents": 0, "start": 1, "stop": 3}
    late, other, _ = simulate(apart | {"faults": [delay]}).summary["agents"]
    assert late["mean_broadcast_age"] == pytest.approx(0.02, rel=0.03)
    assert late["broadcast_age"] == other["mean_broadcast_age"] == 0


def alter_summary(change):
    def alter(folder):
        summary = summary_of(folder)
        change(summary)
        (folder / "summary.json").write_text(json.dumps(summary))

    return alter


def alter_last_column(name):
    def alter(folder):
        lines = (folder / name).read_text().splitlines()
        lines[5] = lines[5].rpartition(",")[0] + ",1.5"
        (folder / name).write_text("\n".join(lines) + "\n")

    return alter


@pytest.mark.long
@pytest.mark.parametrize(
    ("alter", "named"),
    [
        (alter_summary(lambda s: s.update(shortfall=s["shortfall"] * 1.001)), "shortfall"),
        (alter_summary(lambda s: s.update(time_to_converge=None)), "time_to_converge"),
        (alter_summary(lambda s: s.update(mean_network_capacity=1)), "mean_network_capacity"),
        (alter_summary(lambda s: s["agents"][1].update(rate=1)), r"agents\[1\].rate"),
        (alter_summary(lambda s: s["faults"][0].update(time_to_recover=0.03)), "time_to_recover"),
        (alter_last_column("trace.csv"), "network_capacity"),
        (alter_last_column("agent_rates.csv"), "agent_2"),
    ],
)
def test_replay_checks_each_metric(apart, tmp_path, alter, named):
    folder = simulate(apart | crash(), out=tmp_path / "run").folder
    replay(folder)
    alter(folder)
    with pytest.raises(RunError, match=named):
        replay(folder)


def test_an_analysis_that_is_taken_over_midway_gives_the_same_results(tmp_path):
    scenario = MOVING | crash(0.4, 0.6, [1]) | {"recording": {"trace_every": 7}}
    whole = simulate(scenario, out=tmp_path)
    for name in ("summary.json", "trace.csv", "agent_rates.csv"):
        (tmp_path / name).unlink()
    for records in (100, 215, 300):
        follower = Follower(tmp_path)
        for _ in range(records):
            assert not follower.catch_up(within_s=-1)  # which takes one
        follower.analysis.checkpoint(tmp_path)
    resumed = load(tmp_path)
    assert resumed.summary == whole.summary
    np.testing.assert_equal((resumed.trace, resumed.agent_rates), (whole.trace, whole.agent_rates))


def test_a_capped_recording_keeps_the_figures_of_the_whole_run(tmp_path):
    scenario = {"duration": 4, "agents": {"count": 3}} | crash()
    capped = simulate(scenario | {"recording": {"max_mb": 0.1}}, out=tmp_path)
    assert replay(tmp_path).dropped > 0
    assert capped.summary == simulate(scenario).summary


@pytest.mark.long
def test_live_figures_agree_with_the_closed_forms(apart, dxl, tmp_path):
    options = sets(duration=4, channel__path="h.npz", learner__name="waterfill")
    options += sets(faults="[{kind='partition', agents=[2], start=0.5, stop=2.5}]")
    printed = dxl("run", "--out=run", *options).stdout
    dxl("replay", "run")
    summary, trace = summary_of(tmp_path / "run"), load(tmp_path / "run").trace
    assert summary["mean_network_capacity"] == pytest.approx(3 * BEST)
    assert [agent["rate"] for agent in summary["agents"]] == pytest.approx([BEST] * 3)
    periods = np.diff(trace["time"], append=summary["duration"])
    assert summary["shortfall"] == pytest.approx(periods @ (3 * BEST - trace["sum_rate"]), abs=1e-3)
    assert (
        summary["time_to_converge"]
        == trace["time"][np.argwhere(trace["sum_rate"] < 0.99 * 3 * BEST)[-1, 0] + 1]
    )
    assert "Sum rate / network capacity" in printed
    assert max(map(len, printed.splitlines())) <= 80

"""Runs with several receivers, and the backhaul between them."""

import re
import warnings

import numpy as np
import pytest

import dxl
from dxl.optimum import search
from dxl_protocol.wire.codec import decode
from dxl_protocol.wire.messages import Broadcast
from dxl_testbed import InputError, run, simulate
from dxl_testbed.runs.replay import replay
from dxl_testbed.scenario import load_experiment
from releases.results import table
from support.commands import Watch, sets, summary_of
from support.machines import MS, ReceiverBench
from support.objectives import stored_value
from support.places import EXAMPLES
from support.plots import dashboard_of
from support.rivals import Rivals

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

THREE = {
    "duration": 0.6,
    "receiver": {"count": 3, "antennas": 2},
    "agents": {"antennas": [2, 1, 3, 2, 2], "clock": "broadcast"},
}
# Link 1 is weak and drowns link 0, so it should be silent. Its own rate says otherwise.
DROWNING = [np.array([[3], [0.5]]), np.array([[3], [0.7]])]
PAIR = {"duration": 1, "receiver": {"count": 2}, "agents": {"clock": "broadcast"}}
ALONE, SELFISH = np.log2(10), np.log2(1 + 9 / 10) + np.log2(1 + 0.49 / 1.25)


def pair(*faults, **settings):
    on_backhaul = [fault | {"link": "backhaul"} for fault in faults]
    return simulate(PAIR | {"faults": on_backhaul}, channels=DROWNING, set=settings)


@pytest.mark.parametrize(
    "more",
    [
        {"agents.power_db": 15},
        {"cell": {}, "channel.subcarriers": 3},
        {"agents.weight": [1, 2, 3, 0.5, 2], "energy": {}, "agents.receiver": [0, 0, 0, 2, 2]},
        {"agents.power_db": 15, "feedback": {"pilot_error": 0.05, "gradient_error": 0.2}},
        pytest.param({"channel.model": "jakes", "channel.speed_kmh": 0.2}, marks=pytest.mark.long),
    ],
)
def test_the_figures_agree_with_a_plain_reading_of_the_covariances(more, tmp_path):
    result = simulate(THREE, set=more, out=tmp_path / "run")
    summary, agents = result.summary, result.summary["agents"]
    assert summary["value"] == pytest.approx(stored_value(result), rel=1e-8)
    homes = np.array([agent["receiver"] for agent in agents])
    rates = Rivals(result.channels, homes, 3, np.ones(5)).rates(result.covariances)
    by_receiver = [each["sum_rate"] for each in summary["receivers"]]
    assert by_receiver == pytest.approx(np.bincount(homes, rates, 3), abs=1e-8)
    assert summary["sum_rate"] == pytest.approx(sum(agent["decoded_rate"] for agent in agents))
    assert summary["sum_rate"] == pytest.approx(rates.sum())
    powers = load_experiment(tmp_path / "run").powers
    joint = dxl.sum_capacity(result.channels, powers).capacity
    assert summary["capacity"] == pytest.approx(joint, abs=1e-4)
    assert summary["value"] > max(summary["uniform_value"], 0.85 * summary["optimum"])
    assert (summary["certified"], summary["optimum_gap"]) == (False, None)
    assert replay(tmp_path / "run").broadcasts == 60


def test_prices_silence_a_harmful_link_which_the_selfish_game_does_not():
    priced, selfish = pair().summary, pair(**{"receiver.cooperation": "none"}).summary
    assert (priced["value"], selfish["value"]) == pytest.approx([ALONE, SELFISH], rel=1e-3)
    assert (priced["optimum"], selfish["optimum"]) == pytest.approx([ALONE] * 2, rel=1e-5)
    assert priced["uniform_rate"] == priced["uniform_value"] == pytest.approx(SELFISH)
    assert selfish["backhaul"] is None
    backhaul = priced["backhaul"]
    assert (backhaul["messages"], backhaul["delivered"], backhaul["price_age"]["max"]) == (
        200,
        200,
        0,
    )
    assert [agent["snr_db"] for agent in priced["agents"]] == pytest.approx(
        10 * np.log10([9, 0.49])
    )
    assert [agent["rate"] for agent in selfish["agents"]] == pytest.approx(np.log2([1.9, 1.392]))


def test_a_cut_backhaul_gives_the_selfish_game_until_it_is_mended():
    result = pair({"kind": "partition", "start": 0.5, "stop": 2}, duration=4)
    assert result.trace["value"][[49, 199, 399]] == pytest.approx([ALONE, SELFISH, ALONE], rel=2e-3)
    assert set(result.trace["agents_on_air"]) == {2}
    (fault,), backhaul = result.summary["faults"], result.summary["backhaul"]
    assert (fault["observed"]["injected"], fault["within_lease"]) == (300, False)
    assert 0 < fault["time_to_recover"] < 1
    # The last price is passed on for 50 ms more, which is `max_age`.
    assert backhaul["prices_missing"] == pytest.approx(145 / 400)
    assert backhaul["price_age"]["max"] == 0.05


def test_a_late_price_is_that_of_an_earlier_broadcast():
    def prices(*faults):
        seen = []

        class Rule(dxl.Uniform):
            priced = True

            def update(self, observation):
                if observation.pilots.item() == 0.7:
                    seen.append(observation.price.item().real)
                return np.eye(1) * (0.5 if observation.time < 0.1 else 0.25)

        scenario = PAIR | {"duration": 0.3, "faults": list(faults)}
        return seen, simulate(scenario, channels=DROWNING, learner=Rule).summary["backhaul"]

    now, _ = prices()
    late, backhaul = prices({"kind": "delay", "delay": 0.07, "link": "backhaul"})
    assert now[0] == pytest.approx(9 * (1 / 10 - 1 / 19))
    assert late == [0] * 7 + now[:-7]
    assert backhaul["price_age"]["mean"] == pytest.approx(0.07)


@pytest.mark.parametrize(
    ("fault", "delivered"),
    [
        ({"kind": "loss", "probability": 1}, 0),
        ({"kind": "corrupt", "probability": 1}, 0),
        ({"kind": "duplicate", "probability": 1}, 400),
        ({"kind": "reorder", "probability": 0.3}, pytest.approx(196, abs=4)),
        ({"kind": "bandwidth", "bandwidth": 8000, "queue": 1}, pytest.approx(20, abs=6)),
    ],
)
def test_every_message_fault_strikes_the_backhaul_and_nothing_else(fault, delivered):
    summary = pair(fault).summary
    assert summary["faults"][0]["observed"]["messages"] == summary["backhaul"]["messages"] == 200
    assert summary["backhaul"]["delivered"] == delivered
    assert [agent["updates"] for agent in summary["agents"]] == [100, 100]


def test_a_fault_strikes_all_that_its_receivers_send_and_are_sent_and_both_spares_the_backhaul():
    faults = [{"kind": "partition", "link": "backhaul", "receivers": 1}, {"delay": 0.01}]
    backhaul = simulate(THREE | {"faults": faults, "duration": 0.1}).summary["backhaul"]
    assert [each["prices_held"] for each in backhaul["receivers"]] == [1, 0, 1]
    assert [each["price_age"] for each in backhaul["receivers"]] == [0, None, 0]


def test_what_an_agent_is_sent_does_not_grow_with_the_number_of_agents():
    def frames(count):
        agents = {"count": count, "present": 1, "antennas": 2}
        bench = ReceiverBench({"receiver": {"count": 3}, "agents": agents})
        bench.update(bench.join(b"one", features=("prices",)))
        bench.wait(10 * MS)
        return [frame for _, _, frame, _ in bench.out]

    few, many = frames(3), frames(60)
    assert list(map(len, few)) == list(map(len, many))
    shapes = {m.costs.shape for m in map(decode, many) if isinstance(m, Broadcast)}
    assert shapes == {(10, 5)}


def test_pilot_error_is_relative_to_each_receivers_link():
    settings = {"receiver.count": 2, "channel.cross_gain_db": -40, "feedback.pilot_error": 0.1}
    medium = load_experiment(None, (settings | {"feedback.pilots": 500}).items()).medium()
    own, cross = np.split(medium.channels(0)[0, :, : medium.pilots(0, 0).shape[-1]], 2)
    assert np.linalg.norm(cross) / np.linalg.norm(own) == pytest.approx(0.01, rel=0.5)
    for pilots, link in (
        (medium.pilots(0, 0), own),
        (medium.cross_pilots(0, 0, [[0, 0]] * 2), cross),
    ):
        error = np.mean(abs(pilots - link) ** 2) / np.mean(abs(link) ** 2)
        assert error == pytest.approx(0.01, rel=0.1)


def test_cells_lie_on_a_hexagonal_grid_and_each_user_has_its_strongest_receiver():
    experiment = load_experiment({"receiver": {"count": 19}, "agents": {"count": 57}, "cell": {}})
    sites, drop = np.array(experiment.scenario.cell.sites_m), experiment.links.drop
    distances = np.linalg.norm(sites, axis=1) / 250 / 3**0.5
    assert distances == pytest.approx([0] + [1] * 6 + [2, 3**0.5] * 6)
    assert len(np.unique(sites.round(), axis=0)) == 19
    around = np.linalg.norm(drop.positions_m - sites[np.arange(57) % 19], axis=1)
    assert around.min() >= 35 and around.max() <= 250
    assert experiment.links.homes == tuple(drop.gains.argmax(axis=1) // 5)
    assert experiment.links.homes != tuple(np.arange(57) % 19)  # shadowing moves some


def test_a_learner_that_beats_the_planner_is_shown_above_100_percent(monkeypatch, tmp_path):
    def give_up(surface, _, even, *__):
        return search.Summit(surface(even).value, 0.0, even)

    with monkeypatch.context() as patch:
        patch.setattr("dxl.weighted.search", give_up)
        result = simulate(PAIR, channels=DROWNING, out=tmp_path / "run")
        tiles = dashboard_of(tmp_path / "run")["tiles"]
    assert result.summary["optimum"] == pytest.approx(SELFISH)
    assert result.summary["shortfall"] < 0
    share = 100 * ALONE / SELFISH
    assert float(tiles[-1][2].rstrip("%")) == pytest.approx(share, rel=1e-3)
    assert [label for _, label, _ in tiles].count("Sum rate (bit/s/Hz)") == 1
    assert result.plot("share").axes[0].lines[0].get_ydata()[-1] == pytest.approx(share, rel=1e-3)
    assert replay(tmp_path / "run").broadcasts == 100


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"receiver.count": 33}, "from 1 to 32"),
        ({"feedback.signal_samples": 50}, "signal_samples is for one receiver"),
        ({"channel.model": "fast"}, "a fast channel, .* is for one receiver"),
        ({"agents.receiver": [0, 2]}, "agents.receiver has 2, but receiver.count is 2"),
        ({"receiver.antennas": 300}, "past the limit of 512"),
        ({"agents.count": 10_000, "receiver.count": 32}, "too many for the planner"),
        ({"cell.sites_m": [[0, 0], [1, 0], [2, 0]]}, "cannot share the 3 sites"),
        ({"learner.name": "track"}, "track takes no price"),
        ({"faults": [{"delay": 1, "link": "backhaul", "agents": 0}]}, "takes receivers"),
        ({"faults": [{"delay": 1, "receivers": 0}]}, "takes receivers"),
        ({"faults": [{"delay": 1, "link": "backhaul", "receivers": 2}]}, "they are 0 to 1"),
        ({"faults": [{"kind": "crash", "link": "backhaul"}]}, "only a message fault"),
        ({"faults": [{"delay": 1, "link": "backhaul"}], "receiver.count": 1}, "count above 1"),
    ],
)
def test_what_is_not_supported_is_refused_with_the_reason(settings, cause):
    with pytest.raises(InputError, match=cause):
        simulate(set={"receiver.count": 2} | settings)


def test_a_file_whose_antennas_the_receivers_cannot_share_is_refused():
    with pytest.raises(InputError, match="cannot share the file's 3 receive antennas"):
        simulate(PAIR, channels=[np.ones((3, 1))])


def test_a_fault_on_an_unused_backhaul_is_warned_of_once():
    with warnings.catch_warnings(record=True, action="always") as caught:
        pair({"delay": 0.1}, **{"receiver.cooperation": "none"})
    (warning,) = caught
    assert "has no effect with receiver.cooperation = none" in str(warning.message)


@pytest.mark.long
def test_nothing_calls_the_planners_result_capacity_or_certified(dxl, tmp_path):
    options = sets(duration=2, agents__count=7)
    said = dxl("simulate", EXAMPLES / "seven-cells.toml", "--out=run", *options).stdout
    assert "Planner's best" in said
    assert "prices were 100 ms old" in said
    dxl("report", "run")
    folder = tmp_path / "run"
    page = re.sub(r'src="data:[^"]*"', "", (folder / "report.html").read_text())
    captions = [path.read_text() for path in folder.glob("figures/*.txt")]
    for text in (said, page, *captions, str(dashboard_of(folder)["tiles"])):
        assert not re.search("(?i)certif|(?<!joint )capacity", text), text
    assert "<h3>Receivers</h3>" in page
    assert (folder / "figures" / "map.png").exists()


@pytest.mark.long
def test_a_sweep_sets_the_backhauls_delay_beside_the_selfish_game(dxl, tmp_path):
    np.save(tmp_path / "h.npy", DROWNING)
    options = sets(channel__path="h.npy", channel__axes="user,rx,tx", receiver__count=2, duration=2)
    varied = ["--vary=faults.0.delay=10ms,50ms", "--vary=receiver.cooperation=prices,none"]
    dxl("sweep", *options, "--set=faults.0.link=backhaul", *varied, "--plot=mean_value", "--out=s")
    rows = table(tmp_path / "s" / "results.csv")
    assert list(map(float, rows["mean_value"])) == pytest.approx([ALONE, SELFISH] * 2, rel=0.01)
    assert [age and float(age) for age in rows["price_age"]] == pytest.approx([0.01, "", 0.05, ""])
    assert "Sum rate / planner's best" in (tmp_path / "s" / "sweep.caption.txt").read_text()


@pytest.mark.long
def test_a_live_run_on_hosts_learns_through_a_late_backhaul(tmp_path):
    scenario = PAIR | {"duration": 2, "faults": [{"delay": 0.03, "link": "backhaul"}]}
    result = run(scenario, channels=DROWNING, hosts="local", out=tmp_path / "run")
    assert result.summary["value"] == pytest.approx(ALONE, rel=0.01)
    assert result.summary["backhaul"]["price_age"]["median"] >= 0.03
    replay(tmp_path / "run")


@pytest.mark.long
def test_an_operator_cuts_a_receiver_off_and_the_stored_scenario_has_it(dxl, tmp_path):
    command = dxl.start(
        "run", "--out=run", *sets(duration="forever", receiver__count=3, agents__count=3)
    )
    cut = ["fault", "start", "partition", "--link=backhaul", "--connect", command.address()]
    assert "joins 3 receivers" in dxl(*cut, "--receivers=3", status=2).stderr
    dxl(*cut, "--receivers=2")
    Watch(tmp_path / "run").until(
        lambda s: [r["prices_held"] for r in s["backhaul"]["receivers"]] == [1, 1, 0], "the cut"
    )
    command.stop()
    assert summary_of(tmp_path / "run")["faults"][0]["asked"]["receivers"] == [2]
    assert load_experiment(tmp_path / "run").faults[0].receivers == (2,)
    plain = dxl.start("run", "--out=plain", *sets(duration="forever", agents__count=1))
    assert "no backhaul" in dxl(*cut[:-1], plain.address(), status=2).stderr


@pytest.mark.long
def test_a_late_price_on_a_moving_channel_does_not_turn_all_power_down():
    """With 6 antennas at each receiver, all 6 streams at full power lose little to interference."""
    scenario = {
        "duration": 1.5,
        "receiver": {"count": 3, "antennas": 6},
        "agents": {"count": 3, "antennas": 2, "power_db": 40, "clock": "broadcast"},
        "channel": {"model": "jakes", "speed_kmh": 5, "cross_gain_db": -15},
        "faults": [{"delay": 0.08, "link": "backhaul"}],
    }
    summary = simulate(scenario).summary
    assert summary["mean_value"] > 0.98 * summary["mean_uniform_value"]


def test_cross_pilots_are_of_the_instant_of_the_price_that_is_held():
    settings = {"receiver.count": 3, "agents.count": 3, "channel.model": "jakes"}
    medium = load_experiment(None, (settings | {"agents.antennas": 2}).items()).medium()
    second, third = (np.split(medium.channels(seq)[0], 3)[n] for n, seq in ((1, 20), (2, 7)))
    pilots = medium.cross_pilots(0, 20, [[20, 20, 7], [3, 3, 3], [3, 3, 3]])
    np.testing.assert_array_equal(pilots[0], np.concatenate([second, third]))


def test_the_level_before_a_fault_is_not_that_of_the_first_climb():
    crash = {"kind": "crash", "agents": [1], "start": 0.25, "stop": 0.4}
    result = simulate(THREE | {"faults": [crash]}, set={"agents.power_db": 20})
    trace = result.trace
    late = (trace["time"] > 0.155) & (trace["time"] < 0.245)
    shares = trace["value"][late] / trace["optimum"][late]
    assert shares.min() <= result.summary["faults"][0]["share_before"] <= shares.max()

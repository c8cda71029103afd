"""The default rule on the paper's moving network, in the simulator."""

import pytest

from dxl_testbed import simulate
from support.places import EXAMPLES

LATE = [{"kind": "delay", "delay": "6ms", "link": "down"}]


def means(**settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    short = {"duration": 0.9, "recording.trace_every": 2}
    summary = simulate(EXAMPLES / "tracking.toml", set=short | settings).summary
    return [
        summary[f"mean_{name}"] / summary["mean_capacity"] for name in ("sum_rate", "uniform_rate")
    ]


@pytest.mark.long
@pytest.mark.parametrize(
    ("speed", "error", "least"), [(5, 0, 0.998), (30, 0, 0.98), (50, 0, 0.94), (30, 0.1, 0.97)]
)
def test_track_holds_capacity_at_speed(speed, error, least):
    assert means(channel__speed_kmh=speed, feedback__pilot_error=error)[0] >= least


@pytest.mark.long
@pytest.mark.parametrize("speed", [85, 120])
def test_track_does_no_harm_where_the_channel_is_too_fast(speed):
    ours, uniform = means(channel__speed_kmh=speed)
    assert ours >= 0.99 * uniform


@pytest.mark.long
@pytest.mark.parametrize(
    "trouble",
    [{"faults": LATE}, {"agents__clock": "poisson", "agents__period": "6ms"}],
    ids=["late", "uneven"],
)
def test_track_beats_the_papers_rule_on_late_or_uneven_updates(trouble):
    papers = {"learner": {"name": "dxl", "tau": 0.02, "step": 45, "decay": 0}}
    ours = means(channel__speed_kmh=15, **trouble)[0]
    assert ours > means(channel__speed_kmh=15, **trouble, **papers)[0] + 0.02


def test_track_settles_on_a_static_channel_with_late_broadcasts():
    late = [{"kind": "delay", "delay": "100ms", "link": "down"}]
    scenario = {"agents": {"count": 4}, "learner": {"name": "track"}, "faults": late}
    summary = simulate(scenario).summary
    assert summary["sum_rate"] >= 0.995 * summary["capacity"]

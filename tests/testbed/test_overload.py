"""The advice to a live run that did not keep up."""

from dxl_testbed.runs.measuring.overload import Tally, overload_warning
from dxl_testbed.scenario.loading import load_experiment

KEPT = Tally(500, 500)


def warning(broadcasts, updates, **settings):
    given = [(key.replace("__", "."), value) for key, value in settings.items()]
    return overload_warning(load_experiment(None, given), broadcasts, updates, 25)


def test_a_run_that_keeps_up_is_not_warned():
    assert warning(Tally(490, 500), Tally(6000, 6250)) is None


def test_half_the_updates_call_for_four_times_the_periods_rounded_up():
    said = warning(KEPT, Tally(3000, 6000))
    assert "they made 3000 of about 6000 updates" in said
    assert "These should fit: --set receiver.period=50ms --set agents.period=100ms. Or" in said


def test_a_collapse_gets_periods_of_seconds_and_a_duration_that_holds_twenty():
    said = warning(Tally(50, 500), Tally(40, 250_000))
    assert "450 of 500 broadcasts were left out" in said
    assert "Try: --set receiver.period=3s --set agents.period=5s --set duration=100s. Or" in said


def test_an_endless_run_is_given_no_duration():
    assert "duration" not in warning(Tally(50, 500), Tally(40, 250_000), duration="forever")


def test_a_run_that_is_slow_already_is_not_told_to_slow_down():
    said = warning(KEPT, Tally(10, 1000), agents__period="4s", duration=100)
    assert "--set" not in said
    assert "Use fewer agents, more hosts, or `dxl simulate`" in said

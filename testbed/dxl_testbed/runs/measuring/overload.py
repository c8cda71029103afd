"""A live run that asks more than its machines can do is told so, with a slower pace to try."""

import math
from typing import NamedTuple

from dxl_testbed.console.advice import how_to_set
from dxl_testbed.inputs.values import format_duration
from dxl_testbed.scenario import Experiment
from dxl_testbed.scenario.model import TIMED_CLOCKS

_HEADROOM = 2.0
# A run that collapses spends its time on its backlog, so what it got done says little of what
# would fit. At this period, a thousand agents fit on two cores.
_LONGEST_PERIOD_NS = 5 * 10**9
_FEWEST_PERIODS = 20


class Tally(NamedTuple):
    """A tally says how many broadcasts, or updates, were `made` of those that were `due`."""

    made: int
    due: float

    @property
    def shortfall(self) -> float:
        """This is how many times as many were due as were made, and at least 1."""
        return max(1, self.due / max(self.made, 1))


def overload_warning(
    experiment: Experiment, broadcasts: Tally, updates: Tally, agents: int
) -> str | None:
    """Say what fell behind, if anything. The `updates` are those of so many `agents`."""
    missed = round(broadcasts.due - broadcasts.made)
    if missed > 10 and missed > 0.05 * broadcasts.due:
        sign = (
            f"this machine did not keep up: {missed} of {broadcasts.due:.0f} broadcasts were "
            "left out"
        )
    elif updates.made < 0.8 * updates.due - 4 * updates.due**0.5 - agents:
        sign = (
            f"the agents did not keep up: they made {updates.made} of about {updates.due:.0f} "
            "updates"
        )
    else:
        return None
    # What was left out of each would have cost time too.
    needed = _HEADROOM * broadcasts.shortfall * updates.shortfall
    return f"{sign}. {_advice(experiment, needed)}"


def _advice(experiment: Experiment, needed: float) -> str:
    """Advise periods that are `needed` times as long, as far as such a run is still of use."""
    periods = {"receiver.period": experiment.period_ns}
    if experiment.scenario.agents.clock in TIMED_CLOCKS:
        periods["agents.period"] = min(experiment.periods_ns)
    factor = min(needed, _LONGEST_PERIOD_NS / max(periods.values()))
    otherwise = "fewer agents, more hosts, or `dxl simulate`, which keeps any pace"
    if factor < _HEADROOM:
        return f"Use {otherwise}"
    times = {key: _rounded_up(period * factor) for key, period in periods.items()}
    duration, shortest = experiment.scenario.duration, _FEWEST_PERIODS * max(times.values())
    if duration is not None and duration < shortest:
        times["duration"] = shortest
    settings = how_to_set({key: format_duration(time) for key, time in times.items()})
    return f"{'These should fit' if factor == needed else 'Try'}: {settings}. Or use {otherwise}"


def _rounded_up(time_ns: float) -> int:
    decade: int = 10 ** math.floor(math.log10(time_ns))
    return next(n * decade for n in (1, 2, 3, 5, 10) if n * decade >= round(time_ns))

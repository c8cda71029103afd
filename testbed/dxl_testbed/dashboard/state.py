"""Keep what the page shows. Its size is bounded, however many agents and hours there are."""

import math
from collections import Counter, deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from dxl.matrices import Matrix
from dxl_receiver.status import AgentStatus, FaultStatus, Status
from dxl_testbed.inputs.values import seconds
from dxl_testbed.runs.lag import Lag
from dxl_testbed.runs.measuring.analysis import Analysis
from dxl_testbed.runs.measuring.metrics import TRACED, share
from dxl_testbed.runs.measuring.receivers import (
    describe_backhaul,
    receiver_rows,
    summarise_receivers,
)
from dxl_testbed.runs.measuring.terms import Terms
from dxl_testbed.runs.measuring.warnings import live_warnings
from dxl_testbed.runs.measuring.wording import WITHIN_LEASE, describe_fault, describe_observed
from dxl_testbed.runs.result import Columns
from dxl_testbed.views.plots import palette
from dxl_testbed.views.plots.curves import (
    LOG_FLOOR,
    Window,
    band_shares,
    band_title,
    column,
    lanes,
    mode_shares,
    thin,
    windows,
)

PAGE_LENGTH = 25
_POINTS = 800
_BAND_POINTS = 128
_PAST_FAULTS = 8
_MOST_WINDOWS = 200
_RATE_MEMORY = 8  # statuses, so about two seconds
_STATE_UNDER = {"partition": "cut off", "pause": "paused", "crash": "crashed"}


@dataclass(frozen=True, slots=True)
class Snapshot:
    """A snapshot is the run at one moment, and is safe to read from another thread."""

    terms: Terms
    trace: Columns
    status: Status
    earlier: Status
    covariances: Matrix
    decoded_rates: list[float]
    own_rates: list[float]
    snr_db: tuple[float, ...]
    weights: tuple[float, ...]
    power_used: list[float]
    may_save: bool
    homes: tuple[int, ...]
    receivers: list[list[str]]
    members: list[bool]
    in_use: list[int]
    warning: str | None
    ended: str | None

    def view(
        self, window: float, page: int, troubled_only: bool, spare: bool = True
    ) -> dict[str, Any]:
        """Show the last `window` seconds, and a page of agents, with or without `spare` slots."""
        times = self.trace["time"]
        end = float(times[-1]) if len(times) else 0.0
        begin = max(0.0, end - window)
        first = int(np.searchsorted(times, begin))
        trace = thin({name: column[first:] for name, column in self.trace.items()}, _POINTS)
        faults = self.status.faults
        struck = [w for w in windows(faults, self.status.outages, end) if w.stop >= begin]
        active = [fault for fault in faults if fault.state == "active"]
        states = self._states(active)
        counted = range(len(states)) if spare else self.in_use
        slots = [slot for slot in counted if not troubled_only or states[slot] != "on air"]
        pages = max(1, math.ceil(len(slots) / PAGE_LENGTH))
        page = min(page, pages - 1)
        shown = slots[page * PAGE_LENGTH :][:PAGE_LENGTH]
        over = [fault for fault in faults if fault.state == "over"][-_PAST_FAULTS:]
        return {
            "trace": {
                **{name: values.tolist() for name, values in trace.items()},
                **{name: _on_a_log_scale(trace, name) for name in TRACED if TRACED[name].log},
            },
            "tiles": _tiles(
                {name: values[-1] for name, values in trace.items() if len(values)},
                len(counted),
                self.terms,
            ),
            "windows": _strip(struck, begin),
            "slots": len(states),
            "states": Counter(states[slot] for slot in counted),
            "page": page,
            "pages": pages,
            "agents": [
                self._agent(self.status.agents[slot], states[slot], active) for slot in shown
            ],
            "receivers": self.receivers,
            "backhaul": self.status.backhaul and describe_backhaul(self.status.backhaul),
            "band": self._band(shown),
            "faults": [_fault(f) for f in faults if f.state != "over" or f in over],
            "warning": self.warning,
            "ended": self.ended,
        }

    def _band(self, slots: list[int]) -> dict[str, Any] | None:
        """Return the heat map of these agents' power, with a row for each."""
        if self.covariances.ndim < 4 or not slots:
            return None
        used = (self.power_used[n] if self.status.agents[n].on_air else None for n in slots)
        shares = band_shares(self.covariances[:, slots].swapaxes(0, 1), used, _BAND_POINTS)
        rows = [[] if np.isnan(row[0]) else [float(f"{x:.3g}") for x in row] for row in shares]
        title = band_title(may_save=self.may_save)
        return {"subcarriers": len(self.covariances), "slots": slots, "rows": rows, "title": title}

    def _states(self, active: list[FaultStatus]) -> list[str]:
        """Word each slot's state, with the fault that explains it if one does."""
        agents = self.status.agents
        causes: dict[int, str] = {}
        for fault in active:
            if fault.asked.holds and (cause := _STATE_UNDER.get(fault.kind)):
                causes.update(dict.fromkeys(fault.asked.agents or range(len(agents)), cause))
        states = []
        for agent in agents:
            if agent.on_air:
                state = "on air"
            elif self.members[agent.slot]:
                state = "off air"
            else:
                state = "empty"
            states.append(", ".join(filter(None, (state, causes.get(agent.slot)))))
        return states

    def _agent(self, agent: AgentStatus, state: str, active: list[FaultStatus]) -> dict[str, Any]:
        """Return an agent's row in the page's table."""
        slot, age, mean_age = agent.slot, agent.broadcast_age, agent.mean_broadcast_age
        elapsed = self.status.time - self.earlier.time
        made = agent.updates - self.earlier.agents[slot].updates
        cuts = (f for f in active if f.kind == "partition" and f.asked.agents == (slot,))
        return {
            "slot": slot,
            "state": state,
            "host": agent.host or "–",
            "rate": f"{made / elapsed:.1f}" if elapsed > 0 else "–",
            "age": seconds(age) if age is not None and agent.on_air else "–",
            "mean_age": "–" if mean_age is None else seconds(mean_age),
            "decoded_rate": f"{self.decoded_rates[slot]:.4g}",
            "snr_db": f"{self.snr_db[slot]:z.1f}",
            "own_rate": f"{self.own_rates[slot]:.4g}",
            "receiver": self.homes[slot],
            "weight": f"{self.weights[slot]:g}",
            "power_used": f"{100 * self.power_used[slot]:.3g}%",
            "modes": mode_shares(self.covariances[..., slot, :, :]),
            "cuts": [fault.number for fault in cuts],
        }


class Snapshots:
    """This holds the newest snapshot.

    The observer calls `refresh`, and request handlers read `snapshot`.
    """

    def __init__(self, lag: Lag) -> None:
        self._lag, self._measured_s = lag, 0.0
        self.snapshot: Snapshot | None = None
        self._statuses: deque[Status] = deque(maxlen=_RATE_MEMORY + 1)

    def behind(self) -> int:
        """Return the seconds by which the measuring lags behind the run."""
        return self._lag.behind(self._measured_s)

    def refresh(self, analysis: Analysis) -> None:
        """Take a new snapshot if there is a new status, or the run has ended."""
        status, self._measured_s = analysis.status, analysis.time
        if status is None:
            return
        if not self._statuses or status is not self._statuses[-1]:
            self._statuses.append(status)
        elif not analysis.ended:
            return
        warnings = (*status.errors, *live_warnings(analysis.experiment, status).values())
        members = analysis.evaluator.members.tolist()
        homes, rates = analysis.experiment.links.homes, analysis.instant.decoded_rates
        receivers = summarise_receivers(analysis.evaluator.receivers, homes, members, rates)
        self.snapshot = Snapshot(
            Terms.of(analysis.experiment),
            analysis.trace.columns(),
            status,
            self._statuses[0],
            analysis.evaluator.medium.covariances.copy(),
            rates,
            analysis.instant.own_rates,
            analysis.experiment.links.snr_db,
            analysis.experiment.goal.weights,
            analysis.instant.power_used,
            analysis.experiment.has_prices,
            homes,
            receiver_rows(receivers, status.backhaul),
            members,
            analysis.experiment.slots_in_use(members),
            ". ".join(warnings) or None,
            analysis.ended,
        )


def _on_a_log_scale(trace: Columns, name: str) -> list[float | None]:
    """Return a metric's values for a log scale, with None for NaN, which JSON lacks."""
    values = column(trace, TRACED[name])
    assert values is not None
    return [None if math.isnan(value) else max(value, LOG_FLOOR) for value in values.tolist()]


def _tiles(row: dict[str, float], slots: int, terms: Terms) -> list[tuple[str, str, str]]:
    """Return each plot's newest value as a tile: its id in the page, its label and its text."""
    if not row:
        return []
    tiles = [("time", "Time", f"{row['time']:.1f} s")]
    for name, (metric, *_) in terms.plots.items():
        if name == "agents":
            tiles.append(("on-air", "On the air", f"{row[metric.name]:.0f} of {slots}"))
        else:
            tiles.append((name, metric.title, metric.text(row)))
    part = share(row, "network_optimum") or 0
    tiles.append(("share", f"Of {terms.words.network_best}", f"{part:.3%}"))
    # Among several receivers, two plots can show the sum rate.
    return list({label: (name, label, text) for name, label, text in tiles}.values())


def _strip(struck: list[Window], begin: float) -> dict[str, list[Any]]:
    """Return the columns of the strip of faults and outages.

    A lane's label goes with its first window.
    """
    rows = [
        (max(window.start, begin), window.stop, -lane, "" if index else label, window.scheduled)
        for lane, (label, members) in enumerate(lanes(struck[-_MOST_WINDOWS:]).items())
        for index, window in enumerate(members)
    ]
    names = ("start", "stop", "lane", "label", "scheduled")
    columns: dict[str, list[Any]] = {name: [row[i] for row in rows] for i, name in enumerate(names)}
    colours = [palette.FAULT if each else palette.OUTAGE for each in columns.pop("scheduled")]
    return columns | {"colour": colours, "left": [begin] * len(rows)}


def _fault(fault: FaultStatus) -> dict[str, Any]:
    """Return a fault's row in the page's table."""
    pending = fault.state != "over" and not fault.observed.injected
    remark = f"; {WITHIN_LEASE}" if fault.within_lease else ""
    return {
        "number": fault.number,
        "state": fault.state,
        "asked": describe_fault(fault.asked),
        "observed": "nothing yet" if pending else describe_observed(fault) + remark,
    }

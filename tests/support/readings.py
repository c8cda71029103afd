"""A plain reading of a run, by the words of docs/metrics.md and docs/faults.md.

Nothing here is shared with the product's own measuring. Times are in seconds.
"""

import math

import numpy as np
from scipy import stats

from dxl_receiver.status import Sample, Status

UNLIKELY = 1e-7


class Log:
    """Give it a run's records. For each broadcast, it keeps who belonged and was on the air."""

    def __init__(self):
        self.on_air, self.members, self.events, self.began = [], [], [], {}
        self._air, self._members, self._faults, self._last = set(), set(), [], None

    def take(self, record):
        if isinstance(record, Status):
            begun = [fault for fault in record.faults if fault.observed.start is not None]
            self._faults = [(f.number, f.state, f.observed.settled) for f in begun]
        elif isinstance(record, Sample):
            for slot, covariance in record.changes:
                self._members.add(slot)
                (self._air.discard if covariance is None else self._air.add)(slot)
            self._members -= set(record.left)
            self.on_air.append(set(self._air))
            self.members.append(set(self._members))
            for number, *_ in self._faults:
                self.began.setdefault(number, record.seq)
            if (state := (self.on_air[-1], self.members[-1], self._faults)) != self._last:
                self.events.append(record.seq)
            self._last = state


def _stop(span):
    return math.inf if span.stop_ns is None else span.stop_ns


def _slots(experiment, fault):
    if fault.link == "backhaul":
        return ()
    return range(len(experiment.sizes)) if fault.agents is None else fault.agents


def check_who_is_on_the_air(experiment, log):
    """None that is absent; none that came during a crash or pause; none for over a lease in one."""
    period, lease = experiment.period_ns, experiment.scenario.agents.lease
    halts = [fault for fault in experiment.faults if fault.kind in ("crash", "pause")]
    for seq, slots in enumerate(log.on_air):
        now = seq * period
        for slot in slots:
            visits = [p for p in experiment.attendance if slot in p.slots]
            came = [p.start_ns for p in visits if p.start_ns <= now < _stop(p)]
            assert came, f"agent {slot} is on the air at broadcast {seq}, while absent"
            for fault in halts:
                if slot in _slots(experiment, fault) and fault.start_ns <= now < _stop(fault):
                    was_there = min(came) == 0 or min(came) < fault.start_ns
                    in_time = now - fault.start_ns <= lease + 2 * period
                    assert was_there and in_time, f"agent {slot} is on the air in its {fault.kind}"


def check_observed(experiment, faults):
    """Each of the summary's `faults` against what was asked, within sampling error."""
    for fault, reported in zip(experiment.faults, faults, strict=True):
        asked, seen = reported["asked"], reported["observed"]
        assert (seen["start"], seen["stop"]) == (asked["start"], asked["stop"]), reported
        check = _CHECKS.get(fault.kind, _check_share)
        assert check(asked, seen, fault, experiment), reported


def _undisturbed(experiment, fault):
    """How many agents it strikes, if none comes, goes or meets another fault meanwhile."""
    start, stop, slots = fault.start_ns - 10**9 // 2, _stop(fault), set(_slots(experiment, fault))

    def is_near(span):
        return span.start_ns < stop and start < _stop(span)

    others = (f for f in experiment.faults if f is not fault and is_near(f))
    if any(slots & set(_slots(experiment, other)) for other in others):
        return 0
    visits = [p for p in experiment.attendance if is_near(p) and slots & set(p.slots)]
    if any(p.start_ns > max(start, 0) or _stop(p) < stop for p in visits):
        return 0
    return len(slots & {slot for p in visits for slot in p.slots})


def _is_likely(count, fewest, most, chance):
    """For so many successes, in some number of trials from `fewest` to `most`."""
    low = stats.binom.ppf(UNLIKELY, max(math.floor(fewest), 0), chance)
    return low <= count <= stats.binom.isf(UNLIKELY, math.ceil(most), chance)


def _check_share(asked, seen, *_):
    count = seen["messages"]
    return not count or _is_likely(
        round(seen["probability"] * count), count, count, asked["probability"]
    )


def _check_loss(asked, seen, _, experiment):
    if asked["burst"] == 1:
        return _check_share(asked, seen)
    # A burst and the gap after it count as about one trial. Each link and type of message has one
    # that is unfinished.
    lost, trials = seen["injected"], seen["messages"] / (2 * asked["burst"])
    share = lost / seen["messages"] if lost else 0
    error = 6 * math.sqrt(asked["probability"] * (1 - asked["probability"]) / (trials or 1))
    ended = round(lost / seen["burst"]) if seen["burst"] else 0
    links = 7 * len(experiment.sizes) + experiment.scenario.receiver.count**2
    is_as_long = _is_likely(ended, lost - links, lost, 1 / asked["burst"])
    return abs(share - asked["probability"]) <= error + 3 / (trials or 1e-9) and is_as_long


def _check_delay(asked, seen, *_):
    if not (count := seen["messages"] - seen["held"]):
        return True
    is_uniform = asked["distribution"] == "uniform"
    jitter = asked["jitter"] or (0 if is_uniform else asked["delay"])
    deviation = jitter * {"uniform": 0.58, "exponential": 1, "pareto": 1.73}[asked["distribution"]]
    error = 6 * deviation / math.sqrt(count) + 1e-8
    return (
        seen["min_delay"] >= asked["delay"] - jitter - 1e-8
        and (not is_uniform or seen["max_delay"] <= asked["delay"] + jitter + 1e-8)
        and asked["delay"] - error <= seen["delay"]
        and seen["delay"] - seen["max_delay"] / count <= asked["delay"] + error
    )


def _check_bandwidth(asked, seen, fault, experiment):
    is_full = asked["queue"] > 1 and seen["lost"] > seen["messages"] / 2 > 10
    is_steady = _undisturbed(experiment, fault) and not seen["held"]
    least = 2 / 3 * asked["bandwidth"] if is_full and is_steady else 0
    return least <= (seen["bandwidth"] or 0) <= asked["bandwidth"]


def _check_partition(_, seen, fault, experiment):
    is_long = seen["stop"] - seen["start"] > 0.1 + experiment.period_ns / 1e9
    least = _undisturbed(experiment, fault) if is_long else 0
    return seen["injected"] == seen["messages"] >= least


def _check_halt(_, seen, fault, experiment):
    """It holds each agent while that is there, though a pause cannot hold one that has crashed."""
    times = np.arange(fault.start_ns, fault.stop_ns, 10**6)
    expected = early = late = 0.0
    for slot in _slots(experiment, fault):
        is_held = np.zeros(len(times), bool)
        for visit in (p for p in experiment.attendance if slot in p.slots):
            is_held |= (visit.start_ns <= times) & (times < _stop(visit))
            # A supervisor gets its orders for a newcomer with its next roster, within 250 ms.
            early += 0.25 * (fault.start_ns - 0.25e9 < visit.start_ns < fault.stop_ns)
            # An agent leaves at the broadcast after its time is up.
            has_left = fault.start_ns - experiment.period_ns < _stop(visit) < fault.stop_ns
            late += has_left * experiment.period_ns / 1e9
        for crash in experiment.faults if fault.kind == "pause" else ():
            if crash.kind == "crash" and slot in _slots(experiment, crash):
                is_held &= (times < crash.start_ns) | (_stop(crash) <= times)
        expected += is_held.sum() / 1000
    slack = 0.015 * len(_slots(experiment, fault))
    held = seen["injected"] * (seen["duration"] or 0)
    return expected - early - slack <= held <= expected + late + slack


def _check_skew(asked, seen, fault, experiment):
    agents = _undisturbed(experiment, fault)
    if not agents or experiment.scenario.agents.clock not in ("poisson", "periodic"):
        return True
    due = agents * (asked["stop"] - asked["start"]) * 1e9 / experiment.periods_ns[0]
    error = 6 * math.sqrt(due * asked["rate"]) + 3 * agents * (1 + asked["rate"])
    return abs(seen["rate"] - asked["rate"]) * due <= error


_CHECKS = {
    "loss": _check_loss,
    "delay": _check_delay,
    "bandwidth": _check_bandwidth,
    "partition": _check_partition,
    "crash": _check_halt,
    "pause": _check_halt,
    "skew": _check_skew,
}


def objectives_columns(trace):
    """The trace of a run of the sum rate has them under other names."""
    plain = {"value": "sum_rate", "optimum": "capacity", "uniform_value": "uniform_rate"}
    plain["network_optimum"] = "network_capacity"
    return {name: trace[other] for name, other in plain.items()} | trace


class Reading:
    """Of a trace that has every broadcast. Inside, times are numbers of broadcasts."""

    def __init__(self, experiment, trace, log):
        self._experiment, self._trace, self._log = experiment, objectives_columns(trace), log
        self._has_rivals = experiment.scenario.receiver.count > 1
        self._aims_at_level = experiment.moves or self._has_rivals
        self._level_probes = 24 if experiment.moves else 8
        self._period, self._count = experiment.period_ns / 1e9, len(trace["time"])

    def shortfall(self):
        return (self._trace["network_optimum"] - self._trace["value"]).sum() * self._period

    def time_to_converge(self):
        capacity = self._trace["network_optimum"]
        below = np.flatnonzero((self._trace["value"] < 0.99 * capacity) | (capacity == 0))
        first, last = below[-1] + 1 if len(below) else 0, self._count - 1
        took = first - max(event for event in self._log.events if event <= first)
        has_stayed = last - first >= max(15, min(self._hold(last), took / 2))
        return first * self._period if has_stayed else None

    def time_to_recover(self, fault):
        """For one of the summary's `faults`."""
        seen, probes = fault["observed"], self._probes()
        aims = self._aims(fault["number"], probes)
        if seen["settled"] is None or not seen["injected"] or aims is None:
            return None
        since = seen["start"] if seen["stop"] is None else seen["stop"]
        there = (self._trace["agents_on_air"] > 0) & self._are_back(fault["number"])
        margins = np.where(there, self._trace["value"] - 0.99 * aims, -np.inf)
        later = [seq for seq in probes if self._trace["time"][seq] > seen["settled"]]
        for index, first in enumerate(later):
            took = first - round(since * 1e9) // self._experiment.period_ns
            if self._stays(later[index:], margins, took):
                return first * self._period - since
        return None

    def shortfall_of(self, fault):
        """For one of the summary's `faults`."""
        first, seen = self._log.began.get(fault["number"]), fault["observed"]
        if first is None or not seen["injected"]:
            return None
        took, last = self.time_to_recover(fault), self._count
        if took is not None and seen["stop"] is not None:
            last = round((seen["stop"] + took) / self._period)
        deficits = self._trace["network_optimum"] - self._trace["value"]
        return deficits[first:last].sum() * self._period

    def _are_back(self, number):
        """At each broadcast, whether all of a fault's agents are on the air and free to update."""
        experiment, fault = self._experiment, self._experiment.faults[number]
        holding = [f for f in experiment.faults if f.kind in ("crash", "pause", "partition")]
        back = np.ones(self._count, bool)
        for seq in range(self._count) if fault.stop_ns else ():
            now, free = seq * experiment.period_ns, set(self._log.on_air[seq])
            for other in (f for f in holding if f.start_ns <= now < _stop(f)):
                free -= set(_slots(experiment, other))
            back[seq] = self._log.members[seq] & set(_slots(experiment, fault)) <= free
        return back

    def _stays(self, probes, margins, took):
        above = margins[probes].cumsum() if self._aims_at_level else margins[probes]
        for count, (seq, following) in enumerate(zip(probes, [*probes[1:], None], strict=True), 1):
            if above[count - 1] < 0:
                return False
            needed = self._hold(seq)
            if following is None or following in self._log.events:
                needed = min(self._hold(following or seq), took / 2, needed)
            if count >= 16 and seq - probes[0] >= needed:
                return True
        return False

    def _hold(self, seq):
        experiment = self._experiment
        turns = len(experiment.sizes) if experiment.scenario.agents.clock == "turns" else 1
        times_ns = [10**9, 20 * turns * max(*experiment.periods_ns, experiment.period_ns)]
        for number, fault in enumerate(experiment.faults):
            if fault.kind == "delay" and self._log.began.get(number, math.inf) <= seq:
                times_ns.append(4 * fault.delay_ns * (2 if fault.link == "both" else 1))
        return math.ceil(max(times_ns) / experiment.period_ns)

    def _probes(self):
        if not (self._experiment.moves or self._experiment.model.ergodic):
            return list(range(self._count))
        probes = []
        for event, following in zip(
            self._log.events, [*self._log.events[1:], self._count], strict=True
        ):
            seq = event
            while seq < following:
                probes.append(seq)
                seq += max(1, (seq - event) // (8 if self._has_rivals else 32))
        return probes

    def _is_calm(self, seq):
        """Somebody is on the air, and no crash, pause or partition that has an end is in force."""
        now, kinds = seq * self._experiment.period_ns, ("crash", "pause", "partition")
        passing = (
            f
            for f in self._experiment.faults
            if f.kind in kinds and f.stop_ns and f.link != "backhaul"
        )
        return self._log.on_air[seq] and not any(f.start_ns <= now < f.stop_ns for f in passing)

    def _aims(self, number, probes):
        capacity, uniform = self._trace["optimum"], self._trace["uniform_value"]
        if not self._aims_at_level:
            return capacity
        began = self._log.began.get(number, 0)
        before = [seq for seq in probes if seq < began and self._is_calm(seq)]
        before = before[-self._level_probes :]
        if len(before) < 8:
            return None
        possible = (capacity - uniform)[before].sum()
        if possible <= 1e-9 * capacity[before].sum():
            return capacity
        gained = (self._trace["value"] - uniform)[before].sum() / possible
        return uniform + gained * (capacity - uniform)

"""Scenarios drawn at random, one for each seed."""

import math
import random

from dxl_protocol.wire.faults import KINDS
from support.random_objectives import KINDS_OF_OBJECTIVE, with_objective

PERIOD_S = 0.01
LEASE_S = 2.0

_ON_MESSAGES = [kind for kind, settings in KINDS.items() if "link" in settings]


def random_scenario(seed):
    """A network with its fading, noise, clock, objective, and lasting delay and loss.

    A first stretch has passing faults, alone or in chains, and agents that come and go under them.
    When it ends, some agents join or leave. Then 400 updates follow.
    """
    scenario, calm_s = _plain_scenario(seed)
    rng, count = random.Random(f"more {seed}"), len(scenario["agents"]["antennas"])
    if rng.random() < 0.3:
        scenario["channel"]["subcarriers"] = rng.choice([2, 4, 8, 16])
    if rng.random() < 0.4:
        scenario["faults"] += _chain(rng, count, calm_s)
    if rng.random() < 0.5:
        _add_late_arrival(rng, scenario, count, calm_s)
    if rng.random() < 0.2:
        scenario = in_a_cell(scenario, rng.choice([1, 2, 4]))
    rng = random.Random(f"objective {seed}")
    scenario = with_objective(scenario, rng.choice([*KINDS_OF_OBJECTIVE, None, None, None]), rng)
    rng = random.Random(f"receivers {seed}")
    if rng.random() < 0.3 and scenario["channel"].get("model") != "fast":
        return _among_rivals(scenario, rng, calm_s)
    return scenario


def _among_rivals(scenario, rng, calm_s):
    """With two to four receivers, and faults on their backhaul unless they do not cooperate."""
    count = rng.randint(2, 4)
    scenario["receiver"] |= {"count": count}
    scenario["feedback"].pop("signal_samples", None)
    if "cell" in scenario:
        del scenario["cell"]["sites_m"]
    else:
        scenario["channel"]["cross_gain_db"] = rng.uniform(-20, 3)
    if rng.random() < 0.15:
        scenario["receiver"]["cooperation"] = "none"
        return scenario
    lasting = [
        {"kind": "delay", "delay": rng.uniform(0, 0.2)},
        {"kind": "loss", "probability": 0.3},
    ]
    passing = [_passing_fault(rng, count, calm_s, _ON_MESSAGES) for _ in range(rng.randint(0, 2))]
    for fault in passing:
        fault["receivers"] = fault.pop("agents")
    faults = [*(fault for fault in lasting if rng.random() < 0.4), *passing]
    scenario["faults"] += [fault | {"link": "backhaul"} for fault in faults]
    return scenario


def in_a_cell(scenario, sites):
    """With a drop in place of its powers, and enough antennas for the sites to share."""
    rng = random.Random(f"cell {scenario['seed']}")
    radius = rng.choice([100, 250, 250, 1000])
    corners = [
        [0.4 * radius * x, 0.4 * radius * y] for x, y in [(1, 1), (-1, -1), (1, -1), (-1, 1)]
    ]
    antennas = sites * math.ceil(scenario["receiver"]["antennas"] / sites)
    feedback = dict(scenario.get("feedback", {}))
    if "signal_samples" in feedback:  # fewer would be refused
        feedback["signal_samples"] = max(feedback["signal_samples"], antennas + 2)
    return scenario | {
        "feedback": feedback,
        "receiver": scenario["receiver"] | {"antennas": antennas},
        "agents": {key: value for key, value in scenario["agents"].items() if key != "power_db"},
        "cell": {"radius_m": radius, "sites_m": corners[:sites] if sites > 1 else [[0, 0]]},
    }


def random_network(seed, updates, *, delay_s=0.0, pilot_error=0.0, top_db=50):
    """A static network of any shape, SNR and clock, with every broadcast in its trace.

    It lasts for so many updates and, with a steady delay each way, for five round trips more.
    """
    rng = random.Random(f"network {seed}")
    count, size = rng.choice([1, 1, 2, 2, 3, 4, 5, 8, 12]), rng.choice([1, 2, 3, 4, 8])
    band = rng.choice([2, 4, 8, 32, 64]) if size == 1 or rng.random() < 0.5 else 1
    clock = rng.choice(["poisson", "periodic", "broadcast", "broadcast", "turns"])
    update_s = PERIOD_S * {"turns": count, "broadcast": 1}.get(clock, rng.choice([1, 2, 5]))
    snr_db, spread_db = rng.uniform(-20, top_db), rng.choice([0, 24, 50])
    return {
        "seed": seed,
        "duration": (updates * update_s + PERIOD_S) + 10 * delay_s,
        "receiver": {"antennas": rng.choice([1, 2, 3, 4, 8, 16]), "period": PERIOD_S},
        "agents": {
            "antennas": [size] * count,
            "power_db": [snr_db - rng.uniform(0, spread_db) for _ in range(count)],
            "clock": clock,
            "lease": LEASE_S,
        }
        | ({"period": update_s} if clock in ("poisson", "periodic") else {}),
        "channel": {
            "subcarriers": band,
            "correlation": rng.choice([0, 0, 0.5, 0.9]),
            "rician_k": rng.choice([0, 0, 0, 5]),
        },
        "feedback": {"pilot_error": pilot_error},
        "faults": [{"kind": "delay", "delay": delay_s, "link": "both"}] if delay_s else [],
        "recording": {"trace_every": 1},
    }


def coarsely(scenario, broadcasts):
    """The same events at the same times, with so few broadcasts that each can be examined."""
    period = round(scenario["duration"] / broadcasts, 3)
    agents = scenario["agents"] | {"period": scenario["agents"]["period"] * period / PERIOD_S}
    receiver = scenario["receiver"] | {"period": period}
    return scenario | {"receiver": receiver, "agents": agents, "recording": {"trace_every": 1}}


def _chain(rng, count, calm_s):
    faults = [_passing_fault(rng, count, calm_s, _ON_MESSAGES) for _ in range(rng.randint(2, 3))]
    if rng.random() < 0.3:
        faults[-1] = dict(faults[0])
    shared = {key: faults[0][key] for key in ("agents", "link", "stop")}
    start = faults[0]["start"]
    return [f | shared | {"start": start * rng.choice([1, rng.random()])} for f in faults]


def _add_late_arrival(rng, scenario, count, calm_s):
    """The last of the groups arrives during a fault, and may leave again before it ends."""
    kinds = ["crash", "pause", rng.choice(list(KINDS))]
    fault, group = _passing_fault(rng, count, calm_s, kinds), scenario["presence"][-1]
    scenario["faults"].append(fault | {"agents": rng.choice([group["agents"], "all"])})
    arrival = rng.uniform(fault["start"], fault["stop"])
    if "start" in group:
        leaves = rng.uniform(arrival + 0.05, calm_s - 0.3)
        scenario["presence"].append({"agents": group["agents"], "start": arrival, "stop": leaves})
    else:
        group["start"] = arrival


def _plain_scenario(seed):
    """With the time at which its calm ends."""
    rng = random.Random(seed)
    count, antennas, snr_db = rng.randint(1, 6), rng.randint(1, 8), rng.uniform(-20, 40)
    clock = rng.choice(["poisson", "periodic", "broadcast", "broadcast", "turns"])
    update_s = PERIOD_S * {"turns": count, "broadcast": 1}.get(clock, rng.choice([1, 2]))
    calm_s = max(update_s * (2000 if rng.random() < 0.05 else 200), 3)
    stays, change = rng.randint(1, count), rng.choice(["stop", "start"])
    presence = [{"agents": f"0-{stays - 1}"}]
    presence += [{"agents": f"{stays}-{count - 1}", change: calm_s}] * (stays < count)
    lasting = [
        {"kind": "delay", "delay": rng.uniform(0, 0.1), "distribution": _distribution(rng)},
        {"kind": "loss", "probability": rng.uniform(0, 0.4), "burst": rng.choice([1, 4])},
    ]
    noises = {
        "gradient_error": rng.choice([0.15, 0.5, 1]),
        "signal_samples": rng.choice([antennas + 4, 20, 200]),
        "pilot_error": rng.choice([0.05, 0.15, 0.5]),
    }
    fading = rng.choice([{}, {}, {}, {"model": "fast"}, {"model": "jakes"}])
    if fading == {"model": "jakes"}:
        fading["speed_kmh"] = 10 ** rng.uniform(-1, 1.5)
    return {
        "seed": seed,
        "duration": calm_s + 400 * update_s,
        "receiver": {"antennas": antennas, "period": PERIOD_S},
        "agents": {
            "antennas": [rng.randint(1, 6) for _ in range(count)],
            "power_db": [snr_db + rng.uniform(-10, 10) for _ in range(count)],
            "clock": clock,
            "period": update_s,
            "lease": LEASE_S,
        },
        "channel": {"correlation": rng.choice([0, 0.9]), "rician_k": rng.choice([0, 0, 5])}
        | fading,
        "feedback": {key: value for key, value in noises.items() if rng.random() < 0.4},
        "presence": presence,
        "faults": [fault | {"link": _link(rng)} for fault in lasting if rng.random() < 0.4]
        + [_passing_fault(rng, count, calm_s) for _ in range(rng.randint(0, 3))],
    }, calm_s


def _link(rng):
    return rng.choice(["down", "up", "both"])


def _distribution(rng):
    return rng.choice(["uniform", "exponential", "pareto"])


def _passing_fault(rng, count, calm_s, kinds=tuple(KINDS)):
    kind, delay = rng.choice(kinds), rng.uniform(0, 0.4)
    start = rng.uniform(0, calm_s - 1)
    values = {
        "link": _link(rng),
        "probability": rng.uniform(0, 0.9),
        "burst": rng.choice([1, 10, 30]),
        "delay": delay,
        "jitter": rng.uniform(0, delay),
        "distribution": _distribution(rng),
        "bandwidth": 10 ** rng.uniform(5, 7),
        "queue": rng.randint(1, 8),
        "rate": 5 ** rng.uniform(-1, 1),
    }
    return {
        "kind": kind,
        "agents": rng.sample(range(count), rng.randint(1, count)),
        "start": start,
        "stop": min(start + rng.uniform(0.001, 2 * LEASE_S), calm_s - 0.5),
        **{key: values[key] for key in KINDS[kind]},
    }

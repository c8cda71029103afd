"""Settle what a scenario leaves open, refuse what contradicts, and warn of what has no effect."""

from typing import TYPE_CHECKING, Any, TypeVar

from dxl.streams import stream
from dxl_receiver.plan import Presence
from dxl_testbed.channelmodels import MODELS
from dxl_testbed.channelmodels.recorded import Sampled, Selection
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.limits import MAX_PRESENCE
from dxl_testbed.inputs.values import (
    MS,
    UNIT_ADVICE,
    PerAgent,
    Table,
    format_duration,
    seconds,
    shown,
)
from dxl_testbed.scenario.experiment import Experiment
from dxl_testbed.scenario.faults import make_faults
from dxl_testbed.scenario.goals import check_energy, work_out_goal
from dxl_testbed.scenario.learners import choose_learners
from dxl_testbed.scenario.model import TIMED_CLOCKS, Scenario
from dxl_testbed.scenario.powers import power_dbm, work_out_links
from dxl_testbed.scenario.receivers import check_receivers, with_sites
from dxl_testbed.scenario.sizes import check_sizes, check_stages

if TYPE_CHECKING:
    from dxl_testbed.channelfiles import ChannelSet

LEASE_HEARTBEATS = 20
FOREVER_MAX_MB = 1000.0
_T = TypeVar("_T", bound=Table)
_UNLIKELY_ERROR = 10
_FILE_ADVICE = "The file sets this: remove the key, or check channel.axes and channel.select"


def resolve(given: Scenario, usual_count: int | None = None) -> Experiment:
    """Work out all that a scenario leaves open. Raises InputError where it contradicts itself.

    A `usual_count` takes the place of the default number of agents.
    """
    agents, period, channel = given.agents, given.receiver.period, dict(given.channel)
    typed = _typed_keys(given)
    name = "file" if channel["path"] and "channel.model" not in typed else channel["model"]
    dbm = power_dbm(given, is_file=name == "file")
    model, file = MODELS[name], _read_file(channel) if name == "file" else None
    model = Sampled if file and file.independent else model
    moves = model.moves and (file is None or file.instants > 1)
    keys = {key: channel[key] for key in model.Keys.model_fields if f"channel.{key}" in typed}
    model_keys = model.Keys.model_construct(**({"time_step": period} if file else {}) | keys)
    unused = _unused(given, name, is_dbm=dbm is not None)
    unused |= {f"channel.{key}": why for key, why in model.unused(model_keys, file).items()}
    warnings = [f"{key} has no effect{reason}" for key, reason in unused.items() if key in typed]
    lists = _lists(agents=agents, learner=given.learner, channel=model_keys)
    if given.cell is not None and given.cell.positions_m:
        lists["cell.positions_m"] = given.cell.positions_m
    if given.energy is not None:
        check_energy(given.energy, is_dbm=dbm is not None)
        lists |= _lists(energy=given.energy)
    count = _count(given, file, lists, usual_count)
    rows, sizes = _shape_in_file(given, file) if file else _drawn_shape(given, count)
    periods = _each(period if "agents.period" in unused else agents.period, count)
    if (agents.present or 0) > count:
        raise InputError(f"agents.present is {agents.present}, but there are only {count} slots")
    subcarriers = model.subcarriers(model_keys, file)
    check_receivers(given, rows, is_ergodic=model.ergodic)
    check_sizes(given, name, (subcarriers, rows, sizes), model.layers(model_keys, file))
    check_stages(given, (subcarriers * (model.memory if model.ergodic else 1), rows, sizes))
    heartbeat, lease = _heartbeat_and_lease(given, max(period, min(periods)))
    names = _each(given.learner.name or _default_learner(given, moves=moves), count)
    learner, learners = choose_learners(given.learner, names, warnings)
    recording, forever = given.recording, given.duration is None
    scenario = _with(
        given,
        receiver=_with(given.receiver, antennas=rows),
        agents=_with(
            agents,
            count=count,
            antennas=sizes if file else agents.antennas,
            power_dbm=dbm,
            heartbeat=heartbeat,
            lease=lease,
            max_age=agents.max_age or max(5 * period, 50 * MS),
        ),
        learner=learner,
        cell=with_sites(given.cell, given.receiver.count),
        channel=_with(given.channel, model=name),
        recording=_with(
            recording,
            trace_every=recording.trace_every
            or _trace_every(given, model.ergodic, moves, count * subcarriers),
            max_mb=recording.max_mb or (FOREVER_MAX_MB if forever else None),
        ),
    )
    links = work_out_links(scenario, file, model.bandwidth_mhz(model_keys))
    update_period = period * (agents.present or count) if agents.clock == "turns" else min(periods)
    coherence = model.coherence_ns(model_keys, file)
    warnings += _pace_warnings(given, max(update_period, period), coherence)
    warnings += [
        f'feedback.{key} is {error:g}, which means {error:.0%}: for {error:g}%, write "{error:g}%"'
        for key in ("gradient_error", "pilot_error")
        if (error := getattr(given.feedback, key) or 0) >= _UNLIKELY_ERROR
    ]
    if agents.clock in TIMED_CLOCKS and scenario.agents.max_age < period:
        warnings.append(
            "agents.max_age is under receiver.period, so agents skip each tick that comes later "
            "than that after a broadcast, and a periodic one may never update"
        )
    return Experiment(
        scenario=scenario,
        unused=frozenset(unused),
        model=model,
        model_keys=model_keys,
        file=file,
        moves=moves,
        subcarriers=subcarriers,
        sizes=sizes,
        links=links,
        goal=work_out_goal(scenario, links),
        periods_ns=periods,
        learners=learners,
        presence=_presence(given, count),
        faults=make_faults(scenario, warnings),
        notes=links.notes,
        warnings=(*links.warnings, *dict.fromkeys(warnings)),
    )


def _with(table: _T, **values: object) -> _T:
    return table.model_copy(update=values)


def _default_learner(scenario: Scenario, *, moves: bool) -> str:
    if scenario.energy is not None or scenario.receiver.count > 1:
        return "scaled"
    return "track" if moves else "auto"


def _typed_keys(scenario: Scenario) -> set[str]:
    tables = ((name, table) for name, table in scenario if isinstance(table, Table))
    return {f"{name}.{key}" for name, table in tables for key in table.model_fields_set}


def _unused(scenario: Scenario, model: str, *, is_dbm: bool) -> dict[str, str]:
    """Return the keys that have no effect, each with the reason."""
    others = dict(scenario.channel).keys() - {"model", *MODELS[model].Keys.model_fields}
    unused = {f"channel.{key}": f" with channel.model = {model}" for key in sorted(others)}
    if scenario.agents.clock not in TIMED_CLOCKS:
        unused["agents.period"] = f": clock {scenario.agents.clock} follows broadcasts"
    if is_dbm:
        unused["agents.power_db"] = " with agents.power_dbm"
        unused["energy.circuit_db"] = " with agents.power_dbm"
    else:
        unused["receiver.noise_figure_db"] = " without agents.power_dbm or a [cell]"
        unused["energy.circuit_dbm"] = " without agents.power_dbm or a [cell]"
    if scenario.cell is not None and scenario.cell.positions_m:
        unused["cell.min_distance_m"] = " with cell.positions_m"
        if scenario.receiver.count == 1 or "sites_m" in scenario.cell.model_fields_set:
            unused["cell.radius_m"] = " with cell.positions_m"
    if scenario.receiver.count == 1:
        keys = ("receiver.cooperation", "agents.receiver", "channel.cross_gain_db")
        unused |= dict.fromkeys(keys, " with one receiver")
    elif scenario.cell is not None:
        unused["channel.cross_gain_db"] = " in a [cell], whose distances set the gains"
    if not scenario.feedback.pilot_error:
        unused["feedback.pilots"] = " without feedback.pilot_error"
    if not scenario.feedback.gradient_error:
        unused["feedback.gradient_error_of"] = " without feedback.gradient_error"
    return unused


def _read_file(channel: dict[str, Any]) -> "ChannelSet":
    from dxl_testbed.channelfiles import read_channels

    if channel["path"] is None:
        raise InputError("channel.model = file needs channel.path")
    return read_channels(**{key: channel[key] for key in Selection.model_fields})


def _lists(**tables: Table) -> dict[str, tuple[Any, ...]]:
    """Return the keys that were given with a value for each agent."""
    return {
        f"{name}.{key}": value
        for name, table in tables.items()
        for key, field in type(table).model_fields.items()
        if any(isinstance(kind, PerAgent) for kind in field.metadata)
        and isinstance(value := getattr(table, key), tuple)
    }


def _count(
    scenario: Scenario,
    file: "ChannelSet | None",
    lists: dict[str, tuple[Any, ...]],
    usual: int | None,
) -> int:
    """Return how many slots there are. Every list must agree."""
    count, is_typed = scenario.agents.count, "count" in scenario.agents.model_fields_set
    if file is not None:
        if is_typed and count != len(file.users):
            raise InputError(
                f"agents.count is {count}, not the file's {len(file.users)}. {_FILE_ADVICE}"
            )
        count = len(file.users)
    elif lists and not is_typed:
        count = len(next(iter(lists.values())))
    elif usual and not (is_typed or scenario.agents.present or scenario.presence):
        count = usual
    for key, values in lists.items():
        if len(values) != count:
            raise InputError(f"{key} lists {len(values)} values, but there are {count} agents")
    return count


def _drawn_shape(scenario: Scenario, count: int) -> tuple[int, tuple[int, ...]]:
    """Return each receiver's number of antennas, and each agent's."""
    antennas = scenario.agents.antennas
    if isinstance(antennas, range):
        draws = (stream(scenario.seed, "antennas", slot).random() for slot in range(count))
        return scenario.receiver.antennas, tuple(antennas[int(u * len(antennas))] for u in draws)
    return scenario.receiver.antennas, _each(antennas, count)


def _shape_in_file(scenario: Scenario, file: "ChannelSet") -> tuple[int, tuple[int, ...]]:
    agents, antennas = scenario.agents, scenario.agents.antennas
    receivers, sizes = scenario.receiver.count, file.transmit_antennas
    rows, spare = divmod(file.receive_antennas, receivers)
    if spare:
        raise InputError(
            f"the {receivers} receivers cannot share the file's {file.receive_antennas} receive "
            "antennas equally: its rx axis holds those of all receivers, in order"
        )
    if "antennas" in scenario.receiver.model_fields_set and scenario.receiver.antennas != rows:
        asked = scenario.receiver.antennas
        raise InputError(f"receiver.antennas is {asked}, not the file's {rows}. {_FILE_ADVICE}")
    if "antennas" in agents.model_fields_set and not (
        all(size in antennas for size in sizes)
        if isinstance(antennas, range)
        else _each(antennas, len(sizes)) == sizes
    ):
        raise InputError(f"agents.antennas is not the file's {shown(list(sizes))}. {_FILE_ADVICE}")
    return rows, sizes


def _each(value: Any, count: int) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,) * count


def _heartbeat_and_lease(scenario: Scenario, update_period: int) -> tuple[int, int]:
    """Return the agents' heartbeat and lease, in nanoseconds.

    Neither depends on the number of agents, which an agent must not learn.
    """
    agents = scenario.agents
    heartbeat = agents.heartbeat or min(max(update_period * 5 // 4, 50 * MS), 1250 * MS)
    if agents.lease and not agents.heartbeat:
        heartbeat = max(MS, min(heartbeat, agents.lease // LEASE_HEARTBEATS))
    least = LEASE_HEARTBEATS * heartbeat
    if agents.lease and agents.lease < least:
        raise InputError(
            f"agents.lease must last {LEASE_HEARTBEATS} heartbeats ({format_duration(least)}), "
            "or lost messages alone would take agents off the air"
        )
    return heartbeat, agents.lease or least


def _presence(scenario: Scenario, count: int) -> tuple[Presence, ...]:
    if scenario.presence and scenario.agents.present:
        raise InputError("agents.present and [[presence]] both say who is there: give one")
    if len(scenario.presence) > MAX_PRESENCE:
        raise InputError(f"a scenario takes at most {MAX_PRESENCE} [[presence]] tables")
    for number, table in enumerate(scenario.presence):
        if table.agents and table.agents[-1] >= count:
            raise InputError(
                f"presence.{number}.agents has {table.agents[-1]}: agents are 0 to {count - 1}"
            )
        if table.stop is not None and table.stop <= table.start:
            raise InputError(f"presence.{number}: stop must come after start")
    everyone = tuple(range(count))
    return tuple(Presence(t.agents or everyone, t.start, t.stop) for t in scenario.presence)


def _pace_warnings(given: Scenario, update_period: int, coherence: float) -> list[str]:
    """Warn if agents update too seldom for the run's length, or for the channel's `coherence`.

    `update_period` is the time between one agent's updates, for the fastest. Both are in
    nanoseconds.
    """
    if given.duration is not None and update_period > max(given.duration, 999 * MS):
        return [
            f"an agent updates every {seconds(update_period / 1e9)}, which is longer than the run. "
            + UNIT_ADVICE
        ]
    if update_period >= coherence:
        return [
            f"the channel is new after {seconds(coherence / 1e9)}, but an agent updates only every "
            f"{seconds(update_period / 1e9)}, so no learner can follow it. Shorten "
            'receiver.period, and set agents.clock = "broadcast" or a shorter agents.period'
        ]
    return []


def _trace_every(scenario: Scenario, ergodic: bool, moves: bool, count: int) -> int:
    """Choose the number of broadcasts for each row of the trace.

    A row costs more where the optimum must be solved anew.
    """
    period = scenario.receiver.period
    if scenario.duration is None:
        interval = 1000 * MS if ergodic else max(100, count * moves) * MS
        if moves and scenario.receiver.count > 1:
            interval = 2000 * MS
        return -(-interval // period)
    has_weights = set(_each(scenario.agents.weight, 1)) != {1}
    if moves and scenario.receiver.count > 1:
        rows = 50
    elif ergodic or (moves and (has_weights or scenario.energy is not None)):
        rows = 100
    else:
        rows = (
            min(max(50_000 // count, 200), 2000) if moves else min(max(10**6 // count, 100), 5000)
        )
    return -(-scenario.duration // (period * rows))

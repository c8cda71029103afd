"""What is too large to run."""

from dxl_protocol.wire.codec import MAX_DOWN_BYTES, MAX_UP_BYTES
from dxl_protocol.wire.messages import MAX_GRADIENT_ERROR
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.limits import MAX_CHANNEL_ENTRIES
from dxl_testbed.scenario.model import Scenario

_DOWN_ENTRIES, _UP_ENTRIES = ((limit - 1024) // 16 for limit in (MAX_DOWN_BYTES, MAX_UP_BYTES))
_MOST_SEARCHED = 2**21


def check_sizes(
    scenario: Scenario, model: str, shape: tuple[int, int, tuple[int, ...]], layers: int
) -> None:
    """Raise InputError if a run is too large for memory or for a message.

    `shape` has the subcarriers, each receiver's antennas and each agent's. The limits on the
    feedback's keys that depend on those are checked too.
    """
    (band, antennas, sizes), feedback = shape, scenario.feedback
    rows = antennas * scenario.receiver.count
    width, pilots = max(sizes), feedback.pilots if feedback.pilot_error else 1
    held = len(sizes) * width * max(rows * max(band * pilots, layers), band * width)
    over = f" on {band} subcarriers" * (band > 1)
    excesses = {
        f"{len(sizes)} agents with {rows} × {width} antennas{over} are past the limit of "
        f"{MAX_CHANNEL_ENTRIES:,} numbers for channel.model = {model}": held / MAX_CHANNEL_ENTRIES,
        f"{pilots} pilots of {rows} × {width}{over} exceed one message": (
            pilots * band * rows * width / _DOWN_ENTRIES
        ),
        f"a broadcast of {rows} × {antennas}{over} exceeds one message": band
        * rows
        * antennas
        / _DOWN_ENTRIES,
        f"a covariance of {width} × {width}{over} exceeds one message": band
        * width**2
        / _UP_ENTRIES,
    }
    problem, excess = max(excesses.items(), key=lambda item: item[1])
    if excess > 1:
        raise InputError(f"{problem}: {_fewer(model, band, excess)}")
    if feedback.eta(width) > MAX_GRADIENT_ERROR:
        raise InputError(
            f"feedback.gradient_error of each entry may be at most "
            f"{MAX_GRADIENT_ERROR / width:.3g} with {width} antennas"
        )
    samples, most = feedback.signal_samples, MAX_CHANNEL_ENTRIES // (band * rows)
    if samples is not None and not rows + 1 < samples <= most:
        raise InputError(
            f"feedback.signal_samples must be from {rows + 2} to {most:,} "
            f"with {rows} receive antennas: with fewer, the estimate has no finite variance"
        )


def check_stages(scenario: Scenario, shape: tuple[int, int, tuple[int, ...]]) -> None:
    """Raise InputError if unlike weights or several receivers make too much to measure or to plan.

    `shape` has the subcarriers and draws that are held together, each receiver's antennas, and each
    agent's.
    """
    (layers, rows, sizes), weights = shape, scenario.agents.weight
    count, receivers = len(sizes), scenario.receiver.count
    searched = layers * receivers * count * max(rows, *sizes) ** 2
    if receivers > 1 and searched > _MOST_SEARCHED:
        raise InputError(
            f"{count} agents at {receivers} receivers are too many for the planner: subcarriers × "
            f"receivers × agents × antennas² is {searched:,}, and the limit is {_MOST_SEARCHED:,}"
        )
    if receivers > 1 and layers * (receivers * rows) ** 2 > _MOST_SEARCHED:
        raise InputError(
            f"the joint capacity of {receivers * rows} receive antennas on {layers} subcarriers is "
            f"past the limit of {_MOST_SEARCHED:,} numbers: use fewer"
        )
    stages = len(set(weights)) if isinstance(weights, tuple) else 1
    held = layers * rows * max(count * rows, stages * (scenario.feedback.signal_samples or 0))
    if stages > 1 and held > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"agents.weight: with unlike weights, {count} agents at {rows} receive antennas need "
            f"{held:,} numbers, and the limit is {MAX_CHANNEL_ENTRIES:,}: use fewer agents, "
            "receive antennas, subcarriers or signal samples"
        )


def _fewer(model: str, band: int, excess: float) -> str:
    fit = int(band / excess)
    if not fit:
        return "use fewer"
    stride = -(-band // fit)
    if model == "file":
        return f"take fewer subcarriers with channel.select, such as subcarrier=::{stride}"
    return f"use channel.subcarriers = {band // stride}, at {stride} times the spacing"

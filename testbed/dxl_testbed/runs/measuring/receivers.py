"""What each receiver of a run carries, and how old its prices are."""

from collections.abc import Sequence

from dxl_receiver.status import BackhaulStatus
from dxl_testbed.inputs.values import seconds, slot_ranges
from dxl_testbed.runs.summary import ReceiverSummary

HEADINGS = ("Receiver", "Slots", "Sum rate (bit/s/Hz)", "Prices held", "Oldest now", "Mean age")


def summarise_receivers(
    count: int, homes: Sequence[int], members: Sequence[bool], decoded_rates: Sequence[float]
) -> list[ReceiverSummary]:
    """Add up the decoded rates of the slots that belong to the network, by their receivers."""
    slots: list[list[int]] = [[] for _ in range(count)]
    for slot, home in enumerate(homes):
        if members[slot]:
            slots[home].append(slot)
    return [
        ReceiverSummary(receiver=n, agents=own, sum_rate=sum(decoded_rates[k] for k in own))
        for n, own in enumerate(slots)
    ]


def receiver_rows(
    receivers: Sequence[ReceiverSummary], backhaul: BackhaulStatus | None
) -> list[list[str]]:
    """Word a table with `HEADINGS`. A run with one receiver has none."""
    rows = []
    for each in receivers if len(receivers) > 1 else ():
        cells = ["–"] * 3
        if backhaul is not None:
            prices = backhaul.receivers[each.receiver]
            ages = (prices.price_age, prices.mean_price_age)
            cells = [f"{prices.prices_held} of {len(receivers) - 1}"]
            cells += ["–" if age is None else seconds(age) for age in ages]
        agents = slot_ranges(each.agents) or "none"
        rows.append([str(each.receiver), agents, f"{each.sum_rate:.4g}", *cells])
    return rows


def describe_backhaul(backhaul: BackhaulStatus) -> str:
    """Tell the backhaul's traffic, and how old and how complete the agents' prices were."""
    text = f"{backhaul.delivered} of {backhaul.messages} messages arrived"
    text += f" ({backhaul.bytes / 1e6:.3g} MB sent)"
    if ages := backhaul.price_age:
        text += f"; prices were {seconds(ages.mean)} old (mean; at most {seconds(ages.max)})"
    return f"{text}; {backhaul.prices_missing:.1%} of prices were missing"

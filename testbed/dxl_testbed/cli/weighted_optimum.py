"""`dxl capacity --weights`: the certified weighted optimum of a channel file."""

from dataclasses import dataclass

import numpy as np

from dxl.matrices import Matrix
from dxl.mimo import LN2, decoded_rates, pad
from dxl.objective import Problem
from dxl.optimum.capacity import TOLERANCE
from dxl.weighted import MAX_WEIGHT, MIN_WEIGHT, WeightedRate, full_power
from dxl_testbed.channelfiles import ChannelSet
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.limits import MAX_CHANNEL_ENTRIES
from dxl_testbed.inputs.values import RATE, Real


@dataclass(frozen=True, slots=True)
class WeightedOptimum:
    """These are the figures for some `weights`, in bit/s/Hz and as means over any instants."""

    weights: list[float]
    optimum: float
    uniform_value: float
    optimum_gap: float
    user_rates: list[float]

    def warnings(self) -> list[str]:
        if self.optimum_gap <= 10 * TOLERANCE * self.optimum:
            return []
        return [f"the weighted optimum is certified only to within {self.optimum_gap:.2g} {RATE}"]

    def table(self) -> str:
        style = ".6f" if self.optimum >= 0.01 else ".6e"
        users = enumerate(zip(self.weights, self.user_rates, strict=True))
        lines = [
            f"Weighted optimum  {self.optimum:{style}} {RATE}",
            f"Uniform power     {self.uniform_value:{style}} {RATE}",
            f"Certified gap     {self.optimum_gap:.2e} {RATE}",
            f"{'User':>6}{'Weight':>10}{f'Rate ({RATE})':>18}",
            *(f"{user:6}{weight:10g}{rate:18{style}}" for user, (weight, rate) in users),
        ]
        if len(set(self.weights)) < len(self.weights):
            lines.append("Users of equal weight are decoded by falling SNR, and then in order.")
        return "\n".join(lines)


def read_weights(text: str, channels: ChannelSet) -> Matrix:
    """Read `--weights`, which has one for each of the file's users."""
    try:
        weights = [Real(MIN_WEIGHT, MAX_WEIGHT).read(part) for part in text.split(",")]
    except ValueError as error:
        raise InputError(f"--weights: each {error}") from None
    users = len(channels.users)
    if len(weights) != users:
        raise InputError(f"--weights lists {len(weights)} values, but there are {users} users")
    layers = channels.subcarriers * (channels.instants if channels.independent else 1)
    if layers * users * channels.receive_antennas**2 > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"--weights needs a matrix at the receiver for each user, which is over the limit of "
            f"{MAX_CHANNEL_ENTRIES:,} entries; pick fewer with --select"
        )
    return np.array(weights)


def solve_weighted(
    channels: ChannelSet, powers_db: list[float], weights: Matrix
) -> WeightedOptimum:
    """Solve each instant alone, or all samples together."""
    objective, everyone = WeightedRate(weights), np.ones(len(weights), bool)
    amplitudes = 10 ** (np.array(powers_db).reshape(-1, 1, 1) / 20)
    sizes, snr_db = list(channels.transmit_antennas), np.array(channels.snr_db(powers_db))
    figures = []
    for instant in [slice(None)] if channels.independent else range(channels.instants):
        gains = amplitudes * pad([user[instant] for user in channels.users])
        problem = Problem(gains, sizes, everyone, everyone, channels.independent)
        best = objective.summit(problem, TOLERANCE)
        uniform = objective.certify(problem, full_power(problem)).value
        rates = decoded_rates(gains, best.covariances, objective.decoding_order(problem, snr_db))
        figures.append([best.value / LN2, uniform, best.gap / LN2, *rates])
    optimum, uniform_value, gap, *user_rates = np.mean(figures, axis=0).tolist()
    return WeightedOptimum(weights.tolist(), optimum, uniform_value, gap, user_rates)

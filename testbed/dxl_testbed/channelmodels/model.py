"""What a channel model is. Stored runs are replayed on its values, so they must never change."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from dxl.matrices import Matrix
from dxl_testbed.inputs.values import Table

if TYPE_CHECKING:
    from dxl_testbed.channelfiles import ChannelSet


@dataclass(frozen=True, slots=True)
class ChannelSpec:
    """This is what a model needs of a run. `shapes` has each slot's (N, M).

    In a cell or with several receivers, `gains` has the mean power of each slot's entries at each
    receive antenna. N counts the antennas of all receivers.
    """

    seed: int
    shapes: list[tuple[int, int]]
    period_ns: int
    file: "ChannelSet | None" = None
    gains: Matrix | None = None


class ChannelModel:
    """The true channels of a run. A model's `Keys` are what it takes under `[channel]`."""

    moves: ClassVar[bool] = False
    """It changes in a way that a learner can follow."""
    ergodic: ClassVar[bool] = False
    """It is drawn anew at each broadcast, so that every metric is a mean over `sample`."""
    memory: ClassVar[int] = 1
    """The numbers that it holds for each entry of H."""

    class Keys(Table):
        pass  # the base model takes no keys under `[channel]`

    def __init__(self, keys: Any, spec: ChannelSpec) -> None:
        self.keys, self.spec = keys, spec

    @classmethod
    def subcarriers(cls, keys: Any, file: "ChannelSet | None") -> int:
        return 1

    @classmethod
    def bandwidth_mhz(cls, keys: Any) -> float | None:
        """Return the width of its subcarriers together, if it knows that."""
        return None

    @classmethod
    def layers(cls, keys: Any, file: "ChannelSet | None") -> int:
        """Return the most numbers that it holds for each pair of antennas."""
        return cls.memory * cls.subcarriers(keys, file)

    @classmethod
    def unused(cls, keys: Any, file: "ChannelSet | None") -> dict[str, str]:
        """Return the model's keys that have no effect, each with the reason."""
        return {}

    @classmethod
    def coherence_ns(cls, keys: Any, file: "ChannelSet | None") -> float:
        """Return the time after which a moving channel has all but forgotten itself."""
        return math.inf

    def at(self, seq: int) -> Matrix:
        """Return every slot's H at broadcast `seq`, as (K, N, M) or (F, K, N, M).

        It is padded with zeros.
        """
        raise NotImplementedError

    def span(self, seq: int) -> tuple[int, int | None]:
        """Return the first and last broadcast with the channels of `seq`; None for no last."""
        return (seq, seq) if self.moves or self.ergodic else (0, None)

    def sample(self, count: int) -> Matrix:
        """Return `count` draws of an ergodic model that no run sees, along a first axis."""
        raise NotImplementedError

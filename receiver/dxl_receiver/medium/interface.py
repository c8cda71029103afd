"""What the receiver needs of the radio. A model, a trace or a real radio can stand behind it."""

from typing import Protocol

from dxl.matrices import Matrix
from dxl.objective import Measurement


class Channels(Protocol):
    """The true channels behind an emulated medium."""

    def at(self, seq: int) -> Matrix:
        """The true H of every slot at broadcast `seq`, as (K, N, M) padded with zeros.

        Subcarriers are a further axis in front, here and in every matrix of a `Medium`.
        """
        ...

    def span(self, seq: int) -> tuple[int, int | None]:
        """The first and last broadcast that see the same channels as `seq`; None for no last."""
        ...


class Medium(Protocol):
    """The radio between the agents and the receiver."""

    def join(self, slot: int) -> None:
        """From now on `slot` belongs to the network, also while it is off the air."""
        ...

    def leave(self, slot: int) -> None:
        """From now on `slot` is off the air, and does not belong to the network."""
        ...

    def transmit(self, slot: int, covariance: Matrix | None) -> None:
        """From now on `slot` sends with this X, of trace 1. None takes it off the air."""
        ...

    def measure(self, seq: int) -> Measurement:
        """Measure broadcast `seq`: the objective's true value, and each group's feedback."""
        ...

    def pilot_span(self, seq: int) -> tuple[int, int | None]:
        """The first and last broadcast that share their pilots with `seq`; None for no last."""
        ...

    def pilots(self, slot: int, seq: int) -> Matrix:
        """That slot's estimates of its own channel at broadcast `seq`, as S × N × M."""
        ...

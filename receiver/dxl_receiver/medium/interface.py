"""What the receiver needs of the radio. A model, a trace or a real radio can stand behind it."""

from collections.abc import Sequence
from typing import Protocol

from dxl.matrices import Matrix
from dxl.objective import Measurement


class Channels(Protocol):
    """The true channels behind an emulated medium."""

    def at(self, seq: int) -> Matrix:
        """Return the true H of every slot at broadcast `seq`, as (K, N, M) padded with zeros.

        Subcarriers are a further axis in front, here and in every matrix of a `Medium`.
        """
        ...

    def span(self, seq: int) -> tuple[int, int | None]:
        """Return the first and last broadcast with the channels of `seq`; None for no last."""
        ...


class Medium(Protocol):
    """The radio between the agents and the receiver."""

    def join(self, slot: int) -> None:
        """Make `slot` belong to the network from now on, also while it is off the air."""
        ...

    def leave(self, slot: int) -> None:
        """Take `slot` off the air, and out of the network."""
        ...

    def transmit(self, slot: int, covariance: Matrix | None) -> None:
        """Have `slot` send with this X from now on. None takes it off the air."""
        ...

    def measure(self, seq: int) -> Measurement:
        """Measure broadcast `seq`: the objective's true value, and each group's feedback."""
        ...

    def pilot_span(self, seq: int) -> tuple[int, int | None]:
        """Return the first and last broadcast with the pilots of `seq`; None for no last."""
        ...

    def pilots(self, slot: int, seq: int) -> Matrix:
        """Return a slot's S estimates of its own channel at broadcast `seq`, as S × N × M."""
        ...

    def cross_pilots(self, slot: int, seq: int, cost_seqs: Sequence[Sequence[int]]) -> Matrix:
        """Return the same for its channels to the other receivers, as S × (C − 1)·N × M.

        `cost_seqs[c][d]` is the broadcast whose Λ receiver c holds of d, and the estimates are of
        that instant. With a newer channel, a late Λ would price interference that is already there
        as if it fell on a clear direction, and at high SNR all agents would turn their power down.
        """
        ...

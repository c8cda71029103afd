"""Channels from a user's file."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from dxl.matrices import Matrix
from dxl.mimo import pad
from dxl.streams import bit_stream
from dxl_testbed.channelmodels.model import ChannelModel, ChannelSpec
from dxl_testbed.inputs.values import Choice, Flag, Label, OneOrMore, Table, Text, Time

if TYPE_CHECKING:
    from dxl_testbed.channelfiles import ChannelSet

_USERS, _INSTANTS = 8, 128  # enough to judge coherence by
KINDS_OF_ENTRIES = Choice("amplitude", "power", "db", "loss-db")


class Selection(Table):
    """The arguments of `read_channels`. A run's folder keeps what they select, in their place."""

    path: Annotated[Any, OneOrMore(Text()), Label("Channel file")] = None
    variable: Annotated[str | None, Text(), Label("Variable")] = None
    axes: Annotated[str | None, Text(parts=True), Label("Axes")] = None
    select: Annotated[str | None, Text(parts=True), Label("Selection")] = None
    columns: Annotated[str | None, Text(parts=True), Label("Columns")] = None
    entries: Annotated[str | None, KINDS_OF_ENTRIES, Label("Entries")] = None
    skip_silent: Annotated[bool, Flag(), Label("Silent users skipped")] = False
    normalize: Annotated[bool, Flag(), Label("Normalised")] = False


class Recorded(ChannelModel):
    """This channel plays a file's instants in a loop.

    Broadcast n sees instant ⌊n·period/time_step⌋.
    """

    moves = True  # unless it has one instant

    class Keys(Selection):
        """These keys select from a channel file, and give the time between its instants."""

        time_step: Annotated[int, Time(1), Label("Time between instants")] = 0

    @classmethod
    def subcarriers(cls, keys: Keys, file: "ChannelSet | None") -> int:
        return file.subcarriers if file else 1

    @classmethod
    def unused(cls, keys: Keys, file: "ChannelSet | None") -> dict[str, str]:
        return (
            {} if file and file.instants > 1 else {"time_step": ": the selection has no time axis"}
        )

    @classmethod
    def coherence_ns(cls, keys: Keys, file: "ChannelSet | None") -> float:
        """Return the first lag at which instants are hardly more alike than independent draws.

        A common phase is ignored: it changes no rate, and is arbitrary in many measurements.
        """
        assert file is not None
        users = [
            user[:_INSTANTS].reshape(len(user[:_INSTANTS]), -1) for user in file.users[:_USERS]
        ]
        users = [user for user in users if user.shape[1] > 1 and user.any(axis=1).all()]
        users = [user / abs(user).max(axis=1, keepdims=True) for user in users]
        users = [user / np.linalg.norm(user, axis=1, keepdims=True) for user in users]
        for lag in range(1, min(file.instants, _INSTANTS) // 2 if users else 0):
            alike = [np.mean(abs((u[lag:] * u[:-lag].conj()).sum(axis=1)) ** 2) for u in users]
            by_chance = np.array([1 / user.shape[1] for user in users])
            if np.mean((alike - by_chance) / (1 - by_chance)) < 0.1:
                return lag * keys.time_step
        return math.inf

    def __init__(self, keys: Keys, spec: ChannelSpec) -> None:
        assert spec.file is not None
        self.spec = spec
        self._channels = pad(spec.file.users)
        self._period, self._step = spec.period_ns, keys.time_step

    def at(self, seq: int) -> Matrix:
        channels: Matrix = self._channels[seq * self._period // self._step % len(self._channels)]
        return channels

    def span(self, seq: int) -> tuple[int, int | None]:
        if len(self._channels) == 1:
            return 0, None
        begins = seq * self._period // self._step * self._step
        return -(-begins // self._period), (begins + self._step - 1) // self._period


class Sampled(Recorded):
    """A file of independent draws. Each broadcast sees one of them, chosen at random."""

    moves, ergodic = False, True

    @classmethod
    def unused(cls, keys: Recorded.Keys, file: "ChannelSet | None") -> dict[str, str]:
        return {"time_step": ": samples have no order in time"}

    @classmethod
    def coherence_ns(cls, keys: Recorded.Keys, file: "ChannelSet | None") -> float:
        return math.inf

    def at(self, seq: int) -> Matrix:
        choice = int(bit_stream(self.spec.seed, "sample").advance(seq).random_raw())
        channels: Matrix = self._channels[choice % len(self._channels)]
        return channels

    def span(self, seq: int) -> tuple[int, int | None]:
        return seq, seq

    def sample(self, count: int) -> Matrix:
        """Return all the file's draws, whatever the `count`: they are the distribution itself."""
        return self._channels

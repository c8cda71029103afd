"""The backhaul carries each receiver's Λ, what interference costs it, to all the others.

All receivers live in this one process, since each hears every agent. But one knows another's Λ only
from a message that has come through the faults on that link.
"""

import numpy as np

from dxl.matrices import Matrix
from dxl_protocol.packets import Link, backhaul_ends, backhaul_link
from dxl_protocol.wire.codec import decode, encode
from dxl_protocol.wire.fields import WireError
from dxl_protocol.wire.messages import Broadcast
from dxl_receiver.counts import Histogram
from dxl_receiver.faults.outbox import Outbox
from dxl_receiver.plan import Plan
from dxl_receiver.status import BackhaulStatus, PriceStatus

_NEVER = -(2**62)


class Backhaul:
    """This keeps the newest Λ that each receiver holds of each other, by recipient first."""

    def __init__(self, plan: Plan, run: bytes, outbox: Outbox) -> None:
        self._run = run
        self._outbox = outbox
        self._period_ns = plan.period_ns
        self._max_age_ns = plan.slots[0].max_age_ns
        self._is_other = ~np.eye(plan.backhaul, dtype=bool)
        self._held: Matrix = np.empty(0)
        self._seqs = np.zeros(self._is_other.shape, np.int64)
        self._arrivals = np.full(self._is_other.shape, _NEVER)
        self._ages = Histogram()
        self._last_ages: list[list[int]] = [[] for _ in range(plan.backhaul)]
        self._age_sums, self._uses = np.zeros((2, plan.backhaul), np.int64)
        self._rounds = self._sent = self._bytes = self._delivered = 0

    def send(self, costs: Matrix, seq: int, run_time: int) -> None:
        """Send each receiver's Λ of broadcast `seq` to the others, framed as a broadcast is."""
        by_sender, count = np.moveaxis(costs, -3, 0), len(self._seqs)
        if not self._held.size:
            self._held = np.zeros((count, *by_sender.shape), complex)
        is_direct = self._is_other.copy()
        for sender, cost in enumerate(by_sender):
            frame = encode(Broadcast(self._run, seq, cost))
            self._sent += count - 1
            self._bytes += (count - 1) * len(frame)
            for recipient in range(count) if self._outbox.has_backhaul_faults else ():
                link = backhaul_link(sender, recipient)
                if recipient != sender and self._outbox.intercept_price(link, frame, run_time):
                    is_direct[recipient, sender] = False
        self._held[is_direct] = by_sender[is_direct.nonzero()[1]]
        self._seqs[is_direct], self._arrivals[is_direct] = seq, run_time
        self._delivered += int(is_direct.sum())

    def hear(self, link: Link, frame: bytes, run_time: int) -> None:
        """Take a message that the faults have let through, unless it is damaged or overtaken."""
        try:
            message = decode(frame)
        except WireError:
            return
        assert isinstance(message, Broadcast)
        sender, recipient = backhaul_ends(link)
        self._delivered += 1
        is_forgotten = run_time - self._arrivals[recipient, sender] > self._max_age_ns
        if is_forgotten or message.seq > self._seqs[recipient, sender]:
            self._held[recipient, sender] = message.precision
            self._seqs[recipient, sender], self._arrivals[recipient, sender] = message.seq, run_time

    def pass_on(self, seq: int, run_time: int) -> Matrix:
        """Return for each receiver the others' Λ one below the other, as it holds them at `seq`."""
        is_held = self._is_held(run_time)
        self._held[~is_held] = 0
        ages = seq - self._seqs
        self._rounds += 1
        self._uses += is_held.sum(axis=1)
        self._age_sums += (ages * is_held).sum(axis=1)
        self._last_ages = [own[has].tolist() for own, has in zip(ages, is_held, strict=True)]
        for age, times in zip(*np.unique(ages[is_held], return_counts=True), strict=True):
            self._ages.add(int(age) * self._period_ns, int(times))
        count, _, *band, antennas, _ = self._held.shape
        others = self._held[self._is_other].reshape(count, count - 1, *band, antennas, antennas)
        return np.moveaxis(others, 1, -3).reshape(count, *band, -1, antennas)

    def held_seqs(self, seq: int, run_time: int) -> list[list[int]]:
        """Return the broadcast of each Λ that each receiver holds, or `seq` where it has none."""
        seqs: list[list[int]] = np.where(self._is_held(run_time), self._seqs, seq).tolist()
        return seqs

    def _is_held(self, run_time: int) -> Matrix:
        return run_time - self._arrivals <= self._max_age_ns

    def status(self) -> BackhaulStatus:
        period_s, due = self._period_ns / 1e9, max(self._rounds, 1) * (len(self._seqs) - 1)
        receivers = [
            PriceStatus(
                prices_held=len(last),
                price_age=max(last) * period_s if last else None,
                mean_price_age=total / uses * period_s if uses else None,
                prices_missing=1 - uses / due,
            )
            for last, total, uses in zip(
                self._last_ages, self._age_sums.tolist(), self._uses.tolist(), strict=True
            )
        ]
        return BackhaulStatus(
            messages=self._sent,
            delivered=self._delivered,
            bytes=self._bytes,
            price_age=self._ages.summary(),
            prices_missing=1 - float(self._uses.mean()) / due,
            receivers=receivers,
        )

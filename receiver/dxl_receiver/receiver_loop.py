"""The receiver's loop: its state machine on real sockets and the real clock."""

import itertools
import time
from collections.abc import Callable

from dxl_protocol.transport.listener import Listener
from dxl_protocol.wire.codec import MAX_UP_BYTES, decode_batch
from dxl_receiver.faults.outbox import Outgoing
from dxl_receiver.receiver import Receiver

_CHECK_NS = 50_000_000
_SHORTEST_NAP_NS, _LONGEST_NAP_NS = 500_000, 4_000_000
_BATCH = 24
_END_REPEATS = 3
_END_INTERVAL_S = 0.02
_KEPT_BYTES = 2**23


def serve(receiver: Receiver, listener: Listener, keep_running: Callable[[], bool]) -> None:
    """Run until the plan's end. `keep_running` is asked 20 times a second, and must not block."""
    _keep_freed_memory()
    clock = time.perf_counter_ns
    next_check = now = clock()
    drained, longest_nap = False, min(receiver.period_ns // 3, _LONGEST_NAP_NS)
    while True:
        _send(listener, receiver.poll(now))
        if receiver.over or receiver.failed:
            return
        if now >= next_check:
            next_check = now + _CHECK_NS
            if not keep_running():
                return
        # A covariance has no effect before the next broadcast, and it is cheaper to let a few
        # gather than to wake for each.
        nap = min(receiver.deadline - clock(), longest_nap)
        if drained and nap > _SHORTEST_NAP_NS and receiver.can_wait:
            time.sleep(nap / 1e9)
        drained = _listen(receiver, listener, min(receiver.deadline, next_check))
        now = clock()


def _keep_freed_memory() -> None:
    """Have glibc reuse a measurement's arrays, in place of getting new pages for each broadcast.

    It keeps freed blocks up to the size of the largest that it has yet given back. Among a
    thousand slots, those pages take two thirds of a measurement's time.
    """
    bytes(_KEPT_BYTES)


def _listen(receiver: Receiver, listener: Listener, due: int) -> bool:
    """Wait until `due` for a frame, and take a batch. True if none is left waiting.

    Even when it is behind, the receiver takes two for each agent. Otherwise it would only
    broadcast, and covariances would grow old in its queues.
    """
    waiting = listener.receive(due - time.perf_counter_ns())
    for _ in range(2 * receiver.agents_on_air // _BATCH + 1):
        batch = list(itertools.islice(waiting, _BATCH))
        messages = decode_batch([frame for _, _, frame in batch], MAX_UP_BYTES)
        now = time.perf_counter_ns()
        for number, (peer, key, frame) in enumerate(batch):
            receiver.receive(peer, key, frame, now, messages[number] if messages else None)
        if len(batch) < _BATCH:
            return True
    return False


def announce_end(receiver: Receiver, listener: Listener) -> None:
    """Say that the run is over, more than once, since any message may be lost."""
    frames = receiver.end_frames()
    for _ in range(_END_REPEATS):
        _send(listener, frames)
        time.sleep(_END_INTERVAL_S)


def _send(listener: Listener, frames: list[Outgoing]) -> None:
    for published, to, frame, _ in frames:
        (listener.publish if published else listener.send)(to, frame)

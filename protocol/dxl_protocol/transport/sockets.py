"""The sockets at both ends have bounded queues, and no call on them blocks."""

import zmq

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

QUEUE_LENGTH = 256


def open_socket(context: Context, kind: int, max_bytes: int, *, ipv6: bool) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.sndhwm = socket.rcvhwm = QUEUE_LENGTH
    # A frame past this closes its connection, so the limit sits above the codec's, which counts.
    socket.maxmsgsize = 2 * max_bytes
    socket.ipv6 = ipv6
    # ZMTP heartbeats can abort the process when a queue is full, so dead peers are left to TCP:
    # keepalives on an idle connection, and a retransmission limit on a busy one.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 10
    socket.tcp_keepalive_intvl = 5
    socket.tcp_keepalive_cnt = 4
    socket.tcp_maxrt = 30_000
    return socket


def poll_timeout_ms(wait_ns: int) -> int:
    """Return a wait in ms: rounded up, as poll truncates, and never negative, which is for ever."""
    return max(0, -(-wait_ns // 1_000_000))

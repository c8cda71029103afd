"""Another loopback address for a receiver, with a real network's troubles on the way."""

import contextlib
import queue
import socket
import threading
import time

from support.commands import free_address


class Relay(contextlib.AbstractContextManager):
    """Bytes take `delay_s` each way. Port 0 is for broadcasts, and port 1 for control.

    A port in `blocked` takes connections and passes nothing, as behind a firewall. While nothing
    listens at the target, connections are taken and `turned_away`, as by `ssh -L`.
    """

    def __init__(self, target, *, delay_s=0.0, blocked=()):
        self.address, self.blocked, self._delay_s = free_address(), set(blocked), delay_s
        self.port, self._target = (int(each.split(":")[1]) for each in (self.address, target))
        self._sockets = [socket.create_server(("127.0.0.1", self.port + n)) for n in (0, 1)]
        self._closed, self.turned_away = threading.Event(), 0
        for offset in (0, 1):
            _in_thread(self._serve, offset)

    def __exit__(self, *_):
        self._closed.set()
        for each in self._sockets:
            with contextlib.suppress(OSError), each:
                each.shutdown(socket.SHUT_RDWR)

    def _serve(self, offset):
        while not self._closed.is_set():
            with contextlib.suppress(OSError):
                near = self._sockets[offset].accept()[0]
                self._sockets.append(near)
                try:
                    far = socket.create_connection(("127.0.0.1", self._target + offset))
                except OSError:
                    near.close()
                    self.turned_away += 1
                    raise
                self._sockets.append(far)
                for source, sink in ((near, far), (far, near)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    _in_thread(self._read, source, line := queue.SimpleQueue())
                    _in_thread(self._write, sink, line, offset)

    def _read(self, source, line):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                line.put((time.monotonic() + self._delay_s, data))
        line.put((0, b""))

    def _write(self, sink, line, offset):
        with contextlib.suppress(OSError):
            while True:
                due, data = line.get()
                time.sleep(max(due - time.monotonic(), 0))
                while offset in self.blocked and not self._closed.wait(0.01):
                    pass
                if not data:
                    return sink.shutdown(socket.SHUT_RDWR)
                sink.sendall(data)


def _in_thread(work, *arguments):
    threading.Thread(target=work, args=arguments, daemon=True).start()

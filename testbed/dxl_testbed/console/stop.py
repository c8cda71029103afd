"""A user's wish to stop, for loops to look at."""

import signal


class Stop:
    """This flag says that the user wants to stop. `cause` is the signal that set it.

    It is no `threading.Event`: a handler would wait for ever for a lock that its own thread holds.
    """

    cause: int | None = None

    def is_set(self) -> bool:
        return self.cause is not None

    def on_signal(self, number: int, _: object) -> None:
        self.cause = number


def stop_on_signals() -> Stop:
    """Return a `Stop` that Ctrl-C, SIGTERM and a closed terminal set."""
    stop = Stop()
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
            signal.signal(number, stop.on_signal)
    return stop

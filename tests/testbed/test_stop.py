import subprocess
import sys

from support.commands import PATIENCE_S

# A handler runs between any two lines of its thread, also of another handler. Here that is forced.
SIGNAL_AT_EVERY_LINE = """
import signal, sys
from dxl_testbed.console.stop import stop_on_signals

def interrupt(frame, event, _):
    signal.raise_signal(signal.SIGTERM)
    return interrupt

stop = stop_on_signals()
assert not stop.is_set()
sys.settrace(interrupt)
signal.getsignal(signal.SIGINT)(signal.SIGINT, None)
print(stop.is_set())
"""


def test_a_signal_at_any_point_of_handling_another_does_not_deadlock():
    command = [sys.executable, "-c", SIGNAL_AT_EVERY_LINE]
    assert subprocess.check_output(command, timeout=PATIENCE_S).strip() == b"True"

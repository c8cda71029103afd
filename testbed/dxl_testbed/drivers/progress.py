"""The progress line: rewritten in place on a terminal, and a line now and then in a log."""

import sys
import time

from dxl_testbed.console.terminal import rewrite_progress, say
from dxl_testbed.runs.lag import Lag
from dxl_testbed.runs.measuring.analysis import Analysis
from dxl_testbed.runs.measuring.metrics import TRACED, share, with_values
from dxl_testbed.runs.measuring.terms import Terms

_LOG_INTERVAL_S = (1.0, 5.0)  # at first, and once the run is a while old


class Progress:
    """This shows the progress line of a run.

    For a live run, which has a `lag`, it starts at once. Other work may be over too soon for that.
    """

    def __init__(self, lag: Lag | None = None) -> None:
        self._lag = lag
        self._began = time.monotonic()
        self._next_line = self._began if lag else self._began + _LOG_INTERVAL_S[0]

    def show(self, analysis: Analysis) -> None:
        if not len(analysis.trace):
            return
        row, terms = with_values(analysis.trace.last()), Terms.of(analysis.experiment)
        behind = self._lag and self._lag.behind(analysis.time)
        self.tell(
            f"{row['time']:5.1f} s  {row['agents_on_air']:.0f} on air  "
            f"{row['value']:.5g} {terms.unit}  "
            f"{share(row, 'network_optimum') or 0:.2%} of {terms.words.best} (network)  "
            + (f"{behind} s behind" if behind else f"gap {TRACED['gap'].text(row, '.0e')}")
        )

    def tell(self, line: str) -> None:
        now = time.monotonic()
        if sys.stderr.isatty():
            rewrite_progress(line)
        elif now >= self._next_line:
            say(line)
            self._next_line = now + _LOG_INTERVAL_S[now - self._began > 15]

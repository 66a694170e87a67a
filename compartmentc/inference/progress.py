"""Shows how far a long stage of a fit has got: as a bar on a terminal, and in plain lines in a log or a pipe."""

import sys
import threading
from contextlib import suppress
from time import monotonic

from compartmentc.diagnostics.progress import Progress

# The wait between lines doubles, so that a fit of hours leaves a log that can be read.
_FIRST_WAIT, _LONGEST_WAIT = 5.0, 60.0


class FitProgress(Progress):
    """The clock decides only what is shown. A stage that ends within the first wait writes no line."""

    def __init__(self, activity: str) -> None:
        super().__init__(activity)
        is_main = threading.current_thread() is threading.main_thread()
        self._writes_lines = is_main and sys.stderr is not None and not sys.stderr.isatty()
        self._began = self._last_line = monotonic()
        self._wait = _FIRST_WAIT

    def update(self, share_done: float, detail: str = "") -> None:
        """`detail`, like "3 of 18 intervals", takes the place of the percentage in a line."""
        super().update(share_done)
        if self._writes_lines and (now := monotonic()) >= self._last_line + self._wait:
            self._last_line, self._wait = now, min(2 * self._wait, _LONGEST_WAIT)
            line = f"{self._activity}: {detail or f'{share_done:.0%}'} ({now - self._began:.0f} s)"
            # A reader that has left is no reason to lose the fit.
            with suppress(OSError):
                print(line, file=sys.stderr, flush=True)

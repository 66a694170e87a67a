"""Shows on a terminal that long work is going on. Elsewhere it is silent."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

_QUIET_SECONDS = 0.7
# Ctrl-C reaches only the main thread. It sets this for the others, which stop when they next report progress.
stop_signal: ContextVar[threading.Event | None] = ContextVar("stop_signal", default=None)


class Stopped(BaseException):
    pass


def stop_if_asked() -> None:
    if (signal := stop_signal.get()) and signal.is_set():
        raise Stopped


def _is_watched() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and threading.current_thread() is threading.main_thread()


class Progress:
    """A bar that appears only once the work has proved slow, and leaves nothing behind."""

    def __init__(self, activity: str) -> None:
        self._activity = activity
        self._appears_at = time.monotonic() + _QUIET_SECONDS if _is_watched() else float("inf")
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def show(self, activity: str, total: float | None) -> None:
        from rich import console, progress

        self._bar = progress.Progress(console=console.Console(stderr=True), transient=True, redirect_stdout=False)
        self._task = self._bar.add_task(activity, total=total)
        self._bar.start()

    def update(self, share_done: float) -> None:
        stop_if_asked()
        if not self._bar and time.monotonic() > self._appears_at:
            self.show(self._activity, 1.0)
        if self._bar:
            self._bar.update(self._task, completed=share_done)


@contextmanager
def waiting(activity: str) -> Iterator[None]:
    """For work that is known to be slow, and cannot say how far it has got."""
    with Progress(activity) as progress:
        if _is_watched():
            progress.show(activity, None)
        yield

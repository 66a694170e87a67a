"""Bounds the processor time that algebra may take."""

import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_RETRY_SECONDS = 0.1


class OutOfTime(BaseException):
    """Not an Exception, so that no `except Exception` within SymPy swallows it."""


def within(seconds: float, work: Callable[[], T]) -> T:
    """SymPy has no time limit, and signals reach only the main thread. So a watcher raises OutOfTime in this one."""
    thread, own_frame = threading.get_ident(), sys._getframe()
    end = time.process_time() + seconds
    lock, finished = threading.Lock(), threading.Event()

    def guarded() -> T:
        return work()

    def watch() -> None:
        wait = seconds
        while not finished.wait(wait):
            if (wait := end - time.process_time()) > 0:
                wait = max(wait, _RETRY_SECONDS / 10)
                continue
            # It may have to try again: the exception can fall where Python ignores it, as in a finaliser.
            wait = _RETRY_SECONDS
            with lock:
                top = sys._current_frames().get(thread)
                frames = [frame for frame, _ in traceback.walk_stack(top)] if top else []
                if finished.is_set() or own_frame not in frames:
                    return
                inner = [frame.f_code for frame in frames[: frames.index(own_frame)]]
                # An import that is cut off would leave its module half made.
                if inner[-1:] == [guarded.__code__] and not any("importlib" in code.co_filename for code in inner):
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(OutOfTime))

    threading.Thread(target=watch, daemon=True).start()
    try:
        return guarded()
    finally:
        with lock:
            finished.set()

"""Bounds the time that algebra may take."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class OutOfTime(BaseException):
    """Not an Exception, so that no `except Exception` within SymPy swallows it."""


def within(seconds: float, work: Callable[[], T]) -> T:
    """SymPy has no time limit, and signals reach only the main thread. So a watcher raises OutOfTime in this one."""
    thread, lock, finished = ctypes.c_ulong(threading.get_ident()), threading.Lock(), threading.Event()

    def watch() -> None:
        wait = seconds
        while not finished.wait(wait):
            with lock:
                if not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(OutOfTime))
            wait = 0.5  # again, in case it fell where exceptions are ignored

    threading.Thread(target=watch, daemon=True).start()
    try:
        return work()
    finally:
        with lock:
            finished.set()

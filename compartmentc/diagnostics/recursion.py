"""Keeps an expression that is nested to the limit from ending in a RecursionError."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_FRAMES_NEEDED = 12_000
_lock = threading.Lock()
_limits_before: list[int] = []


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Room for passes that recurse over an expression nested to the limit."""
    with _lock:
        _limits_before.append(sys.getrecursionlimit())
        sys.setrecursionlimit(max(_limits_before[-1], _FRAMES_NEEDED))
    try:
        yield
    finally:
        with _lock:
            sys.setrecursionlimit(_limits_before.pop())

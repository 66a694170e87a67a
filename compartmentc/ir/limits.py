"""The sizes past which input is refused."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

MOST_SPEC_BYTES = 5_000_000
MOST_NESTING = 200
MOST_COMPARTMENTS = 2_000_000
MOST_ELEMENTS = 50_000_000
MOST_COMBINATIONS = 10_000_000_000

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

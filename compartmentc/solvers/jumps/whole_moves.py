"""Makes an event move whole individuals. Amounts are rounded at random, so that they are right on average."""

import math
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from compartmentc.solvers.workspace import Array

_ROUNDING = 1e-12


def nearly_whole(values: Any) -> Any:
    """Values that are whole but for rounding, like 0.07 * 100, become whole."""
    whole = np.round(values)
    return np.where(np.abs(values - whole) <= _ROUNDING * np.maximum(np.abs(whole), 1e3), whole, values)


def with_whole_moves(fire: Any, populations: int, random: np.random.Generator) -> Callable[..., None]:
    """One random offset serves all elements in turn, so their total is within 1 of what was asked."""
    move, carried = fire.__globals__.get("_move"), 0.0

    def rounded(amount: float) -> float:
        nonlocal carried
        amount = float(nearly_whole(amount))
        extra, carried = divmod(carried + amount % 1.0, 1.0)
        return math.floor(amount) + extra

    def whole_move(after: Array, wanted: float, origins: list[int], targets: list[int], short: list[Any]) -> None:
        count = rounded(wanted) if 0.0 <= wanted < math.inf else wanted
        for origin in origins:
            if (held := after[origin] // origins.count(origin)) < count < math.inf:
                short.append((origin, wanted, count := max(held, 0.0)))
        move(after, count, origins, targets, short)

    own = FunctionType(fire.__code__, {**fire.__globals__, "_move": whole_move})

    def fire_whole(t: float, y: Array, p: Array, where: Any, after: Array, short: list[Any]) -> None:
        nonlocal carried
        carried = random.random()
        own(t, y, p, where, after, short)
        counts = after[:populations]
        if (counts < -_ROUNDING).any():
            raise ValueError(f"it sets a compartment to {counts.min():g}")
        for k in np.flatnonzero(counts % 1.0 > 0):
            counts[k] = rounded(counts[k])

    return fire_whole

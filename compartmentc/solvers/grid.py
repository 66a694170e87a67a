"""Evenly spaced times that land on round numbers: 3 * 0.7 is 2.1, and 24 hours are one day."""

import math
from fractions import Fraction

import numpy as np

from compartmentc.solvers.workspace import Array

_BREAK_MARGIN = 32 * np.finfo(float).eps


def grid_terms(start: float, step: float) -> tuple[float, float, float]:
    """Point k is `(origin + k*step) / divisor`, in whole numbers where the two are simple fractions."""
    simple = [Fraction(value).limit_denominator(10**6) for value in (start, step)]
    divisor = math.lcm(*(fraction.denominator for fraction in simple))
    if list(map(float, simple)) != [start, step] or max(map(abs, simple)) * divisor > 2**53:
        return start, step, 1.0
    return float(simple[0] * divisor), float(simple[1] * divisor), float(divisor)


def evenly_spaced(start: float, until: float, step: float) -> Array:
    """The last is `until` exactly, whether or not it falls on the grid."""
    count = max(1, math.ceil((until - start) / step * (1 - 1e-13) - 1e-9))
    origin, step, divisor = grid_terms(start, step)
    times = (origin + np.arange(count + 1) * step) / divisor
    times[-1] = until
    return times


def snapped(times: Array, rows: Array) -> Array:
    """A time within rounding of a row's becomes that row's."""
    later = np.minimum(np.searchsorted(rows, times), len(rows) - 1)
    for nearby in (rows[later], rows[np.maximum(later - 1, 0)]):
        times = np.where(np.abs(times - nearby) <= 0.25 * _BREAK_MARGIN * np.abs(nearby), nearby, times)
    return times


def stops_at(breaks: Array, task_span: float, rows: Array) -> Array:
    """Rows of (just before, at, just after) for the kernel, between two that lie at infinity."""
    breaks = np.unique(snapped(breaks, rows))
    margins = _BREAK_MARGIN * np.abs(breaks) + 1e-24 * task_span
    before, after = breaks - margins, breaks + margins
    # Breaks whose margins touch are one break.
    is_first = np.concatenate([[True], before[1:] > after[:-1]])[: len(breaks)]
    stops = np.column_stack([before[is_first], breaks[is_first], after[np.roll(is_first, -1)]])
    return np.vstack([np.full(3, -np.inf), stops, np.full(3, np.inf)])

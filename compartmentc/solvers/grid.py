"""Evenly spaced times that land on round numbers: 3 * 0.7 is 2.1, and 24 hours are one day."""

import math
from fractions import Fraction

import numpy as np

from compartmentc.native.records import Array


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

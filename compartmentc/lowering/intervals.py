"""Interval arithmetic, for the bounds on rates over a window of time. A range is (low, high).

Where a part of the range may be NaN, the low end is -inf, which makes the kernel look at the exact rates.
"""

from math import inf, pi
from typing import Any

import numpy as np

from compartmentc.lowering import functions

Range = tuple[Any, Any]


def between(one: Any, other: Any) -> Range:
    if one <= other:
        return np.float64(one), np.float64(other)
    if other < one:
        return np.float64(other), np.float64(one)
    return np.float64(-inf), np.float64(inf)


def hull(a: Range, b: Range) -> Range:
    return min(a[0], b[0]), max(a[1], b[1])


def negative(a: Range) -> Range:
    return -a[1], -a[0]


def plus(a: Range, b: Range) -> Range:
    return between(a[0] + b[0], a[1] + b[1])


def is_zero(a: Range) -> Any:
    return a[0] == 0.0 and a[1] == 0.0


def holds_zero(a: Range) -> Any:
    return a[0] <= 0.0 <= a[1]


def times(a: Range, b: Range) -> Range:
    if is_zero(a) or is_zero(b):
        return between(0.0, 0.0)
    return hull(between(a[0] * b[0], a[0] * b[1]), between(a[1] * b[0], a[1] * b[1]))


def over(a: Range, b: Range) -> Range:
    return between(-inf, inf) if holds_zero(b) else times(a, (np.divide(1.0, b[1]), np.divide(1.0, b[0])))


def over_population(a: Range, b: Range) -> Range:
    return a if is_zero(a) else over(a, b)


def power(a: Range, b: Range) -> Range:
    if b[0] == b[1] and b[0] == np.floor(b[0]):
        ends = between(np.power(a[0], b[0]), np.power(a[1], b[0]))
        if not holds_zero(a) or b[0] == 0.0:
            return ends
        return hull(ends, between(0.0, 0.0)) if b[0] > 0.0 else between(-inf, inf)
    low = max(a[0], np.float64(0.0))
    return _unless_negative(
        a, hull(between(np.power(low, b[0]), np.power(low, b[1])), between(np.power(a[1], b[0]), np.power(a[1], b[1])))
    )


def _unless_negative(a: Range, found: Range) -> Range:
    return found if a[0] >= 0.0 else between(-inf, found[1])


def rising(function: Any, a: Range) -> Range:
    return between(function(a[0]), function(a[1]))


def log(a: Range) -> Range:
    return between(np.log(max(a[0], 0.0)), np.log(a[1]))


def log10(a: Range) -> Range:
    return between(np.log10(max(a[0], 0.0)), np.log10(a[1]))


def sqrt(a: Range) -> Range:
    return _unless_negative(a, between(np.sqrt(max(a[0], 0.0)), np.sqrt(a[1])))


def _passes(a: Range, angle: float, period: float) -> Any:
    return np.floor((a[1] - angle) / period) >= np.ceil((a[0] - angle) / period)


def _wave(a: Range, ends: Range, top: float) -> Range:
    return between(-1.0 if _passes(a, top + pi, 2 * pi) else ends[0], 1.0 if _passes(a, top, 2 * pi) else ends[1])


def sin(a: Range) -> Range:
    return _wave(a, between(np.sin(a[0]), np.sin(a[1])), pi / 2)


def cos(a: Range) -> Range:
    return _wave(a, between(np.cos(a[0]), np.cos(a[1])), 0.0)


def tan(a: Range) -> Range:
    return between(-inf, inf) if _passes(a, pi / 2, pi) else between(np.tan(a[0]), np.tan(a[1]))


def cosh(a: Range) -> Range:
    size = absolute(a)
    return between(np.cosh(size[0]), np.cosh(size[1]))


def _within_one(a: Range) -> Range:
    return max(a[0], np.float64(-1.0)), min(a[1], np.float64(1.0))


def _unless_beyond_one(a: Range, found: Range) -> Range:
    return found if a[0] >= -1.0 and a[1] <= 1.0 else between(-inf, found[1])


def asin(a: Range) -> Range:
    low, high = _within_one(a)
    return _unless_beyond_one(a, between(np.arcsin(low), np.arcsin(high)))


def acos(a: Range) -> Range:
    low, high = _within_one(a)
    return _unless_beyond_one(a, between(np.arccos(low), np.arccos(high)))


def acosh(a: Range) -> Range:
    return between(np.arccosh(a[0]) if a[0] >= 1.0 else -inf, np.arccosh(a[1]))


def atanh(a: Range) -> Range:
    low, high = _within_one(a)
    return _unless_beyond_one(a, between(np.arctanh(low), np.arctanh(high)))


def factorial(a: Range) -> Range:
    """Between whole ends, the argument is taken to jump, as `floor` does."""
    is_whole = a[0] >= 0.0 and a[0] == np.floor(a[0]) and a[1] == np.floor(a[1])
    return between(functions.factorial(a[0]) if is_whole else -inf, functions.factorial(max(np.floor(a[1]), 0.0)))


def checked_share(a: Range, scale: Range) -> Range:
    low, high = functions.checked_share(a[0], absolute(scale)[1]), functions.checked_share(a[1], 0.0)
    return between((low if a[0] > 0.0 else 0.0) if low + high >= 0.0 else -inf, 1.0)


def absolute(a: Range) -> Range:
    ends = between(abs(a[0]), abs(a[1]))
    return between(0.0, ends[1]) if holds_zero(a) else ends


def mod(a: Range, b: Range) -> Range:
    if holds_zero(b):
        return between(-inf, inf)
    whole, widest = rising(np.floor, over(a, b)), hull(b, between(0.0, 0.0))
    if whole[0] != whole[1]:
        return widest
    found = plus(a, negative(times(whole, b)))
    return between(max(found[0], widest[0]), min(found[1], widest[1]))


def minimum(a: Range, b: Range) -> Range:
    return min(a[0], b[0]), min(a[1], b[1])


def maximum(a: Range, b: Range) -> Range:
    return max(a[0], b[0]), max(a[1], b[1])


def _truth(surely: Any, possibly: Any) -> Range:
    return between(1.0 if surely else 0.0, 1.0 if possibly else 0.0)


def below(a: Range, b: Range) -> Range:
    return _truth(a[1] < b[0], a[0] < b[1])


def equal(a: Range, b: Range) -> Range:
    return _truth(a[0] == a[1] == b[0] == b[1], a[0] <= b[1] and b[0] <= a[1])


def is_false(a: Range) -> Range:
    return _truth(is_zero(a), holds_zero(a))


def choose(condition: Range, then: Range, otherwise: Range) -> Range:
    if is_zero(condition):
        return otherwise
    return hull(then, otherwise) if holds_zero(condition) else then

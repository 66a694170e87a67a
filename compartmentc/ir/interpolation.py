"""The value of an input, with NumPy, for many times and many sets of knots at once.

`lowering/inputs.py` and a generated module's `_input` place the knots by the very same arithmetic, so that all three
put any time on the same side of a knot.
"""

from typing import Any

import numpy as np

from compartmentc.ir.clock import SAME_TIME
from compartmentc.ir.expressions import Array
from compartmentc.ir.inputs import NEXT_KNOT


def overhang(first: Any, last: Any, period: Any) -> Any:
    """How far the last knot lies past the first one's repeat. It is 0 if the two differ only by rounding."""
    beyond = last - first - period
    return np.where(abs(beyond) <= SAME_TIME * (abs(first) + abs(last)), 0.0, beyond)


def interpolate(kind: str, t: Array, times: Array, values: Array, period: Array | None, lag: Array) -> Any:
    """The knots lie along the last axis of `times` and `values`. All else broadcasts with their other axes."""
    knots = _Knots(times, values, period, np.shape(t), np.shape(lag), () if period is None else np.shape(period))
    reach = t if period is None or kind == NEXT_KNOT else t + SAME_TIME * abs(t)
    k, start, end = knots.piece_at(reach, lag)
    if kind == NEXT_KNOT:
        return end
    first, last = knots.value(k), knots.value(k + 1)
    if kind == "steps":
        return first
    width, since = knots.width(k), t - start
    found = first + (last - first) * since / width
    if kind == "smooth":
        chord, left, right = knots.chord(k), knots.slope(k), knots.slope(k + 1)
        share = since / width
        found = first + since * (left + share * (3 * chord - 2 * left - right + share * (left + right - 2 * chord)))
    return np.where(np.isfinite(end - start), np.clip(found, np.minimum(first, last), np.maximum(first, last)), first)


class _Knots:
    """Knot k begins piece k. With a period, the numbers wrap round. Without one, they stop at the ends."""

    def __init__(self, times: Array, values: Array, period: Array | None, *shapes: tuple[int, ...]) -> None:
        self._shape = np.broadcast_shapes(times.shape[:-1], values.shape[:-1], *shapes)
        self._times, self._values, self._period = times, values, period
        self._count: Any = times.shape[-1]
        if period is not None and self._count > 1:
            self._count = self._count - (overhang(times[..., 0], times[..., -1], period) >= 0)

    def _at(self, array: Array, k: Any) -> Any:
        k = np.clip(k, 0, self._count - 1) if self._period is None else k % self._count
        spread = np.broadcast_to(array, (*self._shape, array.shape[-1]))
        return np.take_along_axis(spread, np.broadcast_to(k, self._shape)[..., np.newaxis], -1)[..., 0]

    def time(self, k: Any) -> Any:
        return self._at(self._times, k)

    def value(self, k: Any) -> Any:
        return self._at(self._values, k)

    def piece_at(self, t: Array, lag: Array) -> tuple[Any, Any, Any]:
        """Its number, which is -1 before the first knot, and the times of its two ends."""
        first, shift, renewal = self.time(0), lag, np.float64(np.inf)
        if (period := self._period) is not None:
            turn = np.floor((t - lag - first) / period)
            turn += (first + (lag + (turn + 1) * period) <= t) * 1.0 - (first + (lag + turn * period) > t)
            shift, renewal = lag + turn * period, first + (lag + (turn + 1) * period)
        k = np.full(self._shape, -1)
        for power in reversed(range(self._times.shape[-1].bit_length())):
            k = np.where((k + 2**power < self._count) & (self.time(k + 2**power) + shift <= t), k + 2**power, k)
        end = np.where(k + 1 < self._count, np.minimum(self.time(k + 1) + shift, renewal), renewal)
        return k, np.where(k < 0, -np.inf, self.time(k) + shift), end

    def width(self, k: Any) -> Any:
        gap = self.time(k + 1) - self.time(k)
        return gap if self._period is None else np.where((k + 1) % self._count == 0, gap + self._period, gap)

    def chord(self, k: Any) -> Any:
        return (self.value(k + 1) - self.value(k)) / self.width(k)

    def slope(self, k: Any) -> Any:
        """At a knot: Fritsch and Butland's (1984) harmonic mean, and at an end Moler's (2004) three-point formula."""
        before, after = self.chord(k - 1), self.chord(k)
        early, late = 2 * self.width(k) + self.width(k - 1), self.width(k) + 2 * self.width(k - 1)
        inner = np.where(np.sign(before) * np.sign(after) > 0, (early + late) / (early / before + late / after), 0.0)
        if self._period is not None:
            return inner
        if self._count <= 2:
            return self.chord(0)
        near, far = np.where(k == 0, 0, self._count - 2), np.where(k == 0, 1, self._count - 3)
        chord, width, other = self.chord(near), self.width(near), self.width(far)
        outer = ((2 * width + other) * chord - width * self.chord(far)) / (width + other)
        outer = np.clip(outer, np.minimum(3 * chord, 0.0), np.maximum(3 * chord, 0.0))
        return np.where((k == 0) | (k == self._count - 1), outer, inner)

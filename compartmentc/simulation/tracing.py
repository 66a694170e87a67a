"""Finds the peaks and zero crossings of a quantity, from the dense output as it streams by."""

from bisect import bisect_right
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from compartmentc.solvers.contract import Steps, Task
from compartmentc.solvers.workspace import Array

_FRACTIONS = np.linspace(0, 1, 5)
_ZOOM = np.linspace(0, 1, 33)
_ZOOMS_FOR_A_TURN, _ZOOMS_FOR_A_ZERO = 7, 11


class Peak(NamedTuple):
    t: float
    value: float


def joined(earlier: Steps, later: Steps) -> Steps:
    """`later`, led by the last step of `earlier`, so that a turn on the seam is seen from both sides."""
    return Steps(*(np.concatenate([before[-1:], after]) for before, after in zip(earlier, later, strict=True)))


class Trace:
    """Keeps only the turning points and the zeros, so memory does not grow with the number of steps.

    `measure(t, y)` gives the quantity. With `places`, `y` has one column: the sum of those states.
    """

    def __init__(
        self, task: Task, measure: Callable[[Array, Array], Array], places: np.ndarray | None, finds_zeros: bool = False
    ) -> None:
        self._task, self._measure, self._places, self._finds_zeros = task, measure, places, finds_zeros
        self.start_over()

    def start_over(self) -> None:
        self._points: list[tuple[float, float]] = []
        self._zeros: list[tuple[float, bool]] = []  # with whether the quantity rises there

    def read(self, steps: Steps) -> None:
        if self._places is not None:
            parts = (part[..., self._places].sum(axis=-1, keepdims=True) for part in (steps.y, steps.polynomial))
            steps = Steps(steps.start, steps.end, steps.size, *parts)
        # A fixed-step method has values on its grid alone.
        fractions = _FRACTIONS[[0, -1]] if self._task.dt else _FRACTIONS
        times = steps.start[:, np.newaxis] * (1 - fractions) + steps.end[:, np.newaxis] * fractions
        t = np.maximum.accumulate(times.ravel())
        values = self._measure(t, steps.at(np.repeat(np.arange(len(times)), len(fractions)), t))
        # The end of a step and the start of the next differ only by rounding, unless an event lies between.
        is_new = np.concatenate([[True], (np.diff(t) > 0) | (np.abs(np.diff(values)) > 1e-12 * np.abs(values[1:]))])
        t, values = t[is_new & ~np.isnan(values)], values[is_new & ~np.isnan(values)]
        if not len(t):
            return
        moves = np.flatnonzero(np.diff(values))
        direction = np.sign(np.diff(values))[moves]
        turning = np.flatnonzero(np.diff(direction))
        k = moves[turning] + 1
        turns = t[k], values[k]
        if len(k) and not self._task.dt:
            turns = self._refined_turns(steps, t[k - 1], t[k + 1], direction[turning], *turns)
        self._points += [(t[0], values[0]), *zip(*turns, strict=True), (t[-1], values[-1])]
        self._points.sort(key=lambda point: point[0])
        if self._finds_zeros:
            # A turn at an event is among the samples already, and in its right place before or after the jump.
            is_between = ~np.isin(turns[0], t)
            places = np.searchsorted(t, turns[0][is_between])
            self._find_zeros(
                steps, *(np.insert(a, places, b[is_between]) for a, b in zip((t, values), turns, strict=True))
            )

    def _zoomed(self, steps: Steps, low: Array, high: Array) -> tuple[Array, Array]:
        t = low[:, np.newaxis] + (high - low)[:, np.newaxis] * _ZOOM
        step = np.maximum(np.searchsorted(steps.start, t.ravel(), side="right") - 1, 0)
        return t, self._measure(t.ravel(), steps.at(step, t.ravel())).reshape(t.shape)

    def _refined_turns(
        self, steps: Steps, low: Array, high: Array, sign: Array, t: Array, values: Array
    ) -> tuple[Array, Array]:
        rows = np.arange(len(t))
        for _ in range(_ZOOMS_FOR_A_TURN):
            grid, found = self._zoomed(steps, low, high)
            best = np.nan_to_num(found * sign[:, np.newaxis], nan=-np.inf).argmax(axis=1)
            is_better = found[rows, best] * sign > values * sign
            t, values = np.where(is_better, grid[rows, best], t), np.where(is_better, found[rows, best], values)
            low, high = grid[rows, np.maximum(best - 1, 0)], grid[rows, np.minimum(best + 1, len(_ZOOM) - 1)]
        return t, values

    def _find_zeros(self, steps: Steps, t: Array, values: Array) -> None:
        k = np.flatnonzero((np.diff(np.sign(values)) != 0) & (values[:-1] != 0))
        low, high, rows = t[k], t[k + 1], np.arange(len(k))
        for _ in range(0 if self._task.dt or not len(k) else _ZOOMS_FOR_A_ZERO):
            grid, found = self._zoomed(steps, low, high)
            has_crossed = np.sign(found) != np.sign(values[k])[:, np.newaxis]
            has_crossed[:, 0], has_crossed[:, -1] = False, True
            first = has_crossed.argmax(axis=1)
            low, high = grid[rows, first - 1], grid[rows, first]
        self._zeros += zip(high.tolist(), (values[k] < 0).tolist(), strict=True)

    def add_final(self, final: float) -> None:
        """An event at the very end comes after the last step."""
        if self._points and self._points[-1][1] * final < 0:
            self._zeros.append((self._task.until, final > 0))
        self._points.append((self._task.until, final))

    @property
    def _relative_noise(self) -> float:
        return 1e-12 if self._task.dt else min(10 * self._task.rtol, 1e-3)

    def peaks(self, floor: float) -> list[Peak]:
        absolute = 0.0 if self._task.dt else 2 * (self._task.atol or 0.0)
        values = [value for _, value in self._points if not np.isnan(value)]
        # On its way through zero, a quantity still has the errors that it had when it was large.
        if min(values, default=0.0) < 0 < max(values):
            absolute += self._relative_noise * min(-min(values), max(values))
        return peaks_among(self._points, lambda size: self._relative_noise * size + absolute, floor)

    def highest(self) -> Peak:
        """The first of several peaks that are equally high but for noise."""
        top = highest_among(self._points)
        level = top.value - self._relative_noise * abs(top.value)
        return next((peak for peak in self.peaks(0.0) if peak.value >= level and peak.t < top.t), top)

    def crossings(self, only_rising: bool = False) -> list[float]:
        """For a quantity scaled to lie within ±1. A side counts as reached once it is clear of the solver's noise."""
        by_direction = {rises: sorted(t for t, up in self._zeros if up == rises) for rises in (False, True)}
        clear = [(t, value) for t, value in self._points if abs(value) > self._relative_noise]
        found = []
        for (_, before), (t, after) in pairwise(clear):
            if before * after < 0 and (after > 0 or not only_rising):
                zeros = by_direction[bool(after > 0)] or [t]
                found.append(float(zeros[max(bisect_right(zeros, t) - 1, 0)]))
        return found


def highest_among(points: list[tuple[float, float]]) -> Peak:
    t, value = max(
        (point for point in points if not np.isnan(point[1])), key=lambda point: point[1], default=(np.nan, np.nan)
    )
    return Peak(float(t), float(value))


def peaks_among(points: list[tuple[float, float]], noise: Callable[[float], float], floor: float = 0.0) -> list[Peak]:
    """Maxima that stand out from the noise on both sides. Below `floor`, a first rise from 0 is too rough to judge."""
    first_clear = next((k for k, (_, value) in enumerate(points) if abs(value) > floor), 0)
    peaks: list[Peak] = []
    lowest, top = points[0][1] if points else 0.0, None
    for t, value in points[max(first_clear, 1) :]:
        if top is None:
            lowest = value if np.isnan(lowest) else min(lowest, value)
            top = Peak(float(t), float(value)) if value - lowest > noise(abs(value)) else None
        elif value > top.value:
            top = Peak(float(t), float(value))
        elif top.value - value > noise(abs(top.value)):
            peaks.append(top)
            lowest, top = value, None
    return peaks

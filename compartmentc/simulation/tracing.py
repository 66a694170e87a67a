"""Picks the peaks and crossings of a quantity from the turning points and zeros that the kernel has logged."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import pairwise
from math import isnan
from typing import NamedTuple

import numpy as np

from compartmentc.ir.expressions import Array
from compartmentc.solvers.contract import Task
from compartmentc.solvers.driver import noise_of
from compartmentc.solvers.observers import TURN


class Peak(NamedTuple):
    t: float
    value: float


def read_log(traces: Sequence["Trace"], log: Array | None) -> None:
    """None means that the run starts over."""
    for trace in traces if log is None else ():
        trace.points.clear()
        trace.zeros.clear()
    for kind, j, t, value in () if log is None else log.tolist():
        if kind != TURN:
            traces[int(j)].zeros.append((t, value < 0))
        elif not isnan(value):
            traces[int(j)].points.append((t, value))


class Trace:
    """`points` are the start, the turning points and the end. `zeros` come with whether the quantity rises there."""

    def __init__(self, task: Task, finds_zeros: bool) -> None:
        self._task, self.finds_zeros, self._relative_noise = task, finds_zeros, noise_of(task)
        self.points: list[tuple[float, float]] = []
        self.zeros: list[tuple[float, bool]] = []

    def peaks(self, floor: float) -> list[Peak]:
        absolute = 0.0 if self._task.dt else 2 * (self._task.atol or 0.0)
        values = [value for _, value in self.points]
        # On its way through zero, a quantity still has the errors that it had when it was large.
        if min(values, default=0.0) < 0 < max(values):
            absolute += self._relative_noise * min(-min(values), max(values))
        return peaks_among(self.points, lambda size: self._relative_noise * size + absolute, floor)

    def highest(self) -> Peak:
        """The first of several peaks that are equally high but for noise."""
        top = highest_among(self.points)
        level = top.value - self._relative_noise * abs(top.value)
        return next((peak for peak in self.peaks(0.0) if peak.value >= level and peak.t < top.t), top)

    def crossings(self, only_rising: bool = False) -> list[float]:
        """For a quantity scaled to lie within ±1. A side counts as reached once it is clear of the solver's noise."""
        by_direction = {rises: sorted(t for t, up in self.zeros if up == rises) for rises in (False, True)}
        clear = [(t, value) for t, value in self.points if abs(value) > self._relative_noise]
        found = []
        for (_, before), (t, after) in pairwise(clear):
            if before * after < 0 and (after > 0 or not only_rising):
                zeros = by_direction[bool(after > 0)] or [t]
                found.append(float(zeros[max(bisect_right(zeros, t) - 1, 0)]))
        return found


def highest_among(points: list[tuple[float, float]]) -> Peak:
    t, value = max(
        (point for point in points if not isnan(point[1])), key=lambda point: point[1], default=(np.nan, np.nan)
    )
    return Peak(float(t), float(value))


def peaks_among(points: list[tuple[float, float]], noise: Callable[[float], float], floor: float = 0.0) -> list[Peak]:
    """Maxima that stand out from the noise on both sides. Below `floor`, a first rise from 0 is too rough to judge."""
    first_clear = next((k for k, (_, value) in enumerate(points) if abs(value) > floor), 0)
    peaks: list[Peak] = []
    lowest, top = points[0][1] if points else 0.0, None
    for t, value in points[max(first_clear, 1) :]:
        if top is None:
            lowest = value if isnan(lowest) else min(lowest, value)
            top = Peak(float(t), float(value)) if value - lowest > noise(abs(value)) else None
        elif value > top.value:
            top = Peak(float(t), float(value))
        elif top.value - value > noise(abs(top.value)):
            peaks.append(top)
            lowest, top = value, None
    return peaks

"""The times at which a flow is tallied so that it is known between the rows too.

A run is cut into panels, and each panel into cells. Within a panel, the number moved so far is taken to be the
polynomial through the ends of its cells. Panels are cut further where that polynomial does not follow the flow.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from compartmentc.ir.expressions import Array

CELLS = 6
# Chebyshev's points, through which a polynomial does not swing.
_NODES = (1 - np.cos(np.pi * np.arange(CELLS + 1) / CELLS)) / 2
_RUNNING_TOTAL = np.tri(CELLS + 1, CELLS, -1)
# From the moves in the cells: the coefficients of u to u^6, where u goes from 0 to 1 over the panel.
POWERS_FROM_CELLS = np.linalg.solve(np.vander(_NODES, increasing=True), _RUNNING_TOTAL)[1:]
_HIGHEST_TERMS = np.linalg.solve(chebyshev.chebvander(2 * _NODES - 1, CELLS), _RUNNING_TOTAL)[-2:]
# A panel of so few ticks is an instant, at which a cohort can leave a stay of exact length all together.
INSTANT = 100
# A panel is judged by its own moves, this share of those near it, and this share of all.
_NEAR, _ALL = 0.02, 1e-8


class Ticks:
    """Times as whole numbers, with 12 digits, so that 9.3 - 7 is the same time as 2.3."""

    def __init__(self, start: float, end: float) -> None:
        self.start, self.end = start, end
        self.per_unit = 10.0 ** (12 - math.floor(math.log10(max(abs(start), abs(end)) or 1.0)))

    def __call__(self, t: Any) -> Any:
        """All that is before the start counts as the start."""
        return np.rint(np.maximum(t, self.start) * self.per_unit).astype(np.int64)

    def times_with(self, rows: Array, *others: Any) -> Array:
        """The rows as they are, and between them the times of the other ticks."""
        extra = np.setdiff1d(np.concatenate([self(rows), *others]), self(np.append(rows, self.start)))
        return np.sort(np.concatenate([rows, extra / self.per_unit]))


def sums_between(moved: Array, first: Any, stop: Any) -> Array:
    """Along the last axis. A difference of running totals would lose the small counts at the end of an epidemic."""
    is_empty = first >= stop
    if (stop - first <= 1).all():
        found: Array = moved[..., np.maximum(stop - 1, 0)]
    elif (first[1:] == stop[:-1]).all() and first[-1] < stop[-1]:
        found = np.add.reduceat(moved[..., : stop[-1]], first, axis=-1)
    else:
        padded = np.concatenate([moved, moved[..., :1]], axis=-1)
        found = np.add.reduceat(padded, np.column_stack([first, stop]).ravel(), axis=-1)[..., ::2]
    found[..., is_empty] = 0.0
    return found


def moved_between(tallied_at: Any, moved: Array, since: Any, until: Any) -> Array:
    """Times are ticks. Each entry of `moved` counts from the time before it."""
    return sums_between(moved, *(np.searchsorted(tallied_at, each, "right") for each in (since, until)))


def _round_below(width: int, digits: tuple[int, ...]) -> int:
    """Round widths put the ends of panels on the round times at which a model usually switches."""
    power = 10 ** (len(str(width)) - 1)
    return int(max(digit * power for digit in digits if digit * power <= width))


class Panels:
    """`ends` are ticks, from the start on."""

    def __init__(self, ticks: Ticks, ends: Any, widest: int) -> None:
        self.ticks, self.ends, self._widest, self.widths = ticks, ends, widest, np.diff(ends)

    @classmethod
    def even(cls, ticks: Ticks, widest: float) -> "Panels":
        first, last = int(ticks(ticks.start)), int(ticks(ticks.end))
        width = _round_below(max(round(widest * ticks.per_unit), 10 * INSTANT), (1, 2, 5))
        return cls(ticks, np.r_[first, _multiples(width, first, last), last], width)

    def __len__(self) -> int:
        return len(self.widths)

    @cached_property
    def nodes(self) -> Any:
        """The start, and the end of each cell."""
        inner = self.ends[:-1, np.newaxis] + np.rint(self.widths[:, np.newaxis] * _NODES[1:]).astype(np.int64)
        return np.append(self.ends[0], inner)

    def in_cells(self, tallied_at: Any, moved: Array) -> Array:
        return moved_between(tallied_at, moved, self.nodes[:-1], self.nodes[1:])

    def cuts_for(self, cells: Array, tolerance: float, floor: float, narrowest: float) -> Any:
        """From runs by elements by cells: for each run and panel, 1 to divide it, or 2 to cut off its last instant."""
        cells = cells.reshape(*cells.shape[:2], len(self), CELLS)
        sizes = np.abs(cells).sum(axis=-1)
        _, firsts, home = np.unique(self.ends[:-1] // self._widest, return_index=True, return_inverse=True)
        near = np.add.reduceat(sizes, firsts, axis=-1)[..., home]
        allowed = tolerance * (sizes + _NEAR * near + _ALL * sizes.sum(axis=-1, keepdims=True)) + floor
        is_rough = np.abs(cells @ _HIGHEST_TERMS.T).sum(axis=-1) > allowed
        is_rough &= self.widths > max(INSTANT, narrowest * self.ticks.per_unit)
        rates = np.abs(cells[..., -2:]) / np.diff(_NODES)[-2:]
        may_jump = (self.widths > 2 * INSTANT) & (np.append(self.widths[1:], INSTANT + 1) > INSTANT)
        jumps = is_rough & may_jump & (rates[..., 1] > 1.5 * rates[..., 0])
        return is_rough.any(axis=1).astype(np.int8) + jumps.any(axis=1)

    def cut(self, cuts: Any) -> "Panels":
        ends = [self.ends, self.ends[1:][cuts == 2] - INSTANT]
        for k in np.flatnonzero(cuts == 1):
            ends.append(_multiples(_round_below(int(self.widths[k]) - 1, (1, 5)), self.ends[k], self.ends[k + 1]))
        return Panels(self.ticks, np.unique(np.concatenate(ends)), self._widest)


def _multiples(step: int, after: int, before: int) -> Any:
    return np.arange((after // step + 1) * step, before, step, dtype=np.int64)

"""Solves for the ends of many profiles at once, by Newton's method (after Venzon and Moolgavkar, 1988).

At an end, the cost has risen by the cut-off, and its slope is parallel to the quantity's. The root of twice the rise is
nearly straight along a profile, so a few steps from the best fit's parabola reach it. Each step is one sweep.
"""

from collections.abc import Callable

import numpy as np

from compartmentc.diagnostics.progress import stop_if_asked
from compartmentc.inference.objective import Objective, Point
from compartmentc.inference.profiles import BETTER, FINEST_ERROR, BetterPoint, End, Goal
from compartmentc.ir.expressions import Array

_MOST_STEPS, _LONGEST_STEP, _FARTHEST = 14, 1.0, 4.0
# The last step is not tried. It is taken on trust if it has this little to gain, and changes the root this little.
_SMALL_GAIN, _SMALL_CHANGE = 2e-3, 0.02
_FLAT, _PLATEAU_POINTS = 1e-3, 40


class _Chase:
    """`trial` is the point to try next, until the chase has found its `end` or has given up."""

    def __init__(self, objective: Objective, best: Point, goal: Goal) -> None:
        self._objective, self._best, self._goal = objective, best, goal
        self._is_live = best.information.diagonal() >= _FLAT
        self._base, self._miss = best, np.inf
        self.end: End | None = None
        self.trial: Array | None = None
        self._first, slope = objective.with_slope(goal.quantity, best.z)
        way = np.linalg.solve(best.curvature, slope)
        if FINEST_ERROR < (error := np.sqrt(slope @ way)) < _FARTHEST / goal.root:
            self._go(goal.side * goal.root * way / error)

    def _go(self, step: Array) -> None:
        step = step * self._is_live
        self._step = step * min(1.0, _LONGEST_STEP / np.abs(step).max())
        self.trial = self._base.z + self._step

    def take(self, point: Point) -> None:
        if point.cost < self._best.cost - BETTER:
            raise BetterPoint(point)
        self.trial, (quantity, side, wanted) = None, self._goal
        level, slope = self._objective.with_slope(quantity, point.z)
        if not (point.cost < np.inf and 0 < side * (level - self._first) < _FARTHEST):
            return
        downhill, way = np.linalg.solve(point.curvature, np.column_stack([-point.slope, slope])).T
        # The step that fits all else again at this level, what it gains, and the slope of the profile there.
        steepness = point.slope @ way / (slope @ way)
        refit = downhill + steepness * way
        gain = -0.5 * point.slope @ refit
        rise = point.cost - self._best.cost
        root = np.sqrt(2 * max(rise - gain, 0.0))
        miss = abs(root - wanted) + np.sqrt(max(gain, 0.0))
        if not miss < self._miss:
            self._go(0.4 * self._step)
            return
        self._base, self._miss = point, miss
        if gain > 0.5 * rise or side * steepness <= 0:
            # It is too far from the profile to tell how steep that is.
            self._miss = np.inf
            if gain > _SMALL_GAIN:
                self._go(refit)
            return
        advance = (wanted - root) * root / steepness
        if gain < _SMALL_GAIN and abs(root - wanted) < _SMALL_CHANGE:
            self.end = End(float(level + advance), point)
        else:
            self._go(refit + advance * way / (slope @ way))


def quick_ends(
    objective: Objective, best: Point, goals: list[Goal], report: Callable[[float], None]
) -> list[End | None]:
    """There is none for a profile that is far from a parabola, or that has no end."""
    chases = [_Chase(objective, best, goal) for goal in goals]
    for _ in range(_MOST_STEPS):
        if not (going := [each for each in chases if each.trial is not None]):
            break
        stop_if_asked()
        report(1 - len(going) / len(chases))
        z = np.array([each.trial for each in going])
        for chase, *parts in zip(going, z, *objective.at_each(z), strict=True):
            chase.take(Point(*parts))
    return [each.end if each.end and not _may_stir(objective, each.end.point) else None for each in chases]


def _may_stir(objective: Objective, point: Point) -> bool:
    """Whether an unknown that is far out toward a bound, where it has no slope, would do better further in."""
    guess = np.clip(objective.unknowns.guess, -3, 3)
    for k in np.flatnonzero(point.information.diagonal() < _FLAT):
        line = np.tile(point.z, (_PLATEAU_POINTS, 1))
        line[:, k] = np.linspace(point.z[k], guess[k] - 3 * np.sign(point.z[k]), len(line))
        if k in objective.unknowns.spreads or objective.costs(line).min() < point.cost - _SMALL_GAIN:
            return True
    return False

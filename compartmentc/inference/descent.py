"""Finds the bottom of one valley, with SciPy's optimisers."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import minimize

from compartmentc.diagnostics.progress import stop_if_asked
from compartmentc.inference.objective import Objective, Point
from compartmentc.ir.expressions import Array

# In units of log-likelihood. A gain of 1e-8 is a distance of 1e-4 standard errors.
TIGHT = 1e-8
# A step in `z` below this is lost in the solver's noise.
_FINEST_STEP = 1e-8
_MOST_STEPS, _MOST_REFUSALS = 200, 8
_FLAT, _STIRRING, _PLATEAU_POINTS = 1e-3, 0.2, 40


class _Arrived(Exception):
    pass


def is_at_bottom(point: Point, tolerance: float) -> bool:
    """Whether Newton's step has no more than that to gain."""
    step = np.linalg.solve(point.curvature, point.slope)
    return bool(0.5 * step @ point.slope < tolerance or np.abs(step).max() < _FINEST_STEP)


def descend(look: Callable[[Array], Point], z: Array, tolerance: float = TIGHT) -> Point:
    """Fisher's scoring within a trust region, which shrinks when a trial fails."""
    best = last = look(z)
    refusals = 0

    def seen(z: Array) -> Point:
        nonlocal best, last, refusals
        for point in (last, best):
            if point.z.tobytes() == z.tobytes():
                return point
        stop_if_asked()
        last = look(z.copy())
        refusals = 0 if last.cost < best.cost - 0.1 * tolerance else refusals + 1
        best = last if last.cost < best.cost else best
        if refusals > _MOST_REFUSALS or (best is last and is_at_bottom(best, tolerance)):
            raise _Arrived
        return last

    if best.cost < np.inf and not is_at_bottom(best, tolerance):
        options = {"gtol": 0.0, "maxiter": _MOST_STEPS, "max_trust_radius": 3.0, "eta": 0.0}
        slope, curvature = lambda z: seen(z).slope, lambda z: seen(z).curvature
        with suppress(_Arrived):
            minimize(lambda z: seen(z).cost, z, method="dogleg", jac=slope, hess=curvature, options=options)
    return best


def off_the_plateau(objective: Objective, point: Point, is_free: Any = True) -> Array:
    """Far out toward a bound no slope is left to lead back, so such unknowns are brought to where the cost stirs."""
    z = point.z.copy()
    for k in np.flatnonzero((point.information.diagonal() < _FLAT) & is_free):
        line = np.tile(z, (_PLATEAU_POINTS, 1))
        line[:, k] = np.linspace(z[k], np.clip(objective.unknowns.guess[k], -3, 3) - 3 * np.sign(z[k]), len(line))
        is_level = objective.costs(line) < point.cost + _STIRRING
        if not is_level.all():
            z = line[max(0, int(is_level.argmin()) - 1)]
    return z


def spread_of(point: Point, widest: float) -> Array:
    """Columns are the axes of the standard errors about a point, none longer than `widest`."""
    sizes, axes = np.linalg.eigh(point.curvature)
    spread: Array = axes / np.sqrt(np.maximum(sizes, widest**-2))
    return spread


def polished(objective: Objective, point: Point) -> tuple[Point, bool]:
    """With whether it has converged. Nelder and Mead's method needs no slopes, so it also settles on a corner."""
    if (point.information.diagonal() < _FLAT).any():
        point = min(point, descend(objective.at, off_the_plateau(objective, point)), key=lambda each: each.cost)
    if is_at_bottom(point, 1e3 * TIGHT):
        return point, True
    spread, count = spread_of(point, 1.0), len(point.z)
    simplex = np.vstack([np.zeros(count), np.eye(count)])
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-5, "adaptive": count > 2, "maxfev": 400 * count}
    found: Any = minimize(
        lambda u: objective.costs((point.z + spread @ u)[np.newaxis])[0],
        simplex[0],
        method="Nelder-Mead",
        options=options,
    )
    is_settled = found.success or np.ptp(found.final_simplex[1]) < 1e-3
    return min(point, objective.at(point.z + spread @ found.x), key=lambda each: each.cost), is_settled

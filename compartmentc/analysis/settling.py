"""Follows a field until it comes to rest."""

import time
import warnings
from enum import Enum, auto

import numpy as np
from scipy.integrate import LSODA

from compartmentc.analysis.field import Field, Places
from compartmentc.ir.expressions import Array

_MOST_STEPS = 20_000
_MOST_SECONDS = 3.0
_MOST_DENSE_STATES = 1000


class Restless(Enum):
    GROWS = auto()
    WANDERS = auto()


def settled(field: Field, y: Array, moving: Places | None = None, in_proportion: bool = False) -> Array | Restless:
    """Only the `moving` states change. `in_proportion` holds their total, and lets only their shares settle.

    A state that merely counts up for ever, such as the dead, comes out as NaN.
    """
    places = np.arange(field.size) if moving is None else moving
    is_active, y = ~field.is_passive[places], y.copy()
    is_scaled = field.is_population[places] & is_active
    if field.is_still(y)[places].all():
        return y

    def whole(part: Array) -> Array:
        y[places] = part
        return y

    def slope(t: float, part: Array) -> Array:
        change = field.slope(whole(part))[places]
        growth = change[is_scaled].sum() / (part[is_scaled].sum() or 1.0) if in_proportion else 0.0
        return np.asarray(change - growth * is_scaled * part)

    def jacobian(t: float, part: Array) -> Array:
        return field.jacobian(whole(part), places)[places]

    start, is_small = y[places], len(places) <= _MOST_DENSE_STATES
    atol = min(1e-13 * field.scale, 1e-6 * np.abs(start[start != 0]).min(initial=np.inf))
    pace = np.abs(slope(0, start)) / (np.abs(start) + 1e-3 * field.scale)
    if not np.isfinite(pace).all():
        return Restless.WANDERS
    if (np.abs(slope(0, start)) <= 1e-12 * np.abs(field.slope(whole(start))[places])).all():
        return y
    checkpoint, before = 10 / (pace.max() or 1.0), start
    solver = LSODA(
        slope, 0, start, np.inf, rtol=1e-10, atol=atol, jac=None if in_proportion or not is_small else jacobian
    )
    give_up_at = time.monotonic() + _MOST_SECONDS
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            solver.step()
            now = solver.y.copy()
            if np.abs(now[is_active]).max(initial=0) > 1e30 * field.scale:
                return Restless.GROWS
            if solver.status != "running" or not np.isfinite(now).all() or time.monotonic() > give_up_at:
                break
            if solver.t >= checkpoint:
                is_gone = np.abs(now) < 1000 * atol
                is_steady = is_gone | (np.abs(now - before) <= 1e-9 * np.abs(now))
                if is_steady[is_active].all():
                    rest = whole(np.where(is_gone, 0.0, now))
                    return np.where(field.is_passive & ~field.is_still(rest), np.nan, rest)
                checkpoint, before = 2 * solver.t, now
    return Restless.WANDERS

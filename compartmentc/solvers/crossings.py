"""Locates, on the dense output of one step, where a watched value changes sign."""

import numpy as np

from compartmentc.solvers.run_state import RunState
from compartmentc.solvers.workspace import Array

_SAMPLES = 9
_HALVINGS = 54
_GOLDEN = (5**0.5 - 1) / 2


def point_at(run: RunState, fraction: float) -> tuple[float, Array]:
    c, w = run.c, run.w
    if fraction == 1.0:
        return c.step_end, w.new[: c.states].copy()
    change = np.zeros(c.states)
    for coefficients in w.polynomial[c.degree - 1 :: -1, : c.states]:
        change = (change + coefficients) * fraction
    return min(c.t + fraction * c.step_size, c.step_end), run.y + change


def values_at(run: RunState, fraction: float) -> Array:
    t, y = point_at(run, fraction)
    return run.watched(run.between_breaks(t), y)


def first_change(run: RunState, low: float) -> float | None:
    """The least fraction of the step, from `low` on, at which a sign differs from `w.signs`."""
    signs = run.w.signs[: run.c.watched]
    fractions = np.linspace(low, 1.0, _SAMPLES)
    values = np.array([values_at(run, fraction) for fraction in fractions])
    changed = (np.sign(values) != signs).any(axis=1)
    if changed[0]:
        return low
    found = [float(fractions[changed.argmax()])] if changed.any() else []
    distance = values * signs
    near_misses = (distance.min(axis=0) > 0) & (distance.min(axis=0) < np.abs(np.diff(values, 2, axis=0)).max(axis=0))
    for j in np.flatnonzero(near_misses):
        k = int(distance[:, j].argmin())
        found += _dip(run, int(j), fractions[max(k - 1, 0)], fractions[min(k + 1, _SAMPLES - 1)])
    if not found:
        return None
    high = min(found)
    low = float(fractions[fractions < high].max(initial=low))
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        low, high = (low, middle) if (np.sign(values_at(run, middle)) != signs).any() else (middle, high)
    return high


def _dip(run: RunState, j: int, low: float, high: float) -> list[float]:
    """Golden-section search for a value that crosses zero and comes back between two samples."""
    sign = run.w.signs[j]
    while high - low > 1e-9:
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        at_left, at_right = (values_at(run, fraction)[j] * sign for fraction in (left, right))
        if min(at_left, at_right) <= 0:
            return [float(left if at_left <= 0 else right)]
        low, high = (low, right) if at_left < at_right else (left, high)
    return []

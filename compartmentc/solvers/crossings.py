"""Locates, on the dense output of one step, where a watched value changes sign."""

import numpy as np

from compartmentc.solvers.run_state import RunState
from compartmentc.solvers.workspace import Array

_FEWEST_SAMPLES, _MOST_SAMPLES = 9, 600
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
    fractions, values = _sampled(run, low)
    changed = (np.sign(values) != signs).any(axis=1)
    if changed[0]:
        return low
    found = [float(fractions[changed.argmax()])] if changed.any() else []
    distance = values * signs
    around = np.pad(distance, ((1, 1), (0, 0)), constant_values=np.inf)
    is_lowest = (distance <= around[:-2]) & (distance < around[2:])
    for k, j in np.argwhere(is_lowest & (distance > 0) & (distance < _bend(values))):
        if found and fractions[max(k - 1, 0)] >= min(found):
            break
        found += _dip(run, int(j), fractions[max(k - 1, 0)], fractions[min(k + 1, len(fractions) - 1)])
    if not found:
        return None
    high = min(found)
    low = float(fractions[fractions < high].max(initial=low))
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        low, high = (low, middle) if (np.sign(values_at(run, middle)) != signs).any() else (middle, high)
    return high


def _bend(values: Array) -> Array:
    bend: Array = np.abs(np.diff(values, 2, axis=0)).max(axis=0)
    return bend


def _sampled(run: RunState, low: float) -> tuple[Array, Array]:
    """More samples are taken while a value near zero swings too often for them."""
    count = _FEWEST_SAMPLES
    while True:
        fractions = np.linspace(low, 1.0, count)
        values = np.array([values_at(run, fraction) for fraction in fractions])
        turns = (np.diff(np.sign(np.diff(values, axis=0)), axis=0) ** 2 == 4).sum(axis=0)
        is_unclear = (turns > count // 8) & (np.abs(values).min(axis=0) < _bend(values))
        if count >= _MOST_SAMPLES or not is_unclear.any():
            return fractions, values
        count = 3 * count - 1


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

"""One Runge-Kutta step from any tableau, fixed or adaptive.

This file and `kernel.py` run unchanged as plain Python and under Numba, so they use only loops and numbers.
"""

from math import inf, sqrt
from typing import Any

from compartmentc.solvers.workspace import (
    ACCEPTED,
    COLLAPSED,
    MOST_TERMS,
    NOT_FINITE,
    REJECTED,
    Array,
    Control,
    Workspace,
    call_model,
)

EPSILON = 2.220446049250313e-16
_MOST_FORCED_STEPS = 300
_STEADY_ROOT = 0.9**1.25
LARGEST_ERROR = 1e9


def enter_segment(c: Control, w: Workspace) -> None:
    """Find the breaks on either side of `t`. Rates are read strictly between them, so no step sees both sides."""
    while c.t >= w.stops[c.stop, 0]:
        c.stop += 1
        c.has_slope = 0
        c.is_restart = 1
    c.earliest = w.stops[c.stop - 1, 2]
    c.latest = w.stops[c.stop, 0]
    c.end = min(w.stops[c.stop, 1], c.halt)


def find_slope(c: Control, w: Workspace, stage: int, t: float, y: Array) -> None:
    slope = w.slopes[stage]
    c.evaluations += 1
    call_model(w.derivatives, min(max(t, c.earliest), c.latest), y, c.states, w.p, w.work, slope)
    for i in range(c.frozen):
        slope[i] = 0.0
    for i in range(c.states, c.width):
        slope[i] = w.work[int(w.tallied[i])]


def weighted_sum(out: Array, base: Array, scale: float, weights: Array, rows: Array, count: int, width: int) -> None:
    """`out` = base + scale * (the first `count` rows, each times its weight). Most of a step's work is here."""
    for i in range(width):
        total = weights[0] * rows[0, i]
        for k in range(1, count):
            total += weights[k] * rows[k, i]
        out[i] = base[i] + scale * total


def largest(values: Array, count: int) -> float:
    found = 0.0
    for i in range(count):
        found = max(found, values[i])
    return found


def all_finite(values: Array, count: int) -> bool:
    finite = True
    for i in range(count):
        finite &= abs(values[i]) < inf
    return finite


def take_step(c: Control, w: Workspace) -> int:
    enter_segment(c, w)
    if not c.has_slope:
        find_slope(c, w, 0, c.t, w.y)
        c.has_slope = 1
        if not all_finite(w.slopes[0], c.states):
            return NOT_FINITE
    least = 16 * EPSILON * max(abs(c.t), 1e-10 * min(c.span, 1.0))
    if c.is_adaptive:
        if c.is_restart:
            restart(c, w)
        c.h = min(c.h, c.longest_step)
        c.step_end = c.t + max(c.h, least)
        if c.step_end + 0.01 * c.h >= c.end:
            c.step_end = c.end
    else:
        c.step_end = next_grid_time(c)
    c.step_size = c.step_end - c.t
    c.fraction = 1.0
    c.has_polynomial = 0
    # An adaptive method's last stage is taken at the new state itself.
    for stage in range(1, c.stages + 1 - c.is_adaptive):
        is_last = stage == c.stages - c.is_adaptive
        state = w.new if is_last else w.trial
        weighted_sum(state, w.y, c.step_size, w.tableau[stage], w.slopes, stage, c.width)
        if stage < c.stages:
            find_slope(c, w, stage, c.t + w.tableau[c.stages + 1, stage] * c.step_size, state)
    if c.is_adaptive:
        return judge_step(c, w, min(c.h, c.step_size) <= least)
    return ACCEPTED if all_finite(w.new, c.states) else NOT_FINITE


def next_grid_time(c: Control) -> float:
    """The next point of the grid, or a break before it. A break within rounding of a point takes its place."""
    near = 1e-9 * c.grid_step / c.grid_divisor
    point: float = (c.grid_origin + (c.grid + 1) * c.grid_step) / c.grid_divisor
    while point <= c.t + near:
        c.grid += 1
        point = (c.grid_origin + (c.grid + 1) * c.grid_step) / c.grid_divisor
    return point if point < c.end - near else c.end


def restart(c: Control, w: Workspace) -> None:
    """No step can give relative accuracy to a state that rises from 0 like a high power of time."""
    c.is_restart = 0
    first = 0.01 * c.span
    for i in range(c.states):
        size, speed = abs(w.y[i]), abs(w.slopes[0, i])
        if c.is_relative and size == 0.0:
            w.allowance[i] = c.filling if speed == 0.0 else 0.0
        if size > 0.0 and speed * first > 0.1 * size:
            first = 0.1 * size / speed
    if c.h == 0.0:
        c.h = first


def step_factor(root: Any) -> Any:
    """0.9 * error^(-1/5) from the error's fourth root, by a Padé approximant. It lies between 1/9 and 9."""
    return (9.0 * _STEADY_ROOT + root) / (_STEADY_ROOT + 9.0 * root)


def judge_step(c: Control, w: Workspace, is_shortest: bool) -> int:
    """Accept a step if every state is within its own tolerance, and choose the next step's length."""
    weighted_sum(w.trial, w.zeros, c.step_size, w.tableau[c.stages + 2], w.slopes, c.stages, c.width)
    rtol, errors, ratios, allowance = c.rtol, w.trial, w.ratios, w.allowance
    for i in range(c.width):
        error, size = abs(errors[i]), max(abs(w.y[i]), abs(w.new[i]))
        ratio = error / (rtol * size + w.floor[i] + allowance[i])
        ratios[i] = ratio if (ratio < inf) & (abs(w.new[i]) < inf) else inf
        errors[i] = rtol * size - error
    worst = largest(ratios, c.width)
    # Only a failure or a pause can come to name the state at fault.
    if worst > 1.0 or c.budget <= 0:
        c.worst = 0
        while ratios[c.worst] < worst:
            c.worst += 1
    factor = step_factor(sqrt(sqrt(min(worst, LARGEST_ERROR))))
    if worst <= 1.0:
        # A step cut short by a break says little about how long the next may be.
        c.h = max(c.h, c.step_size * factor) if c.step_end == c.end else c.step_size * factor
        c.forced = 0
        for i in range(c.states * c.is_relative):
            allowance[i] = 0.0 if errors[i] > 0.0 else allowance[i]
        return ACCEPTED
    c.h = c.step_size * factor
    return force_step(c, w) if is_shortest else REJECTED


def force_step(c: Control, w: Workspace) -> int:
    """Time can be cut no finer. That is harmless at a jump in a rate, or where a compartment runs empty."""
    c.forced += 1
    if c.forced > _MOST_FORCED_STEPS:
        return COLLAPSED
    for i in range(c.populations):
        if 0.0 < w.y[i] <= -64.0 * c.step_size * w.slopes[0, i] and w.y[i] <= 1e-6 * w.peak[i]:
            w.y[i] = 0.0
            c.has_slope = 0
    if not c.has_slope:
        return REJECTED
    if not (all_finite(w.new, c.states) and all_finite(w.slopes[c.stages - 1], c.states)):
        return NOT_FINITE
    for i in range(c.states):
        for stage in range(c.stages):
            if abs(c.step_size * w.slopes[stage, i]) > 1e-6 * max(w.peak[i], 1e-4 * c.largest):
                c.worst = i
                return COLLAPSED
    return ACCEPTED


def fit_polynomial(c: Control, w: Workspace) -> None:
    if c.has_polynomial:
        return
    c.has_polynomial = 1
    for degree in range(c.degree):
        weighted_sum(w.polynomial[degree], w.zeros, c.step_size, w.dense[degree], w.slopes, c.stages, c.width)


def interpolate(c: Control, w: Workspace, fraction: float) -> None:
    """Put the state a fraction into the step in `trial`."""
    if c.has_polynomial:
        power = fraction
        for degree in range(MOST_TERMS):
            w.powers[degree] = power
            power *= fraction
        weighted_sum(w.trial, w.y, 1.0, w.powers, w.polynomial, c.degree, c.width)
        return
    # For a row or two in a step, it is quicker to weigh the slopes themselves.
    for stage in range(c.stages):
        weight = 0.0
        for degree in range(c.degree):
            weight = (weight + w.dense[c.degree - 1 - degree, stage]) * fraction
        w.powers[stage] = weight
    weighted_sum(w.trial, w.y, c.step_size, w.powers, w.slopes, c.stages, c.width)


def increment(c: Control, w: Workspace, i: int, fraction: float) -> float:
    total = 0.0
    for degree in range(c.degree):
        total = (total + w.polynomial[c.degree - 1 - degree, i]) * fraction
    return total

"""The loop that every back end shares: step, watch for crossings, write rows, and pause when asked."""

from math import inf

from compartmentc.solvers.stepper import fit_polynomial, increment, interpolate, take_step
from compartmentc.solvers.workspace import (
    ACCEPTED,
    ARRIVED,
    BEFORE_STEP,
    CROSSED,
    LOG_HEADER,
    NEW,
    PAUSED,
    REJECTED,
    STEPPED,
    WATCH_SAMPLES,
    Control,
    Workspace,
    call_model,
)

TINY = 1e-300
# Below this a falling state is set to 0, since floating point is about to run out of digits.
VANISHING = 1e-290


def advance(c: Control, w: Workspace) -> int:
    """Go on until `halt`, or until `budget` steps have been tried. CROSSED leaves a step for the caller to inspect."""
    if c.phase == NEW:
        begin(c, w)
    while True:
        if c.phase == BEFORE_STEP:
            if c.t >= c.halt:
                if c.is_last_leg:
                    write_rows(c, w, inf)
                return ARRIVED
            if c.budget <= 0 or 0 < c.log_capacity <= c.logged:
                return PAUSED
            c.budget -= 1
            c.steps += 1
            status = take_step(c, w)
            if status == REJECTED:
                continue
            if status != ACCEPTED:
                return status
            c.phase = STEPPED
        if c.phase == STEPPED and c.watched > 0 and may_cross(c, w):
            return CROSSED
        commit(c, w)
        c.phase = BEFORE_STEP


def begin(c: Control, w: Workspace) -> None:
    smallest, largest = inf, 0.0
    for i in range(c.states):
        size = abs(w.y[i])
        w.peak[i] = size
        w.floor[i] = max(w.floor[i], c.atol, TINY)
        w.negative_since[i] = inf
        w.vanished_at[i] = inf
        if size > 0.0:
            smallest, largest = min(smallest, size), max(largest, size)
    c.largest = largest if largest > 0.0 else 1.0
    c.filling = 1e-9 * c.rtol * min(smallest, c.largest) if c.is_relative else 0.0
    for i in range(c.states, c.width):
        w.floor[i] = max(c.atol, 1e-14 * c.largest)
    c.phase = BEFORE_STEP


def may_cross(c: Control, w: Workspace) -> bool:
    """Whether a watched value changes sign within the step, or bends enough that it might between samples."""
    fit_polynomial(c, w)
    for k in range(WATCH_SAMPLES):
        fraction = k / (WATCH_SAMPLES - 1)
        interpolate(c, w, fraction)
        t, y = (c.step_end, w.new) if fraction == 1.0 else (c.t + fraction * c.step_size, w.trial)
        call_model(w.watch, min(max(t, c.earliest), c.latest), y, c.states, w.p, w.work, w.samples[k])
    for j in range(c.watched):
        nearest, bend = inf, 0.0
        for k in range(WATCH_SAMPLES):
            value = w.samples[k, j]
            if (value > 0.0) != (w.signs[j] > 0.0) or (value < 0.0) != (w.signs[j] < 0.0):
                return True
            nearest = min(nearest, abs(value))
            if k >= 2:
                bend = max(bend, abs(value - 2.0 * w.samples[k - 1, j] + w.samples[k - 2, j]))
        if nearest < 2.0 * bend:
            return True
    return False


def rounding_of(c: Control, w: Workspace, i: int) -> float:
    """How far below zero a compartment may be without that meaning anything."""
    limit: float = 1e-13 * w.peak[i] + 10.0 * c.filling
    return limit


def note_negative(c: Control, w: Workspace, i: int, fraction: float) -> None:
    if w.negative_since[i] < inf:
        return
    c.went_negative = 1
    if c.is_adaptive and fraction > 0.0:
        fit_polynomial(c, w)
        low = 0.0
        for _ in range(50):
            middle = 0.5 * (low + fraction)
            if w.y[i] + increment(c, w, i, middle) < 0.0:
                fraction = middle
            else:
                low = middle
    w.negative_since[i] = c.t + fraction * c.step_size


def write_rows(c: Control, w: Workspace, before: float) -> None:
    """A row at the very end of a step is left to the next, so that it shows the state after any event there."""
    while c.row < c.rows and w.times[c.row] < before:
        row = w.out[c.row]
        fraction = (w.times[c.row] - c.t) / c.step_size if w.times[c.row] > c.t else 0.0
        if fraction > 0.0:
            interpolate(c, w, fraction)
        state, has_negative = w.trial if fraction > 0.0 else w.y, False
        for i in range(c.states):
            row[i] = state[i]
            has_negative |= state[i] < 0.0
        for i in range(c.populations if has_negative else 0):
            if row[i] < -rounding_of(c, w, i):
                note_negative(c, w, i, fraction)
            elif row[i] < 0.0 and c.is_relative:
                row[i] = 0.0
        for i in range(c.states, c.width):
            change = increment(c, w, i, fraction) if fraction > 0.0 else 0.0
            row[i] = w.y[i] + (change - w.at_last_row[i])
            w.y[i], w.at_last_row[i] = 0.0, change
        c.row += 1


def commit(c: Control, w: Workspace) -> None:
    """Make the step, or the first `fraction` of it, part of the run."""
    if c.log_capacity > 0 or c.width > c.states:
        fit_polynomial(c, w)
    if c.log_capacity > 0:
        log_step(c, w)
    write_rows(c, w, c.step_end)
    if c.fraction < 1.0 or not c.is_adaptive:
        c.has_slope = 0
    # The loops that every step takes have no branches, so that they work on whole vectors.
    y, new, peak, is_plain = w.y, w.new, w.peak, True
    for i in range(c.states):
        is_plain &= (new[i] >= VANISHING) | ((new[i] == 0.0) & (y[i] == 0.0))
    if not is_plain:
        inspect_low_states(c, w)
    for i in range(c.states):
        peak[i] = max(peak[i], abs(new[i]))
        y[i] = new[i]
    for i in range(c.states, c.width):
        w.y[i] += increment(c, w, i, c.fraction) - w.at_last_row[i]
        w.at_last_row[i] = 0.0
    first, last = w.slopes[0], w.slopes[c.stages - 1]
    for i in range(c.width):
        first[i] = last[i]
    c.t = c.step_end


def inspect_low_states(c: Control, w: Workspace) -> None:
    for i in range(c.states):
        value = w.new[i]
        if value < 0.0 and i < c.populations and value < -rounding_of(c, w, i):
            note_negative(c, w, i, c.fraction)
        if abs(value) < VANISHING and c.is_relative and abs(value) < abs(w.y[i]):
            if value != 0.0 and w.peak[i] > 1e-200:
                w.vanished_at[i] = c.step_end
                c.underflowed = 1
            w.new[i] = 0.0
            c.has_slope = 0


def log_step(c: Control, w: Workspace) -> None:
    entry = w.log[c.logged]
    c.logged += 1
    # The length as the rounded times give it, so that the polynomial ends where the next step starts.
    size = (c.step_end - c.t) / c.fraction if c.step_end > c.t else c.step_size
    entry[0], entry[1], entry[2] = c.t, c.step_end, size
    for i in range(c.states):
        entry[LOG_HEADER + i] = w.y[i]
        for degree in range(c.most_degree):
            entry[LOG_HEADER + (1 + degree) * c.states + i] = w.polynomial[degree, i] if degree < c.degree else 0.0

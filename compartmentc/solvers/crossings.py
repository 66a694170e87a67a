"""Follows the watched values along the dense output, and ends the step where an event fires or a rate switches."""

from math import inf

from compartmentc.native.primitives import compact, outlined, per_run, plain, where
from compartmentc.solvers.contract import Status
from compartmentc.solvers.dense_output import interpolate, interpolate_by_a_cubic, need_dense_output, time_at
from compartmentc.solvers.events import watch
from compartmentc.solvers.run import EPSILON, Run, between_breaks
from compartmentc.solvers.searches import departure, find_maximum, find_root, moving_root, sign_of
from compartmentc.solvers.step_control import SHORT_OF

_SCREENED_SAMPLES, _FEWEST_SAMPLES, _MOST_SAMPLES = 5, 9, 600
_FINEST = EPSILON / 4
# A rate that switches more often than this, within this share of the run, is sliding along its threshold.
_MOST_FLIPS, _WINDOW = 20, 1e-3


def begin_crossings(run: Run) -> None:
    run.flips_since = -inf


def inspect_step(run: Run) -> None:
    if not _is_screened_by_a_cubic(run):
        need_dense_output(run)
    if _may_cross(run):
        need_dense_output(run)
        _cross(run)


def _is_screened_by_a_cubic(run: Run) -> bool:
    """Its error is far below the bend that `_may_cross` allows for, and it spares most steps their dense output."""
    return run.model.is_adaptive and not run.model.has_implicit


@compact
def aim_at_switch(run: Run) -> None:
    """After a failed step, which may have met a rate's jump. The next ends just short of where the tangent does."""
    m, values, h = run.model, run.watched, run.step_size
    for i in range(m.n_padded):
        run.trial[i] = run.y[i] + h * run.derivative[i]
    watch(run, between_breaks(run, run.t), run.y, values[0])
    watch(run, between_breaks(run, run.step_end), run.trial, values[1])
    share = inf
    for j in range(m.problem.watch.n_conditions + m.problem.watch.n_event_gaps, m.n_watched):
        before, after = values[0, j], values[1, j]
        share = min(share, where(sign_of(before) * sign_of(after) < 0.0, before / (before - after), inf))
    # Failures in a row must shorten the step, even if the tangent is a poor guide.
    run.h = where(share < 1.0, min(SHORT_OF * share, 0.7) * h, run.h)


def _may_cross(run: Run) -> bool:
    """Whether a watched value changes sign within the step, or bends enough that it might between samples."""
    values, may_cross = run.watched, False
    for k in range(_SCREENED_SAMPLES):
        x = k / (_SCREENED_SAMPLES - 1)
        (interpolate_by_a_cubic if _is_screened_by_a_cubic(run) else interpolate)(run, x)
        watch(run, between_breaks(run, time_at(run, x)), run.trial, values[k])
    for j in range(run.model.n_watched):
        nearest, bend = inf, 0.0
        for k in tuple(range(_SCREENED_SAMPLES)):
            may_cross |= sign_of(values[k, j]) != run.signs[j]
            nearest = min(nearest, abs(values[k, j]))
            if k >= 2:
                bend = max(bend, abs(values[k, j] - 2.0 * values[k - 1, j] + values[k - 2, j]))
        may_cross |= nearest < 2.0 * bend
    return may_cross


@outlined
def _departure(run: Run, j: int, x: float) -> float:
    """It also leaves all values at x in row 0."""
    interpolate(run, x)
    watch(run, between_breaks(run, time_at(run, x)), run.trial, run.watched[0])
    run.budget -= 1
    return departure(run.watched[0, j], run.signs[j])


def _shift_samples(run: Run, x: float) -> None:
    """Rows 1 to 3 hold the last three samples."""
    values = run.watched
    _departure(run, 0, x)
    for j in range(run.model.n_watched):
        values[1, j], values[2, j], values[3, j] = values[2, j], values[3, j], values[0, j]


def _swings_too_often(run: Run, low: float, count: int) -> bool:
    """Whether a value near zero turns too often for so many samples. It also measures how much each bends."""
    values, n = run.watched, run.model.n_watched
    for j in range(n):
        run.bends[j], run.swings[j], run.nearest[j] = 0.0, 0, inf
    for k in range(count):
        _shift_samples(run, low + (1.0 - low) * (k / (count - 1)))
        for j in range(n):
            run.nearest[j] = min(run.nearest[j], abs(values[3, j]))
            if k >= 2:
                before, after = values[2, j] - values[1, j], values[3, j] - values[2, j]
                run.bends[j] = max(run.bends[j], abs(after - before))
                run.swings[j] += sign_of(before) * sign_of(after) < 0.0
    is_unclear = False
    for j in range(n):
        is_unclear |= run.swings[j] > count // 8 and run.nearest[j] < run.bends[j]
    return is_unclear


def _has_changed(run: Run, row: int) -> bool:
    has_changed = False
    for j in range(run.model.n_watched):
        has_changed |= sign_of(run.watched[row, j]) != run.signs[j]
    return has_changed


def _first_change(run: Run, low: float) -> float:
    """The least fraction of the step, from `low` on, at which a sign differs from `signs`. Else infinity."""
    values, count = run.watched, _FEWEST_SAMPLES
    while _swings_too_often(run, low, count) and count < _MOST_SAMPLES:
        count = 3 * count - 1
    # Two samples back, one back, and this one. After the last, the last is judged as a middle one.
    before = middle = low
    for k in range(count + 1):
        x = min(low + (1.0 - low) * (k / (count - 1)), 1.0) if k < count - 1 else 1.0
        _shift_samples(run, x)
        high = x if _has_changed(run, 3) else inf
        if k == 0 and high < inf:
            return low
        for j in range(run.model.n_watched if k else 0):
            left, distance, right = (
                run.signs[j] * values[1, j],
                run.signs[j] * values[2, j],
                run.signs[j] * values[3, j],
            )
            # A value may cross zero and come back between two samples.
            if 0.0 < distance < run.bends[j] and (k == 1 or distance <= left) and (k == count or distance < right):
                deepest, depth = find_maximum(_departure, run, j, before, middle, x)
                high = min(high, deepest) if depth >= 0.0 else high
        if high < inf:
            return _narrowed(run, middle if middle < high else before, high)
        before, middle = middle, x
    return inf


def _narrowed(run: Run, low: float, high: float) -> float:
    """The gaps come last, and go first: their roots are quick to find, and are those of the conditions too."""
    just_before = high
    for k in range(run.model.n_watched):
        j = run.model.n_watched - 1 - k
        if _departure(run, j, just_before) >= 0.0:
            just_before, high = find_root(_departure, run, j, low, just_before, _FINEST)
    return _with_tangents(run, plain(just_before), high) if run.model.dual_size > 1 else high


def _watched_value(run: Run, j: int, x: float) -> float:
    _departure(run, j, x)
    value: float = run.watched[0, j]
    return value


def _with_tangents(run: Run, before: float, high: float) -> float:
    found, nearest = high, inf
    for j in range(run.model.problem.watch.n_conditions, run.model.n_watched):
        if _departure(run, j, high) >= 0.0:
            moving, distance = moving_root(_watched_value, run, j, before, high)
            found, nearest = (moving, distance) if distance < nearest else (found, nearest)
    return found


@compact
@per_run
def _cross(run: Run) -> None:
    """A change of sign that fires nothing, and switches no rate, leaves the step whole."""
    m, values = run.model, run.watched[0]
    _, n_conditions, n_event_gaps, _ = m.problem.watch
    x = 0.0
    while True:
        x = _first_change(run, x)
        if x == inf:
            return
        _departure(run, 0, x)
        is_cut = False
        for j in range(n_conditions):
            run.was_true[j] = run.was_true[j] != 0 and sign_of(values[j]) != 0.0
            is_cut |= sign_of(values[j]) != 0.0 and not run.was_true[j]
        if time_at(run, x) > run.flips_since + _WINDOW * run.span:
            run.flips_since = time_at(run, x)
            for j in range(m.n_watched):
                run.n_flips[j] = 0
        for j in range(m.n_watched):
            if j >= n_conditions + n_event_gaps and sign_of(values[j]) != run.signs[j]:
                is_cut = True
                run.n_flips[j] += 1
                if run.n_flips[j] > _MOST_FLIPS:
                    run.status, run.at_fault = Status.CHATTER, -1
            run.signs[j] = sign_of(values[j])
        if is_cut:
            for i in range(m.n_padded):
                run.new[i] = run.trial[i]
            run.step_end = run.attend_at = time_at(run, x)
            run.fraction, run.needs_restart = x, True
            # The steps that closed in on a jump say nothing of those after it.
            run.h = 0.0 if run.h < 1e-6 * run.span else run.h
        if is_cut or x == 1.0:
            return

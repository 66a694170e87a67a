"""Finds the next time at which a rate has a discontinuity or a turning point, so that no step passes over one."""

from math import inf

import numpy as np

from compartmentc.native.primitives import compact, outlined, per_run, plain
from compartmentc.solvers.contract import Status
from compartmentc.solvers.run import EPSILON, MEMO_SIZE, TINY, Run
from compartmentc.solvers.searches import departure, find_root, moving_root, sign_of

MOST_BREAKS = 1_000_000
# A marker that has turned so often is left to the step-size control.
_MOST_TURNS = 20_000
_N_SAMPLES = 512
_MARGIN = 32 * EPSILON


def _margin(run: Run, t: float) -> float:
    return _MARGIN * abs(t) + 1e-24 * run.span


@per_run
def snapped(run: Run, t: float) -> float:
    """A time within rounding of a row's becomes that row's."""
    reach, low, high = 0.25 * _MARGIN * abs(t), 0, run.n_rows
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if run.times[middle] < t - reach else (low, middle)
    found: float = run.times[low] if run.times[low] <= t + reach < inf else t
    return found


def _has_same_timing(run: Run) -> bool:
    """Compares the values that the breaks depend on with those of the memo, and puts them in their place."""
    breaks, is_same = run.model.problem.breaks, True
    for k in range(len(breaks.parameters)):
        is_same &= run.memo_key[1 + k] == run.p[breaks.parameters[k]]
        run.memo_key[1 + k] = run.p[breaks.parameters[k]]
    for k in range(len(breaks.states)):
        is_same &= run.memo_key[1 + len(breaks.parameters) + k] == run.y[breaks.states[k]]
        run.memo_key[1 + len(breaks.parameters) + k] = run.y[breaks.states[k]]
    return is_same


@compact
@per_run
def begin_breaks(run: Run) -> None:
    """At the start, and again when a variable that the breaks depend on has been changed."""
    if not (_has_same_timing(run) and run.memo_key[0] == run.t) or run.model.dual_size > 1:
        run.memo_key[0], run.n_memorised = run.t, 0
    for j in range(len(run.model.problem.breaks.is_floor)):
        run.n_turns[j] = 0
    run.n_breaks, run.earliest, run.searched_to = 0, -inf, run.t - _margin(run, run.t)
    _find_next_break(run)


@per_run
def follow_state(run: Run) -> None:
    if len(run.model.problem.breaks.states) and not _has_same_timing(run):
        run.memo_key[0] = inf
        begin_breaks(run)


def just_past_break(run: Run) -> float:
    return max(run.next_break, run.searched_to) + _margin(run, run.next_break)


def enter_segment(run: Run) -> None:
    """Passes the breaks up to `t`. Rates are read strictly between two, and breaks whose margins touch are one."""
    while run.model.has_breaks and max(run.t, run.earliest) >= run.latest:
        run.earliest = just_past_break(run)
        run.needs_restart = True
        _find_next_break(run)
    run.end, run.attend_at = min(run.next_break, run.halt), min(run.latest, run.halt)


@compact
@per_run
def _find_next_break(run: Run) -> None:
    breaks = run.model.problem.breaks
    if not len(breaks.is_floor):
        run.searched_to = breaks.next_knot(run, run.searched_to)
    elif run.n_breaks < run.n_memorised:
        run.searched_to = run.memo[run.n_breaks]
    else:
        # A run that has read the memo has counted no turns, and must go on as one that has written it.
        for j in range(len(breaks.is_floor) if run.n_breaks == MEMO_SIZE else 0):
            run.n_turns[j] = 0
        run.searched_to = _search(run, run.searched_to)
        if run.n_breaks < MEMO_SIZE:
            run.memo[run.n_breaks], run.n_memorised = run.searched_to, run.n_breaks + 1
    run.n_breaks += 1
    if run.n_breaks > MOST_BREAKS:
        run.status, run.searched_to = Status.TOO_MANY_BREAKS, inf
    run.next_break = snapped(run, run.searched_to)
    run.latest = min(run.next_break, run.searched_to) - _margin(run, run.next_break) if run.next_break < inf else inf


@outlined
def _read_markers(run: Run, t: float) -> None:
    run.model.problem.breaks.markers(run, t, run.markers)


def _level(run: Run, j: int) -> float:
    value = run.markers[j]
    return (np.floor(value) if sign_of(value) else 0.0) if run.model.problem.breaks.is_floor[j] else sign_of(value)


def _past_boundary(run: Run, j: int, t: float) -> float:
    _read_markers(run, t)
    if not run.model.problem.breaks.is_floor[j]:
        return departure(run.markers[j], run.levels[j])
    beyond = run.side * (run.markers[j] - run.boundary)
    return min(-TINY, beyond) if _level(run, j) == run.levels[j] else max(0.0, beyond)


def _changed_marker(run: Run, t: float) -> int:
    """A jump if one has changed by `t`, else a turn, else -1."""
    breaks, found = run.model.problem.breaks, -1
    _read_markers(run, t)
    for j in range(len(breaks.is_floor)):
        if _level(run, j) != run.levels[j] and run.n_turns[j] < _MOST_TURNS:
            if not breaks.is_turn[j]:
                return j
            found = j if found < 0 else found
    return found


def _is_endless(run: Run, j: int, low: float, high: float) -> bool:
    """Whether a floor passes too many whole numbers in both halves of the stretch. It leaves the markers at `high`."""
    at_high = _level(run, j)
    if run.model.problem.breaks.is_turn[j] or abs(at_high - run.levels[j]) <= MOST_BREAKS:
        return False
    _read_markers(run, 0.5 * (low + high))
    in_middle = _level(run, j)
    _read_markers(run, high)
    return min(abs(in_middle - run.levels[j]), abs(at_high - in_middle)) > MOST_BREAKS / 2


def _aim_at_boundary(run: Run, j: int) -> None:
    run.side = 1.0 if _level(run, j) > run.levels[j] else -1.0
    run.boundary = run.levels[j] + max(run.side, 0.0)


def _from_boundary(run: Run, j: int, t: float) -> float:
    _read_markers(run, t)
    found: float = run.markers[j] - (run.boundary if run.model.problem.breaks.is_floor[j] else 0.0)
    return found


def _with_tangents(run: Run, before: float, high: float) -> float:
    found, nearest = high, inf
    for j in range(len(run.model.problem.breaks.is_floor)):
        _read_markers(run, plain(high))
        if _level(run, j) != run.levels[j]:
            _aim_at_boundary(run, j)
            moving, distance = moving_root(_from_boundary, run, j, before, high)
            found, nearest = (moving, distance) if distance < nearest else (found, nearest)
    return found


def _search(run: Run, after: float) -> float:
    """A marker that changes and changes back between two samples is caught by the turn in between."""
    breaks = run.model.problem.breaks
    knot: float = breaks.next_knot(run, after)
    # A little beyond the end, to find a break that falls on it.
    last = min(knot - _margin(run, knot) if knot < inf else inf, run.until + 1e-13 * abs(run.until))
    low = max(after, run.t if run.n_breaks == 0 else after)
    spacing = inf if breaks.is_piecewise_linear else max(run.span / _N_SAMPLES, 4 * _margin(run, run.until))
    while low < last:
        _read_markers(run, low)
        for j in range(len(breaks.is_floor)):
            run.levels[j] = _level(run, j)
        before = high = min(low + spacing, last)
        first, changed = -1, _changed_marker(run, high)
        if changed >= 0 and _is_endless(run, changed, low, high):
            run.n_breaks = MOST_BREAKS
        while changed >= 0:
            _aim_at_boundary(run, changed)
            before, high = find_root(_past_boundary, run, changed, low, before, 1e-26 * run.span)
            first, changed = changed, _changed_marker(run, before)
        if first >= 0:
            if run.model.dual_size > 1:
                high = _with_tangents(run, before, high)
            # A fixed step is the textbook formula, which stops only at jumps.
            if not breaks.is_turn[_changed_marker(run, high)]:
                return high
            run.n_turns[first] += 1
            if run.dt == 0.0:
                return high
        low = high
    return knot

"""Gillespie's direct method. Rates that drift are followed exactly, by thinning (Lewis and Shedler, 1979).

Candidates come at the highest rate that each flow can reach within a window of time, and each is kept with the chance
that the true rate bears to that. Windows shrink until most candidates fall below the lowest rate, and need no test.
"""

from math import inf

from compartmentc.solvers.jumps.draws import refill
from compartmentc.solvers.jumps.outputs import measure_levels, note_event, write_rows
from compartmentc.solvers.jumps.rates import compute_all, compute_queued, flow_at, queue_readers, read_exact_rates
from compartmentc.solvers.jumps.record import BELOW_ZERO, DRAWS, GOING, STALLED, TOO_MANY_EVENTS, Jumps
from compartmentc.solvers.jumps.variables import bound_variables, end_of_step, move_variables, step_variables
from compartmentc.solvers.stepper import enter_segment
from compartmentc.solvers.workspace import CROSSED, Control, Workspace

# A rate that may be negative is looked at this often in a run, at least.
_LEAST_LOOKS = 200
# Asking Python about a condition takes as long as this many windows.
_COST_OF_ASKING = 300


def exact_step(j: Jumps, c: Control, w: Workspace) -> int:
    if j.events > j.most_events:
        return TOO_MANY_EVENTS
    if j.drawn == DRAWS:
        refill(j)
        j.drawn = 0
    if c.t >= j.window_end:
        return open_window(j, c, w)
    if j.has_burst:
        take_burst(j, c, w)
        if j.drawn == DRAWS:
            return GOING
        compute_all(j)
    if j.is_suspect:
        j.is_suspect = 0
        status = read_exact_rates(j, c, c.t)
        if status != GOING:
            return status
    total, wait, share = j.tree[1], j.draws[j.drawn], j.picks[j.drawn]
    j.drawn += 1
    j.budget -= 1
    t = c.t + wait / total if total > 0.0 else inf
    go_to(j, c, w, min(t, j.window_end))
    if t >= j.window_end:
        return close_window(j, c)
    j.events += 1
    flow, pick = flow_at(j, share * total)
    if pick >= j.least_rates[flow]:
        j.misses += 1
        if j.misses > 1:
            j.window, j.window_end = 0.5 * (j.window_end - j.window_start), t
        status = read_exact_rates(j, c, t)
        if status != GOING or pick >= j.rates[flow]:
            return status
    return fire(j, c, flow)


def go_to(j: Jumps, c: Control, w: Workspace, t: float) -> None:
    write_rows(j, c, w, t)
    if j.has_variables:
        move_variables(c, w, t)
    c.t = t


def take_burst(j: Jumps, c: Control, w: Workspace) -> None:
    """The model's own loop takes the plain events up to the next row. It leaves their times and flows in the draws."""
    first = j.drawn
    j.answer[0] = first
    j.answer[1] = min(j.window_end, w.times[j.row]) if j.row < j.row_count else j.window_end
    j.burst(c.t, j.y, j.p, j.draws, j.answer)
    j.drawn = int(j.answer[0])
    j.events += j.drawn - first
    j.budget -= j.drawn - first
    if j.drawn > first:
        c.t = j.draws[j.drawn - 1]
    if j.tracked or j.tallies:
        for k in range(first, j.drawn):
            note_event(j, int(j.picks[k]), j.draws[k])


def fire(j: Jumps, c: Control, flow: int) -> int:
    for e in range(j.change_starts[flow], j.change_starts[flow + 1]):
        if j.y[j.changed[e]] + j.changes[e] < 0.0:
            j.flow_at_fault, j.state_at_fault = flow, j.changed[e]
            return BELOW_ZERO
    for e in range(j.change_starts[flow], j.change_starts[flow + 1]):
        j.y[j.changed[e]] += j.changes[e]
        queue_readers(j, j.changed[e])
    note_event(j, flow, c.t)
    compute_queued(j)
    if j.is_vague or j.has_variables:
        j.window_end = c.t
    return CROSSED if j.has_crossed else GOING


def open_window(j: Jumps, c: Control, w: Workspace) -> int:
    enter_segment(c, w)
    j.window_start, j.misses = c.t, 0
    while True:
        j.window_end = min(c.end, c.t + max(j.window, j.shortest)) if j.drifts else c.end
        if j.has_variables:
            status = step_variables(j, c, w, j.window_end)
            if status != GOING:
                return status
            j.window_end = end_of_step(w)
            bound_variables(j, c, w)
        j.values[c.states] = min(max(j.window_end, c.earliest), c.latest)
        j.values[j.nodes + c.states] = min(max(c.t, c.earliest), c.latest)
        compute_all(j)
        longest = 2.0 * j.shortest if j.is_vague else c.span / _LEAST_LOOKS if j.is_doubtful and j.drifts else inf
        if j.window_end - c.t <= longest:
            break
        j.window = 0.5 * (j.window_end - c.t)
    if j.is_settled:
        j.is_settled = j.has_crossed = 0
        measure_levels(j, c.t)
    return CROSSED if j.has_crossed else GOING


def close_window(j: Jumps, c: Control) -> int:
    j.windows += _COST_OF_ASKING if j.is_vague and j.conditions else 1
    if j.windows > j.most_windows:
        return STALLED
    if j.misses == 0:
        j.window = min(2.0 * j.window, c.span)
    status = read_exact_rates(j, c, c.t) if j.is_doubtful else GOING
    return CROSSED if status == GOING and j.is_vague and j.conditions else status

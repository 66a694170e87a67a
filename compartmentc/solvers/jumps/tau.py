"""Tau steps: those in a compartment leave by its exits together, as in He, Ionides and King (2010)."""

from math import expm1, floor, inf

import numpy as np

from compartmentc.solvers.jumps.outputs import measure_levels, write_rows
from compartmentc.solvers.jumps.rates import read_exact_rates
from compartmentc.solvers.jumps.record import BELOW_ZERO, GOING, LARGEST_COUNT, STALLED, TOO_LARGE, Jumps
from compartmentc.solvers.jumps.variables import end_of_step, move_variables, step_variables
from compartmentc.solvers.stepper import enter_segment, next_grid_time
from compartmentc.solvers.workspace import CROSSED, Control, Workspace


def tau_step(j: Jumps, c: Control, w: Workspace) -> int:
    enter_segment(c, w)
    if j.is_settled:
        j.is_settled = 0
        measure_levels(j, c.t)
        has_crossed(j, c)
    end = next_grid_time(c)
    size = end - c.t
    # Time is read in the middle of the step, so a rate that rises from zero is not a step late.
    status = read_exact_rates(j, c, c.t + 0.5 * size)
    if status == GOING:
        status = draw_moves(j, c, size)
    if status != GOING:
        return status
    if j.is_still and not j.drifts:
        end = c.end
        c.grid = max(c.grid, floor((end * c.grid_divisor - c.grid_origin) / c.grid_step) - 1)
    write_rows(j, c, w, end - 1e-9 * size)
    while j.has_variables and c.t < end:
        j.windows += 1
        status = step_variables(j, c, w, end) if j.windows <= j.most_windows + c.grid else STALLED
        if status != GOING:
            return status
        c.t = end_of_step(w)
        move_variables(c, w, c.t)
    c.t = end
    for flow in range(j.flows):
        j.counts[flow] += j.moved[flow]
    for i in range(c.populations):
        j.y[i] = j.left[i] + j.gained[i]
        if j.y[i] >= LARGEST_COUNT:
            j.state_at_fault = i
            return TOO_LARGE
    measure_levels(j, end)
    return CROSSED if has_crossed(j, c) else GOING


def has_crossed(j: Jumps, c: Control) -> bool:
    found = False
    if j.conditions:
        j.watch(np.float64(min(max(c.t, c.earliest), c.latest)), j.y, j.p, j.rates, j.watched)
        for k in range(j.conditions):
            found |= j.watched[k] != j.truths[k]
            j.truths[k] = j.watched[k]
    return found


def draw_moves(j: Jumps, c: Control, size: float) -> int:
    j.is_still = 1
    j.budget -= j.flows + c.populations
    for flow in range(j.flows):
        j.moved[flow] = 0.0
    for i in range(c.populations):
        j.left[i], j.gained[i] = j.y[i], 0.0
    for i in range(c.populations):
        if j.y[i] > 0.0:
            draw_exits(j, i, size)
        else:
            for e in range(j.exit_starts[i], j.exit_starts[i + 1]):
                if not draw_alone(j, j.exits[e], size):
                    return BELOW_ZERO
    for k in range(j.loose_count):
        if not draw_alone(j, j.loose_flows[k], size):
            return BELOW_ZERO
    return GOING


def draw_exits(j: Jumps, i: int, size: float) -> None:
    total = 0.0
    for e in range(j.exit_starts[i], j.exit_starts[i + 1]):
        total += j.rates[j.exits[e]]
    if total > 0.0:
        j.is_still = 0
        leaving = successes(j, j.y[i], -expm1(-total * size / j.y[i]))
        for e in range(j.exit_starts[i], j.exit_starts[i + 1]):
            rate = j.rates[j.exits[e]]
            if rate > 0.0 and leaving > 0.0:
                count = leaving if rate >= total else successes(j, leaving, rate / total)
                move(j, j.exits[e], count)
                leaving -= count
            total -= rate


def draw_alone(j: Jumps, flow: int, size: float) -> bool:
    """An inflow is Poisson. A flow that takes several at once draws on what the exits left. False if it has nobody."""
    mean = j.rates[flow] * size
    if mean == 0.0:
        return True
    j.is_still = 0
    had = has = inf
    for e in range(j.change_starts[flow], j.change_starts[flow + 1]):
        i, taken = j.changed[e], -j.changes[e]
        if taken > 0.0:
            if j.y[i] < taken:
                j.flow_at_fault, j.state_at_fault = flow, i
            had, has = min(had, j.y[i] // taken), min(has, j.left[i] // taken)
    if 0.0 < had < inf:
        move(j, flow, successes(j, has, -expm1(-mean / had)))
        return True
    count = float(j.poisson(j.generator, min(mean, 2.0 * LARGEST_COUNT)))
    move(j, flow, count)
    return had > 0.0 or count == 0.0


def successes(j: Jumps, trials: float, chance: float) -> float:
    return float(j.binomial(j.generator, chance, int(trials), j.binomial_setup))


def move(j: Jumps, flow: int, count: float) -> None:
    j.moved[flow] = count
    for e in range(j.change_starts[flow], j.change_starts[flow + 1]):
        change = count * j.changes[e]
        j.left[j.changed[e]] += min(change, 0.0)
        j.gained[j.changed[e]] += max(change, 0.0)

"""The loop over stochastic runs, which both methods share."""

from math import inf

from compartmentc.solvers.jumps.generator import STATE_WORDS
from compartmentc.solvers.jumps.gillespie import exact_step
from compartmentc.solvers.jumps.outputs import PEAK, TRACK_SIZE, measure_levels, write_rows
from compartmentc.solvers.jumps.record import DRAWS, FINISHED, GOING, Jumps
from compartmentc.solvers.jumps.tau import tau_step
from compartmentc.solvers.workspace import ARRIVED, NEW, PAUSED, Control, Workspace

# As many outputs as SFC64's own seeding throws away.
_WARM_UP = 12


def advance_runs(j: Jumps, c: Control, w: Workspace) -> int:
    """Go on until `stop_run`, or until the caller is needed. A pause changes nothing in a run."""
    while j.run < j.stop_run:
        if not j.has_begun:
            begin(j, c, w)
        while c.t < c.halt:
            if j.budget <= 0:
                return PAUSED
            status = tau_step(j, c, w) if j.is_tau else exact_step(j, c, w)
            if status != GOING:
                return status
        if not c.is_last_leg:
            return ARRIVED
        finish(j, c, w)
    return FINISHED


def begin(j: Jumps, c: Control, w: Workspace) -> None:
    for i in range(c.states):
        j.y[i] = j.starts_y[j.run * c.states + i]
        w.allowance[i] = 0.0
    for i in range(c.parameters):
        j.p[i] = j.starts_p[j.run * c.parameters + i]
    for i in range(STATE_WORDS):
        j.generator_state[i] = j.seeds[j.run * STATE_WORDS + i]
    j.fill_uniform(j.generator, _WARM_UP, j.draws)
    for flow in range(j.flows):
        j.counts[flow] = 0.0
    for k in range(j.tracked):
        j.tracks[TRACK_SIZE * k + PEAK] = -inf
    c.t, c.halt, c.is_last_leg = j.start, j.first_halt, j.first_halt >= j.until
    c.phase, c.stop, c.grid, c.forced, c.h = NEW, 1, 0, 0, 0.0
    j.row = j.events = j.windows = j.has_crossed = 0
    j.has_begun = j.is_settled = 1
    j.drawn, j.window, j.window_end = DRAWS, 0.01 * c.span, j.start


def finish(j: Jumps, c: Control, w: Workspace) -> None:
    write_rows(j, c, w, inf)
    measure_levels(j, c.t)
    for k in range(TRACK_SIZE * j.tracked):
        j.summary[j.run * TRACK_SIZE * j.tracked + k] = j.tracks[k]
    j.budget -= c.states * j.row_count
    j.has_begun = 0
    j.run += 1

"""The loop over stochastic runs, which both methods share."""

from math import inf

from compartmentc.native.primitives import outlined
from compartmentc.solvers.breaks import follow_state
from compartmentc.solvers.contract import Status
from compartmentc.solvers.events import settle
from compartmentc.solvers.jumps.generator import STATE_WORDS
from compartmentc.solvers.jumps.gillespie import exact_step
from compartmentc.solvers.jumps.network import N_DRAWS
from compartmentc.solvers.jumps.outputs import measure_levels, write_rows
from compartmentc.solvers.jumps.run import PEAK, JumpRun
from compartmentc.solvers.jumps.tau import tau_step
from compartmentc.solvers.kernel import begin_clock, load_start, pause_if_due
from compartmentc.solvers.step_control import set_tolerances

# As many outputs as SFC64's own seeding throws away.
_WARM_UP = 12


def advance_jumps(run: JumpRun) -> None:
    """The runs from `first_run` on, until one fails or the budget is spent. A pause changes nothing in a run."""
    m = run.model
    while run.first_run < run.n_runs and run.budget > 0:
        if not run.is_loaded:
            _begin(run)
        if run.status == Status.RESUMED:
            run.status, run.attend_at = Status.RUNNING, -inf
            if m.has_breaks:
                follow_state(run)
        while run.status == Status.RUNNING and run.budget > 0:
            if run.t >= run.attend_at or run.has_crossed:
                _attend(run)
            else:
                (exact_step if m.graph else tau_step)(run)
        if run.status != Status.DONE:
            return
        _finish(run)


@outlined
def _begin(run: JumpRun) -> None:
    m = run.model
    load_start(run, run.first_run)
    for i in range(STATE_WORDS):
        run.generator_state[i] = run.seeds[run.first_run * STATE_WORDS + i]
    run.fill_uniform(run.generator, _WARM_UP, run.waits)
    for flow in range(m.n_flows + 1):
        run.counts[flow] = 0.0
    for k in range(len(m.tracked)):
        run.tracks[k, PEAK] = -inf
    begin_clock(run)
    if m.has_variables:
        set_tolerances(run)
    run.row = run.n_events = run.n_windows = 0
    run.row_time, run.attend_at, run.has_crossed, run.is_loaded = run.times[0] if m.has_rows else inf, -inf, False, True
    run.n_drawn, run.window = N_DRAWS, 0.01 * run.span


@outlined
def _attend(run: JumpRun) -> None:
    """At the start, a break, an event, a crossing or the end."""
    settle(run)
    run.is_settled, run.has_crossed, run.window_end = True, False, run.t
    run.budget -= 1
    pause_if_due(run)
    if run.status == Status.RUNNING and run.t >= run.until:
        run.status = Status.DONE


@outlined
def _finish(run: JumpRun) -> None:
    """A run's results are its tracks, and then its shortfalls."""
    m, n_events = run.model, run.model.problem.events.number
    write_rows(run, inf)
    measure_levels(run)
    results = run.results[run.first_run * m.n_results :]
    for k in range(len(m.tracked)):
        for part in range(3):
            results[3 * k + part] = run.tracks[k, part]
    for k in range(n_events):
        for part in range(4):
            results[3 * len(m.tracked) + 4 * k + part] = run.shortfalls[k, part]
    run.budget -= m.problem.n_states * run.n_rows
    run.first_run, run.is_loaded = run.first_run + 1, False

"""Stops a run wherever a lag comes to an earlier discontinuity, which makes a new and smoother one."""

from math import inf

from compartmentc.native.primitives import compact, per_run
from compartmentc.solvers.breaks import snapped
from compartmentc.solvers.history import GENERATION, NONE_COMING, START, delays_of, piece
from compartmentc.solvers.run import EPSILON, Run
from compartmentc.solvers.stays import book_changes, note_cohorts, release_cohorts

# With many lags, fewer generations are followed, so that one discontinuity has no more descendants than this.
_MOST_DESCENDANTS = 500.0
_MOST_LAGS_COUNTED = 32


@compact
@per_run
def choose_generations(run: Run) -> None:
    """As many as the method has orders. Later ones are left to the step-size control."""
    delays, n_distinct = delays_of(run), 0
    run.shortest_lag = run.shortest_stay = inf
    run.has_zero_lag = False
    for j in range(delays.n_lags):
        lag, earlier = run.lags[j], 0
        while n_distinct < _MOST_LAGS_COUNTED and run.lags[earlier] != lag and earlier < j:
            earlier += 1
        n_distinct += int(earlier == j and lag > 0.0)
        if j >= delays.n_value_lags:
            run.shortest_stay = min(run.shortest_stay, lag)
        elif lag > 0.0:
            run.shortest_lag = min(run.shortest_lag, lag)
        else:
            run.has_zero_lag = True
    generations, descendants = 1, float((n_distinct + 1) * (n_distinct + 2)) / 2.0
    while generations < run.model.explicit.order - 1 and descendants <= _MOST_DESCENDANTS:
        generations += 1
        descendants *= float(n_distinct + generations + 1) / float(generations + 1)
    run.n_generations = float(generations)


def _due_at(run: Run, j: int) -> float:
    found: float = inf if run.coming[j] == NONE_COMING else piece(run, run.coming[j])[START] + run.lags[j]
    return found


@compact
@per_run
def pass_discontinuities(run: Run) -> None:
    """Before any events. It leaves `needs_restart` as it was, which thus tells of a discontinuity that is new."""
    delays, opened, needed_restart = delays_of(run), piece(run, run.newest), run.needs_restart
    if len(delays.stays.due):
        book_changes(run)
    for j in range(delays.n_lags):
        while _due_at(run, j) <= run.t + 32 * EPSILON * max(abs(run.t), run.lags[j]) and run.coming[j] < run.newest:
            number = run.passed[j] = run.coming[j]
            opened[GENERATION] = min(opened[GENERATION], piece(run, number)[GENERATION] + 1.0)
            if len(delays.stays.due) and j >= delays.n_value_lags:
                note_cohorts(run, j, number)
            number += 1
            while number < run.newest and piece(run, number)[GENERATION] >= run.n_generations:
                number += 1
            run.coming[j] = number if number < run.newest else NONE_COMING
    if len(delays.stays.due):
        release_cohorts(run)
    run.needs_restart = needed_restart


@compact
@per_run
def schedule_discontinuities(run: Run) -> None:
    """After any events."""
    opened, first = piece(run, run.newest), inf
    if run.needs_restart:
        opened[GENERATION] = 0.0
    for j in range(delays_of(run).n_lags):
        if run.coming[j] == NONE_COMING and opened[GENERATION] < run.n_generations and run.lags[j] > 0.0:
            run.coming[j] = run.newest
        first = min(first, _due_at(run, j))
    stop = snapped(run, first) if first < inf else inf
    run.end, run.attend_at, run.needs_restart = min(run.end, stop), min(run.attend_at, stop), True

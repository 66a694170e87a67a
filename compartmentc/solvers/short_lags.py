"""Fits a step to the lags. One that is longer than a lag reads its own dense output, and so is found by iteration."""

from math import inf

from compartmentc.native.primitives import per_run
from compartmentc.solvers.dense_output import value_at
from compartmentc.solvers.history import (
    GENERATION,
    PER_STEP,
    START,
    column_at,
    delays_of,
    fill_open_piece,
    locate,
    piece,
    value_in,
)
from compartmentc.solvers.run import EPSILON, Run

MOST_ITERATIONS = 7
# A step is cut to the lag unless it is this many times longer, since each iteration costs a step.
_WORTH_ITERATING = 3.0
# A step reads no more pieces than this, so that it cannot pass over something brief in the past.
_MOST_PIECES = 16
# A lag below this share of the step is read relative to the stage, and the iteration then converges at once as it
# tends to 0.
_SHORT = 0.125
# The share of the tolerance that the iteration may leave.
_CONVERGED = 0.1


def forget_guess(run: Run) -> None:
    run.readable, run.short_lag = run.newest - 1, 0.0


@per_run
def fit_step_to_lags(run: Run) -> None:
    """May shorten the step, and makes a first guess at it if it overlaps a lag."""
    m, delays, longest = run.model, delays_of(run), run.shortest_stay
    forget_guess(run)
    if m.is_adaptive:
        if run.step_end - run.t < _WORTH_ITERATING * run.shortest_lag:
            longest = min(longest, run.shortest_lag)
        for j in range(delays.n_lags):
            ahead = locate(run, j, run.t - run.lags[j]) + _MOST_PIECES
            if ahead < run.newest:
                longest = min(longest, max(piece(run, ahead)[START] + run.lags[j] - run.t, 1e-9 * run.lags[j]))
    rounding = 32 * EPSILON * max(abs(run.t), abs(run.step_end))
    if run.step_end - run.t > 1.000001 * longest + rounding:
        # Two even steps are better than a full one and a sliver.
        run.step_end = run.t + min(longest, 0.5 * (run.step_end - run.t) if run.step_end == run.end else inf)
    size, is_implicit = run.step_end - run.t, m.has_implicit and run.is_implicit
    run.overlaps = size > 1.000001 * run.shortest_lag + rounding or (is_implicit and run.has_zero_lag)
    if run.overlaps:
        # The Jacobian of an implicit step knows nothing of the lagged states, so they must not follow its stages.
        run.short_lag, run.last_change = -1.0 if is_implicit else _SHORT * size, 0.0
        _guess(run, size)


def _guess(run: Run, size: float) -> None:
    """The step before, carried on, if that is smooth and near enough. Else a straight line."""
    m, delays, opened = run.model, delays_of(run), piece(run, run.newest)
    if opened[GENERATION] < inf or size * piece(run, run.newest - 1)[PER_STEP] > 3.0:
        opened[PER_STEP], run.readable = 1.0 / size, run.newest
        for column in range(len(delays.recorded)):
            terms, i = opened[column_at(m, column) :], delays.recorded[column]
            for k in range(m.n_dense_terms):
                terms[1 + k] = size * run.derivative[i] if k == 0 and m.is_adaptive else 0.0
            if column < len(delays.recorded) - len(delays.stays.due):
                terms[0] = run.y[i]


@per_run
def iterate(run: Run) -> bool:
    """Whether the step must be taken again, with its dense output as the new guess. If not, the guess is kept."""
    delays, guess, change = delays_of(run), piece(run, run.readable), 0.0
    for column in range(len(delays.recorded) - len(delays.stays.due)):
        i = delays.recorded[column]
        tolerance = run.rtol * max(abs(run.y[i]), abs(run.new[i])) + run.state_atol[i]
        for x in (0.3, 0.7, 1.0):
            gap = abs(value_at(run, i, x) - value_in(run, guess, column, run.t + x * run.step_size))
            change = max(change, min(1e100, gap / tolerance))
    # The next change would be smaller by the rate of convergence, and is the error that is left.
    left = change * min(1.0, change / run.last_change) if run.last_change > 0.0 else change
    run.last_change = change
    if left > _CONVERGED:
        fill_open_piece(run)
    return left > _CONVERGED

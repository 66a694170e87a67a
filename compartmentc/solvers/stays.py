"""Keeps the books of the compartments that are left after an exact time. `ir.system.Stay` has the equations.

Each piece of the history holds the arrivals during its step, and the cohort that came all at once at its start. Both
are divided by the survival, so that thinning a compartment changes one number instead of every piece.
"""

from compartmentc.native.primitives import compact, per_run
from compartmentc.native.records import Array
from compartmentc.solvers.breaks import enter_segment
from compartmentc.solvers.history import (
    FRACTION,
    GENERATION,
    PER_STEP,
    START,
    column_at,
    delays_of,
    locate,
    piece,
    polynomial_at,
    recall,
)
from compartmentc.solvers.run import Run, between_breaks

# The survival is scaled back to 1 when it has changed by this factor.
_WIDEST_SURVIVAL = 100.0
# A compartment is counted anew when it has fallen to this share, and at least once in each stay.
_RECOUNT_AT = 0.25


def _terms(run: Run, number: int, k: int) -> Array:
    delays = delays_of(run)
    return piece(run, number)[column_at(run.model, len(delays.recorded) - len(delays.stays.due) + k) :]


@compact
@per_run
def begin_stays(run: Run) -> None:
    stays = delays_of(run).stays
    for k in range(len(stays.due)):
        run.y[stays.surviving[k]], run.leaving[k], _terms(run, 0, k)[0] = 1.0, 0.0, 0.0
        run.held[k], run.most_held[k], run.counted_at[k] = 0.0, 0.0, run.start


@compact
@per_run
def book_changes(run: Run) -> None:
    """At the start and after an event. What was taken thins those who were there, and what was added is a cohort."""
    stays = delays_of(run).stays
    for k in range(len(stays.due)):
        before, now = run.held[k], run.y[stays.compartment[k]]
        kept = min(max(now - run.y[stays.arrivals[k]], 0.0), before)
        if kept < before:
            run.y[stays.surviving[k]] *= kept / before
            _rescale(run, k)
        if now > kept:
            _terms(run, run.newest, k)[0] += (now - kept) / run.y[stays.surviving[k]]
        run.held[k], run.y[stays.arrivals[k]] = now, 0.0


@compact
@per_run
def _rescale(run: Run, k: int) -> None:
    place = delays_of(run).stays.surviving[k]
    if not 1.0 / _WIDEST_SURVIVAL < run.y[place] < _WIDEST_SURVIVAL:
        for number in range(run.oldest, run.newest + 1):
            terms = _terms(run, number, k)
            for n in range(1 + run.model.n_dense_terms):
                terms[n] *= run.y[place]
        run.y[place], run.needs_restart = 1.0, True


def note_cohorts(run: Run, j: int, number: int) -> None:
    """Lag j has come to the start of this piece."""
    delays = delays_of(run)
    first = len(delays.read_places) - len(delays.stays.due)
    for r in range(delays.read_starts[j], delays.read_starts[j + 1]):
        terms = _terms(run, number, r - first)
        run.leaving[r - first], terms[0] = run.leaving[r - first] + terms[0], 0.0


@compact
@per_run
def release_cohorts(run: Run) -> None:
    stays, is_due = delays_of(run).stays, False
    for k in range(len(stays.due)):
        is_due |= run.leaving[k] != 0.0
    if is_due:
        # A share that changes at this very time has its new value.
        enter_segment(run)
        _let_out(run)
        piece(run, run.newest)[GENERATION] = 0.0
        for k in range(len(stays.due)):
            _terms(run, run.newest, k)[0] += run.probe[stays.arrivals[k]]
        recount(run)


@compact
@per_run
def _let_out(run: Run) -> None:
    """The exits are linear in the rate that is due, so with `leaving` in its place they give the jump in each state."""
    m, stays, t = run.model, delays_of(run).stays, between_breaks(run, run.t)
    recall(run, t, run.y)
    for k in range(len(stays.due)):
        run.y[stays.due[k]], run.leaving[k] = run.leaving[k], 0.0
        run.most_held[k] = max(run.most_held[k], abs(run.y[stays.compartment[k]]))
    stays.exits(run, t, run.y, run.probe)
    for i in range(m.n_columns):
        run.y[i] += run.probe[i]
    for k in range(len(stays.due)):
        run.held[k], run.y[stays.arrivals[k]] = run.y[stays.compartment[k]], 0.0
    run.needs_restart = True


@per_run
def recount(run: Run) -> None:
    """Makes each compartment agree with the sum of those who are still within their stay.

    Nothing else damps the errors of integration here. They would outlast an outbreak, and might start another.
    A slight difference is put into the books. A larger one is left where a compartment has just emptied, and goes
    with those who left.
    """
    stays, is_off = delays_of(run).stays, False
    slight = 10.0 * run.noise if run.model.is_adaptive else 0.1
    for k in range(len(stays.due)):
        held, place = run.y[stays.compartment[k]], stays.surviving[k]
        run.most_held[k] = max(run.most_held[k], abs(held))
        if held < _RECOUNT_AT * run.most_held[k] or run.t >= run.counted_at[k] + run.lags[stays.lag[k]]:
            within, run.counted_at[k] = _within_stay(run, k), run.t
            if abs(held / run.y[place] - within) < slight * abs(within):
                run.y[place], run.needs_restart = held / within, True
            else:
                run.leaving[k] = held / run.y[place] - within
                is_off |= run.leaving[k] != 0.0
    if is_off:
        _let_out(run)
    for k in range(len(stays.due)):
        if run.counted_at[k] == run.t:
            run.most_held[k] = abs(run.held[k])
        if not 1.0 / _WIDEST_SURVIVAL < run.y[stays.surviving[k]] < _WIDEST_SURVIVAL:
            _rescale(run, k)


@compact
@per_run
def _within_stay(run: Run, k: int) -> float:
    j = delays_of(run).stays.lag[k]
    first = locate(run, j, run.t - run.lags[j])
    total: float = _terms(run, run.newest, k)[0]
    for number in range(first, run.newest):
        found, terms = piece(run, number), _terms(run, number, k)
        gone = min(max((run.t - run.lags[j] - found[START]) * found[PER_STEP], 0.0), found[FRACTION])
        total += terms[0] + (polynomial_at(run, terms, found[FRACTION])[0] - polynomial_at(run, terms, gone)[0])
    return total


def set_arrival_tolerances(run: Run) -> None:
    """The arrivals of a step need be no more accurate than the compartment that they join."""
    stays = delays_of(run).stays
    for k in range(len(stays.due)):
        tolerance = run.rtol * abs(run.y[stays.compartment[k]]) + run.state_atol[stays.compartment[k]]
        run.state_atol[stays.arrivals[k]] = tolerance / run.y[stays.surviving[k]]

"""One step of a Rosenbrock method: an exact Jacobian, one LDU factorisation, and a linear solve for each stage."""

from collections.abc import Iterable

from compartmentc.native.primitives import outlined
from compartmentc.native.records import Array
from compartmentc.solvers.elimination import Elimination
from compartmentc.solvers.explicit import evaluate, last_stage, take_stage
from compartmentc.solvers.history import recall
from compartmentc.solvers.methods import Row
from compartmentc.solvers.problem import Jacobian
from compartmentc.solvers.run import EPSILON, TINY, Run, between_breaks

# A factorisation of fewer operations is written out in full.
_MOST_WRITTEN_OUT = 400
_CHECKED_FRACTIONS = (0.2, 0.6)


def _each(plan: Elimination, first: int, stop: int) -> Iterable[int]:
    return tuple(range(first, stop)) if plan.operations <= _MOST_WRITTEN_OUT else range(first, stop)


@outlined
def _factorise(run: Run, jacobian: Jacobian, t: float, y: Array, shift: float) -> None:
    """Of shift*I - J. Afterwards the diagonal holds the reciprocals of the pivots."""
    matrix, plan = run.matrix, jacobian.elimination
    jacobian.partials(run, t, y, run.partials)
    for e in _each(plan, 0, plan.n_entries):
        matrix[e] = plan.constant_part[e]
    for e in _each(plan, 0, plan.n_partials):
        matrix[plan.partial_places[e]] -= run.partials[e]
    for i in range(run.model.n_columns):
        matrix[i] += shift
    for k in _each(plan, 0, len(plan.pivots)):
        reciprocal = 1.0 / matrix[plan.pivots[k]]
        matrix[plan.pivots[k]] = reciprocal
        for e in _each(plan, plan.below_starts[k], plan.below_starts[k + 1]):
            matrix[plan.below[e]] *= reciprocal
        for e in _each(plan, plan.update_starts[k], plan.update_starts[k + 1]):
            matrix[plan.updates[e, 0]] -= matrix[plan.updates[e, 1]] * matrix[plan.updates[e, 2]]
        for e in _each(plan, plan.beside_starts[k], plan.beside_starts[k + 1]):
            matrix[plan.beside[e]] *= reciprocal


def _substitute(run: Run, plan: Elimination, x: Array, first: int, stop: int) -> None:
    table = plan.lower_and_upper
    for e in _each(plan, first, stop):
        x[table[e, 1]] -= run.matrix[table[e, 0]] * x[table[e, 2]]


def _solve(run: Run, plan: Elimination, x: Array) -> None:
    for k in range(run.model.n_columns, plan.n_unknowns):
        x[k] = 0.0
    _substitute(run, plan, x, 0, plan.n_lower)
    for k in _each(plan, 0, plan.n_unknowns):
        x[k] *= run.matrix[plan.diagonal[k]]
    _substitute(run, plan, x, plan.n_lower, len(plan.lower_and_upper))


@outlined
def _solve_apart(run: Run, plan: Elimination, x: Array) -> None:
    _solve(run, plan, x)


def _weighted(run: Run, weights: Row, i: int) -> float:
    total: float = sum((weight * run.increments[s, i] for s, weight in enumerate(weights) if weight), 0.0)
    return total


def _find_lagged_speeds(run: Run, t: float) -> None:
    """The past enters the rates as a function of time, whose derivative is taken by a difference."""
    first, later = run.model.n_integrated, t + min(max(1e-6 * run.step_size, 1e4 * EPSILON * abs(t)), run.step_size)
    recall(run, later, run.y)
    for i in range(first, run.model.problem.n_states):
        run.lagged_speeds[i - first] = run.y[i]
    recall(run, t, run.y)
    for i in range(first, run.model.problem.n_states):
        run.lagged_speeds[i - first] = (run.lagged_speeds[i - first] - run.y[i]) / max(later - t, TINY)


@outlined
def rosenbrock_step(run: Run) -> None:
    """Sets `new`, `errors` and the derivative at the end."""
    m, method, jacobian = run.model, run.model.rosenbrock, run.model.problem.jacobian
    assert method
    assert jacobian
    h, per_h, t = run.step_size, 1.0 / run.step_size, between_breaks(run, run.t)
    if m.has_history:
        _find_lagged_speeds(run, t)
    if jacobian.by_time:
        jacobian.by_time(run, t, run.y, run.by_time)
    _factorise(run, jacobian, t, run.y, per_h * (1.0 / method.gamma))
    for s in tuple(range(len(method.nodes))):
        if s:
            for i in range(m.n_padded):
                run.trial[i] = run.y[i] + _weighted(run, method.a[s], i)
            take_stage(run, run.t + method.nodes[s] * h, run.trial, run.probe)
        for i in range(m.n_padded):
            drift = method.d[s] * h * run.by_time[i] if jacobian.by_time and method.d[s] else 0.0
            rate = run.probe[i] + per_h * _weighted(run, method.c[s], i) if s else run.derivative[i]
            run.increments[s, i] = rate + drift
        (_solve if m.inlines_rhs else _solve_apart)(run, jacobian.elimination, run.increments[s])
        # The border's unknowns may lie in the padding.
        for i in range(m.n_columns, m.n_padded):
            run.increments[s, i] = 0.0
    for i in range(m.n_padded):
        last = run.increments[len(method.nodes) - 1, i]
        run.new[i] = run.trial[i] + last
        run.errors[i] = abs(last)
    evaluate(run, between_breaks(run, run.step_end), run.new, last_stage(run))
    # The estimate says nothing of the dense output, and a stiff state can be right at both ends of a very long step.
    for x in _CHECKED_FRACTIONS:
        for i in range(m.n_padded):
            run.trial[i] = run.y[i] + _weighted(run, method.weights_at(x)[0], i)
        evaluate(run, between_breaks(run, run.t + x * h), run.trial, run.probe)
        _count_defect(run, method.weights_at(x)[1], run.probe)
    # If the stiffness ends at a corner within the step, the first Jacobian damps both the step and all these errors.
    if m.problem.has_corners:
        _factorise(run, jacobian, between_breaks(run, run.step_end), run.new, per_h * (1.0 / method.gamma))
        _count_defect(run, method.weights_at(1.0)[1], last_stage(run))


def _count_defect(run: Run, speed_weights: Row, derivative: Array) -> None:
    """The defect of the dense output is turned into an error of the state by the matrix of the step."""
    m, per_h = run.model, 1.0 / run.step_size
    assert m.problem.jacobian
    defect = run.increments[len(speed_weights)]
    for i in range(m.n_columns):
        defect[i] = derivative[i] - per_h * _weighted(run, speed_weights, i)
    _solve_apart(run, m.problem.jacobian.elimination, defect)
    for i in range(m.n_columns):
        run.errors[i] = max(run.errors[i], abs(defect[i])) + 0.0 * defect[i]


def rosenbrock_dense_output(run: Run) -> None:
    m, method = run.model, run.model.rosenbrock
    assert method
    for i in range(m.n_padded):
        run.dense[0, i] = run.new[i] - run.y[i]
        for k in tuple(range(1, m.n_dense_terms)):
            run.dense[k, i] = _weighted(run, method.dense[k - 1], i) if k <= len(method.dense) else 0.0

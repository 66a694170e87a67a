"""One step of an explicit Runge-Kutta method, from any Butcher tableau."""

from math import inf

from compartmentc.native.primitives import outlined, where
from compartmentc.native.records import Array
from compartmentc.solvers.history import recall
from compartmentc.solvers.methods import Row
from compartmentc.solvers.run import Run, between_breaks


def _rhs(run: Run, t: float, y: Array, out: Array) -> None:
    recall(run, t, y)
    run.model.problem.rhs(run, t, y, out)


@outlined
def evaluate(run: Run, t: float, y: Array, out: Array) -> None:
    _rhs(run, t, y, out)


def stage(run: Run, s: int) -> Array:
    """An adaptive method has its first stage from the step before."""
    found: Array = run.derivative if s == 0 and run.model.is_adaptive else run.stages[s]
    return found


def last_stage(run: Run) -> Array:
    """The derivative at the end of an adaptive step."""
    return stage(run, len(run.model.explicit.weights))


def _weighted(run: Run, weights: Row, i: int) -> float:
    total: float = sum(weight * stage(run, s)[i] for s, weight in enumerate(weights) if weight)
    return total


def _prepare_stage(run: Run, weights: Row) -> None:
    """The latest stage is added last, by one operation, since everything waits for it."""
    h, latest = run.step_size, len(weights) - 1
    for i in range(run.model.n_padded):
        earlier = run.y[i] + h * _weighted(run, weights[:latest], i) if any(weights[:latest]) else run.y[i]
        run.trial[i] = earlier + (h * weights[latest]) * stage(run, latest)[i]


def take_stage(run: Run, t: float, y: Array, out: Array) -> None:
    """A small model's right-hand side is written out, and any other is called."""
    (_rhs if run.model.inlines_rhs else evaluate)(run, between_breaks(run, t), y, out)


def _take_stages(run: Run, first: int, stop: int) -> None:
    method = run.model.explicit
    for s in tuple(range(first, stop)):
        _prepare_stage(run, method.coupling[s])
        take_stage(run, run.t + method.nodes[s] * run.step_size, run.trial, run.stages[s])


def explicit_step(run: Run) -> None:
    """Sets `new`, and for an adaptive method the last stage and `errors`."""
    m, method = run.model, run.model.explicit
    if not m.is_adaptive:
        take_stage(run, run.t, run.y, run.stages[0])
    _take_stages(run, 1, len(method.weights))
    h = run.step_size
    for i in range(m.n_padded):
        run.new[i] = run.y[i] + (h * method.common_weight) * _weighted(run, method.scaled_weights, i)
    if m.is_adaptive:
        take_stage(run, run.step_end, run.new, last_stage(run))
        for i in range(m.n_padded):
            run.errors[i] = h * abs(_weighted(run, method.errors[0], i))


def rough_error(run: Run, i: int) -> float:
    """DOP853's second estimate, of order 3."""
    return run.step_size * abs(_weighted(run, run.model.explicit.errors[1], i))


def explicit_dense_output(run: Run) -> None:
    m, method, h = run.model, run.model.explicit, run.step_size
    n_extra = len(method.nodes) - len(method.weights) - m.is_adaptive
    _take_stages(run, len(method.nodes) - n_extra, len(method.nodes))
    run.n_evaluations += n_extra
    for i in range(m.n_padded):
        change = run.new[i] - run.y[i]
        run.dense[0, i] = change
        if m.is_adaptive:
            run.dense[1, i] = h * run.derivative[i] - change
            run.dense[2, i] = 2.0 * change - h * (run.derivative[i] + last_stage(run)[i])
        for k, weights in enumerate(method.dense):
            term = h * _weighted(run, weights, i)
            # No error estimate has seen the extra stages. If one has left the domain of a rate, the cubic serves.
            run.dense[method.n_dense_terms - len(method.dense) + k, i] = (
                where(abs(term) < inf, term, 0.0) if n_extra else term
            )
        for k in tuple(range(method.n_dense_terms, m.n_dense_terms)):
            run.dense[k, i] = 0.0

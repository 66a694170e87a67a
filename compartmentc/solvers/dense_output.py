"""The state at any fraction of the present step. Its polynomial is worked out only for a step that needs it."""

from compartmentc.native.primitives import outlined
from compartmentc.solvers.explicit import explicit_dense_output, last_stage
from compartmentc.solvers.rosenbrock import rosenbrock_dense_output
from compartmentc.solvers.run import Run


@outlined
def fit_dense_output(run: Run) -> None:
    run.has_dense = True
    if run.model.rosenbrock and run.is_implicit:
        rosenbrock_dense_output(run)
    else:
        explicit_dense_output(run)


def need_dense_output(run: Run) -> None:
    if not run.has_dense:
        fit_dense_output(run)


def _nested(run: Run, i: int, x: float, rest: float) -> float:
    total: float = run.dense[run.model.n_dense_terms - 1, i]
    for k in tuple(range(run.model.n_dense_terms - 1, 0, -1)):
        total = run.dense[k - 1, i] + (rest if k % 2 else x) * total
    return total


def value_at(run: Run, i: int, x: float) -> float:
    value: float = run.y[i] + x * _nested(run, i, x, 1.0 - x)
    return value


def time_at(run: Run, x: float) -> float:
    return min(run.t + x * run.step_size, run.step_end) if x < run.fraction else run.step_end


@outlined
def interpolate(run: Run, x: float) -> None:
    """Into `trial`."""
    is_within = x < run.fraction
    for i in range(run.model.n_padded):
        value, at_end = value_at(run, i, x), run.new[i]
        run.trial[i] = value if is_within else at_end


def interpolate_by_a_cubic(run: Run, x: float) -> None:
    """Hermite's, from the two ends of an adaptive step. Into `trial`."""
    h, rest = run.step_size, 1.0 - x
    to_new, from_start, from_end = x * x * (3.0 - 2.0 * x), h * x * rest * rest, h * x * x * rest
    for i in range(run.model.n_padded):
        change = to_new * (run.new[i] - run.y[i]) + from_start * run.derivative[i] - from_end * last_stage(run)[i]
        start, end = run.y[i], run.new[i]
        run.trial[i] = start + change if x < 1.0 else end

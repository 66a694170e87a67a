"""Finds the peaks and zeros of any quantity, on the dense output of each step as it is taken.

A batch keeps the highest value. One run logs each turning point and zero, so its memory does not grow with the steps.
"""

from math import inf, nan

from compartmentc.native.primitives import compact, outlined, per_run, where
from compartmentc.native.records import Array
from compartmentc.solvers.dense_output import interpolate, need_dense_output, time_at
from compartmentc.solvers.explicit import last_stage
from compartmentc.solvers.history import recall
from compartmentc.solvers.run import EPSILON, N_SAMPLES, Run
from compartmentc.solvers.searches import departure, find_maximum, find_root, sign_of

# The kinds of entry in the log. The value of a zero is the sign that came before it.
TURN, ZERO = 0.0, 1.0
# One sample lies just inside each end, to show which way the quantity is going there.
_NEAR = 1e-6


def _fraction(run: Run, k: int) -> float:
    inner = 0.25 * (k - 1)
    return run.fraction * (0.0 if k == 0 else 1.0 if k == N_SAMPLES - 1 else min(max(inner, _NEAR), 1.0 - _NEAR))


def begin_observers(run: Run) -> None:
    run.n_logged = 0
    for j in range(run.model.problem.observers.number):
        run.level[j], run.direction[j] = nan, 0.0
        run.peak[j], run.peak_time[j], run.margin[j] = -inf, nan, 0.0


@compact
def _values(run: Run, t: float, y: Array, out: Array) -> None:
    recall(run, t, y)
    run.model.problem.observers.values(run, t, y, out)


@compact
def _with_speeds(run: Run, y: Array, derivative: Array, out: Array) -> None:
    assert run.model.problem.observers.with_speeds
    run.model.problem.observers.with_speeds(run, y, derivative, out)


def _is_screened(run: Run) -> bool:
    m = run.model
    return bool(m.is_adaptive and m.problem.observers.with_speeds and not m.scipy)


@compact
def observe_state(run: Run) -> None:
    """At the start and the end, and after a discontinuity."""
    observers = run.model.problem.observers
    if observers.with_speeds and _is_screened(run):
        _with_speeds(run, run.y, run.derivative, run.observed)
    else:
        _values(run, run.t, run.y, run.observed)
    for j in range(observers.number):
        _note(run, j, run.t, run.observed[j])
        run.speed[j] = run.observed[observers.number + j]


def finish_observers(run: Run) -> None:
    observe_state(run)
    for j in range(0 if run.model.is_batch else run.model.problem.observers.number):
        _log(run, TURN, j, run.t, run.level[j])


def observe_fixed_step(run: Run) -> None:
    """A fixed-step method has values on its grid alone."""
    observers = run.model.problem.observers
    is_inline = run.model.inlines_rhs and not run.model.has_history
    (observers.values if is_inline else _values)(run, run.step_end, run.new, run.observed)
    for j in range(observers.number):
        _note(run, j, run.step_end, run.observed[j])


def observe_adaptive_step(run: Run) -> None:
    observers, may_turn = run.model.problem.observers, False
    if observers.with_speeds and _is_screened(run):
        (observers.with_speeds if run.model.inlines_rhs else _with_speeds)(run, run.new, last_stage(run), run.observed)
        for j in range(observers.number):
            may_turn |= _may_turn(run, j)
            run.speed[j] = run.observed[observers.number + j]
    else:
        _values(run, run.step_end, run.new, run.observed)
    if not _is_screened(run) or may_turn | (run.fraction < 1.0):
        _search_step(run)
    for j in range(observers.number):
        _note(run, j, run.step_end, run.observed[j])


def _may_turn(run: Run, j: int) -> bool:
    """Unless the Hermite cubic is monotone with room to spare (Fritsch and Carlson 1980)."""
    m, before, after = run.model, run.level[j], run.observed[j]
    first, last = run.step_size * run.speed[j], run.step_size * run.observed[m.problem.observers.number + j]
    limit, reach = 2.5 * (after - before), abs(first) + abs(last)
    is_monotone = (min(first, last) >= min(limit, 0.0)) & (max(first, last) <= max(limit, 0.0))
    is_plain = is_monotone | (reach <= 1e-3 * run.noise * abs(after))
    if m.is_batch:
        return not (is_plain | (max(before, after) + reach < run.peak[j]))
    return not is_plain or (m.finds_zeros and sign_of(before) != sign_of(after))


@compact
def _search_step(run: Run) -> None:
    m, samples = run.model, run.samples
    need_dense_output(run)
    for k in range(1, N_SAMPLES - 1):
        interpolate(run, _fraction(run, k))
        _values(run, time_at(run, _fraction(run, k)), run.trial, samples[k])
    for j in range(m.problem.observers.number):
        samples[0, j], samples[N_SAMPLES - 1, j] = run.level[j], run.observed[j]
        has_maximum = False
        for k in tuple(range(1, N_SAMPLES - 1)):
            has_maximum |= (samples[k, j] > samples[k - 1, j]) & (samples[k, j] >= samples[k + 1, j])
        if has_maximum or not m.is_batch:
            _follow_samples(run, j)


@outlined
def _value_at(run: Run, j: int, x: float) -> float:
    interpolate(run, x)
    _values(run, time_at(run, x), run.trial, run.samples[N_SAMPLES])
    value: float = run.samples[N_SAMPLES, j]
    return value


def _height(run: Run, j: int, x: float) -> float:
    return run.side * _value_at(run, j, x)


def _past_zero(run: Run, j: int, x: float) -> float:
    return departure(_value_at(run, j, x), run.side)


@compact
@per_run
def _follow_samples(run: Run, j: int) -> None:
    m, samples, reached = run.model, run.samples, 0.0
    for k in range(1, N_SAMPLES):
        x, value = _fraction(run, k), samples[k, j]
        run.side = sign_of(value - samples[k - 1, j])
        is_turn = k < N_SAMPLES - 1 and run.side != 0.0 and run.side * (samples[k + 1, j] - value) <= 0.0
        if is_turn and reached < x and (run.side > 0.0 or not m.is_batch):
            x, value = find_maximum(_height, run, j, reached, x, _fraction(run, k + 1))
            value *= run.side
        if x > reached:
            run.side = sign_of(run.level[j])
            if m.finds_zeros and run.side != 0.0 and sign_of(value) != run.side:
                zero = find_root(_past_zero, run, j, reached, x, EPSILON)[1]
                _log(run, ZERO, j, time_at(run, zero), run.side)
                _log_turn(run, j, time_at(run, x), value)
            _note(run, j, time_at(run, x), value)
            reached = x


def _note(run: Run, j: int, t: float, value: float) -> None:
    m = run.model
    if not m.is_batch:
        _log_turn_or_jump(run, j, t, value)
        return
    peak = run.peak[j]
    # Of several peaks that are equally high but for noise, the first counts.
    is_higher = value > peak + run.margin[j] if m.is_adaptive else value > peak
    run.peak[j], run.peak_time[j] = where(is_higher, value, peak), where(is_higher, t, run.peak_time[j])
    if m.is_adaptive:
        noise = run.noise * abs(peak)
        run.margin[j] = where(is_higher, 0.0, where(value < peak - noise, noise, run.margin[j]))
        run.level[j] = value


@per_run
def _log_turn_or_jump(run: Run, j: int, t: float, value: float) -> None:
    before = sign_of(run.level[j])
    if run.model.finds_zeros and before != 0.0 and value == value and sign_of(value) != before:
        _log(run, ZERO, j, t, before)
    _log_turn(run, j, t, value)


@per_run
def _log_turn(run: Run, j: int, t: float, value: float) -> None:
    """A plateau counts from its beginning. Values that are NaN are passed over."""
    level = run.level[j]
    direction = sign_of(value - level)
    if direction != 0.0 and direction != run.direction[j]:
        _log(run, TURN, j, run.level_time[j], level)
        run.direction[j] = direction
    if direction != 0.0 or level != level:
        run.level[j], run.level_time[j] = value, t


@per_run
def _log(run: Run, kind: float, j: int, t: float, value: float) -> None:
    """The kernel pauses, for the log to be read, while there is room for all that one step can add."""
    entry = run.log[run.n_logged]
    entry[0], entry[1], entry[2], entry[3] = kind, j, t, value
    run.n_logged += 1
    if run.n_logged > 100 * run.model.problem.observers.number:
        run.budget = 0

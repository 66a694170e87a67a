"""Reviews the pace of an adaptive run: which method suits it now, and why it crawls if it does.

Reviews fall at set counts of steps, so every engine takes the same decisions.
"""

from math import inf, sqrt

from compartmentc.native.primitives import compact, where
from compartmentc.solvers.contract import Status
from compartmentc.solvers.explicit import evaluate
from compartmentc.solvers.run import EPSILON, TINY, Run, between_breaks

_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 32, 512
_FIRST_AUDIT, _LONGEST_UNAUDITED = 500, 50_000
# With fewer steps to go, the stiff method is not worth a trial, nor the run an audit.
_STEPS_WORTH_A_TRIAL, _STEPS_WORTH_AN_AUDIT, _VERY_MANY_STEPS = 2_000, 10_000, 30_000
# Native code does this many operations in less time than SciPy takes for even a short stiff run.
_OPERATIONS_WORTH_SCIPY = 2.5e8
# Rounding noise comes and goes, so a few samples would miss it in some of many states.
_NOISE_SAMPLES = 24
_LONGEST_RESCUE = 20_000
# Steps taken, and steps still to go, at which a run is given up.
_STEP_LIMITS, _SCIPY_STEP_LIMITS = (200_000, 50_000_000), (20_000, 1_000_000)


def begin_reviews(run: Run) -> None:
    run.is_implicit = run.model.has_implicit and not run.model.switches
    run.review_interval = run.trial_interval = _SHORTEST_INTERVAL
    run.review_at, run.audit_at = min(_SHORTEST_INTERVAL, run.max_steps), _FIRST_AUDIT
    run.reviewed_t = run.audited_t = run.start
    run.reviewed_steps = run.audited_steps = run.rescue_ends = run.strikes = 0
    run.audited_step = inf


@compact
def review(run: Run) -> None:
    m = run.model
    if m.has_implicit and run.rescue_ends > 0:
        # An implicit method that resumed within a pole would creep through it, where the explicit one reports it.
        is_pinched = run.n_steps < run.rescue_ends + _LONGEST_RESCUE and run.h < 1e4 * EPSILON * abs(run.t)
        if run.n_steps >= run.rescue_ends and not is_pinched:
            run.is_implicit, run.needs_restart, run.rescue_ends = True, True, 0
    elif m.switches:
        _choose_method(run, (run.t - run.reviewed_t) / float(run.n_steps - run.reviewed_steps))
    else:
        run.review_interval = _LONGEST_INTERVAL
    run.reviewed_t, run.reviewed_steps = run.t, run.n_steps
    if run.n_steps >= run.audit_at:
        _audit(run)
    if run.n_steps >= run.max_steps:
        run.status = Status.OVER_STEP_LIMIT
    run.review_at = min(run.n_steps + run.review_interval, run.audit_at, run.max_steps)


def _choose_method(run: Run, step: float) -> None:
    """The stiff method gets a trial when stability limits the step. It stays while its steps are worth their cost."""
    m = run.model
    if m.has_implicit and run.is_implicit:
        if m.rosenbrock and step < m.implicit_cost * run.explicit_step and run.h < 2.0 * step:
            has_paid = run.n_steps > run.switched_at + 3 * _SHORTEST_INTERVAL
            run.review_interval = run.trial_interval = where(has_paid, _SHORTEST_INTERVAL, 4 * run.trial_interval)
            run.is_implicit, run.h = False, min(run.h, run.explicit_step)
    else:
        run.review_interval = min(2 * run.review_interval, max(_LONGEST_INTERVAL, run.trial_interval))
        worth = max(_STEPS_WORTH_A_TRIAL, _OPERATIONS_WORTH_SCIPY / m.step_operations if m.scipy else 0.0)
        if run.until - run.t > worth * max(step, run.h):
            # A tight tolerance can hold the step of a stiff model well within the limit of stability.
            share = where(run.until - run.t > _VERY_MANY_STEPS * max(step, run.h), 0.15, 0.55)
            if _stability_share(run, max(step, run.h)) > share:
                run.is_implicit, run.is_fresh, run.explicit_step = True, True, max(step, run.h)
                run.switched_at, run.review_interval = run.n_steps, _SHORTEST_INTERVAL
                run.status = Status.RUNNING if m.has_implicit else Status.NEEDS_IMPLICIT


def _audit(run: Run) -> None:
    m = run.model
    step = (run.t - run.audited_t) / float(run.n_steps - run.audited_steps)
    run.steps_to_go = (run.until - run.t) / max(step, TINY)
    if run.steps_to_go > _STEPS_WORTH_AN_AUDIT:
        if m.is_relative and _excuse_rounding_noise(run, min(step, run.h)):
            # The states that these feed may be next.
            run.needs_restart, run.audit_at = True, run.n_steps + _SHORTEST_INTERVAL
        else:
            taken, to_go = where(m.scipy and run.is_implicit, _SCIPY_STEP_LIMITS, _STEP_LIMITS)
            run.strikes = where(run.steps_to_go > to_go and step <= 1.5 * run.audited_step, run.strikes + 1, 0)
            if run.strikes >= 3 and run.n_steps > taken:
                run.status = where(_stability_share(run, step) > 0.15, Status.TOO_STIFF, Status.TOO_MANY_STEPS)
                run.at_fault = -1
    run.audited_t, run.audited_steps, run.audited_step = run.t, run.n_steps, step
    if run.audit_at <= run.n_steps:
        run.audit_at = run.n_steps + min(max(_FIRST_AUDIT, run.n_steps // 2), _LONGEST_UNAUDITED)


def _scattered(i: int, k: int) -> float:
    """Numbers from -4 to 4 with no pattern that a model could share."""
    return float(((i + 1) * (2 * k + 3) * 2654435761 >> 11) % 9) - 4.0


@compact
def _stability_share(run: Run, step: float) -> float:
    """The step as a share of the longest stable one. Power iteration finds the Jacobian's largest eigenvalue."""
    n, t, direction, at_y = run.model.problem.n_states, between_breaks(run, run.t), run.probe, run.stages[1]
    evaluate(run, t, run.y, at_y)
    for i in range(n):
        direction[i] = where(run.y[i] != 0.0, _scattered(i, 0) + 0.5, 0.0)
    length, growth = 4.5, 1.0
    for k in range(10):
        for i in range(n):
            run.trial[i] = run.y[i] + _nudge(run, i) * (direction[i] / length)
        evaluate(run, t, run.trial, direction)
        length = TINY
        for i in range(n):
            direction[i] = where(run.y[i] != 0.0, (direction[i] - at_y[i]) / _nudge(run, i), 0.0)
            length = max(length, abs(direction[i]))
        growth *= sqrt(sqrt(length)) if k >= 6 else 1.0
    run.n_evaluations += 11
    return step * growth / run.model.explicit.stability_limit if growth < inf else 0.0


def _nudge(run: Run, i: int) -> float:
    size: float = 1e-7 * (abs(run.y[i]) + run.base_atol[i] / run.rtol)
    return size


@compact
def _excuse_rounding_noise(run: Run, step: float) -> bool:
    """A state that is the small difference of large terms has no relative accuracy to keep, so it gets a tolerance."""
    n, t, noise, at_y = run.model.problem.n_states, between_breaks(run, run.t), run.stages[2], run.stages[1]
    evaluate(run, t, run.y, at_y)
    largest = 0.0
    for i in range(n):
        noise[i], largest = 0.0, max(largest, run.largest[i])
    k = 0
    while k < _NOISE_SAMPLES:
        k += 1
        for i in range(n):
            # A state that has been excused, and holds little but noise, passes that on to those that it feeds.
            excused = where(abs(run.y[i]) < 1e3 * run.base_atol[i], run.base_atol[i], 0.0)
            run.trial[i] = run.y[i] * (1.0 + EPSILON * _scattered(i, k)) + excused * (0.25 * abs(_scattered(i, k)))
        evaluate(run, t, run.trial, run.probe)
        for i in range(n):
            noise[i] = max(noise[i], abs(run.probe[i] - at_y[i]))
    run.n_evaluations += 1 + _NOISE_SAMPLES
    is_excused = False
    for i in range(n):
        wanted, base = min(0.1 * noise[i] * run.span, 1e-13 * largest), run.base_atol[i]
        is_noise = (noise[i] * step > 0.01 * (run.rtol * abs(run.y[i]) + base)) & (wanted > 2.0 * base)
        run.base_atol[i] = where(is_noise, wanted, base)
        run.state_atol[i] = max(run.state_atol[i], run.base_atol[i])
        is_excused |= is_noise
    return is_excused

"""Runs the kernel in short bursts, so that Ctrl-C works, and takes the decisions that fall between them."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from compartmentc.diagnostics.progress import Progress
from compartmentc.solvers import crossings, pace
from compartmentc.solvers.contract import Cause, Failure, Steps
from compartmentc.solvers.engines import Engines
from compartmentc.solvers.events import Events
from compartmentc.solvers.run_state import RunState
from compartmentc.solvers.stepper import EPSILON, enter_segment, weighted_sum
from compartmentc.solvers.workspace import ARRIVED, COLLAPSED, CROSSED, INSPECTED, NOT_FINITE, PAUSED

if TYPE_CHECKING:
    from compartmentc.solvers.scipy_steps import SciPySteps

STIFF_METHOD = "Radau"
_NATIVE_BURST_OPERATIONS = 5e7
_PYTHON_BURST_SECONDS = 0.1
# The start of a run is often its slowest part, so its pace is not carried far ahead.
_MOST_EXTRAPOLATION = 4
# Steps taken, and steps still to go, at which a run is given up: in the kernel, and with SciPy.
_STEP_LIMITS = {False: (200_000, 50_000_000), True: (20_000, 1_000_000)}
_RESCUE_STEPS, _LONGEST_RESCUE = 400, 20_000
_MOST_FLIPS = 20


def integrate(
    engines: Engines,
    run: RunState,
    events: Events | None = None,
    on_steps: Callable[[Steps], None] | None = None,
) -> str:
    """Fill `run.out`, and return the method that finished the run. Raises Failure."""
    setup = run.setup
    task = setup.task
    if native := engines.choose(task.engine, setup.expected_steps * setup.step_seconds + setup.row_seconds):
        run.use(native)
    status = PAUSED
    if native and not (events or on_steps or run.c.watched or task.method.startswith("solve_ivp")):
        # Most native runs end within their first burst, and need nothing else.
        run.c.budget = min(pace.FIRST_REVIEW, int(_NATIVE_BURST_OPERATIONS / setup.step_operations) + 1)
        status = native.advance(run.c)
        if status == ARRIVED:
            return setup.method
    with np.errstate(all="ignore"), Progress("running") as progress:
        return _Driver(engines, run, events, on_steps, progress).finish(status)


class _Driver:
    def __init__(
        self,
        engines: Engines,
        run: RunState,
        events: Events | None,
        on_steps: Callable[[Steps], None] | None,
        progress: Progress,
    ) -> None:
        self._engines, self._run, self._events = engines, run, events
        self._on_steps, self._progress = on_steps, progress
        self._c, self._task = run.c, run.setup.task
        self._method = run.setup.method
        self._scipy: SciPySteps | None = None
        self._rescue_ends = 0
        self._review_at = pace.FIRST_REVIEW
        self._reviewed = (self._task.start, 0, math.inf)
        self._strikes = 0
        self._flips = np.zeros(self._c.watched, dtype=int)
        self._flips_since = self._task.start

    def finish(self, status: int) -> str:
        run, c = self._run, self._c
        if self._method.startswith("solve_ivp"):
            self._hand_over(self._method.removeprefix("solve_ivp:"))
        if not c.steps:
            c.budget = 0
            run.advance()
            self._settle()
        while status != ARRIVED or not c.is_last_leg:
            if status == ARRIVED:
                self._settle()
            elif status in (NOT_FINITE, COLLAPSED):
                raise step_failure(run, status)
            elif status == CROSSED:
                self._cross()
            status = self._burst()
        if self._on_steps and c.logged:
            self._on_steps(run.take_log())
        self._engines.seconds_in_python += run.seconds_in_python
        return self._method

    def _go_native_if_quicker(self, share_done: float) -> None:
        run = self._run
        expected = run.seconds_in_python / max(share_done, 1 / _MOST_EXTRAPOLATION)
        if native := self._engines.choose(self._task.engine, expected):
            run.use(native)

    def _burst(self) -> int:
        run, c, setup = self._run, self._c, self._run.setup
        if self._on_steps and c.logged == c.log_capacity:
            self._on_steps(run.take_log())
        share_done = (c.t - self._task.start) / c.span
        self._progress.update(share_done)
        if not run.native:
            self._go_native_if_quicker(share_done)
        if setup.is_adaptive and c.steps >= self._review_at:
            self._review()
        if self._scipy and c.t < c.halt and not self._is_rescuing():
            c.budget = 0
            c.steps += 1
            if self._scipy.step():
                return run.advance()
            # The kernel can cross a jump that SciPy cannot, and can tell why if the run has to end here.
            self._rescue_ends, c.has_slope, c.is_restart = c.steps + _RESCUE_STEPS, False, True
        c.degree = setup.degree
        burst = (
            _NATIVE_BURST_OPERATIONS / setup.step_operations
            if run.native
            else _PYTHON_BURST_SECONDS / setup.step_seconds
        )
        until_review = (self._rescue_ends if self._scipy else self._review_at) - c.steps
        c.budget = max(1, int(min(burst, until_review) if setup.is_adaptive else burst))
        return run.advance()

    def _is_rescuing(self) -> bool:
        """SciPy counts time from where it resumes, so it would creep through a pole that the kernel reports."""
        c = self._c
        is_pinched = c.steps < self._rescue_ends + _LONGEST_RESCUE and c.h < 1e4 * EPSILON * abs(c.t)
        return bool(self._rescue_ends and (c.steps < self._rescue_ends or is_pinched))

    def _hand_over(self, method: str) -> None:
        from compartmentc.solvers.scipy_steps import SciPySteps

        self._scipy, self._method = SciPySteps(self._run, method), f"solve_ivp:{method}"

    def _settle(self) -> None:
        """Fire what is due, and choose the next time at which to halt."""
        run, c = self._run, self._c
        if self._events:
            self._events.settle(run)
            c.is_last_leg = c.t >= self._task.until
            c.halt = min(self._task.until, self._events.next_halt(run))
        enter_segment(c, run.w)
        if c.watched:
            run.w.signs[: c.watched] = np.sign(run.watched(run.between_breaks(c.t), run.y))

    def _cross(self) -> None:
        """End the step where an event fires or a rate switches. Other changes of sign leave it whole."""
        run, c = self._run, self._c
        signs, first_in_rates = run.w.signs[: c.watched], sum(run.setup.problem.watched[:2])
        fraction = crossings.first_change(run, 0.0)
        while fraction is not None:
            values = crossings.values_at(run, fraction)
            flipped = np.sign(values) != signs
            signs[:] = np.sign(values)
            if (self._events and self._events.would_fire(values)) or flipped[first_in_rates:].any():
                self._count_flips(flipped, first_in_rates)
                c.step_end, run.w.new[: c.states] = crossings.point_at(run, fraction)
                c.fraction = fraction
                break
            fraction = crossings.first_change(run, fraction) if fraction < 1.0 else None
        c.phase, c.budget, last_leg = INSPECTED, 0, c.is_last_leg
        c.is_last_leg = False
        run.advance()
        c.is_last_leg = last_leg
        if fraction is not None:
            c.has_slope, c.is_restart = False, True
            self._settle()

    def _count_flips(self, flipped: np.ndarray, first_in_rates: int) -> None:
        c = self._c
        if c.t > self._flips_since + 1e-3 * c.span:
            self._flips_since = c.t
            self._flips[:] = 0
        self._flips += flipped
        if self._flips[first_in_rates:].max(initial=0) > _MOST_FLIPS:
            raise Failure(Cause.CHATTER, c.t, self._run.y, c.worst)

    def _review(self) -> None:
        """Reviews fall at set step counts, so that both engines take the same decisions."""
        run, c = self._run, self._c
        last_t, last_steps, last_step = self._reviewed
        step = (c.t - last_t) / (c.steps - last_steps)
        remaining = (self._task.until - c.t) / step if step else math.inf
        self._reviewed = (c.t, c.steps, step)
        self._review_at = c.steps + min(max(pace.FIRST_REVIEW, c.steps // 2), pace.LONGEST_UNREVIEWED)
        if remaining > pace.MANY_STEPS:
            # The ramp of a softened switch is too thin for the estimate to see.
            is_softened = self._task.floors is not None
            is_stiff = not self._scipy and (is_softened or pace.needs_stiff_solver(run, step, remaining))
            if c.is_relative and pace.excuse_rounding_noise(run, step):
                c.has_slope = False
            elif is_stiff and self._task.method == "auto":
                self._hand_over(STIFF_METHOD)
                c.has_slope = False
            else:
                taken, to_go = _STEP_LIMITS[bool(self._scipy)]
                self._strikes = self._strikes + 1 if remaining > to_go and step <= 1.5 * last_step else 0
                if self._strikes >= 3 and c.steps > taken:
                    cause = Cause.TOO_STIFF if pace.is_held_back(run, step) else Cause.TOO_MANY_STEPS
                    raise Failure(cause, c.t, run.y, c.worst, remaining)


def step_failure(run: RunState, status: int) -> Failure:
    """For a value that is not finite, the first stage that met one."""
    c, w = run.c, run.w
    if status == COLLAPSED:
        return Failure(Cause.STEP_COLLAPSED, c.t, run.y, c.worst)
    is_finite = np.isfinite(w.slopes[:, : c.states]).all(axis=1)
    stage = c.stages if is_finite.all() else int(is_finite.argmin())
    w.trial[:] = w.y
    if stage:
        weighted_sum(w.trial, w.y, c.step_size, w.tableau[stage], w.slopes, stage, c.width)
    t = c.step_end if stage == c.stages else c.t + w.tableau[c.stages + 1, stage] * c.step_size
    return Failure(Cause.NOT_FINITE, float(run.between_breaks(t)), w.trial[: c.states], detail=run.y.copy())

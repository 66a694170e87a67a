"""Chooses where each lane's step ends, and judges it, by the rules of `stepper.py`."""

from collections.abc import Callable
from math import inf
from typing import Any

from compartmentc.solvers import pace
from compartmentc.solvers.kernel import TINY, VANISHING
from compartmentc.solvers.lanes.block import Block, Step
from compartmentc.solvers.lanes.values import REAL, Value, either, greatest, intrinsic, least, where
from compartmentc.solvers.stepper import EPSILON, LARGEST_ERROR, step_factor


class FixedSteps:
    filling = 0.0

    def __init__(self, block: Block) -> None:
        self._block = block
        self._near = 1e-9 * block.settings.grid_step / block.settings.grid_divisor
        self._number = block.on_clock(1.0)
        self.evaluations = block.on_clock(0.0)

    def _point(self) -> Any:
        settings = self._block.settings
        return (settings.grid_origin + self._number * settings.grid_step) / settings.grid_divisor

    def cruise(self, limit: Any, after_step: Callable[[], None]) -> None:
        """Take the steps that end well before `limit`, in a loop so bare that its numbers stay in registers."""
        block = self._block
        with block.code.loop() as go_on_if:
            point = self._point()
            go_on_if((point < limit - self._near) & (block.raw_settings.afresh(0) > 0.0))
            step = Step(block, block.slope(block.t, block.y), point)
            for variable, value in zip((block.t, *block.y), (point, *step.new), strict=True):
                variable.set(value)
            self._number.set(self._number + 1.0)
            self.evaluations.set(self.evaluations + len(block.tableau.nodes))
            after_step()

    def attempt(self, is_running: Any, limit: Any, steps: Value) -> tuple[Step, Any]:
        block, point, near = self._block, self._point(), self._near
        self.evaluations.set(self.evaluations + len(block.tableau.nodes), is_running)
        return Step(block, block.slope(block.t, block.y), where(point < limit - near, point, limit)), is_running

    def commit(self, step: Step, is_taken: Any) -> None:
        self._number.set(self._number + 1.0, is_taken & (self._point() <= step.end + self._near))


class AdaptiveSteps:
    def __init__(self, block: Block) -> None:
        self._block, code, settings = block, block.code, block.settings
        sizes = [abs(each) for each in block.states]
        largest = greatest(*sizes)
        largest = where(largest > 0.0, largest, 1.0)
        smallest = least(largest, *(where(size > 0.0, size, inf) for size in sizes))
        self.filling = 1e-9 * settings.rtol * smallest if block.design.is_relative else 0.0
        self._floors = [greatest(settings.atol, TINY)] * len(sizes)
        self._floors += [greatest(settings.atol, 1e-14 * largest)] * len(block.design.tallied)
        self._allowances = [block.on_clock(0.0) for _ in sizes if block.design.is_relative]
        self._slope = [block.on_clock(0.0) for _ in block.y]
        self._h = block.on_clock(0.0)
        self._review_at, self._reviewed_at = code.variable(pace.FIRST_REVIEW), code.variable(0)
        self._reviewed_t = block.on_clock(settings.start)
        self.evaluations = block.on_clock(0.0)

    def _restart(self, mask: Any) -> None:
        block = self._block
        for known, found in zip(self._slope, block.slope(block.t, block.y), strict=True):
            known.set(found, mask)
        block.give_up(mask & block.is_not_finite(self._slope))
        first = 0.01 * block.span
        for y, slope in zip(block.states, self._slope, strict=False):
            size, speed = abs(y), abs(slope)
            first = where((size > 0.0) & (speed * first > 0.1 * size), 0.1 * size / speed, first)
        for y, slope, allowance in zip(block.states, self._slope, self._allowances, strict=False):
            allowance.set(where(slope == 0.0, self.filling, 0.0), mask & (y == 0.0))
        self._h.set(first, mask & (self._h == 0.0))
        self.evaluations.set(self.evaluations + 1.0, mask)
        block.is_fresh.set(False, mask)

    def _review(self, is_running: Any, steps: Value) -> None:
        """A run that crawls may be stiff, and only the driver can tell."""
        block = self._block
        step = (block.t - self._reviewed_t) / (steps - self._reviewed_at).as_kind(REAL)
        block.give_up(is_running & (block.settings.until - block.t > pace.MANY_STEPS * step))
        self._reviewed_t.set(block.t)
        self._reviewed_at.set(steps)
        self._review_at.set(steps + least(greatest(steps / 2, pace.FIRST_REVIEW), pace.LONGEST_UNREVIEWED))

    def attempt(self, is_running: Any, limit: Any, steps: Value) -> tuple[Step, Any]:
        block, code, settings = self._block, self._block.code, self._block.settings
        with code.if_any(steps >= self._review_at, is_rare=True):
            self._review(is_running, steps)
        with code.if_any(is_fresh := is_running & block.is_fresh, is_rare=True):
            self._restart(is_fresh)
        shortest = 16 * EPSILON * greatest(abs(block.t), 1e-10 * least(block.span, 1.0))
        h = least(self._h, settings.longest_step)
        end = block.t + greatest(h, shortest)
        step = Step(block, [each.now for each in self._slope], where(end + 0.01 * h >= limit, limit, end))
        self.evaluations.set(self.evaluations + (len(block.tableau.nodes) - 1), is_running)

        errors = [abs(each) for each in step.changes(block.tableau.error)]
        wanted = [settings.rtol * greatest(abs(y), abs(new)) for y, new in zip(step.y, step.new, strict=True)]
        allowed = [each + floor for each, floor in zip(wanted, self._floors, strict=True)]
        allowed[: len(self._allowances)] = [a + b for a, b in zip(allowed, self._allowances, strict=False)]
        ratios = [error * (1.0 / each) for error, each in zip(errors, allowed, strict=True)]
        is_finite = sum(errors[1:] + wanted, errors[0]) < inf
        worst = where(is_finite, least(greatest(*ratios), LARGEST_ERROR), LARGEST_ERROR)
        is_taken = is_running & (worst <= 1.0)
        next_h = step.size * step_factor(intrinsic("sqrt", intrinsic("sqrt", worst)))
        self._h.set(where(is_taken & (step.end == limit), greatest(h, next_h), next_h))
        for allowance, error, each in zip(self._allowances, errors, wanted, strict=False):
            allowance.set(0.0, is_taken & (each > error))
        block.give_up(is_running & ~is_taken & (least(h, step.size) <= shortest))
        return step, is_taken

    def commit(self, step: Step, is_taken: Any) -> None:
        block = self._block
        for known, last in zip(self._slope, step.slopes[-1], strict=True):
            known.set(last, is_taken)
        if block.design.is_relative:
            pairs = zip(step.y[: block.problem.states], step.new, strict=False)
            block.give_up(is_taken & either(abs(new) < least(abs(y), VANISHING) for y, new in pairs))

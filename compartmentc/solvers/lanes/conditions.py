"""Crossings and events in lanes, by the rules of `crossings.py` and `events.py`."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from compartmentc.solvers.events import SAME_TIME, WINDOW
from compartmentc.solvers.lanes.block import Block, Step
from compartmentc.solvers.lanes.code import Variable
from compartmentc.solvers.lanes.elementary import value_at
from compartmentc.solvers.lanes.plan import Trigger
from compartmentc.solvers.lanes.values import either, greatest, least, where
from compartmentc.solvers.workspace import WATCH_SAMPLES

# More cuts and firings than this within a window may be endless, and more looks at one step may be too.
_MOST_IN_A_WINDOW = 20
_MOST_LOOKS = 400
_NARROWEST_DIP, _NARROWEST_CROSSING = 1e-9, 2.0**-55


def _sign(value: Any) -> Any:
    return where(value > 0.0, 1.0, where(value < 0.0, -1.0, 0.0))


def _may_dip(samples: Sequence[Any]) -> Any:
    """Whether a value turns so close to zero that it could cross and come back between samples."""
    rises = [b - a for a, b in pairwise(samples)]
    bend = greatest(*(abs(b - a) for a, b in pairwise(rises)))
    rises += [2.0 * rises[0] - rises[1], 2.0 * rises[-1] - rises[-2]]
    return (least(*rises) < 0.0) & (greatest(*rises) > 0.0) & (least(*map(abs, samples)) < 2.0 * bend)


class Conditions:
    def __init__(self, block: Block) -> None:
        self._block = block
        self.is_unsettled = block.on_clock(True)
        self.halt = block.on_clock(block.settings.until)
        spared = {k for event in block.design.events if event.is_after_start for k in event.conditions or ()}
        self._was_true = [block.on_clock(k in spared) for k in range(block.problem.watched[0])]
        self._signs = [block.on_clock(0.0) for _ in range(block.watched)]
        self._window_end, self._in_window = block.on_clock(block.settings.start), block.on_clock(0.0)

    def _watched(self, t: Any, y: Sequence[Any]) -> list[Any]:
        block = self._block
        return block.model.watched(t, y, block.p)[: block.watched] if block.watched else []

    def _count(self, mask: Any) -> None:
        block = self._block
        is_new = mask & (block.t > self._window_end)
        self._window_end.set(block.t + WINDOW * block.span, is_new)
        self._in_window.set(where(is_new, 1.0, self._in_window + 1.0), mask)
        block.give_up(self._in_window > _MOST_IN_A_WINDOW * max(1, block.watched))

    def settle(self) -> None:
        """Fire what is due, and choose the next time at which to halt."""
        block, mask = self._block, self.is_unsettled.now
        if block.design.events:
            self._fire_all(mask)
            next_times = [block.schedule[place] for place in block.event_places]
            self.halt.set(least(block.settings.until, *next_times, *[block.next_stop] * bool(self._was_true)), mask)
        for sign, value in zip(self._signs, self._watched(block.between_breaks(block.t), block.y), strict=True):
            sign.set(_sign(value), mask)

    def _fire_all(self, mask: Any) -> None:
        block = self._block
        is_busy, is_just_after = block.on_clock(mask), block.on_clock(False)
        pending = [block.on_clock(False) for _ in self._was_true]
        now = block.t + SAME_TIME * abs(block.t)
        due = [block.on_clock(block.schedule[place] <= now) for place in block.event_places]
        with block.code.loop() as go_on_if:
            go_on_if(is_busy)
            inside = block.between_breaks(block.t)
            values = self._watched(where(is_just_after, inside, block.t), block.y)
            for was_true, waits, value in zip(self._was_true, pending, values, strict=False):
                waits.set(True, is_busy & (value != 0.0) & ~was_true)
                was_true.set(value != 0.0, is_busy)
            is_idle, timed = is_busy.now, iter(zip(due, block.event_places, strict=True))
            for event in block.design.events:
                is_due, place = next(timed) if event.conditions is None else (None, None)
                flags = [is_due] if is_due is not None else [pending[k] for k in event.conditions or ()]
                fires = is_idle & either(flags)
                with block.code.if_any(fires):
                    self._fire(event, fires, flags)
                    if place is not None:
                        place.set(place + 1, fires)
                is_idle &= ~fires
            is_busy.set(block.alive(is_busy & ~(is_idle & (is_just_after | (inside == block.t)))))
            is_just_after.set(True, is_idle)

    def _fire(self, event: Trigger, fires: Any, flags: list[Variable]) -> None:
        block = self._block
        which = np.empty(len(flags), dtype=object)
        for k, flag in enumerate(flags):
            which[k] = flag.now
            flag.set(False, fires)
        before = [each.now for each in block.states]
        groups = which if event.conditions is None else which.reshape(event.shape)
        after, is_doubtful = block.model.fired(event.fire, fires, block.t.now, before, block.p, groups)
        moves_breaks = either(after[k] != before[k] for k in block.design.timing_states)
        block.give_up(is_doubtful | moves_breaks | (fires & block.is_not_finite([*before, *after])))
        for state, value in zip(block.states, after, strict=True):
            state.set(value)
        block.is_fresh.set(True, fires)
        if event.conditions is not None:
            self._count(fires)

    def inspect(self, step: Step, is_taken: Any) -> Any:
        """Cut the step where an event fires or a rate switches, and return the lanes that were cut.

        A window moves along the step. It shrinks where a value may dip, and closes in on each change of sign.
        """
        block, conditions = self._block, len(self._was_true)
        polynomials = step.polynomials()

        def point_at(fraction: Any) -> tuple[Any, list[Any]]:
            is_end = fraction >= 1.0
            inside = [value_at(y, each, fraction) for y, each in zip(step.y, polynomials, strict=True)]
            t = where(is_end, step.end, least(step.t + fraction * step.size, step.end))
            return t, [where(is_end, new, y) for new, y in zip(step.new, inside, strict=True)]

        def values_at(fraction: Any) -> list[Any]:
            t, y = point_at(fraction)
            return self._watched(block.between_breaks(t), y)

        low, high, cut = block.on_clock(0.0), block.on_clock(1.0), block.on_clock(1.0)
        is_looking, is_closing_in, is_cut = block.on_clock(is_taken), block.on_clock(False), block.on_clock(False)
        looks = block.code.variable(0)
        with block.code.loop() as go_on_if:
            go_on_if(is_looking)
            width = high - low
            fractions = [low + width * (k / (WATCH_SAMPLES - 1)) for k in range(WATCH_SAMPLES - 1)] + [high.now]
            samples = [values_at(fraction) for fraction in fractions]
            changed = [either(_sign(v) != sign for v, sign in zip(each, self._signs, strict=True)) for each in samples]
            may_dip = either(_may_dip(gap) for gap in list(zip(*samples, strict=True))[conditions:])
            is_unclear = ~is_closing_in & may_dip & (width > _NARROWEST_DIP)
            has_change = ~is_unclear & either(changed)
            before, after = high.now, least(high + 2.0 * width, 1.0)
            for k in reversed(range(WATCH_SAMPLES)):
                before, after = (
                    where(changed[k], fractions[max(k - 1, 0)], before),
                    where(changed[k], fractions[k], after),
                )
            is_found = is_looking & has_change & (after - before <= _NARROWEST_CROSSING + 2.0**-52 * before)
            with block.code.if_any(is_found, is_rare=True):
                ends_step = is_found & self._note_crossing(values_at(after), is_found)
                cut.set(after, ends_step)
                is_cut.set(True, ends_step)
            high.set(where(is_found, 1.0, where(is_unclear, low + 0.5 * width, after)))
            low.set(where(is_found, after, where(is_unclear, low, before)))
            is_closing_in.set(has_change & ~is_found)
            looks.set(looks + 1)
            block.give_up(is_looking & (looks > _MOST_LOOKS))
            is_looking.set(block.alive(is_looking & ~is_cut & (low < 1.0)))
        end, new = block.on_clock(step.end), [block.on_clock(each) for each in step.new]
        with block.code.if_any(is_cut, is_rare=True):
            t, y = point_at(cut.now)
            for variable, value in zip((end, *new), (t, *y), strict=True):
                variable.set(value)
            self._count(is_cut.now)
        step.fraction, step.end, step.new = cut.now, end.now, [each.now for each in new]
        return is_cut.now

    def _note_crossing(self, values: list[Any], mask: Any) -> Any:
        """Whether it ends the step. Other changes of sign leave the step whole."""
        first_in_rates = sum(self._block.problem.watched[:2])
        reasons = [_sign(value) != sign for value, sign in list(zip(values, self._signs, strict=True))[first_in_rates:]]
        for sign, value in zip(self._signs, values, strict=True):
            sign.set(_sign(value), mask)
        for was_true, value in zip(self._was_true, values, strict=False):
            was_true.set(was_true & (value != 0.0), mask)
            reasons.append(~was_true & (value != 0.0))
        return either(reasons)

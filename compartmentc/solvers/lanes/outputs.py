"""What the lanes write: rows, and the peaks of tracked sums."""

from math import inf
from typing import Any

from compartmentc.solvers.lanes.block import Block, Step
from compartmentc.solvers.lanes.code import Variable
from compartmentc.solvers.lanes.elementary import value_at
from compartmentc.solvers.lanes.machine_code import host
from compartmentc.solvers.lanes.values import WHOLE, Value, count_lanes, greatest, least, where

_SLOPE_SAMPLES = 4
_HALVINGS = 12


class Rows:
    """`out` is runs by states by rows. Lanes meet different numbers of rows in a step, so they write them in turn."""

    def __init__(self, block: Block, filling: Any) -> None:
        self._block, code = block, block.code
        self._times, self._stretch = block.times + 1, max(4, host().numbers_in_a_vector)
        self._count = block.settings.rows.as_kind(WHOLE)
        self._row = code.stored(0, block.lanes)
        self._next_time = code.stored(self._times[0], block.lanes)
        self._last_time = code.stored(-inf, block.lanes)
        self._floor = code.stored(-10.0 * filling, block.lanes)
        self._went_negative = code.stored(0.0, block.lanes)

    @property
    def went_negative(self) -> Value:
        return self._went_negative.stretch(0, self._block.lanes) != 0.0

    @property
    def next_time(self) -> Value:
        return self._next_time.stretch(0, self._block.clocks)

    def _out(self, lane: Value, i: int) -> Any:
        block = self._block
        return block.out + ((block.first + lane) * len(block.y) + i) * self._count

    def _shown(self, i: int, value: Any) -> Any:
        is_clamped = i < self._block.problem.populations and self._block.design.is_relative
        return where(value < 0.0, 0.0, value) if is_clamped else value

    def write(self, step: Step, is_taken: Any) -> None:
        """A row at the very end of a step is left to the next. Tallies then hold what came after their last row."""
        block, code, states = self._block, self._block.code, self._block.problem.states
        tallies = [code.variable(each) for each in step.new[states:]]
        end = where(is_taken, step.end, -inf)
        with code.if_any(self.next_time < end):
            polynomials = step.polynomials()
            shared = [code.stored(each, block.lanes) for each in (step.t, end, 1.0 / step.size)]
            terms = [
                [code.stored(c, block.lanes) for c in (y, *each)] for y, each in zip(step.y, polynomials, strict=True)
            ]
            # With the lanes as the inner loop, LLVM cannot hoist a lane's coefficients and then spill them.
            with code.loop() as go_on_if:
                has_more = code.variable(False)
                with code.counting(block.filled) as lane, code.if_any(self._next_time[lane] < shared[1][lane]):
                    timing, own = [each[lane] for each in shared], [[c[lane] for c in each] for each in terms]
                    has_more.set(has_more | self._write_stretch(lane, timing, own))
                go_on_if(has_more)
            if tallies:
                last = self._last_time.stretch(0, block.lanes)
                for tally, each in zip(tallies, polynomials[states:], strict=True):
                    so_far = value_at(0.0, each, (last - step.t) * (1.0 / step.size))
                    tally.set(value_at(0.0, each, step.fraction) - so_far, last >= step.t)
        step.new[states:] = [each.now for each in tallies]

    def _write_stretch(self, lane: Value, timing: list[Value], terms: list[list[Value]]) -> Value:
        """Gives whether the lane has more rows in this step."""
        t, end, per_size = timing
        block, row = self._block, self._row[lane]
        times = self._times.stretch(row, self._stretch)
        is_inside, x = times < end, (times - t) * per_size
        values = [value_at(y, coefficients, x) for y, *coefficients in terms[: block.problem.states]]
        is_negative = is_inside & (least(inf, *values[: block.problem.populations]) < self._floor[lane])
        with block.code.if_any(is_negative, is_rare=True):
            self._went_negative[lane] = 1.0
        earlier = self._times.stretch(row - 1, self._stretch)
        for y, *coefficients in terms[block.problem.states :]:
            before = where(earlier >= t, value_at(0.0, coefficients, (earlier - t) * per_size), -y)
            values.append(value_at(0.0, coefficients, x) - before)
        shown = [self._shown(i, value) for i, value in enumerate(values)]
        # Masked stores are slow on some processors. What a whole stretch puts in later rows is written over.
        with block.code.if_any(fits := row + self._stretch <= self._count):
            for i, value in enumerate(shown):
                self._out(lane, i)[row] = value
        with block.code.if_any(~fits, is_rare=True):
            for i, value in enumerate(shown):
                self._out(lane, i).write_some(row, value, is_inside)
        row = row + count_lanes(is_inside)
        self._row[lane], self._next_time[lane], self._last_time[lane] = row, self._times[row], self._times[row - 1]
        return self._times[row] < end

    def write_last(self) -> None:
        block = self._block
        finals = [block.code.stored(self._shown(i, y), block.lanes) for i, y in enumerate(block.y)]
        with block.code.if_any(self._times[self._count - 1] >= block.settings.until):  # noqa: SIM117
            with block.code.counting(block.filled) as lane:
                for i, final in enumerate(finals):
                    self._out(lane, i)[self._count - 1] = final[lane]


class Peak:
    """The highest value of a sum of states: on the grid for a fixed step, else on the dense output."""

    def __init__(self, block: Block, places: tuple[int, ...]) -> None:
        self._block, self._places = block, places
        self.value, self.t = (block.code.variable(each, block.lanes) for each in (-inf, block.settings.start))
        # A later peak must be higher by more than the solver's noise.
        self._to_beat = block.code.variable(-inf, block.lanes)

    def total(self, values: Any) -> Any:
        return sum((values[k] for k in self._places[1:]), values[self._places[0]])

    def _consider(self, t: Any, value: Any, mask: Any, noise: Any = None) -> None:
        is_higher = mask & (value > self._to_beat)
        self.value.set(value, is_higher)
        self.t.set(t, is_higher)
        self._to_beat.set(value if noise is None else value + noise * abs(value), is_higher)

    def read_state(self) -> None:
        self._consider(self._block.t, self.total(self._block.y), True)

    def read_step(self, step: Step, is_taken: Any) -> None:
        block, code = self._block, self._block.code
        if not block.is_adaptive:
            return
        coefficients = [self.total(each) for each in zip(*step.polynomials(), strict=True)]
        first, *others = ((k + 1.0) * each for k, each in enumerate(coefficients))
        may_turn = is_taken & (abs(first) < sum(map(abs, others)))
        with code.if_any(may_turn), code.counting(_SLOPE_SAMPLES) as part:
            length = step.fraction / _SLOPE_SAMPLES
            low = block.on_clock(part.as_kind(first.kind) * length)
            high = block.on_clock(low + length)
            turns = may_turn & (value_at(first, others, low) > 0.0) & (value_at(first, others, high) <= 0.0)
            with code.if_any(turns):
                x = self._root(first, others, low, high)
                value = value_at(self.total(step.y), coefficients, x)
                self._consider(step.t + x * step.size, value, turns, least(10.0 * block.settings.rtol, 1e-3))

    def _root(self, first: Any, others: list[Any], low: Variable, high: Variable) -> Any:
        with self._block.code.counting(_HALVINGS):
            middle = 0.5 * (low + high)
            rises = value_at(first, others, middle) > 0.0
            low.set(middle, rises)
            high.set(middle, ~rises)
        above, below = value_at(first, others, low), value_at(first, others, high)
        return low + (high - low) * above / greatest(above - below, 5e-324)

"""The variables of a block of runs, one in each lane.

A run's inputs are its start, its parameters, and the places in the schedule of its stops and of each event's times.
"""

from collections.abc import Sequence
from typing import Any

from compartmentc.solvers.contract import Problem
from compartmentc.solvers.lanes.code import Code, Memory, Variable
from compartmentc.solvers.lanes.plan import Design, Settings
from compartmentc.solvers.lanes.tracing import TracedModel
from compartmentc.solvers.lanes.values import WHOLE, Value, either, greatest, joined, least, multiply_add
from compartmentc.solvers.tableaux import TABLEAUX


class Block:
    def __init__(self, code: Code, problem: Problem, design: Design, lanes: int, first: Value) -> None:
        self.code, self.problem, self.design, self.lanes, self.first = code, problem, design, lanes, first
        self.model = TracedModel(code, problem)
        self.tableau = TABLEAUX[design.method]
        self.is_adaptive = bool(self.tableau.error)
        self.watched = sum(problem.watched if self.is_adaptive else problem.watched[:2])
        self.raw_settings, self.times, self.schedule, inputs, self.results, self.out = code.arrays
        self.settings = Settings(*(self.raw_settings[k] for k in range(len(Settings._fields))))
        self.span = self.settings.until - self.settings.start
        self.filled = least(code.count - first, lanes)
        self.clocks = 1 if design.shares_schedule and not (self.is_adaptive or self.watched) else lanes

        timed = sum(event.conditions is None for event in design.events)
        given = self._read(inputs, problem.states + problem.parameters + 1 + timed)
        self.y = [code.variable(each, lanes) for each in (*given[: problem.states], *[0.0] * len(design.tallied))]
        self.p = given[problem.states : -1 - timed]
        places = [each.lane(0) if self.clocks == 1 else each for each in given[-1 - timed :]]
        self._stop, *self.event_places = (code.variable(each.as_kind(WHOLE)) for each in places)

        self.t = self.on_clock(self.settings.start)
        self.earliest, self.latest, self.next_stop = (self.on_clock(0.0) for _ in range(3))
        self._read_stop()
        # Whether the slope at `t` is unknown, and the step control starts anew.
        self.is_fresh = self.on_clock(True)
        self.is_given_up = code.variable(False, lanes)

    def _read(self, inputs: Memory, width: int) -> list[Value]:
        """Lanes past the last run repeat it."""
        rows = [inputs + (self.first + least(lane, self.filled - 1)) * width for lane in range(self.lanes)]
        return [joined([row[k] for row in rows]) for k in range(width)]

    def on_clock(self, value: Any) -> Variable:
        return self.code.variable(value, self.clocks)

    @property
    def states(self) -> list[Variable]:
        return self.y[: self.problem.states]

    def give_up(self, mask: Any) -> None:
        """Leave these runs to the general kernel."""
        self.is_given_up.set(self.is_given_up | mask)

    def alive(self, mask: Any) -> Any:
        """Lanes that share a clock go on together, whatever becomes of one."""
        return mask & ~self.is_given_up if self.clocks == self.lanes else mask

    def _read_stop(self) -> None:
        for variable, offset in ((self.earliest, -1), (self.latest, 0), (self.next_stop, 1)):
            variable.set(self.schedule[self._stop + offset])

    def enter_segment(self) -> None:
        with self.code.loop() as go_on_if:
            is_past = self.t >= self.latest
            go_on_if(is_past)
            self._stop.set(self._stop + 3, is_past)
            self.is_fresh.set(True, is_past)
            self._read_stop()

    def between_breaks(self, t: Any) -> Any:
        return least(greatest(t, self.earliest), self.latest)

    def slope(self, t: Any, y: Sequence[Any]) -> list[Any]:
        return self.model.slope(self.between_breaks(t), y, self.p, self.design.tallied)

    def is_not_finite(self, values: Sequence[Any]) -> Any:
        return either(~(abs(each) < float("inf")) for each in values if isinstance(each, Value))


class Step:
    """One Runge-Kutta step of a block. An event may cut it short, at `fraction` of its `size`."""

    def __init__(self, block: Block, first_slope: Sequence[Any], end: Any) -> None:
        self._block, tableau = block, block.tableau
        self.t, self.y = block.t.now, [each.now for each in block.y]
        self.end, self.size = end, end - self.t
        self.fraction: Any = 1.0
        self.slopes = [list(first_slope)]
        for node, coupling in zip(tableau.nodes[1:], tableau.coupling[1:], strict=True):
            self.new = self._moved(coupling)
            self.slopes.append(block.slope(self.t + node * self.size, self.new))
        if not block.is_adaptive:
            self.new = self._moved(tableau.weights)

    def _weighted(self, weights: Sequence[float], i: int) -> tuple[Any, Any]:
        """A change as two factors. The first weight goes with the size, which all states share."""
        (first, total), *later = [(w, slope[i]) for w, slope in zip(weights, self.slopes, strict=False) if w]
        for weight, slope in later:
            total = total + slope if weight == first else multiply_add(weight / first, slope, total)
        return self.size * first, total

    def _moved(self, weights: Sequence[float]) -> list[Any]:
        return [multiply_add(*self._weighted(weights, i), y) for i, y in enumerate(self.y)]

    def changes(self, weights: Sequence[float]) -> list[Any]:
        return [scale * total for scale, total in (self._weighted(weights, i) for i in range(len(self.y)))]

    def polynomials(self) -> list[tuple[Any, ...]]:
        """For each state, the coefficients of x, x², ... in its change, a fraction x into the step."""
        return list(zip(*map(self.changes, zip(*self._block.tableau.dense, strict=True)), strict=True))


def value_at(start: Any, coefficients: Sequence[Any], x: Any) -> Any:
    total = coefficients[-1]
    for coefficient in reversed((start, *coefficients[:-1])):
        total = multiply_add(total, x, coefficient)
    return total

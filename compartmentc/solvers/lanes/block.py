"""The variables of a block of runs, one in each lane.

A run's inputs are its start, its parameters, and the places in the schedule of its stops and of each event's times.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

from compartmentc.solvers.contract import Problem
from compartmentc.solvers.lanes.code import Function, Memory, Variable
from compartmentc.solvers.lanes.plan import Design, Settings
from compartmentc.solvers.lanes.tracing import TracedModel
from compartmentc.solvers.lanes.values import WHOLE, Value, either, greatest, joined, least, multiply_add
from compartmentc.solvers.tableaux import TABLEAUX


class Block:
    def __init__(self, code: Function, problem: Problem, design: Design, lanes: int, first: Value) -> None:
        self.code, self.problem, self.design, self.lanes, self.first = code, problem, design, lanes, first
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
        for parameter in self.p:
            parameter.is_constant = True
        places = [each.lane(0) if self.clocks == 1 else each for each in given[-1 - timed :]]
        self._stop, *self.event_places = (code.variable(each.as_kind(WHOLE)) for each in places)

        self.t = self.on_clock(self.settings.start)
        self.earliest, self.latest, self.next_stop = (self.on_clock(0.0) for _ in range(3))
        self._read_stop()
        # Whether the slope at `t` is unknown, and the step control starts anew.
        self.is_fresh = self.on_clock(True)
        self.is_given_up = code.variable(False, lanes)
        self.model = TracedModel(code, problem, self.give_up)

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


def _first(weights: Sequence[float]) -> float:
    return next(filter(None, weights))


class Step:
    """One Runge-Kutta step of a block. An event may cut it short, at `fraction` of its `size`."""

    def __init__(self, block: Block, first_slope: Sequence[Any], end: Any) -> None:
        self._block, tableau = block, block.tableau
        self.t, self.y = block.t.now, [each.now for each in block.y]
        self.end, self.size = end, end - self.t
        self.fraction: Any = 1.0
        self.slopes = [list(first_slope)]
        # The weighted sum grows stage by stage, so that each slope can leave its register early.
        totals = self._added(None, tableau.weights, 0)
        for stage in range(1, len(tableau.nodes)):
            is_result = block.is_adaptive and stage + 1 == len(tableau.nodes)
            y = self._moved(totals, tableau.weights) if is_result else self._trial(tableau.coupling[stage])
            self.slopes.append(block.slope(self.t + tableau.nodes[stage] * self.size, y))
            totals = self._added(totals, tableau.weights, stage)
        self.new = self._moved(totals, tableau.weights)

    def _added(self, totals: Any, weights: Sequence[float], stage: int) -> Any:
        """A sum of slopes is kept in units of its first weight, which saves a multiplication for each state."""
        if totals is None or not weights[stage]:
            return self.slopes[stage] if weights[stage] else totals
        share = weights[stage] / _first(weights)
        return [multiply_add(share, slope, total) for slope, total in zip(self.slopes[stage], totals, strict=True)]

    def _sum(self, weights: Sequence[float]) -> Any:
        return reduce(lambda totals, stage: self._added(totals, weights, stage), range(len(weights)), None)

    def _moved(self, totals: Any, weights: Sequence[float]) -> list[Any]:
        if totals is None:
            return self.y
        return [multiply_add(self.size * _first(weights), total, y) for total, y in zip(totals, self.y, strict=True)]

    def _trial(self, weights: Sequence[float]) -> list[Any]:
        """The newest slope comes last, since each stage waits for it."""
        pairs = zip(self.slopes[-1], self._moved(self._sum(weights[:-1]), weights), strict=True)
        return [multiply_add(self.size * weights[-1], slope, y) for slope, y in pairs]

    def changes(self, weights: Sequence[float]) -> list[Any]:
        return [self.size * _first(weights) * total for total in self._sum(weights)]

    def polynomials(self) -> list[tuple[Any, ...]]:
        """For each state, the coefficients of x, x², ... in its change, a fraction x into the step."""
        return list(zip(*map(self.changes, zip(*self._block.tableau.dense, strict=True)), strict=True))

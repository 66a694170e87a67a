"""Finds the times at which a rate jumps or turns, so that no solver steps over one.

A marker is an expression that is constant between such times. Its changes are found by subdividing the run.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from compartmentc.diagnostics import Diagnostic, SimulationError
from compartmentc.ir.derivative import differential
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import (
    ONE,
    TIME,
    ZERO,
    Add,
    Array,
    Call,
    Compare,
    Expr,
    Input,
    Number,
    Power,
    Product,
    Ref,
    multiply,
    subtract,
)
from compartmentc.ir.groups import size_of
from compartmentc.ir.limits import deep_recursion
from compartmentc.ir.system import Let, System

MOST_BREAKS = 1_000_000
_MOST_TURNS = 20_000
_FIRST_SAMPLES = 512
_VALUES_AT_ONCE = 2_000_000


class Breaks:
    """Jumps stop every method. Turns, such as the top of a narrow pulse, stop only the adaptive ones."""

    def __init__(self, system: System) -> None:
        roots = [flow.ref for flow in system.flows] + [event.trigger for event in system.events if not event.timed]
        self.system = system
        # Times that are written out, and need no search.
        self._knots: list[Expr] = []
        self._jumps: dict[Expr, Expr] = {}
        self._turns: dict[Expr, Expr] = {}
        in_time = [root for root in roots if not system.follows_time.isdisjoint(root.names)]
        if in_time:
            with deep_recursion():
                self.system = self._with_time_derivatives(system, in_time)
                for node in system.nodes_under(in_time):
                    self._mark(node)
        self.expressions = [*self._jumps, *self._turns, *self._knots]

    def _is_clock(self, expr: Expr) -> bool:
        """Whether it changes with time, and with nothing else between events."""
        system = self.system
        return not system.follows_time.isdisjoint(expr.names) and system.follows_flowing_state.isdisjoint(expr.names)

    def _is_steady(self, expr: Expr) -> bool:
        """Whether only an event can change it."""
        return self.system.follows_time.isdisjoint(expr.names) and self.system.follows_flowing_state.isdisjoint(
            expr.names
        )

    def _with_time_derivatives(self, system: System, roots: list[Expr]) -> System:
        self._derivatives: dict[str, Let] = {}
        for each in system.needed_by(roots):
            if each.name in system.follows_time and self._is_clock(each.ref):
                self._derivatives[each.name] = Let(f"{each.name} by time", each.indices, self._speed(each.value))
        return replace(system, lets=system.lets + tuple(self._derivatives.values()))

    def _speed(self, expr: Expr) -> Expr:
        def seed(ref: Ref) -> Expr:
            known = self._derivatives.get(ref.name)
            return Ref(known.name, ref.subscripts) if known else ONE if ref == TIME else ZERO

        return differential(expr, seed)

    def _mark(self, node: Expr) -> None:
        if isinstance(node, Input):
            self._knots += node.times
        elif not self.system.follows_time.isdisjoint(node.names):
            for markers, function, argument in self._markers(node):
                if self._is_clock(argument):
                    markers.setdefault(Call(function, (argument,)), node)
                    # A short excursion across the threshold has a turning point within it.
                    if self._is_clock(speed := self._speed(argument)):
                        self._turns.setdefault(Call("sign", (speed,)), node)

    def _markers(self, node: Expr) -> Iterator[tuple[dict[Expr, Expr], str, Expr]]:
        match node:
            case Compare():
                for left, _, right in node.links:
                    other = right if left == TIME else left if right == TIME else None
                    if other and self._is_steady(other):
                        self._knots.append(other)
                    else:
                        yield self._jumps, "sign", subtract(left, right)
            case Call("floor" | "ceil" as function, (argument,)):
                yield self._jumps, function, argument
            case Call("mod", (dividend, divisor)):
                yield self._jumps, "floor", Product((dividend,), (divisor,))
            case Call("sin" | "cos" | "tan", (angle,)):
                yield self._turns, "floor", multiply((angle,), (Number(math.pi / 2),))
            case Call("min" | "max", arguments):
                yield from ((self._turns, "sign", subtract(a, b)) for a, b in combinations(arguments[:20], 2))
            case Call("abs" | "exp" | "tanh" | "cosh" | "atan" | "asinh", (argument,)) | Power(argument, _):
                if not _is_multiple_of_time(argument):
                    yield self._turns, "sign", argument
            case Product(_, divisors):
                yield from ((self._turns, "sign", divisor) for divisor in divisors if not _is_multiple_of_time(divisor))

    def find(self, start: float, until: float, y: Array, p: Array, with_turns: bool) -> Array:
        evaluate = Evaluator(self.system, start, y, p)
        knots = np.array([knot for time in self._knots for knot in _values(evaluate, time)])
        knots = np.unique(knots[(knots >= start) & (knots <= until)])
        if not self._jumps and not (self._turns and with_turns):
            return knots
        # A little beyond the end, to find a break that falls on it.
        samples = np.linspace(start, until + 1e-13 * abs(until), _FIRST_SAMPLES)
        samples = np.union1d(samples, np.concatenate([knots, np.nextafter(knots[knots > start], -np.inf)]))
        turns = np.empty(0)
        for marker in self._turns:
            found = self._changes([marker], np.union1d(samples, turns), y, p, _MOST_TURNS)
            turns = turns if found is None else np.union1d(turns, found)
        jumps = self._changes(list(self._jumps), np.union1d(samples, turns), y, p, MOST_BREAKS)
        if jumps is None:
            message = f"a rate jumps more often in this run than the limit of {MOST_BREAKS:,} times"
            span = max(self._jumps.items(), key=lambda item: isinstance(item[1], Call))[1].span
            raise SimulationError(Diagnostic("E002", message, span, "use its average instead, or a shorter run"))
        return np.concatenate([knots, jumps, turns if with_turns else []])

    def _changes(self, markers: list[Expr], samples: Array, y: Array, p: Array, most: int) -> Array | None:
        """The first time after each change of a marker, or None if there are more than `most`."""
        finest = 1e-26 * (samples[-1] - samples[0])
        grid, found = samples[np.newaxis], [np.empty(0)]
        while grid.size and markers:
            rows, columns = np.nonzero(self._differ(markers, grid, y, p))
            low, high = grid[rows, columns], grid[rows, columns + 1]
            if len(low) + sum(map(len, found)) > most:
                return None
            is_done = (np.nextafter(low, np.inf) >= high) | (high - low <= finest)
            found.append(high[is_done])
            low, high = low[~is_done, np.newaxis], high[~is_done, np.newaxis]
            parts = int(np.clip(4096 // max(1, len(low)), 4, 256))
            grid = np.hstack([np.minimum(low + (high - low) * np.arange(parts) / parts, high), high])
        return np.concatenate(found)

    def _differ(self, markers: list[Expr], grid: Array, y: Array, p: Array) -> np.ndarray:
        """For each pair of neighbours in each row of the grid, whether any marker differs between them."""
        width = max(size_of(marker.indices) for marker in markers)
        differs = []
        for part in np.array_split(grid, min(len(grid), 1 + grid.size * width // _VALUES_AT_ONCE)):
            evaluate = Evaluator(self.system, part.ravel(), y, p)
            evaluate.prepare(markers)
            differs.append(np.zeros((len(part), part.shape[1] - 1), dtype=bool))
            for marker in markers:
                values = np.nan_to_num(evaluate(marker)).reshape(*part.shape, -1)
                differs[-1] |= (values[:, 1:] != values[:, :-1]).any(axis=2)
        return np.vstack(differs)


def _values(evaluate: Evaluator, expr: Expr) -> list[float]:
    return [expr.value] if isinstance(expr, Number) else list(evaluate(expr).ravel())


def _is_multiple_of_time(expr: Expr) -> bool:
    """As in `exp(-k*t)`, which has no turn worth a search."""
    return "t" in expr.names and not any(isinstance(node, Add | Call | Power | Input) for node in expr.walk())

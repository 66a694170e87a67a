"""What Gillespie's method calls: one element of one formula at a time, and a bare loop for a small model."""

from collections.abc import Mapping, Sequence, Set
from functools import reduce
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np

from compartmentc.ir.expressions import (
    TIME,
    Add,
    Call,
    Choice,
    Compare,
    Conditional,
    Expr,
    Input,
    Logic,
    Neg,
    Power,
    Product,
    Ref,
    Sum,
)
from compartmentc.ir.functions import Trait, has_trait
from compartmentc.ir.system import Definition, Let
from compartmentc.lowering import intervals
from compartmentc.lowering.functions import KERNEL_FUNCTIONS
from compartmentc.lowering.terms import RUN, Term, choice, compare, name, picked
from compartmentc.lowering.writer import Storage, Writer
from compartmentc.native.syntax import Built

_FUNCTIONS = {"min": "minimum", "max": "maximum", "abs": "absolute"}
_MOST_FLOWS, _MOST_FORMULAS = 16, 40
_LARGEST_WITH_HALVES = 1e15
_STATE, _VALUES = RUN.field("y"), RUN.field("values")


class NodeWriter(Writer):
    """Node k has its highest value in `values[k]` and its lowest in `values[n_nodes + k]`. No knot lies in a window."""

    def __init__(self, storage: Storage, nodes: Mapping[str, slice], drifting: Set[str], n_nodes: int) -> None:
        super().__init__(storage, _STATE)
        self._nodes, self._drifting, self._n_nodes = nodes, drifting, n_nodes
        states = {each.name for each in self.system.states}
        self.places |= {key: (_VALUES, place.start) for key, place in nodes.items() if key not in states}

    def node(self, formulas: Sequence[Definition]) -> Built:
        """`node(run, k)` leaves the range of node k in `run.low` and `run.high`."""
        starts, ends = [self._nodes[each.name].start for each in formulas], (RUN.field("low"), RUN.field("high"))
        for k in self.cases(name("k"), starts):
            formula, value = formulas[k], formulas[k].value
            self.name_positions(formula.indices, name("k") - starts[k])
            if formula.name not in self._drifting:
                self.assign(ends, (self.named(self.value(value)),) * 2)
            elif isinstance(value, Sum):
                total = (self.named(0.0), self.named(0.0))
                with self.loops(value.over):
                    self.assign(total, self.call(intervals.plus, total, self._range(value.body)))
                self.assign(ends, total)
            else:
                self.assign(ends, self._range(value))
        return self.built("node", "k")

    def _new_range(self, function: str, *arguments: Any) -> Term:
        return self.named(self.call(getattr(intervals, function), *arguments))

    def _folded(self, function: str, ranges: Sequence[Term]) -> Term:
        return reduce(lambda left, right: self._new_range(function, left, right), ranges)

    def _range(self, expr: Expr) -> Term:
        if self._drifting.isdisjoint(expr.names):
            return self._new_range("between", *[self.named(self.value(expr))] * 2)
        if isinstance(expr, Ref):
            return self.named((self._end(expr, self._n_nodes), self._end(expr, 0)))
        if isinstance(expr, Input):
            return self._new_range("between", *(self._input_at(expr, offset) for offset in (self._n_nodes, 0)))
        return self._combined(expr, [self._range(child) for child in expr.children])

    def _end(self, ref: Ref, offset: int) -> Any:
        if self.is_past_an_end(ref):
            return 0.0
        shape = self.shape(ref) if ref.subscripts else ()
        end = _VALUES[self.position(shape, ref.subscripts, offset + self._nodes[ref.name].start)]
        return choice(inside, end, 0.0) if (inside := self.inside(ref.subscripts)) else end

    def _input_at(self, expr: Input, offset: int) -> Term:
        self.held["t"] = self.named(self._end(TIME, offset))
        return self.named(self.value(expr))

    def _combined(self, expr: Expr, parts: list[Term]) -> Term:
        match expr:
            case Neg():
                return self._new_range("negative", *parts)
            case Add():
                return self._folded("plus", parts)
            case Product(factors, divisors):
                found = self._folded("times", parts[: len(factors)])
                for divisor, part in zip(divisors, parts[len(factors) :], strict=True):
                    is_plain = self.system.follows_compartments.isdisjoint(divisor.names)
                    found = self._new_range("over" if is_plain else "over_population", found, part)
                return found
            case Power():
                return self._new_range("power", *parts)
            case Call(function) if has_trait(expr, Trait.RISES):
                return self._new_range("rising", self.outer(KERNEL_FUNCTIONS[function]), *parts)
            case Call(function):
                called = _FUNCTIONS.get(function, function)
                return self._folded(called, parts) if len(parts) > 1 else self._new_range(called, *parts)
            case Compare(operators):
                links = [self._compared(operator, *parts[k : k + 2]) for k, operator in enumerate(operators)]
                return self._folded("minimum", links)
            case Logic(operator):
                denials = [self._new_range("is_false", part) for part in parts]
                denied = self._folded("maximum" if operator == "and" else "minimum", denials)
                return denied if operator == "not" else self._new_range("is_false", denied)
            case Conditional():
                return self._new_range("choose", *parts)
            case Choice(index):
                return self.named(picked(self.counter(index), parts))
        raise AssertionError(expr)

    def _compared(self, operator: str, left: Term, right: Term) -> Term:
        sides = (right, left) if operator in (">", "<=") else (left, right)
        found = self._new_range("equal" if operator in ("==", "!=") else "below", *sides)
        return self._new_range("is_false", found) if operator in ("<=", ">=", "!=") else found


def burst(storage: Storage, formulas: Sequence[Definition], conditions: Sequence[Let], n_draws: int) -> Built | None:
    """Gillespie's loop with the counts in registers and no branch to mispredict, if the model is small enough.

    `burst(run, stop)` takes events up to that time, and replaces their waits and picks by their times and flows.
    It stops before any event that needs care, and after one that changes a condition.
    """
    system, writer = storage.system, Writer(storage, _STATE)
    is_small = 0 < len(system.flows) <= _MOST_FLOWS and len(formulas) <= _MOST_FORMULAS
    if not is_small or any(each.indices for each in (*system.states, *formulas)):
        return None
    waits, picks, k = RUN.field("waits"), RUN.field("picks"), writer.new_name()
    moved = [each for each in system.states if any(each.ref in flow.changes for flow in system.flows)]
    counts = {each.name: writer.named(writer.value(each.ref)) for each in moved}
    writer.held |= counts
    t, drawn = writer.named(RUN.field("t")), writer.named(RUN.field("n_drawn"))
    stop = writer.named(choice(compare(sum(counts.values(), 0.0), "<", _LARGEST_WITH_HALVES), name("stop"), -inf))
    with writer.within(writer.loop(k, RUN.field("n_drawn"), n_draws)):
        for each in formulas:
            writer.define(each)
        rates = [writer.value(flow.ref) for flow in system.flows]
        sums, rests = [rates[0]], [rates[-1]]
        for rate, later in zip(rates[1:], rates[-2::-1], strict=True):
            sums.append(writer.named(sums[-1] + rate))
            rests.insert(0, writer.named(later + rests[0]))
        tests = [
            *(compare(rate, ">=", 0.0) for rate in rates),
            compare(sums[-1], ">", 0.0),
            compare(sums[-1], "<", inf),
        ]
        tests += [compare(writer.value(each.ref), "==", RUN.field("truths")[j]) for j, each in enumerate(conditions)]
        writer.break_unless(reduce(Term.__and__, tests))
        time, pick = writer.named(t + waits[k] / sums[-1]), writer.named(picks[k])
        # A side is a half if the pick has passed that sum, else minus a half. LLVM would make a comparison a branch.
        sides = [
            writer.named(writer.call(np.copysign, 0.5, pick * rest - (1.0 - pick) * before))
            for before, rest in zip(sums, rests[1:], strict=False)
        ]
        news = []
        for state in moved:
            changes = [float(flow.changes.get(state.ref, 0)) for flow in system.flows]
            steps = ((b - a) * side for side, (a, b) in zip(sides, pairwise(changes), strict=True) if a != b)
            news.append(writer.named(sum(steps, counts[state.name] + (changes[0] + changes[-1]) / 2)))
        writer.break_unless(reduce(Term.__and__, [compare(new, ">=", 0.0) for new in news], compare(time, "<=", stop)))
        writer.assign((t, drawn, *counts.values()), (time, k + 1, *news))
        writer.assign((waits[k], picks[k]), (time, sum(sides, len(sides) / 2)))
    for each in moved:
        writer.assign(_STATE[system.slices[each.name].start], counts[each.name])
    writer.assign((RUN.field("t"), RUN.field("n_drawn")), (t, drawn))
    return writer.built("burst", "stop")

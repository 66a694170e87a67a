"""Lets a run slide along a switch.

With `30 if S > 0 else 0` and births into S, the rate switches on and off without end. The limit of ever shorter steps
is a blend of the two rates that holds S on the threshold. A ramp far thinner than the tolerance of interest, solved
as a stiff problem, gives that blend.
"""

import math
from dataclasses import replace

import numpy as np

from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import (
    ONE,
    ZERO,
    Array,
    Call,
    Compare,
    Conditional,
    Expr,
    Logic,
    Number,
    Product,
    Ref,
    add,
    multiply,
    subtract,
)
from compartmentc.ir.system import State, System, total_size

_SHARE_OF_THRESHOLD = 1e-7
_SHARE_OF_RANGE = 1e-10
# A solver that cannot resolve the ramp stays on it after the true solution has left.
LOOSEST_RTOL = 1e-9


class Softener:
    def __init__(self, system: System, unfolded: System, states_seen: Array, p: Array) -> None:
        self._unfolded = unfolded
        self._evaluate = Evaluator(unfolded, 0.0, states_seen, p)
        self._sizes = np.abs(states_seen).max(axis=0)
        # A state that settles on a threshold of 0 has no relative accuracy to keep.
        self.floors = np.zeros(total_size(unfolded.states))
        in_rates = {each.name for each in system.needed_by(flow.ref for flow in system.flows)}
        self.system = replace(
            system,
            lets=tuple(
                replace(let, value=self._value(let.value)) if let.name in in_rates else let for let in system.lets
            ),
            flows=tuple(replace(flow, value=self._value(flow.value)) for flow in system.flows),
        )

    def _switches(self, expr: Expr) -> bool:
        return not self._unfolded.follows_flowing_state.isdisjoint(expr.names)

    def _value(self, expr: Expr) -> Expr:
        if not self._switches(expr):
            return expr
        if isinstance(expr, Compare | Logic):
            return self._truth(expr)
        if isinstance(expr, Conditional) and self._switches(expr.condition):
            share = self._truth(expr.condition)
            parts = [(share, self._value(expr.then)), (subtract(ONE, share), self._value(expr.otherwise))]
            return add(
                Conditional(Compare((">",), (w, ZERO)), Product((w, rate)), ZERO) for w, rate in parts if rate != ZERO
            )
        return expr.map(self._value)

    def _truth(self, expr: Expr) -> Expr:
        """A condition as a number from 0 to 1."""
        match expr:
            case Compare():
                return multiply([self._link(*link) for link in expr.links])
            case Logic("not", (operand,)):
                return subtract(ONE, self._truth(operand))
            case Logic(operator, operands):
                return Call("min" if operator == "and" else "max", tuple(map(self._truth, operands)))
        definition = self._unfolded.definitions.get(expr.name) if isinstance(expr, Ref) else None
        is_condition = definition and isinstance(definition.value, Compare | Logic)
        return expr if is_condition else Compare(("!=",), (expr, ZERO))

    def _link(self, left: Expr, operator: str, right: Expr) -> Expr:
        gap = subtract(left, right) if operator in (">", "<=") else subtract(right, left)
        if operator in ("==", "!=") or not self._switches(gap):
            return Compare((operator,), (left, right))
        extent = float(np.nan_to_num(np.abs(self._evaluate(gap)), posinf=0).max()) or float(self._sizes.max()) or 1.0
        least = 10.0 ** math.floor(math.log10(_SHARE_OF_RANGE * extent))
        threshold = left if self._switches(right) else right
        if threshold == ZERO:
            for each in self._unfolded.needed_by([gap]):
                if isinstance(each, State):
                    self.floors[self._unfolded.slices[each.name]] = 1e-14 * min(extent, self._sizes.max())
        width = add((Number(least), multiply((Number(_SHARE_OF_THRESHOLD), Call("abs", (threshold,))))))
        ramp = Call("max", (Call("min", (Product((gap,), (width,)), ONE)), ZERO))
        return ramp if operator in (">", "<") else subtract(ONE, ramp)

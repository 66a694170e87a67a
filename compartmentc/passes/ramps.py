"""Replaces each switch in a rate by a thin ramp, so that a run can slide along it.

With `30 if S > 0 else 0` and births into S, the rate switches on and off without end. The limit of ever shorter steps
is a blend of the two rates that holds S on the threshold. A ramp far thinner than the tolerance of interest, solved
as a stiff problem, gives that blend.
"""

from collections.abc import Callable
from dataclasses import replace

from compartmentc.ir.expressions import (
    ONE,
    ZERO,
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
from compartmentc.ir.system import System

_SHARE_OF_THRESHOLD = 1e-7


def with_ramps(system: System, unfolded: System, least_width: Callable[[Expr, Expr], Expr]) -> System:
    """`least_width` is given each switch's gap and threshold."""
    ramps = _Ramps(unfolded, least_width)
    in_rates = {each.name for each in system.needed_by(flow.ref for flow in system.flows)}
    return replace(
        system,
        lets=tuple(replace(let, value=ramps.value(let.value)) if let.name in in_rates else let for let in system.lets),
        flows=tuple(replace(flow, value=ramps.value(flow.value)) for flow in system.flows),
    )


class _Ramps:
    def __init__(self, unfolded: System, least_width: Callable[[Expr, Expr], Expr]) -> None:
        self._unfolded, self._least_width = unfolded, least_width

    def _switches(self, expr: Expr) -> bool:
        return not self._unfolded.follows_flowing_state.isdisjoint(expr.names)

    def value(self, expr: Expr) -> Expr:
        if not self._switches(expr):
            return expr
        if isinstance(expr, Compare | Logic):
            return self._truth(expr)
        if isinstance(expr, Conditional) and self._switches(expr.condition):
            share = self._truth(expr.condition)
            parts = [(share, self.value(expr.then)), (subtract(ONE, share), self.value(expr.otherwise))]
            return add(
                Conditional(Compare((">",), (w, ZERO)), Product((w, rate)), ZERO) for w, rate in parts if rate != ZERO
            )
        return expr.map(self.value)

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
        threshold = left if self._switches(right) else right
        width = add(
            (self._least_width(gap, threshold), multiply((Number(_SHARE_OF_THRESHOLD), Call("abs", (threshold,)))))
        )
        ramp = Call("max", (Call("min", (Product((gap,), (width,)), ONE)), ZERO))
        return ramp if operator in (">", "<") else subtract(ONE, ramp)

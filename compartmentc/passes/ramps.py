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
    all_of,
    multiply,
    negate,
    subtract,
)
from compartmentc.ir.system import System

_SHARE_OF_THRESHOLD = 1e-7


class Ramps:
    def __init__(self, unfolded: System, least_width: Callable[[Expr, Expr], Expr]) -> None:
        """`least_width` is given each switch's gap and threshold. While it is 0, the switch stays sharp."""
        self._unfolded, self._least_width = unfolded, least_width
        self._widths: dict[frozenset[Expr], Expr] = {}

    def system(self, system: System) -> System:
        in_rates = {each.name for each in system.needed_by(flow.ref for flow in system.flows)}
        lets = tuple(replace(let, value=self.value(let.value)) if let.name in in_rates else let for let in system.lets)
        flows = tuple(replace(flow, value=self.value(flow.value)) for flow in system.flows)
        lets = tuple(
            let if let.name in in_rates else replace(let, value=self.as_on_threshold(let.value)) for let in lets
        )
        events = tuple(replace(event, trigger=self.as_on_threshold(event.trigger)) for event in system.events)
        return replace(system, lets=lets, flows=flows, events=events)

    def as_on_threshold(self, expr: Expr) -> Expr:
        """For other comparisons of a ramp's two sides, a state on it counts as on the threshold."""
        if not (isinstance(expr, Compare) and any(frozenset((a, b)) in self._widths for a, _, b in expr.links)):
            return expr.map(self.as_on_threshold)
        links: list[Expr] = []
        for left, operator, right in expr.links:
            width = self._widths.get(frozenset((left, right)), ZERO)
            if operator in ("==", "!="):
                links.append(
                    Compare(("<=" if operator == "==" else ">",), (Call("abs", (subtract(left, right),)), width))
                )
            else:
                links.append(
                    Compare((operator,), (subtract(left, right), width if operator in (">", "<=") else negate(width)))
                )
        return all_of(links)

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
        least = self._least_width(gap, threshold)
        width = add((least, multiply((Number(_SHARE_OF_THRESHOLD), Call("abs", (threshold,))))))
        ramp: Expr = Call("max", (Call("min", (Product((gap,), (width,)), ONE)), ZERO))
        ramp = Conditional(least, ramp, Compare((">",), (gap, ZERO)))
        self._widths[frozenset((left, right))] = Conditional(least, width, ZERO)
        return ramp if operator in (">", "<") else subtract(ONE, ramp)

"""Warns of outflows that go on when their origin is empty, and of flows that run backwards."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial

from compartmentc.diagnostics import Diagnostic
from compartmentc.ir import polynomial as poly
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expansion import Expander
from compartmentc.ir.expressions import (
    ZERO,
    Add,
    Compare,
    Conditional,
    Expr,
    Neg,
    Number,
    Power,
    Product,
    Ref,
    Sum,
    add,
    multiply,
)
from compartmentc.ir.polynomial import Polynomial
from compartmentc.ir.system import Flow, Let, Parameter, State, System
from compartmentc.ir.text import Printer


def draining_outflows(system: System) -> Iterator[Diagnostic]:
    show, defaults = Printer(system.definitions), cache(partial(_default_values, system))
    for flow in system.transfers:
        for origin, change in flow.changes.items():
            if change > 0 or _has_factor(flow.value, origin):
                continue
            # An equation's `mu*(N - q*I)` is a gain only because q is below 1, so there the defaults may decide.
            if _may_drain(system, flow, origin, defaults() if flow.from_equation else {}):
                name = show(origin)
                message = f"this outflow goes on when `{name}` is empty, so `{name}` can fall below zero"
                hint = f"make the rate a multiple of `{name}`, or end it with `if {name} > 0 else 0`"
                yield Diagnostic("W303", message, flow.span, hint)


def backward_flows(system: System) -> Iterator[Diagnostic]:
    for flow in system.transfers:
        has_minus = any(isinstance(node, Neg) for node in flow.value.walk())
        if has_minus and not flow.from_equation and _is_never_positive(system, flow):
            hint = "look for a stray minus: the arrow already takes from the origin"
            yield Diagnostic("W308", "this rate is never positive, so the flow runs backwards", flow.span, hint)


def _is_never_positive(system: System, flow: Flow) -> bool:
    parameters = [each for each in system.needed_by([flow.value], ()) if isinstance(each, Parameter)]
    with suppress(poly.TooLarge):
        expander = _Signs(system, inline=False)
        signs = expander.possible_signs(expander(flow.value))
        return -1 in signs and 1 not in signs and not any(_may_subtract(system, each) for each in parameters)
    return False


def _may_subtract(system: System, parameter: Parameter) -> bool:
    defaults = [each.value for each in system.needed_by([parameter.ref], (Parameter, Let))]
    return not all(isinstance(node, Number | Ref | Product) for value in defaults for node in value.walk())


def _has_factor(rate: Expr, origin: Ref) -> bool:
    if isinstance(rate, Conditional):
        return all(side == ZERO or _has_factor(side, origin) for side in (rate.then, rate.otherwise))
    return rate == origin or (isinstance(rate, Product) and origin in rate.factors)


def _default_values(system: System) -> dict[Ref, Expr]:
    """Of the single constants. A default of 0 would hide the term that it switches off."""
    unset = {each.name for each in system.parameters if each.required}
    constants = [each.ref for each in (*system.parameters, *system.lets) if system.is_constant(each.ref)]
    needed, evaluate = system.needed_by(constants, (Parameter, Let, Flow)), Evaluator(system)
    for each in needed:
        unset.update([each.name] if unset & each.value.names else [])
    known = [each.ref for each in needed if not each.indices and each.name not in unset]
    evaluate.prepare(known)
    values = {ref: float(evaluate.known[ref.name][0]) for ref in known}
    return {ref: Number(value) for ref, value in values.items() if value and math.isfinite(value)}


def _may_drain(system: System, flow: Flow, origin: Ref, defaults: dict[Ref, Expr]) -> bool:
    losses = [flow.value]
    if flow.from_equation:
        # Which terms make a flow was inferred, so only the whole equation can be blamed.
        terms = [(each.changes[origin], each.value) for each in system.flows if origin in each.changes]
        losses.append(add(multiply((Number(float(-change)), rate)) for change, rate in terms))
    for loss in losses:
        for inline, given in ((False, {}), (True, {}), (True, defaults)):
            with suppress(poly.TooLarge):
                expander = _Signs(system, inline, given={**given, origin: ZERO})
                if 1 not in expander.possible_signs(expander(loss)):
                    return False
    return True


class _Signs(Expander):
    """Takes populations as not negative, and parameters as positive."""

    def possible_signs(self, polynomial: Polynomial) -> set[int]:
        signs, may_vanish = set(), True
        for monomial, coefficient in polynomial.items():
            if not all(self._is_never_negative(base) for base, _ in monomial):
                return {-1, 0, 1}
            signs.add(1 if coefficient > 0 else -1)
            may_vanish &= not all(self._is_positive(base) for base, _ in monomial)
        return signs | {0} if may_vanish or len(signs) > 1 else signs

    def _is_positive(self, base: Expr) -> bool:
        definition = self.system.definitions.get(base.name) if isinstance(base, Ref) else None
        return isinstance(definition, Parameter) and not isinstance(definition.value, Neg)

    def _is_never_negative(self, base: Expr) -> bool:
        definition = self.system.definitions.get(base.name) if isinstance(base, Ref) else None
        if isinstance(base, Number):
            return base.value >= 0
        if isinstance(base, Sum | Product | Add | Power):
            return all(map(self._is_never_negative, base.children))
        is_population = isinstance(definition, State) and definition.is_compartment
        return is_population or isinstance(base, Compare) or self._is_positive(base)

    def call(self, function: str, arguments: list[Polynomial]) -> Polynomial:
        # A minimum with 0 is at most 0, and that is all that matters for draining.
        if function == "min" and not all(arguments):
            return {}
        if function == "max" and not all(arguments) and all(1 not in self.possible_signs(each) for each in arguments):
            return {}
        return super().call(function, arguments)

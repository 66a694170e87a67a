"""Warns of outflows that go on when their origin is empty, and of flows that run backwards."""

from collections.abc import Iterator
from contextlib import suppress

from compartmentc.diagnostics import Diagnostic
from compartmentc.ir import polynomial as poly
from compartmentc.ir.expansion import Expander
from compartmentc.ir.expressions import ZERO, Compare, Conditional, Expr, Neg, Number, Product, Ref, Sum, add, multiply
from compartmentc.ir.polynomial import Polynomial
from compartmentc.ir.system import Flow, Let, Parameter, State, System
from compartmentc.ir.text import Printer


def draining_outflows(system: System) -> Iterator[Diagnostic]:
    show = Printer(system.definitions)
    for flow in system.transfers:
        for origin, change in flow.changes.items():
            if change < 0 and not _has_factor(flow.value, origin) and _may_drain(system, flow, origin):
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


def _may_drain(system: System, flow: Flow, origin: Ref) -> bool:
    losses = [flow.value]
    if flow.from_equation:
        # Which terms make a flow was inferred, so only the whole equation can be blamed.
        terms = [(each.changes[origin], each.value) for each in system.flows if origin in each.changes]
        losses.append(add(multiply((Number(float(-change)), rate)) for change, rate in terms))
    # An equation's `mu*(N - q*I)` is a gain only because q is below 1, so there the defaults may decide.
    scalars = (each for each in system.parameters if flow.from_equation and not each.indices)
    defaults = {each.ref: each.value for each in scalars if isinstance(each.value, Number) and each.value.value}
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
        if isinstance(base, Sum | Product):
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

"""Takes out of an imported model what other programs put in, and a reader would stumble over."""

from collections.abc import Mapping
from dataclasses import replace

from compartmentc.ir.expressions import ZERO, Compare, Conditional, Expr, Logic, Ref
from compartmentc.ir.system import Let, System
from compartmentc.sbml.draft import Draft
from compartmentc.sbml.operators import quotient


def tidied(draft: Draft, system: System) -> System:
    # COPASI copies a parameter, as `ModelValue_7`, wherever a formula wants its initial value.
    copies = {
        each.name: each.value
        for each in system.parameters
        if isinstance(each.value, Ref) and draft.quantities[each.name].label.startswith("Initial for ")
    }
    plain = system.rewritten(lambda expr, _: _with_originals(_without_guards(system, expr), copies))
    return replace(
        plain,
        parameters=tuple(each for each in plain.parameters if each.name not in copies),
        lets=(*plain.lets, *(Let(name, (), value) for name, value in copies.items())),
    )


def _with_originals(expr: Expr, copies: Mapping[str, Expr]) -> Expr:
    if isinstance(expr, Ref):
        return copies.get(expr.name, expr)
    return expr.map(lambda child: _with_originals(child, copies))


def _without_guards(system: System, expr: Expr) -> Expr:
    """A spec takes 0/0 as 0 by itself where it divides by a population."""
    match expr:
        case Conditional(
            Logic("and", (Compare(("==",), (above, zero)), Compare(("==",), (below, nought)))), then, plain
        ):
            is_population = not system.follows_compartments.isdisjoint(below.names)
            if is_population and zero == nought == then == ZERO and plain == quotient(above, below):
                return _without_guards(system, plain)
    return expr.map(lambda child: _without_guards(system, child))

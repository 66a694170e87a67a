"""Takes out of an imported model what other programs put in, and a reader would stumble over."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from compartmentc.ir.expressions import Applied, Expr, Ref
from compartmentc.ir.system import Let, OwnFunction, System
from compartmentc.sbml.draft import Draft
from compartmentc.sbml.operators import guarded_division, quotient


def tidied(draft: Draft, system: System) -> System:
    # COPASI copies a parameter, as `ModelValue_7`, wherever a formula wants its initial value.
    copies = {
        each.name: each.value
        for each in system.parameters
        if isinstance(each.value, Ref) and draft.quantities[each.name].label.startswith("Initial for ")
    }

    def is_population(below: Expr) -> bool:
        return not system.follows_compartments.isdisjoint(below.names)

    plain = system.rewritten(lambda expr, _: _with_originals(_without_guards(expr, is_population), copies))
    return replace(
        plain,
        functions=_with_plain_divisions(plain),
        parameters=tuple(each for each in plain.parameters if each.name not in copies),
        lets=(*plain.lets, *(Let(name, (), value) for name, value in copies.items())),
    )


def _with_originals(expr: Expr, copies: Mapping[str, Expr]) -> Expr:
    if isinstance(expr, Ref):
        return copies.get(expr.name, expr)
    return expr.map(lambda child: _with_originals(child, copies))


def _without_guards(expr: Expr, is_population: Callable[[Expr], bool]) -> Expr:
    """A spec takes 0/0 as 0 by itself where it divides by a population."""
    if (sides := guarded_division(expr)) and is_population(sides[1]):
        return _without_guards(quotient(*sides), is_population)
    return expr.map(lambda child: _without_guards(child, is_population))


def _with_plain_divisions(system: System) -> tuple[OwnFunction, ...]:
    """The functions can do without their guards too, if no call is left with one."""
    if not any(guarded_division(node) for each in system.functions if each.body for node in each.body.walk()):
        return system.functions
    calls = (node for expr in system.expressions for node in expr.walk() if isinstance(node, Applied))
    if any(guarded_division(node) for call in calls for node in call.body.walk()):
        return system.functions
    return tuple(f._replace(body=f.body and _without_guards(f.body, lambda _: True)) for f in system.functions)

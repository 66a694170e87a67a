"""Switches off infection from outside, such as the `iota` of `beta*S*(I + iota)`, since R0 is defined without it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compartmentc.analysis.field import Field
from compartmentc.analysis.infection import Infection
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import ZERO, Add, Array, Conditional, Expr, Neg, Power, Product, Ref, add, reindex
from compartmentc.ir.system import Flow, Let, total_size


class WithoutImports(NamedTuple):
    """`flows` are those that had imports."""

    field: Field
    flows: list[str]


def without_imports(field: Field, infection: Infection, times: Array) -> WithoutImports:
    """Of the imports that run at any of the `times`."""
    remover, flows, changed = _Remover(field, infection, times), [], []
    system = field.delayed or field.written
    for flow in system.flows:
        is_entry = any(change > 0 and state.name in infection.infected for state, change in flow.changes.items())
        if is_entry and flow.stages == 1 and not remover.vanishes(flow.value):
            flow = replace(flow, value=remover.removed(flow.value), is_exact=False)
            changed.append(flow.name)
        flows.append(flow)
    return WithoutImports(field.of_system(replace(system, flows=tuple(flows))) if changed else field, changed)


class _Remover:
    def __init__(self, field: Field, infection: Infection, times: Array) -> None:
        self._system = system = field.delayed or field.written
        self._of_the_infected = system.following(infection.infected)
        healthy = np.zeros(total_size(system.states))
        for state in (each for each in system.states if each.name not in infection.infected):
            healthy[system.slices[state.name]] = field.by_element(state.name, field.y0) + (
                1e-3 * field.scale * state.is_compartment
            )
        self._evaluate = Evaluator(system, times, healthy, field.p)

    def vanishes(self, expr: Expr) -> bool:
        return not np.nan_to_num(self._evaluate(expr)).any()

    def _reads_infected(self, expr: Expr) -> bool:
        return not self._of_the_infected.isdisjoint(expr.names)

    def removed(self, expr: Expr) -> Expr:
        """The part of a rate that is 0 when nobody is infected."""
        if self.vanishes(expr):
            return expr
        if not self._reads_infected(expr):
            return ZERO
        match expr:
            case Ref(name, subscripts) if isinstance(definition := self._system.definitions[name], Let | Flow):
                return self.removed(reindex(definition.value, dict(zip(definition.indices, subscripts, strict=True))))
            case Add(terms):
                # The 1 of `1 - exp(-x)` and the N of `N - I` are no imports.
                keeps_constants = any(isinstance(term, Neg) and self._reads_infected(term) for term in terms)
                inside = add(self.removed(term) if self._reads_infected(term) else term for term in terms)
                return inside if keeps_constants and self.vanishes(inside) else add(map(self.removed, terms))
            case Product(factors):
                # The force of infection rises with the infected. A factor like `N - I` or `exp(-I)` falls.
                for k in sorted(range(len(factors)), key=lambda k: self._has_minus(factors[k])):
                    if self._reads_infected(factors[k]):
                        changed = replace(expr, factors=(*factors[:k], self.removed(factors[k]), *factors[k + 1 :]))
                        if self.vanishes(changed):
                            return changed
                return ZERO
            case Power(base, exponent):
                return Power(self.removed(base), exponent)
            case Conditional(condition, then, otherwise):
                return Conditional(condition, self.removed(then), self.removed(otherwise))
        return expr.map(lambda child: self.removed(child) if self._reads_infected(child) else child)

    def _has_minus(self, expr: Expr) -> bool:
        return any(isinstance(node, Neg) and self._reads_infected(node) for node in self._system.nodes_under([expr]))

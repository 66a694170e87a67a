"""Finds the sums that no flow or event can change, whatever the rates are."""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

from compartmentc.ir.expressions import Expr, Number, Ref, add, multiply, negate, total
from compartmentc.ir.null_space import Row, null_space
from compartmentc.ir.polynomial import exact
from compartmentc.ir.system import Flow, System


def conserved_sums(system: System) -> list[Expr]:
    """A basis of the stoichiometry's left null space, in whole numbers. A grouped compartment counts by its total."""
    states = system.compartments
    position = {state.name: k for k, state in enumerate(states)}
    rows = []
    for changes in _all_changes(system):
        row: Row = defaultdict(Fraction)
        for state, count in changes.items():
            if state.name in position:
                row[position[state.name]] += exact(float(count))
        rows.append(row)
    sums = []
    for weights in null_space(rows, len(states)):
        scale = math.lcm(*(weight.denominator for weight in weights.values()))
        terms = []
        for k, weight in sorted(weights.items()):
            term = multiply((Number(float(abs(weight) * scale)), total(states[k].indices, states[k].ref)))
            terms.append(negate(term) if weight < 0 else term)
        sums.append(add(terms))
    return sums


def _all_changes(system: System) -> Iterator[dict[Ref, float]]:
    for action in (*system.flows, *(action for event in system.events for action in event.actions)):
        yield action.changes if isinstance(action, Flow) else {action.target: 1}

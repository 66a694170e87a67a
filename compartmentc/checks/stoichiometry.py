"""Finds the sums that no flow or event can change, whatever the rates are."""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

from compartmentc.ir.expressions import Expr, Number, Ref, add, multiply, negate, total
from compartmentc.ir.polynomial import exact
from compartmentc.ir.system import Flow, System

Row = dict[int, Fraction]


def conserved_sums(system: System) -> list[Expr]:
    """A basis of the stoichiometry's left null space, in whole numbers. A grouped compartment counts by its total."""
    states = system.compartments
    position = {state.name: k for k, state in enumerate(states)}
    pivots: dict[int, Row] = {}
    for changes in _all_changes(system):
        row: Row = defaultdict(Fraction)
        for state, count in changes.items():
            if state.name in position:
                row[position[state.name]] += exact(float(count))
        _eliminate({k: value for k, value in row.items() if value}, pivots)
    sums = []
    for weights in _null_space(pivots, len(states)):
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


def _eliminate(row: Row, pivots: dict[int, Row]) -> None:
    """Each pivot row gives its last column in terms of earlier ones."""
    while row:
        column = max(row)
        value = row.pop(column)
        if column not in pivots:
            pivots[column] = {k: -other / value for k, other in row.items()}
            return
        for k, other in _shortened(column, pivots).items():
            row[k] = row.get(k, 0) + value * other
            if not row[k]:
                del row[k]


def _shortened(column: int, pivots: dict[int, Row]) -> Row:
    """Path compression, as in union-find: without it a long chain of flows takes quadratic time."""
    path = [column]
    while (
        len(pivots[path[-1]]) == 1 and (earlier := next(iter(pivots[path[-1]]))) in pivots and len(pivots[earlier]) <= 1
    ):
        path.append(earlier)
    for later, earlier in zip(path[-2::-1], path[::-1], strict=False):
        factor = pivots[later][earlier]
        pivots[later] = {k: factor * value for k, value in pivots[earlier].items()}
    return pivots[column]


def _null_space(pivots: dict[int, Row], width: int) -> list[Row]:
    in_free_columns: list[Row] = []
    basis: dict[int, Row] = defaultdict(dict)
    for column in range(width):
        combination: Row = defaultdict(Fraction) if column in pivots else {column: Fraction(1)}
        for earlier, factor in pivots.get(column, {}).items():
            for free, value in in_free_columns[earlier].items():
                combination[free] += factor * value
        in_free_columns.append({free: value for free, value in combination.items() if value})
        for free, value in in_free_columns[-1].items():
            basis[free][column] = value
    return list(basis.values())

"""Proves that a weighted sum of compartments stays put."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compartmentc.checks.algebra import is_zero, tidied
from compartmentc.checks.weighted_sums import WeightedSum
from compartmentc.diagnostics import Diagnostic, Note, Span, shortened
from compartmentc.ir import polynomial as poly
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expansion import Expander
from compartmentc.ir.expressions import FAULTY, Expr, Ref, Sum, add, multiply, subtract, total
from compartmentc.ir.system import Flow, Let, System
from compartmentc.ir.text import Printer

_MOST_NOTES = 8


class Proof(NamedTuple):
    """`quantity` never changes: in any run, or only in one where it starts at `level`."""

    quantity: Expr
    level: Expr | None = None


class Change(NamedTuple):
    """What one flow, or one action of an event, adds to the sum."""

    amount: Expr
    span: Span | None


class Leak(NamedTuple):
    changes: list[Change]
    is_by_event: bool
    # The system with the sum held at its declared start, where that could be set up.
    at_start: System | None = None

    @property
    def amount(self) -> Expr:
        return add(change.amount for change in self.changes)


def prove(system: System, quantity: Expr) -> Proof | Leak:
    """Raises Fault if the quantity is no weighted sum."""
    weighted = WeightedSum(system, quantity)
    leaks = [leak for leak in _changes(system, weighted) if not is_zero(system, leak.amount)]
    if not leaks:
        return Proof(quantity)
    pinned = []
    for level in _levels(system, quantity, leaks[0].amount):
        pinned.append(_pinned(system, quantity, weighted, level))
        if pinned[-1] and all(is_zero(pinned[-1], leak.amount) for leak in leaks):
            return Proof(quantity, level)
    if isinstance(quantity, Sum) and isinstance(each_element := prove(system, quantity.body), Proof):
        return each_element
    return leaks[0]._replace(at_start=pinned[-1] if pinned else None)


def _changes(system: System, weighted: WeightedSum) -> Iterator[Leak]:
    def uncancelled(changes: list[Change]) -> list[Change]:
        return [change for change in changes if Expander(system, inline=False)(change.amount)]

    yield Leak(uncancelled([Change(weighted.change(f.changes, f.indices, f.ref), f.span) for f in system.flows]), False)
    for event in system.events:
        changes = []
        for action in event.actions:
            if isinstance(action, Flow):
                amount = weighted.change(action.changes, action.indices, action.value)
            else:
                amount = weighted.change(
                    {action.target: 1}, action.target.indices, subtract(action.value, action.target)
                )
            changes.append(Change(amount, action.span))
        with suppress(poly.TooLarge):
            changes = uncancelled(changes)
        yield Leak(changes, True)


def _levels(system: System, quantity: Expr, leftover: Expr) -> Iterator[Expr]:
    """What the sum starts at: as a formula, then as each parameter whose default is that number."""
    if any(FAULTY.name in expr.names for expr in system.expressions):
        return
    initial = tuple(Let(state.name, state.indices, state.value) for state in system.states)
    with suppress(poly.TooLarge):
        expander = Expander(replace(system, states=(), lets=initial + system.lets))
        # In a rate, an input means its present value, and not the one that the sum started from.
        if system.is_constant(formula := expander.expression(expander(quantity))):
            yield formula
    evaluate = Evaluator(system)
    start = evaluate(quantity)
    for definition in system.needed_by([leftover]):
        for level in dict.fromkeys([definition.ref, total(definition.indices, definition.ref)]):
            is_comparable = system.is_constant(level) and set(level.indices) <= set(quantity.indices)
            is_comparable &= system.follows_noise.isdisjoint(level.names)
            if is_comparable and np.allclose(evaluate(level, quantity.indices), start, rtol=1e-12, atol=0):
                yield level


def _pinned(system: System, quantity: Expr, weighted: WeightedSum, level: Expr) -> System | None:
    """A system in which the sum equals `level` whatever the states are, because one of them takes up the slack."""
    state = system.definitions[weighted.terms[0].state.name]
    own = [term for term in weighted.terms if term.state.name == state.name]
    if not set(quantity.indices) <= set(state.indices):
        return None
    for term in own:
        pairs = zip(state.indices, term.state.subscripts, strict=True)
        if any(pick.offset and pick.index for pick in term.state.subscripts) or any(
            index in quantity.indices and pick.index != index for index, pick in pairs
        ):
            return None
    free = replace(state, name=f"{state.name} before pinning")
    terms = [
        term._replace(state=Ref(free.name, term.state.subscripts)) if term.state.name == state.name else term
        for term in weighted.terms
    ]
    constant_part = subtract(quantity, add(term.expr for term in weighted.terms))
    with suppress(poly.TooLarge):
        expander = Expander(system)
        slack = subtract(level, add([expander.expression(expander(constant_part)), *(term.expr for term in terms)]))
        share = multiply((slack,), (add(total(term.over, term.weight) for term in own),))
        states = tuple(replace(each, name=free.name) if each is state else each for each in system.states)
        return replace(
            system, states=states, lets=(Let(state.name, state.indices, add((free.ref, share))), *system.lets)
        )
    return None


def leak_error(system: System, quantity: Expr, leak: Leak) -> Diagnostic:
    def text(expr: Expr, within: System = system) -> str:
        return shortened(Printer(within.definitions, brief=True)(tidied(within, expr)), 300)

    name = shortened(quantity.span.text if quantity.span else "the sum", 60)
    leftover = text(leak.amount)
    when = "at an event" if leak.is_by_event else "per unit of time"
    message = f"`{name}` is not conserved: it changes by `{leftover}` {when}"
    by_line: dict[Span, list[Expr]] = {}
    for amount, span in leak.changes:
        if span:
            by_line.setdefault(span, []).append(amount)
    notes = [Note(span, f"changes it by {text(add(by_line[span]))}") for span in list(by_line)[:_MOST_NOTES]]
    hint = "look for a missing flow or a wrong sign"
    if any(system.definitions[name].value.names for name in _parameters_in(system, leak.amount)):
        hint += "; a run may set any parameter, so tie one to another with `let`"
    at_start = text(leak.amount, leak.at_start) if leak.at_start else leftover
    if len(at_start) < len(leftover) and " before pinning" not in at_start:
        hint = f"from the declared start that is `{at_start}`: {hint}"
    return Diagnostic("E301", message, quantity.span, hint, tuple(notes))


def _parameters_in(system: System, expr: Expr) -> set[str]:
    return {each.name for each in system.needed_by([expr])} & {each.name for each in system.parameters}

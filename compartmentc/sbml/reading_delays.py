"""Turns SBML's `delay(value, lag)`, which takes any formula, into `name(t - lag)`.

Before the start, a spec's states hold their initial values. In SBML an initial assignment holds at all those times,
so one that reads the time gives a past that moves. A let such as `x_history` then joins that past to the run.
"""

from collections.abc import Mapping
from typing import Any

from compartmentc.ir.expressions import (
    TIME,
    ZERO,
    Call,
    Compare,
    Conditional,
    Delayed,
    Expr,
    Input,
    Ref,
    add,
    multiply,
    subtract,
)
from compartmentc.ir.ordering import dependency_order
from compartmentc.language.calls import BUILT_IN
from compartmentc.sbml.draft import Draft, Quantity
from compartmentc.sbml.first_pass import refusal
from compartmentc.sbml.operators import literal, written_out
from compartmentc.sbml.pieces import as_conditions


class Delays:
    """Needs to know every rule, and which names events set."""

    def __init__(self, draft: Draft, start: float) -> None:
        self._draft, self._start = draft, literal(start)
        self._histories: dict[str, Ref] = {}
        self._sources: dict[Expr, Ref] = {}
        self._earlier: dict[tuple[str, Expr], Ref] = {}
        self._moving: set[str] | None = None

    def rewrite_quantities(self) -> None:
        """Each after the formulas that it reads, which may turn out to be constant, or not to be."""
        quantities = self._draft.quantities

        def uses(name: str) -> list[str]:
            formula = quantities[name].formula
            return sorted(formula.names - {"t"}) if formula else []

        ordered = [quantities[name] for name in dependency_order(quantities, uses)]
        for own in ordered:
            own.formula = own.formula and self(own.formula, own.element)
        for own in ordered:
            own.start, own.slope = (expr and self(expr, own.element) for expr in (own.start, own.slope))

    def __call__(self, expr: Expr, element: Any) -> Expr:
        if not isinstance(expr, Delayed):
            return expr.map(lambda child: self(child, element))
        draft, lag = self._draft, self(expr.lag, element)
        value = self._with_histories(self(expr.value, element))
        if lag == ZERO or not draft.varies(value):
            return self(expr.value, element)
        if value == TIME or draft.varies(lag):
            return self._in_closed_form(value, subtract(TIME, lag), expr)
        if not isinstance(value, Ref) or value.name in BUILT_IN:
            if (key := written_out(value)) not in self._sources:
                self._sources[key] = draft.add("delayed", element, formula=value, comment="read with a lag").ref
            value = self._sources[key]
        return Delayed(value, lag, span=expr.span)

    def _with_histories(self, expr: Expr) -> Expr:
        """The same from the start on, and before it what SBML says."""
        if not isinstance(expr, Ref):
            return expr.map(self._with_histories)
        if self._moving is None:
            self._moving = _with_a_moving_past(self._draft.quantities)
        if expr.name not in self._moving:
            return expr
        if expr.name not in self._histories:
            own = self._draft.quantities[expr.name]
            past = self._with_histories(self(own.start or own.formula or ZERO, own.element))
            formula = Conditional(Compare(("<",), (TIME, self._start)), past, expr) if own.start else past
            label = f"{own.name}, also before the start"
            self._histories[own.name] = self._draft.add(f"{own.name}_history", own.element, label, formula=formula).ref
        return self._histories[expr.name]

    def _in_closed_form(self, expr: Expr, time: Expr, delay: Delayed) -> Expr:
        """The value at any time, if it is a formula of time or changes at a constant rate. That needs no history."""
        draft = self._draft
        if not draft.varies(expr):
            return expr
        match expr:
            case Ref("t"):
                return time
            case Input():
                return self._in_closed_form(as_conditions(expr), time, delay)
            case Delayed(value, lag):
                return self._in_closed_form(value, subtract(time, self._in_closed_form(lag, time, delay)), delay)
            case Ref(name):
                own = draft.quantities[name]
                if own.formula:
                    if (name, time) not in self._earlier:
                        formula = self._in_closed_form(own.formula, time, delay)
                        self._earlier[name, time] = draft.add(f"{name}_earlier", own.element, formula=formula).ref
                    return self._earlier[name, time]
                slope = own.slope and self(own.slope, own.element)
                if not slope or own.is_assigned or draft.varies(slope):
                    assert delay.span
                    what = f"a delay of `{name}` by a lag that changes during the run"
                    raise refusal(what, delay.span, "a lag may use only numbers and constant parameters")
                return subtract(expr, multiply((slope, subtract(TIME, Call("max", (time, self._start))))))
        return expr.map(lambda child: self._in_closed_form(child, time, delay))


def _with_a_moving_past(quantities: Mapping[str, Quantity]) -> set[str]:
    """The names whose values before the start are not those that a spec would give them."""

    def uses(name: str) -> list[str]:
        value = quantities[name].start or quantities[name].formula
        return sorted(value.names - {"t"}) if value else []

    order, timed, found = dependency_order(quantities, uses), {"t"}, set[str]()
    for own in map(quantities.__getitem__, order):
        if (value := own.start or own.formula) and not timed.isdisjoint(value.names):
            timed.add(own.name)
    for own in map(quantities.__getitem__, order):
        # A concentration has both a start and a formula, and keeps the first while its compartment changes.
        values = add(filter(None, (own.start, own.formula)))
        if not (timed if own.start else found).isdisjoint(values.names):
            found.add(own.name)
    return found

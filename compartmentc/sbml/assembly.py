"""Settles whether each name is a parameter, a let, a compartment or a variable, and makes the System."""

from collections.abc import Sequence, Set

import numpy as np

from compartmentc.diagnostics import Diagnostic, listed
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import ONE, ZERO
from compartmentc.ir.system import Event, Flow, Let, Parameter, State, System, Term
from compartmentc.sbml.draft import Draft
from compartmentc.sbml.operators import NOT_A_NUMBER
from compartmentc.sbml.reactions import Reaction, flows_among, with_computed_counts
from compartmentc.sbml.signs import may_go_negative


def assemble(draft: Draft, reactions: list[Reaction], events: Sequence[Event]) -> System:
    """Each equation is one flow, marked `from_equation`."""
    if not any(quantity.is_state for quantity in draft.quantities.values()):
        comment = "nothing in the model has a rate of change, and a spec needs something that has"
        draft.add("elapsed", draft.document.model, comment=comment, start=ZERO, slope=ONE)
    _fill_unused_gaps(draft, _system(draft, events, set(), []))
    in_equations = _system(draft, events, set(), [])
    _fix_infinite_parameters(draft, in_equations)
    amounts = {
        name
        for name, each in draft.quantities.items()
        if each.is_state and each.is_amount and (each.slope or not each.element.getBoundaryCondition())
    }
    negative = may_go_negative(in_equations, amounts) & amounts
    reacting = {draft.amounts.get(e.species, draft.quantities[e.species]).name for r in reactions for e in r.ends}
    computed = with_computed_counts(draft, reactions) - negative
    for names, reason in ((negative & reacting, "may go negative"), (computed, "changes by a computed number")):
        _warn_of_equations(draft, in_equations.in_order(names), reason)
    flows = flows_among(draft, reactions, reacting - negative - computed)
    return _system(draft, events, amounts - negative, flows)


def _system(draft: Draft, events: Sequence[Event], compartments: Set[str], flows: list[Flow]) -> System:
    named = {flow.name for flow in flows}
    flowing = {term.state.name for flow in flows for term in (*flow.origins, *flow.targets)}
    quantities = [quantity for quantity in draft.quantities.values() if quantity.name not in named]
    equations = [
        Flow(f"d{each.name}/dt", (), each.slope, (), (Term(each.ref),), from_equation=True)
        for each in quantities
        if each.slope and each.name not in flowing
    ]
    constants = [each for each in quantities if not (each.formula or each.is_state)]
    return System(
        parameters=tuple(Parameter(each.name, (), each.start or ONE, required=not each.start) for each in constants),
        states=tuple(State(q.name, (), q.start or ZERO, q.name in compartments) for q in quantities if q.is_state),
        lets=tuple(Let(each.name, (), each.formula) for each in quantities if each.formula),
        flows=(*flows, *equations),
        events=tuple(events),
    )


def _fill_unused_gaps(draft: Draft, system: System) -> None:
    """A run should not have to set a value that nothing needs."""
    used = {name for expr in system.expressions for name in expr.names}
    for quantity in (draft.quantities[each.name] for each in system.parameters if each.required):
        if quantity.name not in used:
            quantity.formula = ONE if quantity.element.getElementName() == "compartment" else NOT_A_NUMBER
            quantity.remark("the model neither gives nor uses its value")


def _fix_infinite_parameters(draft: Draft, system: System) -> None:
    """A parameter must be finite, but a let need not be."""
    evaluate = Evaluator(system)
    evaluate.prepare(each.ref for each in system.parameters)
    for each in system.parameters:
        if not np.isfinite(evaluate.known[each.name]).all():
            draft.quantities[each.name].formula = each.value


def _warn_of_equations(draft: Draft, names: list[str], reason: str) -> None:
    for name in names:
        draft.quantities[name].remark(reason)
    if names:
        subject = ("each of " if names[1:] else "") + listed((f"`{name}`" for name in names), most=5)
        message = f"{subject} {reason}, so its reactions are written as an equation"
        hint = "deterministic runs are right, but a stochastic run would not have the noise of those reactions"
        draft.warnings.append(
            Diagnostic("W704", message, draft.document.span(draft.quantities[names[0]].element), hint)
        )

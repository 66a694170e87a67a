"""Reads reactions, and makes flows of them."""

from collections import defaultdict
from collections.abc import Set
from dataclasses import replace
from typing import Any, NamedTuple

from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import ONE, ZERO, Add, Expr, Neg, Product, Ref, add, multiply, negate, subtract
from compartmentc.ir.system import Flow, System, Term
from compartmentc.sbml.draft import Draft, Quantity, label_of
from compartmentc.sbml.operators import literal, literal_value, written_out
from compartmentc.sbml.quantities import keep_amounts
from compartmentc.sbml.reading_math import MathReader


class End(NamedTuple):
    """A species that a reaction may change. `change` includes its conversion factor, and is negative for a reactant."""

    species: str
    change: Expr
    element: Any


class Reaction(NamedTuple):
    rate: Quantity
    ends: list[End]


def read_reactions(draft: Draft, read: MathReader) -> list[Reaction]:
    """Also gives each species that they change its slope."""
    reactions = [_reaction(draft, read, element) for element in draft.document.model.getListOfReactions()]
    reacting = {name for reaction in reactions for name in _changed_by(reaction)}
    keep_amounts(draft, reacting)
    changes: dict[str, list[Expr]] = defaultdict(list)
    for rate, ends in reactions:
        ends[:] = [end for end in ends if end.species in reacting and end.change != ZERO]
        for end in ends:
            changes[end.species].append(multiply((end.change, rate.ref)))
    for name, terms in changes.items():
        _amount(draft, name).slope = add(terms)
    for end in (end for reaction in reactions for end in reaction.ends):
        if draft.varies(end.change):
            raise draft.document.unsupported(end.element, f"the varying stoichiometry of `{end.element.getSpecies()}`")
    return reactions


def _amount(draft: Draft, species: str) -> Quantity:
    return draft.amounts.get(species, draft.quantities[species])


def _reaction(draft: Draft, read: MathReader, element: Any) -> Reaction:
    rate, law = draft.by_id[element.getId()], element.getKineticLaw()
    if law is None or not law.isSetMath():
        raise draft.document.unsupported(element, f"the reaction `{element.getId()}`, which has no kinetic law,")
    local: dict[str, Expr] = {}
    for each in law.getListOfLocalParameters() if element.getLevel() > 2 else law.getListOfParameters():
        if each.getId() in local:
            raise draft.document.invalid(each, f"the id `{each.getId()}` is used twice")
        start = literal(each.getValue()) if each.isSetValue() else None
        local[each.getId()] = draft.add(f"{rate.name}_{each.getId()}", each, label_of(each), start=start).ref
    rate.formula = read(law, local)
    sides = ((Neg(ONE), element.getListOfReactants()), (ONE, element.getListOfProducts()))
    ends = [_end(draft, read, each, sign) for sign, side in sides for each in side]
    return Reaction(rate, [end for end in ends if end])


def _end(draft: Draft, read: MathReader, element: Any, sign: Expr) -> End | None:
    document, quantity = draft.document, draft.by_id.get(element.getSpecies())
    if not quantity or (species := quantity.element).getElementName() != "species":
        raise document.invalid(element, f"`{element.getSpecies()}` is no species of the model")
    if species.getBoundaryCondition():
        return None
    if species.getConstant() or quantity.formula or quantity.slope:
        message = f"a reaction changes `{species.getId()}`, which is constant or has a rule"
        raise document.invalid(
            element, message, 'give it `boundaryCondition="true"` if reactions are to leave it alone'
        )
    factor_id = species.getConversionFactor() or document.model.getConversionFactor()
    if factor_id and factor_id not in draft.by_id:
        raise document.invalid(species, f"the conversion factor `{factor_id}` is no parameter of the model")
    count = multiply((sign, draft.by_id[factor_id].ref if factor_id else ONE, _stoichiometry(draft, read, element)))
    return End(quantity.name, count if count.names else literal(Evaluator(System())(count)[0]), element)


def _stoichiometry(draft: Draft, read: MathReader, element: Any) -> Expr:
    if element.isSetStoichiometryMath() and element.getStoichiometryMath().isSetMath():
        return written_out(read(element.getStoichiometryMath()))
    if element.getLevel() > 2 and element.isSetId():
        quantity = draft.by_id[element.getId()]
        if quantity.start and not quantity.start.names and not quantity.is_state:
            # The flow holds the number itself, so a parameter would seem to change what it does not.
            quantity.formula, quantity.start = quantity.start, None
            quantity.comment = quantity.comment or f"the number of {element.getSpecies()} in its reaction"
            return quantity.formula
        return quantity.ref
    if element.getLevel() > 2 and not element.isSetStoichiometry():
        raise draft.document.invalid(element, f"the stoichiometry of `{element.getSpecies()}` is not given")
    return literal(element.getStoichiometry() / element.getDenominator())


def _is_plain(count: Expr) -> bool:
    """Whether a flow can hold it."""
    return 0 < abs(literal_value(count) or 0) < 2**53


def _flow(rate: Quantity, ends: list[End]) -> Flow:
    counts = [(Ref(end.species), literal_value(end.change) or 0) for end in ends]
    origins, targets = (tuple(Term(ref, sign * n) for ref, n in counts if sign * n > 0) for sign in (-1, 1))
    return Flow(rate.name, (), rate.formula or ZERO, origins, targets)


def _changed_by(reaction: Reaction) -> set[str]:
    in_flow = _flow(reaction.rate, [end for end in reaction.ends if _is_plain(end.change)])
    others = {end.species for end in reaction.ends if end.change != ZERO and not _is_plain(end.change)}
    return {state.name for state in in_flow.changes} | others


def with_computed_counts(draft: Draft, reactions: list[Reaction]) -> set[str]:
    """The amounts that need an equation, since a flow takes only numbers."""
    return {_amount(draft, end.species).name for each in reactions for end in each.ends if not _is_plain(end.change)}


def flows_among(draft: Draft, reactions: list[Reaction], amounts: Set[str]) -> list[Flow]:
    """A reaction that changes none of the amounts stays a formula, for the equations to use."""
    flows = []
    for rate, ends in reactions:
        own = [end._replace(species=_amount(draft, end.species).name) for end in ends]
        flow = _flow(rate, [end for end in own if end.species in amounts])
        if flow.changes:
            products = {end.species for end in ends if not isinstance(end.change, Neg)}
            flows += _each_way(draft, rate, flow, products) if rate.element.getReversible() else [flow]
    return flows


def _each_way(draft: Draft, rate: Quantity, flow: Flow, products: set[str]) -> list[Flow]:
    """`k*(A - B/K)` becomes a flow each way, so that a stochastic run has the noise of both."""
    plain = written_out(flow.value)
    law = multiply(plain.factors, plain.divisors) if isinstance(plain, Product) else plain
    law = law if isinstance(law, Product) else Product((law,))
    sums = [factor for factor in law.factors if isinstance(factor, Add)]
    terms = sums[0].terms if len(sums) == 1 else ()
    gains, losses = [t for t in terms if not isinstance(t, Neg)], [negate(t) for t in terms if isinstance(t, Neg)]
    if not gains or not losses or any(products.isdisjoint(loss.names) for loss in losses):
        return [flow]
    forward, back = (
        draft.add(
            f"{rate.name}_{way}",
            rate.element,
            rate.label,
            formula=multiply([add(part) if factor is sums[0] else factor for factor in law.factors], law.divisors),
        )
        for way, part in (("forward", gains), ("back", losses))
    )
    rate.formula = subtract(forward.ref, back.ref)
    return [
        replace(flow, name=forward.name, value=forward.formula or ZERO),
        Flow(back.name, (), back.formula or ZERO, flow.targets, flow.origins),
    ]

"""Gives each id of a model its name in the spec, its starting value and its rule."""

from collections.abc import Iterator
from typing import Any

from compartmentc.ir.expressions import ONE, Expr, multiply
from compartmentc.ir.system import NameMaker
from compartmentc.ir.text import RESERVED_WORDS
from compartmentc.sbml.document import Document
from compartmentc.sbml.draft import Draft, Quantity, label_of
from compartmentc.sbml.operators import literal, quotient
from compartmentc.sbml.reading_math import MathReader


def declare(document: Document) -> tuple[Draft, MathReader]:
    elements = list(_named_elements(document.model))
    ids = {element.getId() for element in elements}
    draft = Draft(document, NameMaker(ids | RESERVED_WORDS))
    for element in elements:
        name = identifier = element.getId()
        if identifier in draft.by_id:
            raise document.invalid(element, f"the id `{identifier}` is used twice")
        while name in RESERVED_WORDS or (name != identifier and name in ids):
            name += "_"
        name = name if name == identifier else draft.new_name(name)
        draft.by_id[identifier] = draft.quantities[name] = Quantity(name, element, label_of(element))
    meanings: dict[str, Expr] = {identifier: quantity.ref for identifier, quantity in draft.by_id.items()}
    _mark_assigned(draft)
    for quantity in _compartments_of_size_one(draft):
        # It cannot be set, so the formulas can do without it and a concentration is its own amount.
        quantity.formula = meanings[quantity.element.getId()] = ONE
        quantity.remark("a size of 1, which the formulas leave out")
    read = MathReader(document, meanings, draft.new_name)
    _read_rules(draft, read)
    for quantity in draft.by_id.values():
        if quantity.element.getElementName() == "species":
            _note_concentration(draft, quantity)
        if not (quantity.start or quantity.formula):
            quantity.start = _declared_value(draft, quantity)
    return draft, read


def _named_elements(model: Any) -> Iterator[Any]:
    yield from model.getListOfCompartments()
    yield from model.getListOfSpecies()
    yield from model.getListOfParameters()
    for reaction in model.getListOfReactions():
        yield reaction
        ends = [*reaction.getListOfReactants(), *reaction.getListOfProducts()]
        yield from (end for end in ends if end.isSetId() and model.getLevel() > 2)


def _changeable(draft: Draft, element: Any) -> Quantity:
    quantity = draft.target(element, element.getVariable())
    if quantity.element.getConstant():
        raise draft.document.invalid(element, f"this changes `{element.getVariable()}`, which is declared constant")
    return quantity


def _mark_assigned(draft: Draft) -> None:
    for event in draft.document.model.getListOfEvents():
        for assignment in event.getListOfEventAssignments():
            if assignment.isSetMath() and event.isSetTrigger() and event.getTrigger().isSetMath():
                _changeable(draft, assignment).is_assigned = True


def _compartments_of_size_one(draft: Draft) -> Iterator[Quantity]:
    """With them, those that have no size and need none."""
    model = draft.document.model
    ruled = {rule.getVariable() for rule in model.getListOfRules() if rule.isSetMath()}
    ruled |= {each.getSymbol() for each in model.getListOfInitialAssignments() if each.isSetMath()}
    for element in model.getListOfCompartments():
        quantity = draft.by_id[element.getId()]
        is_one = element.getSize() == 1 if element.isSetSize() else _is_a_point(element)
        if is_one and not quantity.is_assigned and element.getId() not in ruled:
            yield quantity


def _is_a_point(compartment: Any) -> bool:
    return bool(compartment.getSpatialDimensionsAsDouble() == 0)


def _read_rules(draft: Draft, read: MathReader) -> None:
    """A rule without a formula has no effect."""
    document = draft.document
    for rule in (each for each in document.model.getListOfRules() if each.isSetMath()):
        quantity = _changeable(draft, rule)
        if quantity.formula or quantity.slope or (quantity.is_assigned and rule.isAssignment()):
            raise document.invalid(rule, f"`{rule.getVariable()}` has this rule, and another rule or an event too")
        quantity.formula, quantity.slope = (read(rule), None) if rule.isAssignment() else (None, read(rule))
    for assignment in (each for each in document.model.getListOfInitialAssignments() if each.isSetMath()):
        quantity = draft.target(assignment, assignment.getSymbol())
        if quantity.formula or quantity.start:
            raise document.invalid(assignment, f"`{assignment.getSymbol()}` is given its initial value twice")
        quantity.start = read(assignment)


def _compartment_of(draft: Draft, species: Any) -> Quantity:
    compartment = draft.by_id.get(species.getCompartment())
    if not compartment or compartment.element.getElementName() != "compartment":
        raise draft.document.invalid(species, f"`{species.getId()}` lies in no compartment of the model")
    return compartment


def _note_concentration(draft: Draft, quantity: Quantity) -> None:
    species, compartment = quantity.element, _compartment_of(draft, quantity.element)
    if species.getHasOnlySubstanceUnits() or _is_a_point(compartment.element) or compartment.formula == ONE:
        quantity.is_amount = True
    else:
        draft.sizes[quantity.name] = compartment.ref


def _declared_value(draft: Draft, quantity: Quantity) -> Expr | None:
    element = quantity.element
    match element.getElementName():
        case "compartment" if element.isSetSize():
            return literal(element.getSize())
        case "parameter" if element.isSetValue():
            return literal(element.getValue())
        case "speciesReference" if element.isSetStoichiometry():
            return literal(element.getStoichiometry())
        case "species" if element.isSetInitialAmount():
            return quotient(literal(element.getInitialAmount()), draft.sizes.get(quantity.name, ONE))
        case "species" if element.isSetInitialConcentration():
            compartment = _compartment_of(draft, element)
            is_scaled = quantity.is_amount and compartment.formula != ONE
            return multiply((literal(element.getInitialConcentration()), compartment.ref if is_scaled else ONE))
    return None


def keep_amounts(draft: Draft, reacting: set[str]) -> None:
    """Reactions move amounts, and a compartment that grows dilutes what it holds. There the amount is the state."""
    for name, size in draft.sizes.items():
        quantity, compartment = draft.quantities[name], draft.quantities[size.name]
        if quantity.formula or quantity.slope or not (name in reacting or compartment.formula or compartment.is_state):
            continue
        amount = draft.add(f"{name}_amount", quantity.element, is_amount=True)
        amount.label = quantity.label and f"amount of {quantity.label}"
        amount.start, amount.is_assigned = multiply((quantity.ref, size)), quantity.is_assigned
        if quantity.start and quantity.element.isSetInitialAmount():
            declared = literal(quantity.element.getInitialAmount())
            if quantity.start == quotient(declared, size):
                amount.start, quantity.start = declared, None
        elif not quantity.start:
            amount.start = None
        quantity.formula, quantity.is_assigned = quotient(amount.ref, size), False
        draft.amounts[name] = amount

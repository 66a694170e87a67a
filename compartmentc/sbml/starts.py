"""In SBML anything may start from the value that anything else has then. A spec names such values as constants."""

from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import TIME, Expr, Input, Ref
from compartmentc.ir.system import System
from compartmentc.sbml.draft import Draft, Quantity
from compartmentc.sbml.operators import literal


def name_starting_values(draft: Draft, start: float) -> None:
    """Afterwards each state has a `start`, and only a state's may use other states."""
    initials: dict[str, Quantity] = {}
    pending = [quantity for quantity in draft.quantities.values() if not quantity.formula]
    varying = draft.varying()

    def initial(quantity: Quantity) -> Ref:
        if quantity.name not in initials:
            known = {"start": quantity.start} if quantity.start or quantity.is_state else {"formula": quantity.formula}
            new = draft.add(f"{quantity.name}_initial", quantity.element, f"{quantity.name} at the start", **known)
            initials[quantity.name] = new
            pending.append(new)
        return initials[quantity.name].ref

    def at_start(expr: Expr, may_use_states: bool) -> Expr:
        if expr == TIME or isinstance(expr, Input):
            return literal(Evaluator(System(), start)(expr)[0])
        if not isinstance(expr, Ref):
            return expr.map(lambda child: at_start(child, may_use_states))
        quantity = draft.quantities[expr.name]
        is_usable = (
            may_use_states if quantity.is_state else not (expr.name in varying or (quantity.start and quantity.formula))
        )
        return expr if is_usable else initial(quantity)

    for quantity in pending:
        if quantity.is_state and not quantity.start:
            initial(quantity)
    for quantity in pending:
        if quantity.formula:
            quantity.formula = at_start(quantity.formula, False)
        elif quantity.start:
            quantity.start = at_start(quantity.start, quantity.is_state)
    for name, new in initials.items():
        quantity = draft.quantities[name]
        quantity.start = new.ref if quantity.is_state else None

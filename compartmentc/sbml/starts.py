"""In SBML anything may start from the value that anything else has then. A spec names such values as constants."""

from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import TIME, Delayed, Expr, Input, Ref, subtract
from compartmentc.ir.system import System
from compartmentc.sbml.draft import Draft, Quantity
from compartmentc.sbml.operators import literal
from compartmentc.sbml.pieces import as_conditions


def name_starting_values(draft: Draft, start: float) -> None:
    """Afterwards each state has a `start`, and only a state's may use other states."""
    initials: dict[str, Quantity] = {}
    pending = [quantity for quantity in draft.quantities.values() if not quantity.formula]
    varying = draft.varying()
    befores: dict[tuple[str, Expr], Quantity] = {}

    def initial(quantity: Quantity) -> Ref:
        if quantity.name not in initials:
            known = {"start": quantity.start} if quantity.start or quantity.is_state else {"formula": quantity.formula}
            new = draft.add(f"{quantity.name}_initial", quantity.element, f"{quantity.name} at the start", **known)
            initials[quantity.name] = new
            pending.append(new)
        return initials[quantity.name].ref

    def earlier(expr: Expr, time: Expr) -> Expr:
        """Before the start, only what reads the time differs from its value at the start."""
        match expr:
            case Ref("t"):
                return time
            case Input():
                return earlier(as_conditions(expr), time)
            case Delayed(value, lag):
                return earlier(value, subtract(time, lag))
            case Ref(name) if (own := draft.quantities[name]).formula and "t" in draft.reads([expr]):
                if (name, time) not in befores:
                    new = draft.add(f"{name}_before", own.element, f"{name} before the start")
                    befores[name, time], new.formula = new, at_start(earlier(own.formula, time), False)
                return befores[name, time].ref
        return expr.map(lambda child: earlier(child, time))

    def at_start(expr: Expr, may_use_states: bool) -> Expr:
        if isinstance(expr, Delayed):
            return at_start(earlier(expr, literal(start)), may_use_states)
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

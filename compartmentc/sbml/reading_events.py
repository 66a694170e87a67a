"""Reads events, and spells out where SBML's rules for them are not those of a spec."""

from dataclasses import replace
from typing import Any, NamedTuple

from compartmentc.ir.expressions import TIME, Compare, Conditional, Expr, Logic, Number, Ref, all_of, multiply
from compartmentc.ir.system import Assignment, Event
from compartmentc.sbml.draft import Draft
from compartmentc.sbml.operators import literal_value, truth
from compartmentc.sbml.reading_math import MathReader

_MIRRORED = {"<": ">", "<=": ">=", "==": "=="}
_LENIENT = {"<": "<=", ">": ">="}


class Labelled(NamedTuple):
    event: Event
    comment: str


def read_events(draft: Draft, read: MathReader, start: float) -> list[Labelled]:
    notes: list[Labelled] = []
    events: list[Labelled] = []
    earlier: list[tuple[float | None, set[str]]] = []
    for element in draft.document.model.getListOfEvents():
        if not (element.isSetTrigger() and element.getTrigger().isSetMath()):
            continue
        condition = truth(read(element.getTrigger()))
        values = _new_values(draft, read, element)
        if not values:
            continue
        event, label = _without_actions(draft, element, condition, start), element.getName() or element.getId()
        time = literal_value(_threshold(condition)[1])
        # What may change between this event's trigger and its turn to fire.
        disturbed = {name for other, names in earlier if time is None or other in (None, time) for name in names}
        if element.getUseValuesFromTriggerTime():
            stale = [name for name, value in values.items() if disturbed & draft.reads([value])]
            if noted := tuple(_noted(draft, element, name, values) for name in stale):
                notes.append(Labelled(replace(event, actions=noted), "as it is before other events at that time"))
        changes = _changes(draft, element, values)
        if not element.getTrigger().getPersistent() and (guard := _still_holds(draft, element, condition, disturbed)):
            changes = {name: Conditional(guard, value, Ref(name)) for name, value in changes.items()}
        events.append(Labelled(replace(event, actions=tuple(Assignment(Ref(k), v) for k, v in changes.items())), label))
        earlier.append((time, set(changes)))
    return notes + events


def _new_values(draft: Draft, read: MathReader, element: Any) -> dict[str, Expr]:
    values: dict[str, Expr] = {}
    for assignment in (each for each in element.getListOfEventAssignments() if each.isSetMath()):
        name = draft.by_id[assignment.getVariable()].name
        if name in values:
            raise draft.document.invalid(assignment, f"this event sets `{assignment.getVariable()}` twice")
        values[name] = read(assignment)
    return values


def _threshold(condition: Expr) -> tuple[str, Expr]:
    """The operator and the right side of a condition like `t >= 30`, or else no operator."""
    match condition:
        case Compare((">" | ">=" | "==" as operator,), (Ref("t"), time)):
            return operator, time
        case Compare(("<" | "<=" | "==" as operator,), (time, Ref("t"))):
            return _MIRRORED[operator], time
    return "", TIME


def _without_actions(draft: Draft, element: Any, condition: Expr, start: float) -> Event:
    operator, time = _threshold(condition)
    spares_the_start = bool(element.getTrigger().getInitialValue())
    is_later = isinstance(time, Number) and time.value > start
    if operator in (">=", "==") and is_later:
        return Event(True, time, None, ())
    if operator == "==" and not draft.varies(time):
        if not spares_the_start:
            return Event(True, time, None, ())
        condition = Compare((">=",), (TIME, time))
    _refuse_instants(draft, element, condition)
    return Event(False, condition, None, (), spares_the_start and not is_later)


def _refuse_instants(draft: Draft, element: Any, condition: Expr) -> None:
    for node in condition.walk():
        for side in node.operands if isinstance(node, Compare) and "==" in node.operators else ():
            if isinstance(side, Ref) and (
                side == TIME or draft.amounts.get(side.name, draft.quantities[side.name]).slope
            ):
                what = f"a trigger that holds only for the instant at which `{side.name}` equals a value"
                raise draft.document.unsupported(element.getTrigger(), what, "compare with `geq` or `leq`")


def _noted(draft: Draft, element: Any, name: str, values: dict[str, Expr]) -> Assignment:
    """SBML computes the values of all events at one time before it fires any. So an earlier event notes them."""
    note = draft.add(f"{name}_next", element, f"what an event will set {name} to", start=Number(0.0), is_assigned=True)
    value, values[name] = values[name], note.ref
    return Assignment(note.ref, value)


def _changes(draft: Draft, element: Any, values: dict[str, Expr]) -> dict[str, Expr]:
    """The new values of the states. A compartment that changes its size keeps the amounts in it."""
    changes = {}
    for name, value in values.items():
        if name in draft.amounts:
            changes[draft.amounts[name].name] = multiply((value, draft.sizes[name]))
        else:
            changes[name] = value
    for name, size in draft.sizes.items():
        if draft.quantities[name].slope and not draft.reads([size]).isdisjoint(changes):
            if size.name not in values:
                what = f"an event that resizes `{size.name}` through a rule, while `{name}` in it has a rate rule,"
                raise draft.document.unsupported(element, what)
            changes[name] = multiply((changes.get(name, Ref(name)), size), (values[size.name],))
    return changes


def _still_holds(draft: Draft, element: Any, condition: Expr, disturbed: set[str]) -> Expr | None:
    """An event that is not persistent is called off if one before it makes its condition false."""
    parts = condition.operands if isinstance(condition, Logic) and condition.operator == "and" else (condition,)
    guards = []
    for part in parts:
        names = draft.reads([part])
        if names.isdisjoint(disturbed):
            continue
        if "t" in names:
            if not isinstance(part, Compare) or "t" in draft.reads(side for side in part.operands if side != TIME):
                raise draft.document.unsupported(
                    element, "an event that is not persistent, and that another may call off,"
                )
            # `when t > 5` fires with `t` at 5.
            part = replace(part, operators=tuple(_LENIENT.get(each, each) for each in part.operators))
        guards.append(part)
    return all_of(guards) if guards else None

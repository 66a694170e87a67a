"""Reads events, and spells out where SBML's rules for them are not those of a spec."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from compartmentc.ir.expressions import (
    TIME,
    ZERO,
    Add,
    Compare,
    Conditional,
    Delayed,
    Expr,
    Logic,
    Number,
    Ref,
    add,
    all_of,
    multiply,
)
from compartmentc.ir.system import Assignment, Event
from compartmentc.sbml.draft import Draft
from compartmentc.sbml.operators import literal, literal_value, truth, written_out
from compartmentc.sbml.waiting_events import MOST_PENDING, Labelled, calling_off, pending_firings

Reader = Callable[[Any], Expr]
_MIRRORED = {"<": ">", "<=": ">=", "==": "=="}
_LENIENT = {"<": "<=", ">": ">="}


def read_events(draft: Draft, read: Reader, start: float) -> list[Labelled]:
    events = _Events(draft, start)
    for element in draft.document.model.getListOfEvents():
        if element.isSetTrigger() and element.getTrigger().isSetMath():
            condition = truth(read(element.getTrigger()))
            if values := _new_values(draft, read, element):
                has_delay = element.isSetDelay() and element.getDelay().isSetMath()
                events.add(element, condition, values, read(element.getDelay()) if has_delay else ZERO)
    return events.notes + events.firings


class _Events:
    """`notes` keep what SBML works out at a trigger. They come first, and so see the state before any firing."""

    def __init__(self, draft: Draft, start: float) -> None:
        self._draft, self._start = draft, start
        self.notes: list[Labelled] = []
        self.firings: list[Labelled] = []
        # For each firing so far: its time if that is a number, and what it changes.
        self._earlier: list[tuple[float | None, set[str]]] = []

    def add(self, element: Any, condition: Expr, values: dict[str, Expr], delay: Expr) -> None:
        draft, (operator, time) = self._draft, _threshold(condition)
        event = _without_actions(draft, element, condition, self._start)
        if delay == ZERO:
            self._at_once(element, event, condition, values)
            return
        is_once = bool(operator) and not draft.varies(time)
        may_lapse = not element.getTrigger().getPersistent() and not (is_once and operator != "==")
        if may_lapse:
            _refuse_instants(draft, element, condition)
        if not (may_lapse or draft.varies(delay)):
            self._after(element, event, values, delay, is_once)
            return
        # A trigger cannot rise again without falling, which calls off what is not persistent.
        note, places = pending_firings(
            draft, element, event, delay, values, 1 if is_once or may_lapse else MOST_PENDING
        )
        self.notes += [note, *[calling_off(condition, places[0])] * may_lapse]
        for place in places:
            # At the very time due, it may be called off, and another event may even trigger it anew.
            is_at_risk = not self._disturbed(None).isdisjoint(draft.reads([condition]))
            guard = None if not may_lapse else place.is_still_due if is_at_risk else place.is_waiting
            self._fire(element, place.firing, place.values | {place.is_waiting.name: ZERO}, guard)

    def _disturbed(self, time: float | None) -> set[str]:
        """What may change between the moment at which an event is due and its turn to fire."""
        return {name for other, names in self._earlier if time is None or other in (None, time) for name in names}

    def _at_once(self, element: Any, event: Event, condition: Expr, values: dict[str, Expr]) -> None:
        draft, time = self._draft, literal_value(_threshold(condition)[1])
        disturbed = self._disturbed(time)
        if element.getUseValuesFromTriggerTime():
            stale = [name for name, value in values.items() if disturbed & draft.reads([value])]
            self._note(element, event, stale, values, "as it is before other events at that time")
        is_persistent = element.getTrigger().getPersistent()
        guard = None if is_persistent else _still_holds(draft, element, written_out(condition), disturbed)
        self._fire(element, event, values, guard, time)

    def _after(self, element: Any, event: Event, values: dict[str, Expr], delay: Expr, is_once: bool) -> None:
        if element.getUseValuesFromTriggerTime():
            stale = [name for name, value in values.items() if self._draft.varies(value)]
            self._note(element, event, stale, values, "as it is at the trigger")
            # A later trigger may have noted another value by then.
            values |= {} if is_once else {name: Delayed(values[name], delay) for name in stale}
        if event.timed and isinstance(delay, Number):
            self._fire(element, replace(event, trigger=add((event.trigger, delay))), values)
            return
        trigger = Compare((">=",), (TIME, event.trigger)) if event.timed else event.trigger
        if event.timed and not isinstance(event.trigger, Number):
            trigger = Logic("and", (trigger, Compare((">=",), (event.trigger, literal(self._start)))))
        # `after start` means something else.
        delay = Add((ZERO, delay)) if isinstance(delay, Ref) and delay.name.lower() == "start" else delay
        self._fire(element, replace(event, timed=False, trigger=trigger, delay=delay), values)

    def _note(self, element: Any, event: Event, names: list[str], values: dict[str, Expr], comment: str) -> None:
        if noted := tuple(_noted(self._draft, element, name, values) for name in names):
            self.notes.append(Labelled(replace(event, actions=noted), comment))

    def _fire(
        self, element: Any, event: Event, values: dict[str, Expr], guard: Expr | None = None, time: float | None = None
    ) -> None:
        changes = _changes(self._draft, element, values)
        actions = [Assignment(Ref(k), Conditional(guard, v, Ref(k)) if guard else v) for k, v in changes.items()]
        self.firings.append(Labelled(replace(event, actions=tuple(actions)), element.getName() or element.getId()))
        self._earlier.append((time, set(changes)))


def _new_values(draft: Draft, read: Reader, element: Any) -> dict[str, Expr]:
    values: dict[str, Expr] = {}
    for assignment in (each for each in element.getListOfEventAssignments() if each.isSetMath()):
        name = draft.by_id[assignment.getVariable()].name
        if name in values:
            raise draft.document.invalid(assignment, f"this event sets `{assignment.getVariable()}` twice")
        values[name] = read(assignment)
    return values


def _threshold(condition: Expr) -> tuple[str, Expr]:
    """The operator and the right side of a condition like `t >= 30`, or else no operator."""
    match written_out(condition):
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
    for node in written_out(condition).walk():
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

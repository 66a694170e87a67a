"""Spells out the events with a delay that `when ... after` cannot say alone, with variables for what is pending."""

from dataclasses import replace
from typing import Any, NamedTuple

from compartmentc.ir.expressions import (
    ONE,
    TIME,
    ZERO,
    Call,
    Compare,
    Conditional,
    Expr,
    Logic,
    Number,
    Ref,
    add,
    multiply,
)
from compartmentc.ir.system import Assignment, Event
from compartmentc.sbml.draft import Draft
from compartmentc.sbml.operators import NOT_A_NUMBER

# How many firings of one event can be pending, if its delay is computed at the trigger. One more stops the run.
MOST_PENDING = 3
# The solver takes times that differ only by rounding as one.
_ROUNDING = Number(1e-12)


class Labelled(NamedTuple):
    event: Event
    comment: str


class Pending(NamedTuple):
    """The variables that hold one firing from its trigger until it is due."""

    is_waiting: Ref
    due: Ref
    values: dict[str, Expr]

    @property
    def firing(self) -> Event:
        return Event(False, Logic("and", (self.is_waiting, Compare((">=",), (TIME, self.due)))), None, ())

    @property
    def is_still_due(self) -> Expr:
        now = add((TIME, multiply((_ROUNDING, Call("abs", (TIME,))))))
        return Logic("and", (self.is_waiting, Compare((">=",), (now, self.due))))


def pending_firings(
    draft: Draft, element: Any, trigger: Event, delay: Expr, values: dict[str, Expr], count: int
) -> tuple[Labelled, list[Pending]]:
    """The event that notes a firing at the trigger, and the `count` places that it may note it in."""
    stem = element.getId() or "event"
    saved = [name for name, value in values.items() if element.getUseValuesFromTriggerTime() and draft.varies(value)]

    def variable(wish: str, label: str) -> Ref:
        return draft.add(wish, element, label, start=ZERO, is_assigned=True).ref

    places = [
        Pending(
            variable(f"{stem}_pending{suffix}", "1 from a trigger until the event fires"),
            variable(f"{stem}_due{suffix}", "when it will fire"),
            values | {name: variable(f"{name}_next{suffix}", f"what it will set {name} to") for name in saved},
        )
        for suffix in ([f"_{k + 1}" for k in range(count)] if count > 1 else [""])
    ]

    def noted(place: Pending) -> list[tuple[Expr, Expr]]:
        news = [(place.values[name], values[name]) for name in saved]
        return [(place.is_waiting, ONE), (place.due, add((TIME, delay))), *news]

    if count == 1:
        return Labelled(_setting(trigger, noted(places[0])), "notes when it is due"), places
    first_free: Expr = ZERO
    for k in reversed(range(count)):
        first_free = Conditional(Logic("not", (places[k].is_waiting,)), Number(k + 1.0), first_free)
    free = draft.add(f"{stem}_free", element, "the first free place for a firing", formula=first_free).ref
    changes: list[tuple[Expr, Expr]] = [
        (target, Conditional(Compare(("==",), (free, Number(k + 1.0))), value, target))
        for k, place in enumerate(places)
        for target, value in noted(place)
    ]
    overflow = variable(f"{stem}_has_over_{count}_pending", "stops a run that would lose a firing")
    changes.append((overflow, Conditional(free, ZERO, NOT_A_NUMBER)))
    return Labelled(_setting(trigger, changes), f"notes when it is due; at most {count} can be pending"), places


def calling_off(condition: Expr, place: Pending) -> Labelled:
    event = Event(False, Logic("not", (condition,)), None, (Assignment(place.is_waiting, ZERO),))
    return Labelled(event, "it is not persistent, so this calls it off")


def _setting(event: Event, changes: list[tuple[Expr, Expr]]) -> Event:
    return replace(event, actions=tuple(Assignment(ref, value) for ref, value in changes if isinstance(ref, Ref)))

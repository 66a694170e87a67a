"""Finds the parts of a model that a spec has no way to say."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from compartmentc.diagnostics import Fault
from compartmentc.sbml.document import Document


def unsupported_parts(document: Document) -> Iterator[Fault]:
    model = document.model
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            yield document.unsupported(rule, "an algebraic rule", "solve it for one name, as an assignment rule")
    for reaction in model.getListOfReactions():
        if reaction.getFast():
            yield document.unsupported(reaction, f"the fast reaction `{reaction.getId()}`", "give it a large rate")
    events = list(model.getListOfEvents())
    ranked = [event for event in events if event.isSetPriority() and event.getPriority().isSetMath()]
    if ranked and not _restate_the_order(events):
        hint = "in a spec, events at one time fire in the order written"
        yield document.unsupported(ranked[0].getPriority(), "an event priority", hint)


def _number(holder: Any) -> float | None:
    math = holder.getMath() if holder else None
    return float(math.getValue()) if math and math.isNumber() else None


def _restate_the_order(events: list[Any]) -> bool:
    """Falling numbers, which is how an export keeps the order of a spec's events."""
    priorities = [_number(event.getPriority()) for event in events]
    return len(events) > 1 and all(a is not None and b is not None and a > b for a, b in pairwise(priorities))

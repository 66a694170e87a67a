"""Lowers `at` and `when`."""

import math
import re
from itertools import pairwise

import numpy as np

from compartmentc.diagnostics import Fault, Note, Span
from compartmentc.ir.clock import SAME_TIME, is_past
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import Applied, Compare, Delayed, Expr, Logic, Ref
from compartmentc.ir.system import Assignment, Event, Flow, System
from compartmentc.language.expressions import ExpressionLowering, lower_value
from compartmentc.language.flows import lower_flow, lower_routes
from compartmentc.language.indexing import resolve_reference
from compartmentc.language.parser import Node, name_in, subtrees
from compartmentc.language.scope import Scope


def lower_events(scope: Scope, node: Node) -> list[Event]:
    """A list of times gives an event for each."""
    *heads, action_nodes = subtrees(node)
    actions = tuple(action for each in subtrees(action_nodes) for action in _actions(scope, each))
    _refuse_clashes(actions)
    if node.data == "triggered":
        return [_triggered(scope, node, actions)]
    repeats = subtrees(heads.pop()) if heads[-1].data == "repeats" else []
    _refuse_decimal_commas([scope.span(each) for each in heads])
    period, last, *_ = (*(lower_value(scope, each, ()) for each in repeats), None, None)
    events = [Event(True, _time(scope, each), period, actions, last=last, span=scope.span(node)) for each in heads]
    _refuse_idle_or_double(events, [scope.span(each) for each in heads])
    return events


def _number(expr: Expr | None) -> float:
    """NaN, which passes every test, where a run can set it."""
    return float(Evaluator(System())(expr)[0]) if expr and not (expr.names or expr.indices) else math.nan


def _refuse_idle_or_double(events: list[Event], spans: list[Span]) -> None:
    period, last = _number(events[0].period), _number(events[0].last)
    firsts, seen = np.array([_number(event.trigger) for event in events]), dict[Expr, int]()
    for k, (event, span) in enumerate(zip(events, spans, strict=True)):
        if is_past(firsts[k], firsts[k], last):
            message = f"this event ends at {last:g}, before its time {firsts[k]:g}"
            raise Fault("E217", message, span, "`until` gives the last time, and not a length of time")
        with np.errstate(all="ignore"):
            gaps = firsts[k] - firsts[:k]
            gaps -= period * np.rint(gaps / period) if period > 0 else 0.0
        same = np.flatnonzero(abs(gaps) <= SAME_TIME * (abs(firsts[k]) + abs(firsts[:k])))
        if (other := int(same[0]) if len(same) else seen.setdefault(event.trigger, k)) != k:
            relation = "a repeat of" if abs(firsts[k] - firsts[other]) > period / 2 else "the same time as"
            message = f"`{span.text}` is {relation} `{spans[other].text}`, so the event would fire twice then"
            raise Fault("E217", message, span, "list each time once; to fire twice, write two events")


def _refuse_decimal_commas(times: list[Span]) -> None:
    """`at 3,8,21` is a list, but `at 3,8` may be one time, and so may `at 1,000,000`."""
    tight = [(a, b) for a, b in pairwise(times) if b.start == a.end + 1 and (a.text[-1] + b.text[0]).isdigit()]
    is_list = 1 < len(tight) == len(times) - 1 and not any(re.fullmatch(r"0\d\d", time.text) for time in times)
    if tight and not is_list:
        before, after = tight[0]
        message = f"`{before.to(after).text}` could be one time or two"
        hint = f"write `{before.text}, {after.text}` for two; a number takes a decimal point, and no other mark"
        raise Fault("E102", message, before.to(after), hint)


def _time(scope: Scope, node: Node) -> Expr:
    time, span = ExpressionLowering(scope, (), {})(node), scope.span(node)
    if time.indices:
        raise Fault("E213", "`at` takes one time", span, f"for a time in each group, write `when t >= {span.text}`")
    return time


def _triggered(scope: Scope, node: Node, actions: tuple[Flow | Assignment, ...]) -> Event:
    condition, *afters, _ = subtrees(node)
    trigger = ExpressionLowering(scope, (), {})(condition)
    if not isinstance(trigger, Compare | Logic | Ref | Delayed | Applied):
        raise Fault("E217", "`when` needs a condition", scope.span(condition), "write `when I > 100`, or `at 30`")
    for action in actions:
        indices = action.indices if isinstance(action, Flow) else action.target.indices
        for index in trigger.indices:
            if index not in indices:
                message = f"the condition runs over `{index.group.name}`, which an action lacks"
                notes = (Note(action.span, "this action"),) if action.span else ()
                hint = "give each action that group, or pick one element; `sum(...)` is one condition on the total"
                raise Fault("E213", message, scope.span(condition), hint, notes)
    delays = [each for each in afters if scope.span(each).text.lower() != "start"]
    if len(delays) > 1:
        raise Fault("E217", "an event has one delay", scope.span(delays[1]), "add the two up")
    delay = lower_value(scope, delays[0], trigger.indices) if delays else None
    return Event(False, trigger, None, actions, len(delays) < len(afters), delay, span=scope.span(node))


def _actions(scope: Scope, node: Node) -> list[Flow | Assignment]:
    span = scope.span(node)
    if node.data == "movement":
        if subtrees(node)[2].data == "wait":
            raise Fault("E217", "an event moves at once, so it cannot use `after`", span, "give the number to move")
        routes = lower_routes(scope, node, span)
        if any(term.number % 1 for route in routes for term in (*route.origins, *route.targets)):
            raise Fault("E106", "the numbers in a move must be whole numbers", span, "assign the new values instead")
        return [lower_flow(scope, route, "moved") for route in routes]
    reference, value = subtrees(node)
    name = name_in(reference)
    if name in scope.symbols and scope.symbols[name].kind == "parameter":
        hint = f"declare it as `variable {name} = ...` if an event is to change it"
        raise Fault("E204", f"`{name}` is a parameter, and stays constant in a run", scope.span(reference), hint)
    symbol = scope.lookup(name, scope.span(reference), "variable", "compartment")
    target = resolve_reference(scope, reference, symbol.groups, {}, wants_matrix=True)
    if any(pick.index and pick.offset for pick in target.subscripts):
        raise Fault("E217", "an assignment cannot shift its left side", target.span, "shift the right side instead")
    return [Assignment(target, lower_value(scope, value, target.indices, left=[target]), span=span)]


def may_overlap(one: Ref, other: Ref) -> bool:
    pairs = zip(one.subscripts, other.subscripts, strict=False)
    return one.name == other.name and all(a.index or b.index or a.offset == b.offset for a, b in pairs)


def _refuse_clashes(actions: tuple[Flow | Assignment, ...]) -> None:
    """All actions read the state before the event, so no order could settle two changes to an assigned name."""
    for assignment in actions:
        for other in actions if isinstance(assignment, Assignment) else ():
            assert isinstance(assignment, Assignment)
            changed = other.changes if isinstance(other, Flow) else [other.target]
            if other is not assignment and any(may_overlap(assignment.target, each) for each in changed):
                message = f"this event both sets `{assignment.target.name}` and changes it again"
                raise Fault("E217", message, other.span, "put the second change in an event of its own")

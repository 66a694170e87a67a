"""Lowers `at` and `when`."""

from compartmentc.diagnostics import Fault, Note
from compartmentc.ir.expressions import Compare, Logic, Ref
from compartmentc.ir.system import Assignment, Event, Flow
from compartmentc.language.expressions import ExpressionLowering, lower_value
from compartmentc.language.flows import lower_flow, lower_routes
from compartmentc.language.indexing import resolve_reference
from compartmentc.language.parser import Node, name_in, subtrees, tokens_in
from compartmentc.language.scope import Scope


def lower_event(scope: Scope, node: Node) -> Event:
    *heads, action_nodes = subtrees(node)
    is_timed = node.data == "timed"
    trigger = ExpressionLowering(scope, (), {})(heads[0])
    if is_timed and trigger.indices:
        span = scope.span(heads[0])
        raise Fault("E213", "`at` takes one time", span, f"for a time in each group, write `when t >= {span.text}`")
    period = lower_value(scope, heads[1], ()) if len(heads) > 1 else None
    actions = [action for each in subtrees(action_nodes) for action in _actions(scope, each)]
    if not is_timed and not isinstance(trigger, Compare | Logic | Ref):
        raise Fault("E217", "`when` needs a condition", scope.span(heads[0]), "write `when I > 100`, or `at 30`")
    for action in actions:
        indices = action.indices if isinstance(action, Flow) else action.target.indices
        for index in trigger.indices:
            if index not in indices:
                message = f"the condition runs over `{index.group.name}`, which an action lacks"
                notes = (Note(action.span, "this action"),) if action.span else ()
                raise Fault("E213", message, scope.span(heads[0]), "compare the total, with `sum(...)`", notes)
    _refuse_clashes(actions)
    return Event(is_timed, trigger, period, tuple(actions), _is_after_start(scope, node), span=scope.span(node))


def _is_after_start(scope: Scope, node: Node) -> bool:
    words = tokens_in(node, "NAME")
    if words and words[0].lower() != "start":
        hint = "write `after start`, or add a condition on the time, like `and t > 30`"
        raise Fault("E101", f"`{words[0]}` does not belong here", scope.span(words[0]), hint)
    return bool(words)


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
    return [Assignment(target, lower_value(scope, value, target.indices), span=span)]


def may_overlap(one: Ref, other: Ref) -> bool:
    pairs = zip(one.subscripts, other.subscripts, strict=False)
    return one.name == other.name and all(a.index or b.index or a.offset == b.offset for a, b in pairs)


def _refuse_clashes(actions: list[Flow | Assignment]) -> None:
    """All actions read the state before the event, so no order could settle two changes to an assigned name."""
    for assignment in actions:
        for other in actions if isinstance(assignment, Assignment) else ():
            assert isinstance(assignment, Assignment)
            changed = other.changes if isinstance(other, Flow) else [other.target]
            if other is not assignment and any(may_overlap(assignment.target, each) for each in changed):
                message = f"this event both sets `{assignment.target.name}` and changes it again"
                raise Fault("E217", message, other.span, "put the second change in an event of its own")

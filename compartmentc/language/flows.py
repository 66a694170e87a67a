"""Lowers `S -> I : rate` in all its forms to flows."""

from typing import NamedTuple

from lark import Token

from compartmentc.diagnostics import Fault, Span
from compartmentc.ir.expressions import ONE, ZERO, Conditional, Expr, Ref, all_of, multiply, within_group
from compartmentc.ir.groups import Index, Indices, indices_in
from compartmentc.ir.system import Flow, Term
from compartmentc.ir.text import label_text
from compartmentc.language.expressions import check_loops_used, lower_loops, lower_value
from compartmentc.language.indexing import resolve_reference
from compartmentc.language.literals import number_value, whole_number
from compartmentc.language.parser import Node, name_in, subtrees, tokens_in
from compartmentc.language.scope import Scope

Terms = tuple[Term, ...]


class Route(NamedTuple):
    """A flow's ends. They are known before any rate is read, so that a rate can name any flow."""

    origins: Terms
    targets: Terms
    indices: Indices
    loops: dict[str, Index]
    movement: Node
    span: Span


def default_name(origins: Terms, targets: Terms) -> str:
    left, right = ("_".join(term.state.name for term in side[:4]) for side in (origins, targets))
    return f"{left}_to_{right}" if left and right else f"{left}_out" if left else f"to_{right}"


def lower_routes(scope: Scope, movement: Node, span: Span) -> list[Route]:
    """One route for each origin in a list like `S, I, R`."""
    left, right, rate, *loop_nodes = subtrees(movement)
    loops = lower_loops(scope, loop_nodes, {})
    origin_sides, target_sides = ([_side(scope, side, loops) for side in subtrees(each)] for each in (left, right))
    if not origin_sides and not target_sides:
        raise Fault("E207", "this flow has neither an origin nor a target", span, "name a compartment on one side")
    if len(target_sides) > 1:
        hint = "write one flow for each target, or join them with `+` if each gains the whole flow"
        raise Fault("E207", "a flow cannot have a list of targets", scope.span(right), hint)
    if len(origin_sides) > 1 and rate.data == "rate" and not tokens_in(rate, "PER_CAPITA"):
        hint = "add `per capita` for the rate times each origin, or write one flow for each"
        raise Fault("E105", "one rate for several origins could be shared or repeated", scope.span(left), hint)
    targets = target_sides[0] if target_sides else ()
    routes = []
    for origins in origin_sides or [()]:
        leading = indices_in(pick for term in origins or targets for pick in term.state.subscripts)
        indices = tuple(dict.fromkeys([*(index for index in leading if index.is_current), *loops.values()]))
        for state, _ in targets:
            for index in state.indices:
                if index not in indices:
                    group = index.group.name
                    example = f"{state.name}[{label_text(str(index.group.elements[0]))}]"
                    hint = f"pick one, as in `{example}`, or share the flow out with `for b in {group}`"
                    raise Fault("E213", f"this does not say which `{group}` of `{state.name}` gains", state.span, hint)
        routes.append(Route(origins, targets, indices, loops, movement, span))
    return routes


def _side(scope: Scope, side: Node, loops: dict[str, Index]) -> Terms:
    terms = []
    for term in subtrees(side):
        [reference] = subtrees(term)
        symbol = scope.lookup(name_in(reference), scope.span(reference), "compartment")
        counts = [_count(scope, token) for token in tokens_in(term, "NUMBER")]
        terms.append(Term(resolve_reference(scope, reference, symbol.groups, loops, wants_matrix=True), *counts))
    return tuple(terms)


def _count(scope: Scope, token: Token) -> float:
    value = number_value(scope, token)
    if not 0 < value < 2**53:
        raise Fault("E106", f"the number in a flow must be above 0 and below 9e15, not {token}", scope.span(token))
    return int(value) if value.is_integer() else value


def lower_flow(scope: Scope, route: Route, name: str) -> Flow:
    _, _, rate_node, *loop_nodes = subtrees(route.movement)
    rate = wait = lower_value(scope, subtrees(rate_node)[0], route.indices, route.loops)
    ends = [term.state for term in (*route.origins, *route.targets)]
    check_loops_used(scope, loop_nodes, route.loops, [rate, *ends])
    stages = 1
    if rate_node.data == "wait":
        origin = _single_origin(route, "after")
        rate, stages = multiply((origin,), (wait,)), _stages(scope, rate_node)
        if stages > 1 and (route.loops or any(pick.index is None or pick.offset for pick in origin.subscripts)):
            raise Fault("E207", "stages apply to a whole compartment", route.span, "drop the index or the `for`")
    elif tokens_in(rate_node, "PER_CAPITA"):
        rate = multiply((rate, _single_origin(route, "per capita")))
    return Flow(
        name,
        route.indices,
        only_within_groups(rate, ends),
        route.origins,
        route.targets,
        stages,
        wait if rate_node.data == "wait" else ONE,
        span=route.span,
    )


def only_within_groups(rate: Expr, ends: list[Ref]) -> Expr:
    conditions = within_group(pick for end in ends for pick in end.subscripts)
    return Conditional(all_of(conditions), rate, ZERO) if conditions else rate


def _single_origin(route: Route, form: str) -> Ref:
    if len(route.origins) != 1 or route.origins[0].number != 1:
        raise Fault("E207", f"`{form}` needs one individual as its origin", route.span, "write the whole rate out")
    return route.origins[0].state


def _stages(scope: Scope, wait: Node) -> int:
    if not tokens_in(wait, "IN"):
        return 1
    [count], [word] = tokens_in(wait, "NUMBER"), tokens_in(wait, "NAME")
    if word.lower() not in ("stage", "stages"):
        raise Fault("E101", f"`{word}` does not belong here", scope.span(word), f"write `in {count} stages`")
    return whole_number(scope, count, "the number of stages", 1)

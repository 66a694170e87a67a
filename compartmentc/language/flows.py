"""Lowers `S -> I : rate` in all its forms to flows."""

from dataclasses import replace
from typing import NamedTuple

from lark import Token

from compartmentc.diagnostics import Fault, Span
from compartmentc.ir.expressions import ONE, Ref, add, multiply, only_within_groups, subtract
from compartmentc.ir.groups import Index, Indices, indices_in
from compartmentc.ir.system import Branch, Flow, Term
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
    # In a branch: which end it is, and the name of all ends together.
    position: int = 0
    label: str = ""


def default_name(origins: Terms, targets: Terms, label: str = "") -> str:
    """The ends of a branch that has a `label` are named after that."""
    left, right = ("_".join(term.state.name for term in side[:4]) for side in (origins, targets))
    if label:
        return f"{label}_{right or 'out'}"
    return f"{left}_to_{right}" if left and right else f"{left}_out" if left else f"to_{right}"


def _ends_and_shares(right: Node) -> tuple[list[Node], list[Node]]:
    parts = subtrees(right) if right.data == "targets" else [right]
    return parts[::2], parts[1::2]


def lower_routes(scope: Scope, movement: Node, span: Span) -> list[Route]:
    """One route for each origin in a list like `S, I, R`, and within that for each end of a branch."""
    left, right, rate, *loop_nodes = subtrees(movement)
    loops = lower_loops(scope, loop_nodes, {})
    origin_sides = [_side(scope, side, loops) for side in subtrees(left)]
    ends = [_targets(scope, each, loops) for each in _ends_and_shares(right)[0]]
    if not origin_sides and not all(ends):
        raise Fault("E207", "this flow has neither an origin nor a target", span, "name a compartment on one side")
    if len(origin_sides) > 1 and rate.data == "rate" and not tokens_in(rate, "PER_CAPITA"):
        hint = "add `per capita` for the rate times each origin, or write one flow for each"
        raise Fault("E105", "one rate for several origins could be shared or repeated", scope.span(left), hint)
    routes, all_targets = [], [term for targets in ends for term in targets]
    for origins in origin_sides or [()]:
        leading = indices_in(pick for term in origins or all_targets for pick in term.state.subscripts)
        indices = tuple(dict.fromkeys([*(index for index in leading if index.is_current), *loops.values()]))
        for state, _ in all_targets:
            for index in state.indices:
                if index not in indices:
                    group = index.group.name
                    example = f"{state.name}[{label_text(str(index.group.elements[0]))}]"
                    hint = f"pick one, as in `{example}`, or share the flow out with `for b in {group}`"
                    raise Fault("E213", f"this does not say which `{group}` of `{state.name}` gains", state.span, hint)
        routes += [Route(origins, targets, indices, loops, movement, span, k) for k, targets in enumerate(ends)]
    return routes


def _targets(scope: Scope, sides: Node, loops: dict[str, Index]) -> Terms:
    found = [_side(scope, side, loops) for side in subtrees(sides)]
    if len(found) > 1:
        hint = "write a branch like `I with p or A`, or join them with `+` if each gains the whole flow"
        raise Fault("E207", "a flow cannot have a list of targets", scope.span(sides), hint)
    return found[0] if found else ()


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
    _, right, rate_node, *loop_nodes = subtrees(route.movement)
    rate = wait = lower_value(scope, subtrees(rate_node)[0], route.indices, route.loops)
    ends = [term.state for term in (*route.origins, *route.targets)]
    shares = [
        replace(lower_value(scope, node, route.indices, route.loops), span=scope.span(node))
        for node in _ends_and_shares(right)[1]
    ]
    share = [*shares, subtract(ONE, add(shares))][route.position]
    if not shares:
        check_loops_used(scope, loop_nodes, route.loops, [rate, *ends])
    elif not route.position:
        routes = lower_routes(scope, route.movement, route.span)
        targets = [term.state for each in routes for term in each.targets]
        check_loops_used(scope, loop_nodes, route.loops, [rate, *ends, *shares, *targets])
    stages, is_exact = 1, bool(tokens_in(rate_node, "EXACTLY"))
    if rate_node.data == "wait":
        origin = _single_origin(route, "after")
        rate, stages = multiply((origin,), (wait,)), _stages(scope, rate_node)
        is_part = route.loops or any(pick.index is None or pick.offset for pick in origin.subscripts)
        if is_part and (stages > 1 or is_exact):
            subject = "`after exactly` applies" if is_exact else "stages apply"
            raise Fault("E207", f"{subject} to a whole compartment", route.span, "drop the index or the `for`")
    elif tokens_in(rate_node, "PER_CAPITA"):
        rate = multiply((rate, _single_origin(route, "per capita")))
    return Flow(
        name,
        route.indices,
        only_within_groups(multiply((share, rate)) if shares else rate, ends),
        route.origins,
        route.targets,
        stages,
        wait if rate_node.data == "wait" else ONE,
        is_exact=is_exact,
        share=share,
        branch=Branch(route.label, route.position, rate) if shares else None,
        span=route.span,
    )


def _single_origin(route: Route, form: str) -> Ref:
    if len(route.origins) != 1 or route.origins[0].number != 1:
        raise Fault("E207", f"`{form}` needs one individual as its origin", route.span, "write the whole rate out")
    return route.origins[0].state


def _stages(scope: Scope, wait: Node) -> int:
    if not tokens_in(wait, "IN"):
        return 1
    if tokens_in(wait, "EXACTLY"):
        raise Fault("E207", "an exact stay has no stages", scope.span(wait), "leave out `exactly`, or the stages")
    [count], [word] = tokens_in(wait, "NUMBER"), tokens_in(wait, "NAME")
    if word.lower() not in ("stage", "stages"):
        raise Fault("E101", f"`{word}` does not belong here", scope.span(word), f"write `in {count} stages`")
    return whole_number(scope, count, "the number of stages", 1)

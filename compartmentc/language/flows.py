"""Lowers `S -> I : rate` in all its forms to flows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from compartmentc.diagnostics import Diagnostic, Fault, Span
from compartmentc.ir.expressions import (
    ONE,
    ZERO,
    Conditional,
    Expr,
    Position,
    Ref,
    add,
    all_of,
    multiply,
    only_within_groups,
    reindex,
    subtract,
)
from compartmentc.ir.groups import Index, Indices, Subscript, indices_in
from compartmentc.ir.system import Branch, Flow, Term
from compartmentc.ir.text import element_text
from compartmentc.language.axes import is_past_an_end, picked_on_left
from compartmentc.language.brackets import Brackets
from compartmentc.language.computed_indices import Style, inside_group, where_true
from compartmentc.language.ends import (
    End,
    Side,
    Terms,
    cases_of,
    indices_read,
    is_whole_compartment,
    loops_hint,
    origin_ends,
    target_ends,
)
from compartmentc.language.expressions import ExpressionLowering, check_loops_used, lower_loops
from compartmentc.language.literals import whole_number
from compartmentc.language.parser import Node, subtrees, tokens_in
from compartmentc.language.scope import Scope


class Statement(NamedTuple):
    """What the flows from one origin of a statement share. `read` are the indices that its ends use."""

    movement: Node
    indices: Indices
    loops: dict[str, Index]
    read: Indices
    span: Span


class Route(NamedTuple):
    """A flow's ends. They are known before any rate is read, so that a rate can name any flow."""

    statement: Statement
    origin_number: int
    left: Side
    right: Side
    # In a branch: the number of the written end and the case of it, for each of its flows; and which this is.
    branch: tuple[tuple[int, Side], ...]
    position: int
    # A case whose ends lack an index of the statement has a loop in its place.
    renamed: Mapping[Index, Index]
    # The name of all ends together.
    label: str = ""

    @property
    def indices(self) -> Indices:
        if not (self.has_added_loops or self.statement.indices[1:]):
            return self.statement.indices
        leading = indices_in(pick for term in self.origins or self.targets for pick in term.state.subscripts)
        own = (self.renamed.get(index, index) for index in self.statement.indices)
        kept = (index for index in leading if index.is_current)
        return tuple(dict.fromkeys((*kept, *own, *self.left.loops, *self.right.loops)))

    @property
    def has_added_loops(self) -> bool:
        return bool(self.renamed or self.left.loops or self.right.loops)

    @property
    def origins(self) -> Terms:
        return self._in_own_indices(self.left.terms)

    @property
    def targets(self) -> Terms:
        return self._in_own_indices(self.right.terms)

    def _in_own_indices(self, terms: Terms) -> Terms:
        return _reindexed(terms, self.picks) if self.renamed else terms

    @property
    def picks(self) -> dict[Index, Subscript]:
        return {old: Subscript(new) for old, new in self.renamed.items()}


def _reindexed(terms: Terms, picks: Mapping[Index, Subscript]) -> Terms:
    states = ((reindex(state, picks), number) for state, number in terms)
    return tuple(Term(state, number) for state, number in states if isinstance(state, Ref))


def _ends_and_shares(right: Node) -> tuple[list[Node], list[Node]]:
    parts = subtrees(right) if right.data == "targets" else [right]
    return parts[::2], parts[1::2]


def lower_routes(scope: Scope, movement: Node, span: Span) -> list[Route]:
    """One route for each origin in a list like `S, I, R`, each end of a branch, and each case of a computed index."""
    left, right, rate, *loop_nodes = subtrees(movement)
    loops = lower_loops(scope, loop_nodes, {})
    written_ends = _ends_and_shares(right)[0]
    is_exact = bool(tokens_in(rate, "EXACTLY"))
    # A stay of a set shape is one for all ends, so there the cases of an index become the ends of a branch.
    is_shared = is_exact or bool(tokens_in(rate, "IN")) or len(written_ends) > 1
    brackets = ExpressionLowering(scope, (), loops).brackets
    brackets.style = Style(loops=not is_shared, shifts=not is_exact)
    routes = []
    with brackets.under(_condition_of(scope, rate, loops)):
        origin_sides = [origin_ends(scope, brackets, side) for side in subtrees(left)]
        if not origin_sides and not all(map(subtrees, written_ends)):
            hint = "name a compartment on one side"
            raise Fault("E207", "this flow has neither an origin nor a target", span, hint)
        for number, origins in enumerate(origin_sides or [[]]):
            statement = Statement(movement, (), loops, (), span)
            own = list(_routes(scope, brackets, statement, origins, is_shared))
            if not own:
                raise Fault("E214", "no element has both ends of this flow", span)
            routes += [route._replace(origin_number=number) for route in own]
    if len(origin_sides) > 1 and rate.data == "rate" and not tokens_in(rate, "PER_CAPITA"):
        hint = "add `per capita` for the rate times each origin, or write one flow for each"
        raise Fault("E105", "one rate for several origins could be shared or repeated", scope.span(left), hint)
    return routes


def _condition_of(scope: Scope, rate: Node, loops: dict[str, Index]) -> Expr:
    """The `c` of a rate `r if c else 0`. Its errors are reported later, with the rate."""
    value = subtrees(rate)[0]
    if rate.data != "rate" or value.data != "conditional" or scope.span(subtrees(value)[2]).text not in ("0", "0.0"):
        return ONE
    return ExpressionLowering(replace(scope, errors=[]), (), loops)(subtrees(value)[1])


def _routes(
    scope: Scope, brackets: Brackets, statement: Statement, origins: list[End], is_shared: bool
) -> Iterator[Route]:
    written_ends = _ends_and_shares(subtrees(statement.movement)[1])[0]
    for left in cases_of(origins):
        if is_shared and left.conditions:
            message = "a branch or a timed stay cannot compute the index of its origin"
            raise Fault("E207", message, origins[0].span, "compute the index of the target instead")
        brackets.chosen = left.chosen
        targets = [target_ends(scope, brackets, each, origins, left) for each in written_ends]
        brackets.chosen = {}
        all_targets = [end for ends in targets for end in ends]
        current = [index for index in indices_read(origins or all_targets) if index.is_current]
        indices = (*current, *statement.loops.values())
        own = statement._replace(indices=indices, read=indices_read([*origins, *all_targets]))
        rights = [(k, side) for k, ends in enumerate(targets) for side in _targets(scope, ends, own, left, is_shared)]
        if is_shared and (end := next((end for end in all_targets if not all(p.is_whole for p in end.picks)), None)):
            message = "in a branch or a timed stay, a computed index must be an element for every origin"
            raise Fault("E214", message, end.span, "keep it within the group with `min`, `max` or `mod`")
        is_branch = is_shared and len(rights) > 1
        for position, (_, right) in enumerate(rights):
            leading = {index for term in left.terms or right.terms for index in term.state.indices}
            is_case = not is_branch and (left.conditions or right.conditions)
            lacking = [index for index in current if index not in leading and is_case]
            renamed = {index: brackets.new_loop(index.group) for index in lacking}
            yield Route(own, 0, left, right, tuple(rights) * is_branch, position, renamed)


def _targets(scope: Scope, ends: list[End], statement: Statement, left: Side, is_shared: bool) -> Iterator[Side]:
    """An element that the origin picks is the current one in the targets too."""
    picks = picked_on_left(scope, (term.state for term in left.terms), statement.indices)
    known = {index: pick for index, pick in picks.items() if pick is not None}
    for end in ends:
        for index in indices_read([end]):
            if index not in (*statement.indices, *known, *left.loops):
                group, example = index.group.name, f"{end.name}[{element_text(index.group, 0)}]"
                hint = f"pick one, as in `{example}`, or share the flow out with `for b in {group}`"
                raise Fault("E213", f"this does not say which `{group}` of `{end.name}` gains", end.span, hint)
        _warn_of_row_twice(scope, end, statement.indices)
    for side in cases_of(ends):
        terms, conditions = _reindexed(side.terms, known), [reindex(each, known) for each in side.conditions]
        if conditions and not side.loops:
            holds = where_true(scope, [*left.conditions, *conditions] if not left.loops else conditions)
            if not holds.any():
                continue
            conditions = [each for each in conditions if each.indices]
        if outside := next((state for state, _ in terms if is_past_an_end(scope, state)), None):
            if (left.conditions or side.conditions) and not is_shared:
                continue
            raise Fault("E214", "from the element on the left, this lies past the end of its group", outside.span)
        yield side._replace(terms=terms, conditions=tuple(conditions))


def _warn_of_row_twice(scope: Scope, end: End, indices: Indices) -> None:
    """In `P -> P[g, g + 1]`, both indices are the row of the origin."""
    reads = [index for pick in end.picks for index in pick.reads if index.is_current]
    for index in dict.fromkeys(reads):
        if reads.count(index) > 1 and Index(f"{index.name}'", index.group) in indices:
            message = f"the left side has `{index.name}` twice, and both indices here take the first, the row"
            scope.warnings.append(Diagnostic("W311", message, end.span, loops_hint(end.name, index.group)))


def lower_flow(scope: Scope, route: Route, name: str) -> Flow:
    statement, left, right = route.statement, route.left, route.right
    _, right_node, rate_node, *loop_nodes = subtrees(statement.movement)
    conditions = [*left.conditions, *(() if route.branch else right.conditions)]
    loops = {index.name: index for index in (*left.loops, *right.loops)}
    lowering = ExpressionLowering(scope, statement.indices, statement.loops | loops)
    lowering.brackets.guards = conditions
    lowering.brackets.chosen = {**left.chosen, **({} if route.branch else right.chosen)}

    def value(node: Node) -> Expr:
        return lowering.value(node, [term.state for term in left.terms], tuple(loops.values()))

    rate = value(subtrees(rate_node)[0])
    written = [replace(value(node), span=scope.span(node)) for node in _ends_and_shares(right_node)[1]]
    check_loops_used(scope, loop_nodes, statement.loops, [rate, *written, *map(Position, statement.read)])
    share = _shares(written, route.branch)[route.position] if route.branch else ONE
    rate = wait = reindex(rate, route.picks)
    stages, is_exact = 1, bool(tokens_in(rate_node, "EXACTLY"))
    if rate_node.data == "wait":
        origin = _single_origin(route, "after")
        rate, stages = multiply((origin,), (wait,)), _stages(scope, rate_node)
        if (statement.loops or not is_whole_compartment(scope, origin)) and (stages > 1 or is_exact):
            subject = "`after exactly` applies" if is_exact else "stages apply"
            hint = "drop the index or the `for`; for lengths that differ, use a parameter with the group"
            raise Fault("E207", f"{subject} to a whole compartment", statement.span, hint)
    elif tokens_in(rate_node, "PER_CAPITA"):
        rate = multiply((rate, _single_origin(route, "per capita")))
    ends = [term.state for term in (*route.origins, *route.targets)]
    implied = {each for end in ends for pick in end.subscripts for each in inside_group(pick)} if conditions else ()
    if tests := [test for each in conditions if (test := reindex(each, route.picks)) not in implied]:
        rate = Conditional(all_of(tests), rate, ZERO)
    return Flow(
        name,
        route.indices,
        only_within_groups(multiply((share, rate)) if route.branch else rate, ends),
        route.origins,
        route.targets,
        stages,
        wait if rate_node.data == "wait" else ONE,
        is_exact=is_exact,
        share=share,
        branch=Branch(route.label, route.position, rate) if route.branch else None,
        span=statement.span,
    )


def _shares(written: list[Expr], ends: tuple[tuple[int, Side], ...]) -> list[Expr]:
    """One case of a computed index has the share of its end where it holds, and none elsewhere."""
    of_ends, shares = [*written, subtract(ONE, add(written))], []
    for k, side in ends[:-1]:
        share = of_ends[k]
        if side.conditions:
            holds = all_of(list(side.conditions))
            share = Conditional(holds, share, ZERO, span=share.span) if written else holds
        shares.append(share)
    return [*shares, subtract(ONE, add(shares))]


def _single_origin(route: Route, form: str) -> Ref:
    if len(route.origins) != 1 or route.origins[0].number != 1:
        raise Fault(
            "E207", f"`{form}` needs one individual as its origin", route.statement.span, "write the whole rate out"
        )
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

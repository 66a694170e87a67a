"""Lowers the sides of a flow: its origins and its targets."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

from lark import Token

from compartmentc.diagnostics import Fault, Span
from compartmentc.ir.expressions import Expr, Ref
from compartmentc.ir.groups import Group, Index, Indices, Subscript, current_indices
from compartmentc.ir.system import Term
from compartmentc.language.brackets import Axis, Brackets
from compartmentc.language.computed_indices import Pick, plain_pick
from compartmentc.language.literals import number_value
from compartmentc.language.parser import Node, name_in, subtrees, tokens_in
from compartmentc.language.scope import Scope

Terms = tuple[Term, ...]


class End(NamedTuple):
    """One term of a side as it is written, with a pick for each of its groups."""

    name: str
    number: float
    picks: list[Pick]
    axes: Mapping[int, Axis]
    span: Span


class Side(NamedTuple):
    """One case of a side. It holds where the `conditions` do, and adds the `loops` to its flow."""

    terms: Terms
    conditions: tuple[Expr, ...]
    loops: Indices
    chosen: Mapping[Axis, Subscript]


def origin_ends(scope: Scope, brackets: Brackets, side: Node) -> list[End]:
    for term in subtrees(side):
        if term.data == "along":
            hint = f"name the compartments on the left, as in `S, I -> {scope.span(term).text}`"
            raise Fault("E207", "a move along a group stands on the right of the arrow", scope.span(term), hint)
    return [_named_end(scope, brackets, term) for term in subtrees(side)]


def target_ends(scope: Scope, brackets: Brackets, sides: Node, origins: list[End], left: Side) -> list[End]:
    """For the case `left` of the origins."""
    if len(subtrees(sides)) > 1:
        hint = "write a branch like `I with p or A`, or join them with `+` if each gains the whole flow"
        raise Fault("E207", "a flow cannot have a list of targets", scope.span(sides), hint)
    ends = []
    for term in (term for side in subtrees(sides) for term in subtrees(side)):
        if term.data != "along":
            ends.append(_named_end(scope, brackets, term))
        elif not origins:
            hint = f"name the compartment that gains, as in `-> S{scope.span(term).text}`"
            raise Fault("E207", "this move along a group has no origin", scope.span(term), hint)
        else:
            ends += [_moved_end(scope, brackets, term, each) for each in left.terms]
    return ends


def _named_end(scope: Scope, brackets: Brackets, term: Node) -> End:
    [reference] = subtrees(term)
    name, span = name_in(reference), scope.span(reference)
    groups = scope.lookup(name, span, "compartment").groups
    [number] = [_count(scope, token) for token in tokens_in(term, "NUMBER")] or [1]
    axes = brackets.axes(name, reference, groups)
    return End(name, number, brackets.picks_for(axes, groups, wants_matrix=True), axes, span)


def _moved_end(scope: Scope, brackets: Brackets, along: Node, origin: Term) -> End:
    """The origin itself, with the groups in the brackets changed."""
    name, groups = origin.state.name, scope.symbols[origin.state.name].groups
    axes = brackets.axes(name, along, groups)
    moved = brackets.picks_for(axes, groups, wants_matrix=True)
    for k in (k for k in axes if groups.count(groups[k]) > 1):
        if any(index.is_current and index.group == groups[k] for index in moved[k].reads):
            message = f"`{name}` has `{groups[k].name}` twice, so this could read either axis"
            raise Fault("E105", message, scope.span(along), loops_hint(name, groups[k]))
    picks = [moved[k] if k in axes else plain_pick(own) for k, own in enumerate(origin.state.subscripts)]
    return End(name, origin.number, picks, axes, scope.span(along))


def loops_hint(name: str, group: Group) -> str:
    loops = f"for a in {group.name} for b in {group.name}"
    return f"name both with loops, as in `{name}[a, b] -> [a, b + 1] : ... {loops}`"


def _count(scope: Scope, token: Token) -> float:
    value = number_value(scope, token)
    if not 0 < value < 2**53:
        raise Fault("E106", f"the number in a flow must be above 0 and below 9e15, not {token}", scope.span(token))
    return int(value) if value.is_integer() else value


def indices_read(ends: list[End]) -> Indices:
    return tuple(dict.fromkeys(index for end in ends for pick in end.picks for index in pick.reads))


def cases_of(ends: list[End]) -> Iterator[Side]:
    """A side without a computed index has one case. An index that is written twice has the same case each time."""
    computed = {end.axes[k]: pick for end in ends for k, pick in enumerate(end.picks) if not pick.plain}
    for cases in product(*(pick.cases for pick in computed.values())):
        chosen = {axis: case.subscript for axis, case in zip(computed, cases, strict=True)}
        terms = []
        for end in ends:
            subscripts = tuple(pick.plain or chosen[end.axes[k]] for k, pick in enumerate(end.picks))
            terms.append(Term(Ref(end.name, subscripts, span=end.span), end.number))
        conditions = tuple(dict.fromkeys(each for case in cases for each in case.conditions))
        loops = tuple(case.subscript.index for case in cases if case.is_loop and case.subscript.index)
        yield Side(tuple(terms), conditions, loops, chosen)


def is_whole_compartment(scope: Scope, state: Ref) -> bool:
    indices: tuple[Index, ...] = current_indices(scope.symbols[state.name].groups)
    return state.subscripts == tuple(map(Subscript, indices))

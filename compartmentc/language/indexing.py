"""Resolves a name with brackets where it must stand for one block of elements: on the left of an `=`."""

from collections.abc import Mapping

from compartmentc.diagnostics import Fault
from compartmentc.ir.expressions import Ref
from compartmentc.ir.groups import Group, Index
from compartmentc.language.expressions import ExpressionLowering
from compartmentc.language.parser import Node, name_in
from compartmentc.language.scope import Scope


def resolve_reference(
    scope: Scope, node: Node, groups: tuple[Group, ...], loops: Mapping[str, Index], wants_matrix: bool = False
) -> Ref:
    picks = ExpressionLowering(scope, (), loops).brackets.picks(node, groups, wants_matrix)
    subscripts, span = tuple(pick.plain for pick in picks if pick.plain), scope.span(node)
    if len(subscripts) < len(picks):
        hint = f"write `{name_in(node)}` alone here, and compute the index on the right"
        raise Fault("E214", "this index could name one element twice, or none", span, hint)
    return Ref(name_in(node), subscripts, span=span)

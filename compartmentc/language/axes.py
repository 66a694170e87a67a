"""Settles which element a bare name stands for: one of a named axis, or one that the left side picks."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from lark import Tree

from compartmentc.diagnostics import Diagnostic, Fault, Span, listed
from compartmentc.ir.elements import signed_number
from compartmentc.ir.expressions import ZERO, Applied, Delayed, Expr, Number, Position, Ref, Sum, Table, reindex
from compartmentc.ir.groups import Group, Index, Indices, Subscript, current_indices
from compartmentc.language.parser import Node, name_in, subtrees, tokens_in
from compartmentc.language.scope import Scope


def axis_names(node: Node) -> set[str]:
    return {name_in(axis) for axis in node.find_data("axis")}


def without_axis_names(reference: Node) -> Node:
    """`M[risk, risk]` for `M[a in risk, b in risk]`."""
    children = [
        Tree("reference", child.children[-1:]) if isinstance(child, Tree) and child.data == "axis" else child
        for child in reference.children
    ]
    return Tree(reference.data, children)


def named_axes(scope: Scope, reference: Node, groups: tuple[Group, ...]) -> dict[str, Index]:
    """The current index that each name in `M[a in risk, b in risk]` stands for."""
    items, named = subtrees(reference), {}
    for k, item in enumerate(items):
        if item.data != "axis":
            continue
        (name, written), symbol = tokens_in(item, "NAME"), scope.symbols.get(name_in(item))
        group = scope.group(written)
        if name in named or name == "t" or (symbol and symbol.kind == "group"):
            raise Fault("E202", f"`{name}` is already in use here", scope.span(name), "give the axis another name")
        if groups.count(group) > 1 and (len(items) != len(groups) or groups[k] != group):
            hint = f"give all its groups in their order: {listed(f'`{each.name}`' for each in groups)}"
            raise Fault("E214", f"`{name}` could be either axis of `{name_in(reference)}`", scope.span(item), hint)
        named[str(name)] = current_indices(groups)[k] if groups.count(group) > 1 else Index(group.name, group)
    return named


def reads_in_doubt(expr: Expr, indices: Indices) -> Iterator[tuple[Expr, Group]]:
    """The parts that read only one axis of a group that the statement has twice, and so take the first."""
    counts = Counter(index.group for index in indices if index.is_current)
    for group in (group for group, count in counts.items() if count > 1):
        axes = {index for index in indices if index.is_current and index.group == group}
        yield from ((part, group) for part in _one_sided(expr, axes))


def _one_sided(expr: Expr, axes: set[Index]) -> Iterator[Expr]:
    read = axes.intersection(expr.indices)
    if isinstance(expr, Ref | Position | Table):
        yield from [expr] if len(read) == 1 else []
    elif read:
        inner = axes.difference(expr.over) if isinstance(expr, Sum) else axes
        for child in (expr.body,) if isinstance(expr, Applied) else expr.children:
            yield from _one_sided(child, inner)


def doubt_about_axes(scope: Scope, expr: Expr, indices: Indices, place: Span) -> Diagnostic | None:
    """An error if the statement names its axes. Older specs could not, so without names it is a warning."""
    for part, group in reads_in_doubt(expr, indices):
        span = part.span or place
        names = [name for name, index in scope.axes.items() if index.group == group]
        free = [name for name in ("a", "b", "i", "j", "row", "column") if name not in (*scope.symbols, *names)]
        row, column, *_ = (*names, *free, "a1", "a2")
        ways = [f"`{_with_index(part, name)}`" for name in (row, column)]
        advice = f"write {ways[0]} for the row, or {ways[1]} for the column"
        axes = f"{row} in {group.name}, {column} in {group.name}"
        if names:
            hint = advice if len(names) > 1 else f"name both axes, as in `[{axes}]`, and {advice}"
            return Diagnostic("E105", f"`{span.text}` could run over either axis of `{group.name}`", span, hint)
        message = f"the left side has `{group.name}` twice, and `{span.text}` takes the first, the row"
        if scope.declared:
            return Diagnostic("W311", message, span, f"name the axes, as in `[{axes}]` on the left, and {advice}")
        return Diagnostic(
            "W311", message, span, f"read it through a `let` with the axes `[{axes}]`, and there {advice}"
        )
    return None


def _with_index(part: Expr, name: str) -> str:
    if not isinstance(part, Ref):
        return name
    if len({index.group for index in part.indices}) < len(part.indices):
        return f"{part.name}[{name}, ...]"
    return f"{part.name}[{name}]"


def picked_on_left(scope: Scope, left: Iterable[Ref], indices: Indices) -> dict[Index, Subscript | None]:
    """For each group that the left side does not run over: the element that it picks, or None if it picks several."""
    picks: dict[Index, Subscript | None] = {}
    running = {index.group for index in indices if index.is_current}
    for ref in left:
        for index, subscript in zip(current_indices(scope.symbols[ref.name].groups), ref.subscripts, strict=True):
            if index.group not in running and picks.setdefault(index, subscript) != subscript:
                picks[index] = None
    return picks


def at_elements(scope: Scope, expr: Expr, picks: Mapping[Index, Subscript]) -> Expr:
    """Like `reindex`, but a neighbour past the end of its group becomes 0."""

    def within_ends(node: Expr) -> Expr:
        ref = node.value if isinstance(node, Delayed) else node
        if isinstance(ref, Ref) and is_past_an_end(scope, ref):
            return ZERO
        if isinstance(node, Number) and node.value < 0 and not node.written:
            return signed_number(node.value)
        return node.map(within_ends)

    moved = reindex(expr, picks)
    return moved if moved is expr or all(pick.index for pick in picks.values()) else within_ends(moved)


def is_past_an_end(scope: Scope, ref: Ref) -> bool:
    groups = scope.symbols[ref.name].groups if ref.name in scope.symbols else ()
    pairs = zip(groups, ref.subscripts, strict=False)
    return any(index is None and not 0 <= offset < group.size for group, (index, offset) in pairs)

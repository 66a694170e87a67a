"""Resolves the brackets in `I[child]`, `I[age = 3]`, `S[age + 1]` and `C[age, b]`."""

from collections.abc import Mapping

from compartmentc.diagnostics import Fault, counted, did_you_mean, listed
from compartmentc.ir.expressions import Ref
from compartmentc.ir.groups import Group, Index, Subscript, current_indices
from compartmentc.language.literals import whole_number
from compartmentc.language.parser import Node, name_in, subtrees, tokens_in
from compartmentc.language.scope import Scope
from compartmentc.language.tokens import standard_name


def resolve_reference(
    scope: Scope, node: Node, groups: tuple[Group, ...], loops: Mapping[str, Index], wants_matrix: bool = False
) -> Ref:
    """Axes that the brackets leave out stay current. `C[age, age]` is the diagonal unless a matrix is wanted."""
    name, span, items = name_in(node), scope.span(node), subtrees(node)
    current = current_indices(groups)
    subscripts = [Subscript(index) for index in current]
    if len(items) > len(groups):
        has = f"only {counted(len(groups), 'group')}" if groups else "no groups"
        hint = f"square brackets pick an element of a group; for a product, write `{name}*(...)`"
        hint = hint if items[0].data == "sum" else hint.partition(";")[0]
        raise Fault("E214", f"`{name}` has {has}", span, "" if groups else hint)
    fits = [_fitting_axes(scope, item, groups, loops) for item in items]
    if len(items) == len(groups) and all(axis in fit for axis, fit in enumerate(fits)):
        chosen = {axis: fit[axis] for axis, fit in enumerate(fits)}
    else:
        chosen = {}
        for item, fit in zip(items, fits, strict=True):
            axis = _only_axis(scope, name, item, groups, [axis for axis in fit if axis not in chosen], bool(fit))
            chosen[axis] = fit[axis]
        for axis, group in enumerate(groups):
            if axis not in chosen and any(groups[other] == group for other in chosen):
                hint = f"give both, as in `{name}[{group.name}, b]`"
                raise Fault("E214", f"`{name}` has `{group.name}` twice, so one index could mean either", span, hint)
    for axis, pick in chosen.items():
        is_repeat = wants_matrix and pick.index and pick.index.is_current and pick in subscripts[:axis]
        subscripts[axis] = Subscript(current[axis]) if is_repeat else pick
    return Ref(name, tuple(subscripts), span=span)


def _only_axis(scope: Scope, name: str, item: Node, groups: tuple[Group, ...], axes: list[int], fits: bool) -> int:
    span = scope.span(item)
    names = list(dict.fromkeys(groups[axis].name for axis in axes))
    if len(names) > 1:
        hint = f"say which, as in `{name}[{names[0]} = {span.text}]`"
        raise Fault("E214", f"`{span.text}` is an element of both {listed(names)}", span, hint)
    if names:
        return axes[0]
    if fits:
        raise Fault("E214", f"`{span.text}` picks in a group that already has an index", span)
    within = listed((f"`{group.name}`" for group in dict.fromkeys(groups)), "or")
    labels = [label for group in dict.fromkeys(groups) for label in group.labels]
    hint = did_you_mean(span.text.strip('"'), labels) or f"the elements are {listed(labels)}"
    if span.text.replace(" ", "") in labels:
        hint = f'put the label in quotes: `"{span.text}"`'
    raise Fault("E214", f"`{span.text}` is not an element of {within}", span, hint)


def _fitting_axes(
    scope: Scope, item: Node, groups: tuple[Group, ...], loops: Mapping[str, Index]
) -> dict[int, Subscript]:
    allowed = groups
    if item.data == "option":
        allowed, [item] = (scope.group(tokens_in(item, "NAME")[0]),), subtrees(item)
    picks = {axis: _pick(scope, item, group, loops) for axis, group in enumerate(groups) if group in allowed}
    return {axis: pick for axis, pick in picks.items() if pick is not None}


def _pick(scope: Scope, item: Node, group: Group, loops: Mapping[str, Index]) -> Subscript | None:
    if item.data == "sum" and len(item.children) == 3:
        base, shift = subtrees(item)
        pick = _pick(scope, base, group, loops)
        if pick is None or pick.index is None or shift.data != "number":
            return None
        steps = whole_number(scope, tokens_in(shift, "NUMBER")[0], "a shift")
        return Subscript(pick.index, -steps if tokens_in(item, "MINUS") else steps)
    if item.data not in ("reference", "string", "number") or len(item.children) > 1:
        return None
    word = str(item.children[0])
    position = group.position_of(word)
    if position is None and item.data == "reference" and isinstance(group.elements, tuple):
        position = next((k for k, label in enumerate(group.elements) if standard_name(label) == word), None)
    index = loops.get(word) or (Index(word, group) if word == group.name else None)
    if item.data == "reference" and index and index.group == group:
        if position is not None:
            hint = f'write `"{word}"` for the label, or give the loop another name'
            raise Fault("E105", f"`{word}` could be a label of `{group.name}` or a loop", scope.span(item), hint)
        return Subscript(index)
    return None if position is None else Subscript(None, position)

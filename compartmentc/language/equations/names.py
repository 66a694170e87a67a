"""Names the flows of equations in the order in which their terms were written."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from compartmentc.ir.expressions import Expr, Ref, add, fresh_index, reindex, total
from compartmentc.ir.groups import Indices, Subscript, current_indices
from compartmentc.ir.system import Flow, Let, NameMaker, Term
from compartmentc.language.flow_names import default_name

# The number of an equation, and that of a term in it.
Place = tuple[int, int]


class Placed(NamedTuple):
    """A flow, and where each of its ends was written. It `is_cut` from a term that no other equation repeats."""

    flow: Flow
    origins: list[Place]
    targets: list[Place]
    is_cut: bool


def named(placed: list[Placed], new_name: NameMaker) -> tuple[list[Flow], list[Let]]:
    """A flow is named by its first origin and its first target.

    Any other written term keeps the name that it has alone, such as `to_C` for a counter, as a let that sums its flows.
    """
    cut = {each.origins[0] for each in placed if each.is_cut and each.origins}
    wishes: list[tuple[Place, bool, int, str]] = []
    sums: dict[tuple[Place, str], list[tuple[int, Ref]]] = defaultdict(list)
    for k, (flow, origins, targets, is_cut) in enumerate(placed):
        is_rest = not targets and origins[0] in cut
        name = default_name(flow.origins[:1], flow.targets[:1]) + "_rest" * is_rest
        wishes.append(((origins or targets)[0], False, k, name))
        left, right = _as_written(flow.origins, origins), _as_written(flow.targets, targets)
        first = 0 if is_cut or is_rest else 1
        for place, end in left[first:]:
            sums[place, default_name((end,), ())].append((k, end.state))
        for place, end in right[first:]:
            sums[place, default_name((), (end,))].append((k, end.state))
        leading = [tuple(end for _, end in side[:1]) for side in (left, right)]
        if first and leading != [flow.origins[:1], flow.targets[:1]]:
            place, end = (left or right)[0]
            sums[place, default_name(leading[0], leading[1])].append((k, end.state))
    wishes += [(place, True, 0, name) for place, name in sums]
    flows, sum_names = {}, {}
    for place, is_sum, k, name in sorted(wishes):
        if is_sum:
            sum_names[place, name] = new_name(name)
        else:
            flows[k] = replace(placed[k].flow, name=new_name(name))
    return list(flows.values()), [
        _sum(name, [(flows[k], end) for k, end in sums[key]]) for key, name in sum_names.items()
    ]


def _as_written(ends: tuple[Term, ...], places: list[Place]) -> list[tuple[Place, Term]]:
    return sorted(zip(places, ends, strict=True), key=lambda pair: pair[0])


def _sum(name: str, members: list[tuple[Flow, Ref]]) -> Let:
    indices = current_indices([index.group for index in members[0][1].indices])
    return Let(name, indices, add(_through(flow, end, indices) for flow, end in members), span=members[0][0].span)


def _through(flow: Flow, end: Ref, indices: Indices) -> Expr:
    """What the flow carries through each element of one of its ends."""
    moving = [pick for pick in end.subscripts if pick.index]
    picks = {pick.index: Subscript(own, -pick.offset) for pick, own in zip(moving, indices, strict=True) if pick.index}
    others: Indices = ()
    for index in (each for each in flow.indices if each not in picks):
        others += (fresh_index(index, flow.ref, others),)
        picks[index] = Subscript(others[-1])
    return total(others, reindex(flow.ref, picks))

"""What is particular to the inputs: functions of time through knots."""

from collections.abc import Callable
from dataclasses import replace

from compartmentc.ir.expressions import ZERO, Expr, Input, reindex
from compartmentc.ir.groups import Group, Index, Subscript

INPUT_KINDS = ("steps", "linear", "smooth")
# The passes derive inputs of further kinds: the slope of each of these two, and the time of the next knot.
SLOPES = {"linear": "slope of linear", "smooth": "slope of smooth"}
NEXT_KNOT = "next knot"
_MOST_SHOWN_KNOTS = 6


def knot_index(group: Group) -> Index:
    """No spec can write its name, so it never meets a free index of the same name."""
    return Index(f"{group.name} knot", group)


def next_knot(node: Input) -> Input:
    """An input whose value is the first time after `t` at which `node` has a knot, or else infinity."""
    return replace(node, kind=NEXT_KNOT, values=())


def knots_of(node: Input) -> list[tuple[Expr, Expr]]:
    """The time and the value of each knot, also of those from a group. The period and the lag still apply."""
    if not node.over:
        return list(zip(node.times, node.values, strict=True))
    picks = [{node.over: Subscript(None, k)} for k in range(node.n_knots)]
    return [(reindex(node.times[0], pick), reindex(node.values[0], pick)) for pick in picks]


def input_text(node: Input, show: Callable[[Expr], str], brief: bool) -> str:
    picks = {node.over: Subscript(Index(node.over.group.name, node.over.group))} if node.over else {}
    parts = ["..."]
    if not brief or len(node.times) <= _MOST_SHOWN_KNOTS:
        knots = zip(node.times, node.values, strict=False)
        parts = [f"{show(reindex(time, picks))}: {show(reindex(value, picks))}" for time, value in knots]
    parts += [f"period = {show(node.period)}"] if node.period else []
    return f"{node.kind}({', '.join(parts)})" + ("" if node.lag == ZERO else f"(t - ({show(node.lag)}))")

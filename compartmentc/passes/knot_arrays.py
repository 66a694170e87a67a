"""Says which inputs native code looks up in arrays, and gives their knots the form of arrays."""

from dataclasses import replace

from compartmentc.ir.expressions import Choice, Expr, Input, Neg, Number, Table
from compartmentc.ir.groups import Group, Index
from compartmentc.ir.inputs import knot_index

_MOST_INLINE_KNOTS = 8


def is_looked_up(node: Input) -> bool:
    return not node.is_plain or len(node.times) > _MOST_INLINE_KNOTS


def over_a_group(node: Input) -> Input:
    """The same input, with its listed knots as the elements of a group."""
    if node.over:
        return node
    over = knot_index(Group("listed", range(node.n_knots)))
    times, values = ((_array(side, over),) if side else () for side in (node.times, node.values))
    return replace(node, times=times, values=values, over=over)


def _array(items: tuple[Expr, ...], over: Index) -> Expr:
    signed = [(-1.0, item.operand) if isinstance(item, Neg) else (1.0, item) for item in items]
    numbers = tuple(sign * item.value for sign, item in signed if isinstance(item, Number))
    return Table(numbers, (over,)) if len(numbers) == len(items) else Choice(over, items)

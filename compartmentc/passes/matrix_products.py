"""Recognises sums that are matrix products, which are several times quicker than plain loops."""

from typing import NamedTuple

from compartmentc.ir.expressions import Expr, Product, Ref, Sum, Table
from compartmentc.ir.groups import Indices, size_of, subscripts_of

# Below this many multiplications, a call of NumPy costs more than it saves.
LEAST_WORK = 400


class Operand(NamedTuple):
    array: Ref | Table
    is_transposed: bool


def is_whole_array(expr: Expr) -> bool:
    return isinstance(expr, Table) or (isinstance(expr, Ref) and expr.subscripts == subscripts_of(expr.indices))


def fit_together(one: Expr, other: Expr, over: Indices, least_work: int) -> bool:
    """Whether the sum of `one * other` over `over` has the shape of a matrix product that is worth a call."""
    together = {*one.indices, *other.indices}
    return (
        len(over) == 1
        and set(one.indices) & set(other.indices) == set(over)
        and max(len(one.indices), len(other.indices)) == 2
        and size_of(together) >= least_work
    )


def operands(expr: Expr, indices: Indices, least_work: int = LEAST_WORK) -> tuple[Operand, Operand] | None:
    """The two arrays whose product is `expr`, with its axes in the order of `indices`."""
    match expr:
        case Sum(over, Product((Ref() | Table() as left, Ref() | Table() as right), ())):
            if is_whole_array(left) and is_whole_array(right) and fit_together(left, right, over, least_work):
                left, right = (left, right) if indices[0] in left.indices else (right, left)
                return Operand(left, left.indices[-1] not in over), Operand(right, right.indices[0] not in over)
    return None

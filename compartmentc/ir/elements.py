"""The elements of groups as expressions."""

from compartmentc.ir.expressions import Expr, Neg, Number, Position, Table
from compartmentc.ir.groups import Group, Index


def signed_number(value: float) -> Expr:
    """In the form that its text is read back as."""
    return Neg(Number(-float(value))) if value < 0 else Number(float(value))


def current_element(index: Index) -> Expr:
    """Its number, or in a group of labels its position."""
    return Table(index.group.values, (index,)) if index.group.values else Position(index)


def fixed_element(group: Group, position: int) -> Expr:
    """What `current_element` is at that position."""
    return signed_number(group.numbers[position] if group.numbers else position)


def position_by_label(index: Index, group: Group) -> Expr:
    """Where the current label of `index` stands in `group`, or -1 if it is missing there."""
    if index.group.elements == group.elements:
        return Position(index)
    return Table(tuple(float(group.positions.get(label, -1)) for label in index.group.labels), (index,))

"""MathML's `piecewise` as `if` and `else`, or as `steps` or `linear` where it is one, and those two back again."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from compartmentc.ir.expressions import (
    ONE,
    TIME,
    ZERO,
    Compare,
    Conditional,
    Expr,
    Input,
    Logic,
    Product,
    add,
    multiply,
    negate,
)
from compartmentc.sbml.operators import OPERATORS, is_condition, literal, literal_value, terms_of

# Each `else` nests, so a longer chain is split in halves.
_LONGEST_CHAIN = 40


class Piece(NamedTuple):
    value: Expr
    condition: Expr


def pieces_of(expr: Input) -> list[Piece]:
    """After the last of them, the input has its last value."""
    ends = [Compare(("<",), (TIME, time)) for time in expr.times]
    if expr.kind == "steps":
        return list(map(Piece, expr.values, ends[1:]))
    minus, knots = OPERATORS["minus"].apply, zip(expr.times, expr.values, strict=True)
    lines = [
        add((value, multiply((minus(later_value, value), minus(TIME, time)), (minus(later, time),))))
        for (time, value), (later, later_value) in pairwise(knots)
    ]
    return list(map(Piece, (expr.values[0], *lines), ends))


def as_conditions(expr: Input) -> Expr:
    """With `t` in plain sight, so that another time can be put in."""
    return chain(pieces_of(expr), expr.values[-1])


def piecewise(pieces: Sequence[Piece], otherwise: Expr) -> Expr:
    return _as_input(pieces, otherwise) or chain(pieces, otherwise)


def chain(pieces: Sequence[Piece], otherwise: Expr) -> Expr:
    if len(pieces) > _LONGEST_CHAIN:
        early, late = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
        is_early = Logic("or", tuple(piece.condition for piece in early))
        return Conditional(is_early, chain(early[:-1], early[-1].value), chain(late, otherwise))
    for value, condition in reversed(pieces):
        is_truth = (value, otherwise) == (ONE, ZERO) and is_condition(condition)
        otherwise = condition if is_truth else Conditional(condition, value, otherwise)
    return otherwise


def _as_input(pieces: Sequence[Piece], last: Expr) -> Input | None:
    """Guesses the knots, and keeps them only if they give these very pieces."""
    times = [piece.condition.operands[-1] for piece in pieces if isinstance(piece.condition, Compare)]
    numbers = [number for number in map(literal_value, times) if number is not None]
    if not 1 < len(numbers) == len(pieces) or any(a >= b for a, b in pairwise(numbers)):
        return None
    first = literal(0.0 if numbers[0] > 0 else 2 * numbers[0] - 1)
    for guess in (
        Input("steps", (first, *times), (*(piece.value for piece in pieces), last)),
        Input("linear", tuple(times), (*(_start_of_line(piece.value) for piece in pieces[1:]), last)),
    ):
        if None not in map(literal_value, guess.values) and pieces_of(guess) == list(pieces):
            return guess
    return None


def _start_of_line(line: Expr) -> Expr:
    first = terms_of(line)[0]
    return ZERO if isinstance(first, Product) or isinstance(negate(first), Product) else first

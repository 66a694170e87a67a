"""Writes `smooth` and periodic inputs as pieces, by the formulas of `ir/interpolation.py`."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from compartmentc.ir.clock import SAME_TIME
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import (
    TIME,
    ZERO,
    Call,
    Compare,
    Conditional,
    Expr,
    Input,
    Number,
    add,
    multiply,
    negate,
    subtract,
)
from compartmentc.ir.functions import TWO
from compartmentc.ir.system import System
from compartmentc.sbml.operators import literal, quotient
from compartmentc.sbml.pieces import Piece, chain

# Gives a formula a name of its own, from a wish for that name.
Namer = Callable[[str, Expr], Expr]
_THREE = Number(3.0)


class _Chord(NamedTuple):
    """From one knot to the next."""

    width: Expr
    slope: Expr


def input_in_pieces(node: Input, named: Namer) -> Expr:
    """Of an input with listed knots. Knots that use parameters go on following them."""

    def constant(expr: Expr) -> Expr:
        return named(f"{node.kind}_constant", expr) if expr.names else literal(Evaluator(System())(expr)[0])

    times, values, clock = list(node.times), list(node.values), subtract(TIME, node.lag)
    if node.period:
        turns = Call("floor", (quotient(subtract(clock, times[0]), node.period),))
        clock = named("time_in_period", subtract(clock, multiply((node.period, turns))))
        times, values = [*times, constant(add((times[0], node.period)))], [*values, values[0]]
    is_before = [Compare(("<",), (clock, time)) for time in times]
    if node.kind == "steps" or len(node.times) == 1:
        return chain(list(map(Piece, values, is_before[1:])), values[-1])
    chords = [
        _Chord(constant(subtract(end, start)), constant(quotient(subtract(last, first), subtract(end, start))))
        for (start, first), (end, last) in pairwise(zip(times, values, strict=True))
    ]
    since = [subtract(clock, time) for time in times]
    if node.kind == "linear":
        rises = [multiply((chord.slope, elapsed)) for chord, elapsed in zip(chords, since, strict=False)]
    else:
        slopes = list(map(constant, _periodic_slopes(node, chords) if node.period else _slopes(chords)))
        rises = [_cubic(chord, slopes[k], slopes[k + 1], since[k], constant) for k, chord in enumerate(chords)]
    curves = [add(terms) for terms in zip(values, rises, strict=False)]
    return chain(list(map(Piece, (values[0], *curves), is_before)), values[-1])


def _cubic(chord: _Chord, left: Expr, right: Expr, since: Expr, constant: Callable[[Expr], Expr]) -> Expr:
    """Hermite's, less its value at the left end."""
    second = add((multiply((_THREE, chord.slope)), negate(multiply((TWO, left))), negate(right)))
    third = add((left, right, negate(multiply((TWO, chord.slope)))))
    found = constant(multiply((third,), (chord.width, chord.width)))
    for coefficient in (constant(quotient(second, chord.width)), left, ZERO):
        found = add((coefficient, multiply((since, found))))
    return found


def _slopes(chords: list[_Chord]) -> list[Expr]:
    if len(chords) == 1:
        return [chords[0].slope] * 2
    return [_at_end(chords[0], chords[1]), *map(_between, chords, chords[1:]), _at_end(chords[-1], chords[-2])]


def _periodic_slopes(node: Input, chords: list[_Chord]) -> list[Expr]:
    """The last chord leads to the first knot's repeat. It has no width if the last knot is that repeat."""
    *listed, closing = chords
    sizes = add(Call("abs", (time,)) for time in (node.times[0], node.times[-1]))
    is_open = Compare((">",), (closing.width, multiply((Number(SAME_TIME), sizes))))
    first, last = (
        Conditional(is_open, _between(*pair), _between(listed[-1], listed[0]))
        for pair in ((closing, listed[0]), (listed[-1], closing))
    )
    return [first, *map(_between, listed, listed[1:]), last, first]


def _between(before: _Chord, after: _Chord) -> Expr:
    early, late = (add((multiply((TWO, a.width)), b.width)) for a, b in ((after, before), (before, after)))
    mean = quotient(add((early, late)), add((quotient(early, before.slope), quotient(late, after.slope))))
    return Conditional(Compare((">",), (multiply((before.slope, after.slope)), ZERO)), mean, ZERO)


def _at_end(near: _Chord, far: _Chord) -> Expr:
    weight, limit = add((multiply((TWO, near.width)), far.width)), multiply((_THREE, near.slope))
    slope = quotient(
        subtract(multiply((weight, near.slope)), multiply((near.width, far.slope))), add((near.width, far.width))
    )
    return Call("min", (Call("max", (slope, Call("min", (limit, ZERO)))), Call("max", (limit, ZERO))))

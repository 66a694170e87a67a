"""Reads an expression as a weighted sum of states, and works out what a flow does to that sum."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from compartmentc.diagnostics import Fault
from compartmentc.ir.expressions import (
    ONE,
    ZERO,
    Add,
    Compare,
    Conditional,
    Expr,
    Neg,
    Number,
    Position,
    Product,
    Ref,
    Sum,
    add,
    multiply,
    negate,
    reindex,
    total,
)
from compartmentc.ir.groups import Index, Indices, Subscript
from compartmentc.ir.system import Let, State, System

_MOST_WORK = 50_000


class Weighted(NamedTuple):
    """`sum over the indices of weight * state`."""

    state: Ref
    weight: Expr
    over: Indices

    @property
    def expr(self) -> Expr:
        return total(self.over, multiply((self.weight, self.state)))


class WeightedSum:
    def __init__(self, system: System, expr: Expr) -> None:
        self._system = system
        self._span = expr.span
        self._work_left = _MOST_WORK + 10 * len(system.definitions)
        self.terms = list(self._read(expr, ONE, ()))
        self._by_state = defaultdict(list)
        for term in self.terms:
            self._by_state[term.state.name].append(term)
        if not self.terms:
            raise self._not_a_sum(expr)

    def _read(self, expr: Expr, weight: Expr, over: Indices) -> Iterator[Weighted]:
        if self._system.is_constant(expr):
            return
        self._work_left -= 1
        if self._work_left < 0:
            message = f"with its lets written out, this sum is past the limit of {_MOST_WORK:,} terms"
            raise Fault("E002", message, self._span)
        definition = self._system.definitions.get(expr.name) if isinstance(expr, Ref) else None
        match expr:
            case Ref() if isinstance(definition, State):
                yield Weighted(expr, weight, over)
            case Ref(_, subscripts) if isinstance(definition, Let):
                picks = dict(zip(definition.indices, subscripts, strict=True))
                yield from self._read(reindex(definition.value, picks), weight, over)
            case Neg(operand):
                yield from self._read(operand, negate(weight), over)
            case Add(terms):
                for term in terms:
                    yield from self._read(term, weight, over)
            case Sum(indices, body):
                # No spec can spell these names, so they clash with no index of a flow.
                bound = tuple(Index(f"{index.name} {len(over)}", index.group) for index in indices)
                body = reindex(body, dict(zip(indices, map(Subscript, bound), strict=True)))
                yield from self._read(body, weight, over + bound)
            case Conditional(condition, then, otherwise) if self._system.is_constant(condition):
                yield from self._read(then, Conditional(condition, weight, ZERO), over)
                yield from self._read(otherwise, Conditional(condition, ZERO, weight), over)
            case Product(factors, divisors) if all(map(self._system.is_constant, divisors)):
                varying = [factor for factor in factors if not self._system.is_constant(factor)]
                if len(varying) > 1:
                    raise self._not_a_sum(expr)
                constants = [factor for factor in factors if factor is not varying[0]]
                yield from self._read(varying[0], multiply((weight, *constants), divisors), over)
            case _:
                raise self._not_a_sum(expr)

    def _not_a_sum(self, expr: Expr) -> Fault:
        hint = "add compartments, each times a number or a parameter: `conserve A + 2*B`"
        return Fault("E302", "`conserve` takes a weighted sum of compartments", self._span or expr.span, hint)

    def change(self, changes: dict[Ref, float], indices: Indices, amount: Expr) -> Expr:
        """What the sum gains when `amount` makes `changes`, for each element of `indices`."""
        own = {index: Subscript(Index(f"{index.name} of the flow", index.group)) for index in indices}
        loops = tuple(pick.index for pick in own.values() if pick.index)
        amount = reindex(amount, own)
        parts = []
        for state, count in changes.items():
            moved = reindex(state, own)
            assert isinstance(moved, Ref)
            for term in self._by_state.get(state.name, ()):
                part = _matched(term, moved, loops, multiply((Number(float(abs(count))), amount)))
                parts += [] if part is None else [negate(part) if count < 0 else part]
        return add(parts)


def _matched(term: Weighted, moved: Ref, loops: Indices, amount: Expr) -> Expr | None:
    """Sum `weight * amount` over the cases in which the term's element is the one that is moved."""
    over = [*term.over, *loops]
    body = multiply((term.weight, amount))
    pairs = list(zip(term.state.subscripts, moved.subscripts, strict=True))
    while pairs:
        one, other = pairs.pop()
        if one.index not in over:
            one, other = other, one
        if one.index == other.index:
            if one.offset != other.offset:
                return None
        elif one.index in over:
            assert one.index
            bound, pick = one.index, Subscript(other.index, other.offset - one.offset)
            over.remove(bound)
            body = reindex(body, {bound: pick})
            pairs = [(_with(a, bound, pick), _with(b, bound, pick)) for a, b in pairs]
        else:
            first = next(pick.index.group.first_number for pick in (one, other) if pick.index)
            picks = sorted((one, other), key=lambda pick: pick.index is None)
            sides = [add((Position(i), Number(float(k)))) if i else Number(float(first + k)) for i, k in picks]
            body = multiply((Compare(("==",), tuple(sides)), body))
    return total(tuple(over), body)


def _with(subscript: Subscript, bound: Index, pick: Subscript) -> Subscript:
    return Subscript(pick.index, pick.offset + subscript.offset) if subscript.index == bound else subscript

"""Multiplies expressions out into polynomials."""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from itertools import permutations, product

import numpy as np

from compartmentc.ir import polynomial as poly
from compartmentc.ir.expressions import (
    ZERO,
    Add,
    Applied,
    Call,
    Choice,
    Compare,
    Conditional,
    Expr,
    Input,
    Logic,
    Neg,
    Number,
    Power,
    Product,
    Ref,
    Sum,
    multiply,
    reindex,
)
from compartmentc.ir.functions import ALL_FUNCTIONS, COMPARISONS
from compartmentc.ir.groups import Index, Indices, Subscript, size_of
from compartmentc.ir.polynomial import Polynomial
from compartmentc.ir.system import BranchTotal, Flow, Let, Noise, System

_HIGHEST_POWER = 12
_MOST_WORK = 200_000
_WORK_PER_DEFINITION = 30
_MOST_INLINED_DEPTH = 300
_MOST_MERGED_INDICES = 4


class Expander:
    """Whatever is not a polynomial, such as `exp(x)` or a denominator, becomes an unknown in a standard spelling.

    `inline` looks into lets and flows, `unroll` writes sums over groups out, and `given` replaces references.
    Raises TooLarge when the work passes a bound.
    """

    def __init__(
        self, system: System, inline: bool = True, unroll: bool = False, given: Mapping[Ref, Expr] | None = None
    ) -> None:
        self.system = system
        self._inline = inline
        self._unroll = unroll
        self._given = given or {}
        self._references: dict[Ref, Polynomial] = {}
        self._work = 0
        self._depth = 0

    def order(self, base: Expr) -> tuple[int, str]:
        """Parameters before compartments, as papers write a term."""
        if isinstance(base, Ref) and base.name in self.system.definitions:
            varies = base.name in self.system.follows_state
            return self.system.rank[base.name] + varies * len(self.system.rank), repr(base.subscripts)
        return (2 if not self.system.is_constant(base) else 1) * len(self.system.rank), repr(base)

    def expression(self, polynomial: Polynomial) -> Expr:
        return poly.to_expression(polynomial, self.order)

    def __call__(self, expr: Expr) -> Polynomial:
        result = self._expand(expr)
        self._spend(len(result))
        return result

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > _MOST_WORK + _WORK_PER_DEFINITION * len(self.system.definitions):
            raise poly.TooLarge

    def _standard(self, expr: Expr) -> Expr:
        return self.expression(self(expr))

    def _expand(self, expr: Expr) -> Polynomial:
        match expr:
            case Number(value):
                return poly.constant(poly.exact(value))
            case Ref():
                if expr not in self._references:
                    self._references[expr] = self._reference(expr)
                return self._references[expr]
            case Applied():
                return self(expr.body)
            case Neg(operand):
                return poly.scaled(self(operand), -1)
            case Add(terms):
                return poly.summed([self(term) for term in terms])
            case Product(factors, divisors):
                above = [self(factor) for factor in factors]
                if not all(above):
                    return {}
                return reduce(poly.times, [*above, *[self._reciprocal(self(divisor)) for divisor in divisors]])
            case Power(base, exponent):
                return self._power(self(base), self(exponent))
            case Call(function, arguments):
                return self.call(function, [self(argument) for argument in arguments])
            case Compare() | Logic():
                return self._truth(expr)
            case Conditional(condition, then, otherwise):
                holds = self._truth(condition)
                if poly.constant_value(holds) is not None:
                    return self(then if holds else otherwise)
                fails = poly.difference(poly.constant(1), holds)
                return poly.summed((poly.times(holds, self(then)), poly.times(fails, self(otherwise))))
            case Sum(over, body):
                return self._sum(over, body)
            case Choice() | Input():
                return poly.unknown(expr.map(self._standard))
        return poly.unknown(expr)

    def _reference(self, ref: Ref) -> Polynomial:
        if ref in self._given:
            return self(self._given[ref])
        definition = self.system.definitions.get(ref.name)
        if definition is None:
            return poly.unknown(ref)
        pairs = list(zip(definition.indices, ref.subscripts, strict=True))
        if any(pick.index is None and not 0 <= pick.offset < index.group.size for index, pick in pairs):
            return {}
        is_shifted = any(pick.index and pick.offset for pick in ref.subscripts)
        is_plain_flow = isinstance(definition, Flow) and definition.stages == 1 and not definition.is_exact
        is_formula = is_plain_flow or (isinstance(definition, Let) and not isinstance(definition, Noise | BranchTotal))
        if not (self._inline and is_formula) or is_shifted or self._depth > _MOST_INLINED_DEPTH:
            return poly.unknown(ref)
        self._depth += 1
        try:
            return self(reindex(definition.value, dict(pairs)))
        finally:
            self._depth -= 1

    def _reciprocal(self, divisor: Polynomial) -> Polynomial:
        if len(divisor) == 1:
            [(monomial, coefficient)] = divisor.items()
            return {frozenset((base, -power) for base, power in monomial): 1 / coefficient}
        return poly.unknown(self.expression(divisor), -1)

    def _power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        power = poly.constant_value(exponent)
        if power is not None and power.denominator == 1 and abs(power) <= _HIGHEST_POWER:
            if any(c.numerator.bit_length() + c.denominator.bit_length() > 10_000 for c in base.values()):
                raise poly.TooLarge
            factor = base if power >= 0 else self._reciprocal(base)
            return reduce(poly.times, [factor] * abs(int(power)), poly.constant(1))
        if base == poly.constant(1) or (not base and self.possible_signs(exponent) == {1}):
            return base
        return poly.unknown(Power(self.expression(base), self.expression(exponent)))

    def call(self, function: str, arguments: list[Polynomial]) -> Polynomial:
        standard = [self.expression(argument) for argument in arguments]
        values = [poly.constant_value(argument) for argument in arguments]
        if None not in values:
            with np.errstate(all="ignore"):
                value = float(ALL_FUNCTIONS[function].compute(*[float(each or 0) for each in values]))
            if math.isfinite(value) and (value.is_integer() or function in ("min", "max", "abs")):
                return poly.constant(poly.exact(value))
        if function in ("min", "max"):
            standard.sort(key=self.order)
        return poly.unknown(Call(function, tuple(standard)))

    def possible_signs(self, polynomial: Polynomial) -> set[int]:
        value = poly.constant_value(polynomial)
        return {-1, 0, 1} if value is None else {(value > 0) - (value < 0)}

    def _truth(self, expr: Expr) -> Polynomial:
        one = poly.constant(1)
        match expr:
            case Compare():
                return reduce(poly.times, [self._link(*link) for link in expr.links])
            case Logic("not", (operand,)):
                return poly.difference(one, self._truth(operand))
            case Logic("and", operands):
                return reduce(poly.times, [self._truth(operand) for operand in operands])
            case Logic("or", operands):
                none = reduce(poly.times, [poly.difference(one, self._truth(operand)) for operand in operands])
                return poly.difference(one, none)
        return self._link(expr, "!=", ZERO)

    def _link(self, left: Expr, operator: str, right: Expr) -> Polynomial:
        """Every comparison in terms of `<` or `==`, so that a condition and its opposite add up to 1."""
        signs = self.possible_signs(poly.difference(self(left), self(right)))
        outcomes = {int(COMPARISONS[operator](sign, 0)) for sign in signs}
        if len(outcomes) == 1:
            return poly.constant(outcomes.pop())
        sides = (right, left) if operator in (">", "<=") else (left, right)
        basic = Compare(("==" if operator in ("==", "!=") else "<",), tuple(map(self._standard, sides)))
        is_opposite = operator in ("<=", ">=", "!=")
        return poly.difference(poly.constant(1), poly.unknown(basic)) if is_opposite else poly.unknown(basic)

    def _sum(self, over: Indices, body: Expr) -> Polynomial:
        if self._unroll:
            self._spend(size_of(over))
            return poly.summed(self(reindex(body, picks)) for picks in each_element(over))
        if self._given:
            # What is given for the current element must not be applied to every element of a sum.
            fresh = tuple(Index(index.name + "*", index.group) for index in over)
            over, body = fresh, _renamed(body, over, fresh)
        return poly.summed([self._summed_term(over, *term) for term in self(body).items()])

    def _summed_term(self, over: Indices, monomial: poly.Monomial, coefficient: Fraction) -> Polynomial:
        inside = frozenset(item for item in monomial if not set(over).isdisjoint(item[0].indices))
        body = self.expression({inside: Fraction(1)})
        used = tuple(index for index in body.indices if index in over)
        outside = {monomial - inside: coefficient * size_of(index for index in over if index not in used)}
        if not used:
            return outside
        for inner, power in sorted(inside, key=lambda item: self.order(item[0])):
            if isinstance(inner, Sum) and power == 1 and len(used) + len(inner.over) <= _MOST_MERGED_INDICES:
                # Nested sums become one, so that the order in which they were written does not matter.
                fresh = tuple(Index(f"{index.name} within {len(used)}", index.group) for index in inner.over)
                rest = self.expression({inside - {(inner, 1)}: Fraction(1)})
                merged = multiply((rest, _renamed(inner.body, inner.over, fresh)))
                return poly.times(outside, poly.summed(self._summed_term(used + fresh, *t) for t in self._flat(merged)))
        orders = permutations(used) if len(used) <= _MOST_MERGED_INDICES else [used]
        return poly.times(outside, poly.unknown(min((self._standard_sum(each, body) for each in orders), key=repr)))

    def _flat(self, term: Expr) -> list[tuple[poly.Monomial, Fraction]]:
        return list(Expander(self.system, inline=False)(term).items())

    def _standard_sum(self, over: Indices, body: Expr) -> Expr:
        standard = _standard_indices(over, body)
        body = self.expression(dict(self._flat(_renamed(body, over, standard))))
        return Sum(tuple(sorted(standard, key=lambda index: index.name)), body)


def _renamed(body: Expr, old: Indices, new: Indices) -> Expr:
    return reindex(body, dict(zip(old, map(Subscript, new), strict=True)))


def each_element(indices: Indices) -> list[dict[Index, Subscript]]:
    ranges = [[(index, Subscript(None, k)) for k in range(index.group.size)] for index in indices]
    return [dict(picks) for picks in product(*ranges)]


def _standard_indices(bound: Indices, body: Expr) -> Indices:
    """Names for a sum's indices that do not depend on how it was written."""
    taken = {index.name for index in body.indices if index not in bound}
    is_whole = not taken and len({index.group for index in bound}) == len(bound)
    standard = []
    for index in bound:
        name, number = index.group.name, 1
        while not is_whole and (number == 1 or name in taken):
            number += 1
            name = f"{index.group.name}_{number}"
        taken.add(name)
        standard.append(Index(name, index.group))
    return tuple(standard)

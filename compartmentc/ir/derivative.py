"""Differentiates expressions in forward mode."""

from collections.abc import Callable
from dataclasses import replace

from compartmentc.ir.expressions import (
    ONE,
    ZERO,
    Add,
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
    add,
    choose,
    multiply,
    negate,
    subtract,
    total,
)
from compartmentc.ir.functions import ALL_FUNCTIONS, slope

Seed = Callable[[Ref], Expr]


def differential(expr: Expr, seed: Seed) -> Expr:
    """The change in `expr` when each name changes by `seed(name)`. Jumps and inputs count as flat.

    Each seed comes out as the last factor of its term and never inside a division, so it may stand for a vector.
    """
    match expr:
        case Ref():
            return seed(expr)
        case Neg(operand):
            return negate(differential(operand, seed))
        case Add(terms):
            return add([differential(term, seed) for term in terms])
        case Sum(over, body):
            return total(over, differential(body, seed))
        case Conditional(condition, then, otherwise):
            return choose(condition, differential(then, seed), differential(otherwise, seed))
        case Choice(index, items):
            changes = tuple([differential(item, seed) for item in items])
            return ZERO if all(change == ZERO for change in changes) else Choice(index, changes)
        case Input():
            changes = tuple([differential(value, seed) for value in expr.values])
            if all(change == ZERO for change in changes):
                return ZERO
            assert expr.kind != "smooth", "its slopes are not linear in its values"
            return replace(expr, values=changes, key="")
        case Call("min" | "max", arguments):
            change = differential(arguments[-1], seed)
            for argument in reversed(arguments[:-1]):
                change = choose(Compare(("==",), (argument, expr)), differential(argument, seed), change)
            return change
        case Product() | Power() | Call():
            changes = tuple([differential(child, seed) for child in expr.children])
            return add([_scaled(_partial(expr, k), change) for k, change in enumerate(changes) if change != ZERO])
    return ZERO


def _scaled(partial: Expr, change: Expr) -> Expr:
    if partial == ZERO:
        return ZERO
    if isinstance(partial, Neg):
        return negate(_scaled(partial.operand, change))
    if isinstance(partial, Product) and partial.divisors:
        partial = slope(multiply(partial.factors), multiply(partial.divisors))
    return multiply((partial, change))


def _partial(expr: Expr, k: int) -> Expr:
    """The derivative of a node by its child `k`."""
    match expr:
        case Product(factors, divisors):
            if k < len(factors):
                return multiply(factors[:k] + factors[k + 1 :], divisors)
            return negate(multiply((expr,), (divisors[k - len(factors)],)))
        case Power(base, Number(exponent)) if exponent >= 1:
            lowered = ONE if exponent == 1 else base if exponent == 2 else Power(base, Number(exponent - 1))
            return multiply((Number(exponent), lowered))
        case Power(base, exponent) if k == 0:
            finite = Logic("or", (Compare(("!=",), (base, ZERO)), Compare((">=",), (exponent, ONE))))
            return Conditional(finite, multiply((exponent, Power(base, subtract(exponent, ONE)))), ZERO)
        case Power(base, _):
            return Conditional(Compare(("!=",), (base, ZERO)), multiply((expr, Call("log", (base,)))), ZERO)
        case Call("mod", (dividend, divisor)):
            return negate(Call("floor", (multiply((dividend,), (divisor,)),))) if k else ONE
        case Call("checked_share"):
            return ZERO
        case Call("slope", (_, run)):
            return negate(slope(expr, run)) if k else slope(ONE, run)
        case Call(function, (argument,)):
            rule = ALL_FUNCTIONS[function].derivative
            assert rule
            return rule(argument)
    raise AssertionError(expr)

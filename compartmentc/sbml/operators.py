"""MathML's operators, in the terms of the language."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from compartmentc.ir.expressions import (
    ONE,
    ZERO,
    Add,
    Applied,
    Call,
    Compare,
    Conditional,
    Expr,
    Logic,
    Neg,
    Number,
    Power,
    Product,
    add,
    multiply,
    negate,
)
from compartmentc.ir.functions import FUNCTIONS, TWO

RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
# The functions of one argument that MathML and the language share, by MathML's name. Its root and log take a second,
# and it has no round.
SHARED_FUNCTIONS = {
    each.mathml or name: name
    for name, each in FUNCTIONS.items()
    if each.most_arguments == 1 and (each.mathml or name) not in ("root", "log", "round")
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
NOT_A_NUMBER = Product((ZERO,), (ZERO,))


class Operator(NamedTuple):
    fewest_arguments: int
    most_arguments: float
    apply: Callable[..., Expr]


def literal(value: float) -> Expr:
    """The language has no words for infinity and NaN, but 1/0 and 0/0 give them."""
    if math.isnan(value):
        return NOT_A_NUMBER
    size = Number(abs(float(value))) if math.isfinite(value) else Product((ONE,), (ZERO,))
    return Neg(size) if value < 0 else size


def literal_value(expr: Expr) -> float | None:
    unsigned = expr.operand if isinstance(expr, Neg) else expr
    return None if not isinstance(unsigned, Number) else unsigned.value if unsigned is expr else -unsigned.value


def written_out(expr: Expr) -> Expr:
    """With each call of a function replaced by what it stands for."""
    return written_out(expr.body) if isinstance(expr, Applied) else expr.map(written_out)


def is_condition(expr: Expr) -> bool:
    return is_condition(expr.body) if isinstance(expr, Applied) else isinstance(expr, Compare | Logic)


def truth(expr: Expr) -> Expr:
    return expr if is_condition(expr) else Compare(("!=",), (expr, ZERO))


def zero_guarded(above: Expr, below: Expr, otherwise: Expr) -> Conditional:
    """0 where both are 0, which is how a spec divides by a population."""
    return Conditional(Logic("and", tuple(Compare(("==",), (each, ZERO)) for each in (above, below))), ZERO, otherwise)


def guarded_division(expr: Expr) -> tuple[Expr, Expr] | None:
    """Its two sides, if it is a division in which 0/0 is 0."""
    match expr:
        case Conditional(Logic("and", (Compare(_, (above, _)), Compare(_, (below, _))))):
            return (above, below) if expr == zero_guarded(above, below, quotient(above, below)) else None
    return None


def terms_of(expr: Expr) -> tuple[Expr, ...]:
    return expr.terms if isinstance(expr, Add) else (expr,)


def quotient(above: Expr, below: Expr) -> Expr:
    return multiply((above,), (below,))


def _call(function: str, *arguments: Expr) -> Expr:
    return Call(function, arguments)


def _plus(*terms: Expr) -> Expr:
    """Only a leading sum loses its brackets, so the order of the additions stays."""
    return add((*terms_of(terms[0]), *terms[1:])) if terms else ZERO


def _minus(first: Expr, second: Expr | None = None) -> Expr:
    return negate(first) if second is None else _plus(first, negate(second))


def _root(degree: Expr, radicand: Expr) -> Expr:
    return _call("sqrt", radicand) if degree == TWO else Power(radicand, quotient(ONE, degree))


def _log(base: Expr, argument: Expr) -> Expr:
    return _call("log10", argument) if base == Number(10.0) else quotient(_call("log", argument), _call("log", base))


def _whole_quotient(dividend: Expr, divisor: Expr) -> Expr:
    """MathML rounds towards zero."""
    ratio = quotient(dividend, divisor)
    return Conditional(Compare((">=",), (ratio, ZERO)), _call("floor", ratio), _call("ceil", ratio))


def _remainder(dividend: Expr, divisor: Expr) -> Expr:
    """It has the sign of the dividend, where `mod` has that of the divisor."""
    size = divisor if isinstance(divisor, Number) else _call("abs", divisor)
    return Conditional(
        Compare((">=",), (dividend, ZERO)), _call("mod", dividend, size), _call("mod", dividend, Neg(size))
    )


def _extreme(function: str, *arguments: Expr) -> Expr:
    return Call(function, arguments) if len(arguments) > 1 else arguments[0]


def _relation(operator: str, *operands: Expr) -> Expr:
    return Compare((operator,) * (len(operands) - 1), operands)


def _logic(operator: str, *operands: Expr) -> Expr:
    flat = [
        part
        for each in operands
        for part in (each.operands if isinstance(each, Logic) and each.operator == operator else (each,))
    ]
    return Logic(operator, tuple(flat)) if len(flat) > 1 else truth(flat[0]) if flat else literal(operator == "and")


def _exclusive_or(*operands: Expr) -> Expr:
    return reduce(partial(_relation, "!="), map(truth, operands)) if operands else ZERO


def _reciprocal_of(function: str, argument: Expr) -> Expr:
    return quotient(ONE, _call(function, argument))


def _of_reciprocal(function: str, argument: Expr) -> Expr:
    return _call(function, quotient(ONE, argument))


OPERATORS = {
    "plus": Operator(0, math.inf, _plus),
    "minus": Operator(1, 2, _minus),
    "times": Operator(0, math.inf, lambda *factors: multiply(factors)),
    "divide": Operator(2, 2, quotient),
    "power": Operator(2, 2, Power),
    "root": Operator(2, 2, _root),
    "log": Operator(2, 2, _log),
    "quotient": Operator(2, 2, _whole_quotient),
    "rem": Operator(2, 2, _remainder),
    "not": Operator(1, 1, lambda operand: Logic("not", (operand,))),
    "xor": Operator(0, math.inf, _exclusive_or),
    "implies": Operator(2, 2, lambda premise, conclusion: Logic("or", (Logic("not", (premise,)), conclusion))),
    **{name: Operator(0, math.inf, partial(_logic, name)) for name in ("and", "or")},
    **{name: Operator(1, math.inf, partial(_extreme, name)) for name in ("min", "max")},
    **{
        name: Operator(2, 2 if name == "neq" else math.inf, partial(_relation, sign))
        for name, sign in RELATIONS.items()
    },
    **{name: Operator(1, 1, partial(_call, own)) for name, own in SHARED_FUNCTIONS.items()},
    **{name: Operator(1, 1, partial(_reciprocal_of, own)) for name, own in _RECIPROCALS.items()},
    **{f"arc{name}": Operator(1, 1, partial(_of_reciprocal, f"a{own}")) for name, own in _RECIPROCALS.items()},
}

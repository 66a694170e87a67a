"""Converts expressions to SymPy node by node, so that no text of a spec is ever handed to it."""

from collections.abc import Callable
from typing import Any

import sympy

from compartmentc.ir.expressions import Add, Call, Expr, Neg, Number, Power, Product
from compartmentc.ir.functions import FUNCTIONS, Trait
from compartmentc.ir.polynomial import exact

# SymPy multiplies powers out.
_HIGHEST_POWER = 12
_SMOOTH = {
    **{
        name: getattr(sympy, name)
        for name, each in FUNCTIONS.items()
        if not each.traits & (Trait.CORNER | Trait.JUMPS) and name != "log10"
    },
    "log10": lambda u: sympy.log(u, 10),
}
_WITH_CORNERS = {"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max}


def to_sympy(expr: Expr, other: Callable[[Expr], Any]) -> Any:
    """`other` converts whatever is not smooth arithmetic, such as a name."""

    def each(children: tuple[Expr, ...]) -> list[Any]:
        return [to_sympy(child, other) for child in children]

    match expr:
        case Number(value, written):
            return sympy.pi if written in ("pi", "π") else sympy.Rational(exact(value))
        case Neg(operand):
            return -to_sympy(operand, other)
        case Add(terms):
            return sympy.Add(*each(terms))
        case Product(factors, divisors):
            return sympy.Mul(*each(factors)) / sympy.Mul(*each(divisors))
        case Power(_, exponent) if all(n.value <= _HIGHEST_POWER for n in exponent.walk() if isinstance(n, Number)):
            return sympy.Pow(*each(expr.children))
        case Call(function, arguments) if function in _SMOOTH:
            return _SMOOTH[function](*each(arguments))
    return other(expr)


def simplifies_to_zero(expr: Expr) -> bool:
    symbols: dict[Expr, Any] = {}

    def other(part: Expr) -> Any:
        if isinstance(part, Call) and part.function in _WITH_CORNERS:
            return _WITH_CORNERS[part.function](*[to_sympy(argument, other) for argument in part.arguments])
        return symbols.setdefault(part, sympy.Dummy(real=True))

    converted = to_sympy(expr, other)
    return bool(
        sympy.cancel(converted) == 0
        or sympy.simplify(converted) == 0
        or sympy.simplify(converted.rewrite(sympy.Piecewise)) == 0
    )

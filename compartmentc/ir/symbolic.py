"""Converts expressions to SymPy node by node, so that no text of a spec is ever handed to it."""

from typing import Any

import sympy

from compartmentc.ir.expressions import Add, Call, Expr, Neg, Number, Power, Product
from compartmentc.ir.polynomial import exact

# SymPy multiplies powers out.
_HIGHEST_POWER = 12
_FUNCTIONS = {
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh")},
    "log10": lambda u: sympy.log(u, 10),
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
}


def to_sympy(expr: Expr, symbols: dict[Expr, Any]) -> Any:
    """Names, and whatever SymPy has no use for, become real symbols, which are kept in `symbols`."""

    def each(children: tuple[Expr, ...]) -> list[Any]:
        return [to_sympy(child, symbols) for child in children]

    match expr:
        case Number(value):
            return sympy.Rational(exact(value))
        case Neg(operand):
            return -to_sympy(operand, symbols)
        case Add(terms):
            return sympy.Add(*each(terms))
        case Product(factors, divisors):
            return sympy.Mul(*each(factors)) / sympy.Mul(*each(divisors))
        case Power(_, exponent) if all(n.value <= _HIGHEST_POWER for n in exponent.walk() if isinstance(n, Number)):
            return sympy.Pow(*each(expr.children))
        case Call(function, arguments) if function in _FUNCTIONS:
            return _FUNCTIONS[function](*each(arguments))
    return symbols.setdefault(expr, sympy.Dummy(real=True))


def simplifies_to_zero(expr: Expr) -> bool:
    converted = to_sympy(expr, {})
    return bool(
        sympy.cancel(converted) == 0
        or sympy.simplify(converted) == 0
        or sympy.simplify(converted.rewrite(sympy.Piecewise)) == 0
    )

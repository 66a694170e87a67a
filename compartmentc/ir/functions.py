"""The functions of the language, with their values and slopes."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from compartmentc.ir.expressions import ONE, ZERO, Call, Expr, Neg, Number, Power, add, multiply, subtract

TWO = Number(2.0)
_FACTORIALS = np.array([*(float(math.factorial(n)) for n in range(171)), math.inf])


class Function(NamedTuple):
    fewest_arguments: int
    most_arguments: float
    compute: Callable[..., Any]
    slope: Callable[[Expr], Expr] | None = None


def slope(rise: Expr, run: Expr) -> Expr:
    """`rise/run`, but 0 where `run` is 0: an infinite slope is of no use to a stiff solver."""
    return Call("slope", (rise, run))


def _of(function: str, argument: Expr) -> Expr:
    return Call(function, (argument,))


def _over_root(square: Expr) -> Expr:
    return slope(ONE, _of("sqrt", square))


def _factorial(n: Any) -> Any:
    """NaN unless `n` is a whole number from 0 up."""
    is_whole = (n >= 0) & (n == np.floor(n))
    return np.where(is_whole, _FACTORIALS[np.where(is_whole, np.minimum(n, 171), 0).astype(int)], np.nan)


FUNCTIONS = {
    "exp": Function(1, 1, np.exp, lambda u: _of("exp", u)),
    "log": Function(1, 1, np.log, lambda u: slope(ONE, u)),
    "log10": Function(1, 1, np.log10, lambda u: slope(ONE, multiply((_of("log", Number(10.0)), u)))),
    "sqrt": Function(1, 1, np.sqrt, lambda u: slope(Number(0.5), _of("sqrt", u))),
    "sin": Function(1, 1, np.sin, lambda u: _of("cos", u)),
    "cos": Function(1, 1, np.cos, lambda u: Neg(_of("sin", u))),
    "tan": Function(1, 1, np.tan, lambda u: slope(ONE, Power(_of("cos", u), TWO))),
    "tanh": Function(1, 1, np.tanh, lambda u: subtract(ONE, Power(_of("tanh", u), TWO))),
    "sinh": Function(1, 1, np.sinh, lambda u: _of("cosh", u)),
    "cosh": Function(1, 1, np.cosh, lambda u: _of("sinh", u)),
    "asin": Function(1, 1, np.arcsin, lambda u: _over_root(subtract(ONE, Power(u, TWO)))),
    "acos": Function(1, 1, np.arccos, lambda u: Neg(_over_root(subtract(ONE, Power(u, TWO))))),
    "atan": Function(1, 1, np.arctan, lambda u: slope(ONE, add((ONE, Power(u, TWO))))),
    "asinh": Function(1, 1, np.arcsinh, lambda u: _over_root(add((Power(u, TWO), ONE)))),
    "acosh": Function(1, 1, np.arccosh, lambda u: _over_root(subtract(Power(u, TWO), ONE))),
    "atanh": Function(1, 1, np.arctanh, lambda u: slope(ONE, subtract(ONE, Power(u, TWO)))),
    "factorial": Function(1, 1, _factorial, lambda u: ZERO),
    "abs": Function(1, 1, np.abs, lambda u: _of("sign", u)),
    "floor": Function(1, 1, np.floor, lambda u: ZERO),
    "ceil": Function(1, 1, np.ceil, lambda u: ZERO),
    "mod": Function(2, 2, np.mod),
    "min": Function(2, math.inf, lambda *values: reduce(np.minimum, values)),
    "max": Function(2, math.inf, lambda *values: reduce(np.maximum, values)),
}

# NumPy and MathML spell these with `arc`.
ARC_SPELLINGS = {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}

# Derivatives need these two, but a spec cannot call them.
ALL_FUNCTIONS = FUNCTIONS | {
    "sign": Function(1, 1, np.sign, lambda u: ZERO),
    "slope": Function(2, 2, lambda rise, run: np.where(run == 0, 0.0, np.divide(rise, run))),
}

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}

"""The functions of the language, with their values and slopes."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from compartmentc.ir.expressions import ONE, ZERO, Call, Expr, Neg, Number, Power, multiply, subtract

TWO = Number(2.0)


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


FUNCTIONS = {
    "exp": Function(1, 1, np.exp, lambda u: _of("exp", u)),
    "log": Function(1, 1, np.log, lambda u: slope(ONE, u)),
    "log10": Function(1, 1, np.log10, lambda u: slope(ONE, multiply((_of("log", Number(10.0)), u)))),
    "sqrt": Function(1, 1, np.sqrt, lambda u: slope(Number(0.5), _of("sqrt", u))),
    "sin": Function(1, 1, np.sin, lambda u: _of("cos", u)),
    "cos": Function(1, 1, np.cos, lambda u: Neg(_of("sin", u))),
    "tan": Function(1, 1, np.tan, lambda u: slope(ONE, Power(_of("cos", u), TWO))),
    "tanh": Function(1, 1, np.tanh, lambda u: subtract(ONE, Power(_of("tanh", u), TWO))),
    "abs": Function(1, 1, np.abs, lambda u: _of("sign", u)),
    "floor": Function(1, 1, np.floor, lambda u: ZERO),
    "ceil": Function(1, 1, np.ceil, lambda u: ZERO),
    "mod": Function(2, 2, np.mod),
    "min": Function(2, math.inf, lambda *values: reduce(np.minimum, values)),
    "max": Function(2, math.inf, lambda *values: reduce(np.maximum, values)),
}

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

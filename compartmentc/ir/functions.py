"""The one table of the language's functions: their values, derivatives, traits and names elsewhere."""

import math
from collections.abc import Callable
from enum import Flag, auto
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from compartmentc.ir.expressions import ONE, ZERO, Call, Expr, Neg, Number, Power, add, multiply, subtract

TWO = Number(2.0)
# How far outside 0 to 1 the share of a branch may be. And the rounding error of one that is a difference.
SHARE_ROUNDING, SHARE_NOISE = 1e-9, 4e-15
_FACTORIALS = np.array([*(float(math.factorial(n)) for n in range(171)), math.inf])


class Trait(Flag):
    NONE = 0
    # It has a corner, or it jumps. Any other function is smooth.
    CORNER = auto()
    JUMPS = auto()
    # It never falls, and has a value for every argument.
    RISES = auto()
    # It changes sign, so a rate that uses it may run backward.
    SIGNED = auto()
    # Where its argument passes 0, it has a top or its steepest part, which a long step could miss.
    TURNS_AT_ZERO = auto()


class Function(NamedTuple):
    """`compute` works on arrays. `mathml` and `latex` are its names there, if they differ from its own."""

    fewest_arguments: int
    most_arguments: float
    compute: Callable[..., Any]
    derivative: Callable[[Expr], Expr] | None = None
    traits: Trait = Trait.NONE
    mathml: str = ""
    latex: str = ""


def _unary(compute: Callable[..., Any], derivative: Callable[[Expr], Expr], *traits: Trait, **names: str) -> Function:
    return Function(1, 1, compute, derivative, reduce(or_, traits, Trait.NONE), **names)


def slope(rise: Expr, run: Expr) -> Expr:
    """`rise/run`, but 0 where `run` is 0: an infinite slope is of no use to a stiff solver."""
    return Call("slope", (rise, run))


def _of(function: str, argument: Expr) -> Expr:
    return Call(function, (argument,))


def _over_root(square: Expr) -> Expr:
    return slope(ONE, _of("sqrt", square))


def _checked_share(share: Any, scale: Any) -> Any:
    """A factor of 1. It is NaN for a share outside 0 to 1, and 0 for one that is only the rounding error of `scale`."""
    return np.where(abs(share - 0.5) <= 0.5 + SHARE_ROUNDING, 1.0 * (abs(share) >= SHARE_NOISE * abs(scale)), np.nan)


def _factorial(n: Any) -> Any:
    """NaN unless `n` is a whole number from 0 up."""
    is_whole = (n >= 0) & (n == np.floor(n))
    return np.where(is_whole, _FACTORIALS[np.where(is_whole, np.minimum(n, 171), 0).astype(int)], np.nan)


def _round(x: Any) -> Any:
    """`floor(x + 0.5)` would take 0.49999999999999994 up to 1. Adding 0 turns a result of -0 into 0."""
    whole = np.floor(abs(x))
    return np.copysign(whole + (abs(x) - whole >= 0.5) * 1.0, x) + 0.0


_CORNER, _JUMPS, _RISES, _SIGNED, _TURNS = Trait
FUNCTIONS = {
    "exp": _unary(np.exp, lambda u: _of("exp", u), _RISES, _TURNS),
    "log": _unary(np.log, lambda u: slope(ONE, u), _SIGNED, mathml="ln", latex=r"\ln"),
    "log10": _unary(
        np.log10,
        lambda u: slope(ONE, multiply((_of("log", Number(10.0)), u))),
        _SIGNED,
        mathml="log",
        latex=r"\log_{10}",
    ),
    "sqrt": _unary(np.sqrt, lambda u: slope(Number(0.5), _of("sqrt", u)), mathml="root"),
    "sin": _unary(np.sin, lambda u: _of("cos", u), _SIGNED),
    "cos": _unary(np.cos, lambda u: Neg(_of("sin", u)), _SIGNED),
    "tan": _unary(np.tan, lambda u: slope(ONE, Power(_of("cos", u), TWO)), _SIGNED),
    "tanh": _unary(np.tanh, lambda u: subtract(ONE, Power(_of("tanh", u), TWO)), _RISES, _SIGNED, _TURNS),
    "sinh": _unary(np.sinh, lambda u: _of("cosh", u), _RISES, _SIGNED),
    "cosh": _unary(np.cosh, lambda u: _of("sinh", u), _TURNS),
    "asin": _unary(
        np.arcsin, lambda u: _over_root(subtract(ONE, Power(u, TWO))), _SIGNED, mathml="arcsin", latex=r"\arcsin"
    ),
    "acos": _unary(
        np.arccos, lambda u: Neg(_over_root(subtract(ONE, Power(u, TWO)))), mathml="arccos", latex=r"\arccos"
    ),
    "atan": _unary(
        np.arctan,
        lambda u: slope(ONE, add((ONE, Power(u, TWO)))),
        _RISES,
        _SIGNED,
        _TURNS,
        mathml="arctan",
        latex=r"\arctan",
    ),
    "asinh": _unary(
        np.arcsinh,
        lambda u: _over_root(add((Power(u, TWO), ONE))),
        _RISES,
        _SIGNED,
        _TURNS,
        mathml="arcsinh",
        latex=r"\mathrm{arsinh}",
    ),
    "acosh": _unary(
        np.arccosh, lambda u: _over_root(subtract(Power(u, TWO), ONE)), mathml="arccosh", latex=r"\mathrm{arcosh}"
    ),
    "atanh": _unary(
        np.arctanh,
        lambda u: slope(ONE, subtract(ONE, Power(u, TWO))),
        _SIGNED,
        mathml="arctanh",
        latex=r"\mathrm{artanh}",
    ),
    "factorial": _unary(_factorial, lambda u: ZERO, _JUMPS),
    "abs": _unary(np.abs, lambda u: _of("sign", u), _CORNER, _TURNS),
    "floor": _unary(np.floor, lambda u: ZERO, _JUMPS, _RISES),
    "ceil": _unary(np.ceil, lambda u: ZERO, _JUMPS, _RISES, mathml="ceiling"),
    "round": _unary(_round, lambda u: ZERO, _JUMPS, _RISES, latex=r"\mathrm{round}"),
    "mod": Function(2, 2, np.mod, traits=_JUMPS, latex=r"\mathrm{mod}"),
    "min": Function(2, math.inf, lambda *values: reduce(np.minimum, values), traits=_CORNER),
    "max": Function(2, math.inf, lambda *values: reduce(np.maximum, values), traits=_CORNER),
}

# NumPy and MathML spell these with `arc`.
ARC_SPELLINGS = {name: each.mathml for name, each in FUNCTIONS.items() if each.mathml.startswith("arc")}

# Derivatives and branches need these, but a spec cannot call them.
ALL_FUNCTIONS = FUNCTIONS | {
    "checked_share": Function(2, 2, _checked_share),
    "sign": _unary(np.sign, lambda u: ZERO, _JUMPS),
    "slope": Function(2, 2, lambda rise, run: np.where(run == 0, 0.0, np.divide(rise, run)), traits=_JUMPS),
}


def has_trait(node: Expr, traits: Trait) -> bool:
    """Whether it is a call of a function that has any of these."""
    return (
        isinstance(node, Call) and node.function in ALL_FUNCTIONS and bool(ALL_FUNCTIONS[node.function].traits & traits)
    )


COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}

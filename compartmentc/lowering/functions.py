"""Kernel code for the language's functions. A function that NumPy and C both have needs nothing here."""

from math import inf, nan
from typing import Any

import numpy as np

from compartmentc.ir.functions import ALL_FUNCTIONS, SHARE_NOISE, SHARE_ROUNDING
from compartmentc.native.primitives import any_run, natively, where


def rounded(x: float) -> float:
    """A product that has passed through here is not fused with a later addition."""
    return x


def ratio(above: float, below: float) -> Any:
    """Division in which 0/0 is 0, so that an empty group infects nobody."""
    return where((above == 0.0) & (below == 0.0), 0.0, np.divide(above, below))


def finite_or_zero(x: float) -> Any:
    return where(abs(x) < inf, x, 0.0)


def whole_power(base: float, exponent: int) -> float:
    return 1.0 if exponent == 0 else base * whole_power(base, exponent - 1)


def safe_divide(rise: float, run: float) -> Any:
    return where(run == 0.0, 0.0, np.divide(rise, run))


def checked_share(share: float, scale: float) -> Any:
    return where(abs(share - 0.5) <= 0.5 + SHARE_ROUNDING, where(abs(share) >= SHARE_NOISE * abs(scale), 1.0, 0.0), nan)


def sign(x: float) -> Any:
    return where(x > 0.0, 1.0, where(x < 0.0, -1.0, x))


def minimum(a: float, b: float) -> Any:
    """Unlike Python's, this and `maximum` pass a NaN on."""
    return where((a < b) | (a != a), a, b)


def maximum(a: float, b: float) -> Any:
    return where((a > b) | (a != a), a, b)


def factorial(n: float) -> Any:
    product, left = 1.0, n
    while left > 1.0 and product < inf:
        product, left = product * left, left - 1.0
    return where((n >= 0.0) & (n == np.floor(n)), product, nan)


def _mod_by_division(a: float, b: float) -> Any:
    """Exact where the multiplication is fused, and many times quicker than C's `fmod`."""
    quotient = np.floor(a / b)
    rest = a - quotient * b
    if any_run(not ((abs(quotient) < 1e15) & (abs(b) < inf))):
        rest = where((abs(quotient) < 1e15) & (abs(b) < inf), rest, np.fmod(a, b))
    return where((rest != 0.0) & ((rest < 0.0) != (b < 0.0)), rest + b, where(abs(rest) >= abs(b), rest - b, rest))


@natively(_mod_by_division)
def mod(a: float, b: float) -> Any:
    return np.mod(a, b)


KERNEL_FUNCTIONS: dict[str, Any] = {name: each.compute for name, each in ALL_FUNCTIONS.items()} | {
    "slope": safe_divide,
    "sign": sign,
    "checked_share": checked_share,
    "min": minimum,
    "max": maximum,
    "factorial": factorial,
    "mod": mod,
}

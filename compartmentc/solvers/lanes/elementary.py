"""Sine, cosine and the exponential for all lanes at once, to a few units in the last place.

The C library has them only for one number at a time, which took nine tenths of a seasonal sweep.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import factorial, floor, frexp, ldexp
from typing import Any

from compartmentc.solvers.lanes.values import (
    REAL,
    WHOLE,
    Value,
    greatest,
    intrinsic,
    least,
    multiply_add,
    type_of,
    where,
)

LARGEST_ANGLE = 1e6
_PI = Fraction("3.14159265358979323846264338327950288419716939937510")
_LOG_2 = Fraction("0.69314718055994530941723212145817656807550013436026")
_SINE_SERIES = [(-1) ** k / factorial(2 * k + 1) for k in range(1, 11)]
_EXPONENTIAL_SERIES = [1 / factorial(k) for k in range(14)]
# Added to a whole number, this leaves it in the last bits of the sum, with the bias of an exponent.
_SHIFT = 1.5 * 2.0**52 + 1023


def value_at(start: Any, coefficients: Sequence[Any], x: Any) -> Any:
    """start + coefficients[0]*x + coefficients[1]*x² + ..."""
    total = coefficients[-1]
    for coefficient in reversed((start, *coefficients[:-1])):
        total = multiply_add(total, x, coefficient)
    return total


def _less_multiple(x: Value, count: Any, unit: Fraction) -> Any:
    """Cody and Waite's reduction: the unit is split into parts so short that their multiples are exact."""
    for _ in range(3):
        mantissa, exponent = frexp(unit)
        part = ldexp(floor(ldexp(mantissa, 31)), exponent - 31)
        x, unit = multiply_add(count, -part, x), unit - Fraction(part)
    return x


def sine(x: Value, half_turns_ahead: float = 0.0) -> Any:
    """Right up to `LARGEST_ANGLE`. The cosine is half a half turn ahead."""
    half_turns = intrinsic("floor", multiply_add(x, float(1 / _PI), 0.5 + half_turns_ahead))
    rest = _less_multiple(x, half_turns - half_turns_ahead, _PI)
    square = rest * rest
    value = multiply_add(rest * square, value_at(_SINE_SERIES[0], _SINE_SERIES[1:], square), rest)
    value = greatest(-1.0, least(1.0, value))
    return where(2.0 * intrinsic("floor", 0.5 * half_turns) == half_turns, value, -value)


def _power_of_two(exponent: Value) -> Value:
    builder, lanes = exponent.builder, exponent.lanes
    bits = Value(builder, builder.bitcast((exponent + _SHIFT).llvm, type_of(WHOLE, lanes))) * 2**52
    return Value(builder, builder.bitcast(bits.llvm, type_of(REAL, lanes)))


def exponential(x: Value) -> Any:
    x = greatest(-750.0, least(750.0, x))
    doublings = intrinsic("floor", multiply_add(x, float(1 / _LOG_2), 0.5))
    value = value_at(1.0, _EXPONENTIAL_SERIES[1:], _less_multiple(x, doublings, _LOG_2))
    # In two halves, so that the result can underflow and overflow as it should.
    half = intrinsic("floor", 0.5 * doublings)
    return where(x == x, value * _power_of_two(half) * _power_of_two(doublings - half), x)

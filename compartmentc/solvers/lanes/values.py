"""Numbers that write LLVM instructions when they are computed with.

A value is one number that all lanes share, or a vector with one for each. Plain numbers mix in, and stay plain
among themselves. No operation is reordered or fused unasked, so the count of lanes cannot change a result.
"""

import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir

REAL, WHOLE, TRUTH = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
_INDEX = ir.IntType(32)


def _arithmetic(real: str, whole: str, is_reflected: bool = False) -> Callable[["Value", Any], "Value"]:
    def method(self: "Value", other: Any) -> "Value":
        left, right = alike(other, self) if is_reflected else alike(self, other)
        result = Value(self.builder, getattr(self.builder, real if self.kind == REAL else whole)(left, right))
        result.is_constant = is_constant(self) and is_constant(other)
        return result

    return method


def _comparison(sign: str) -> Callable[["Value", Any], "Value"]:
    def method(self: "Value", other: Any) -> "Value":
        builder = self.builder
        compare_reals = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        return Value(builder, (compare_reals if self.kind == REAL else builder.icmp_signed)(sign, *alike(self, other)))

    return method


def is_constant(value: Any) -> bool:
    return getattr(value, "is_constant", True)


class Value:
    is_constant = False  # whether it is known to stay the same throughout a run
    __array_ufunc__ = None  # so that NumPy's scalars leave their arithmetic with a Value to it

    def __init__(self, builder: Any, held: Any) -> None:
        self.builder, self._held = builder, held
        self.lanes: int = getattr(held.type, "count", 1)
        self.kind = getattr(held.type, "element", held.type)

    @property
    def llvm(self) -> Any:
        return self._held

    __add__, __radd__ = _arithmetic("fadd", "add"), _arithmetic("fadd", "add", True)
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", True)
    __mul__, __rmul__ = _arithmetic("fmul", "mul"), _arithmetic("fmul", "mul", True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", "sdiv"), _arithmetic("fdiv", "sdiv", True)
    __and__ = __rand__ = _arithmetic("", "and_")
    __or__ = __ror__ = _arithmetic("", "or_")
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")
    __eq__, __ne__ = _comparison("=="), _comparison("!=")  # type: ignore[assignment]

    def __neg__(self) -> "Value":
        return Value(self.builder, self.builder.fneg(self.llvm))

    def __invert__(self) -> "Value":
        return self != True  # noqa: E712

    def __abs__(self) -> Any:
        return intrinsic("fabs", self)

    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, int) and exponent >= 0:
            return reduce(operator.mul, [self] * exponent, 1.0)
        return library_call("pow", self, exponent)

    def __rpow__(self, base: Any) -> Any:
        return library_call("pow", base, self)

    def __bool__(self) -> bool:
        raise TypeError("the lanes cannot take different branches")

    def lane(self, number: Any) -> "Value":
        if self.lanes == 1:
            return self
        return Value(self.builder, self.builder.extract_element(self.llvm, spread(self.builder, number, WHOLE, 1)))

    def as_kind(self, kind: Any) -> "Value":
        builder = self.builder
        convert = builder.sitofp if kind == REAL else builder.fptosi if self.kind == REAL else builder.zext
        return Value(builder, convert(self.llvm, type_of(kind, self.lanes)))


def type_of(kind: Any, lanes: int) -> Any:
    return ir.VectorType(kind, lanes) if lanes > 1 else kind


def spread(builder: Any, value: Any, kind: Any, lanes: int) -> Any:
    """The LLVM value with that many lanes."""
    if isinstance(value, Value):
        if value.lanes == lanes:
            return value.llvm
        single = value.llvm
    else:
        single = kind(float(value) if kind == REAL else int(value))
    if lanes == 1:
        return single
    first = builder.insert_element(type_of(kind, lanes)(ir.Undefined), single, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, lanes)(None))


def kind_of(value: Any) -> Any:
    if isinstance(value, Value):
        return value.kind
    return TRUTH if isinstance(value, bool | np.bool_) else WHOLE if isinstance(value, int) else REAL


def alike(*operands: Any, lanes: int = 1) -> list[Any]:
    values = [each for each in operands if isinstance(each, Value)]
    lanes = max(lanes, *(each.lanes for each in values))
    return [spread(values[0].builder, each, values[0].kind, lanes) for each in operands]


def builder_among(*operands: Any) -> Any:
    return next((each.builder for each in operands if isinstance(each, Value)), None)


def joined(parts: list[Value]) -> Value:
    """One value from that of each lane."""
    builder = parts[0].builder
    if len(parts) == 1:
        return parts[0]
    vector = type_of(parts[0].kind, len(parts))(ir.Undefined)
    for k, part in enumerate(parts):
        vector = builder.insert_element(vector, part.llvm, _INDEX(k))
    return Value(builder, vector)


def call(builder: Any, name: str, result: Any, arguments: list[Any], is_pure: bool = False) -> Any:
    function = builder.module.globals.get(name)
    if function is None:
        function = ir.Function(builder.module, ir.FunctionType(result, [each.type for each in arguments]), name)
        for attribute in ("readnone", "nounwind") if is_pure else ():
            function.attributes.add(attribute)
    return builder.call(function, arguments)


def intrinsic(name: str, *operands: Any) -> Any:
    builder, arguments = builder_among(*operands), alike(*operands)
    lanes = getattr(arguments[0].type, "count", 0)
    return Value(builder, call(builder, f"llvm.{name}.{f'v{lanes}' * bool(lanes)}f64", arguments[0].type, arguments))


def library_call(name: str, *operands: Any) -> Any:
    """The C library's function, lane by lane."""
    builder = builder_among(*operands)
    arguments = [Value(builder, each) for each in alike(*operands)]
    lanes = ([each.lane(k).llvm for each in arguments] for k in range(arguments[0].lanes))
    return joined([Value(builder, call(builder, name, REAL, lane, is_pure=True)) for lane in lanes])


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    if not isinstance(condition, Value):
        return then if condition else otherwise
    builder = condition.builder
    values = [each for each in (then, otherwise) if isinstance(each, Value)]
    lanes, kind = max(each.lanes for each in (condition, *values)), kind_of(values[0] if values else then)
    sides = [spread(builder, each, kind, lanes) for each in (then, otherwise)]
    return Value(builder, builder.select(condition.llvm, *sides))


def least(*values: Any) -> Any:
    """One instruction each, which may drop a NaN."""
    return reduce(lambda one, other: where(one < other, one, other), values)


def greatest(*values: Any) -> Any:
    return reduce(lambda one, other: where(one > other, one, other), values)


def either(conditions: Iterable[Any]) -> Any:
    return reduce(operator.or_, conditions, False)


def multiply_add(one: Any, other: Any, addend: Any) -> Any:
    return intrinsic("fmuladd", one, other, addend) if builder_among(one, other, addend) else one * other + addend


def sums_of(vectors: list[Value]) -> list[Value]:
    """The sum of the lanes of each. Two vectors are folded into one at a time, which takes the fewest shuffles."""
    builder, lanes, count = vectors[0].builder, vectors[0].lanes, len(vectors)
    for _ in range(lanes.bit_length() - 1):
        pairs = zip(vectors[::2], [*vectors[1::2], vectors[-1]], strict=False)
        picks = [ir.VectorType(_INDEX, lanes)(list(range(first, 2 * lanes, 2))) for first in (0, 1)]
        halves = ([builder.shuffle_vector(one.llvm, other.llvm, pick) for pick in picks] for one, other in pairs)
        vectors = [Value(builder, builder.fadd(*each)) for each in halves]
    return [vectors[k // lanes].lane(k % lanes) for k in range(count)]


def _bits(mask: Value) -> Value:
    builder = mask.builder
    return Value(builder, builder.zext(builder.bitcast(mask.llvm, ir.IntType(mask.lanes)), WHOLE))


def in_any_lane(mask: Value) -> Value:
    return mask if mask.lanes == 1 else _bits(mask) != 0


def count_lanes(mask: Value) -> Value:
    return Value(mask.builder, mask.builder.ctpop(_bits(mask).llvm))

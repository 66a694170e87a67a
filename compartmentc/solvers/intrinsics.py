"""The native forms of what the kernel cannot say in Numba's Python: its workspace, a call, and work on vectors.

The workspace is one pointer here. A tuple of its two dozen arrays would take several times as long to compile.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from compartmentc.solvers.lanes.code import Code, Memory
from compartmentc.solvers.lanes.machine_code import host
from compartmentc.solvers.lanes.values import Value, greatest
from compartmentc.solvers.matrix_product import Matrix, multiply
from compartmentc.solvers.workspace import MOST_TERMS, OUTSIDE_ARENA, SHAPES, VECTOR, Control

CONTROL_POINTER = types.CPointer(numba.from_dtype(np.dtype(Control)))


class _WorkspaceType(types.Opaque):  # type: ignore[misc]
    pass


_WORKSPACE = _WorkspaceType("workspace")
register_model(_WorkspaceType)(models.OpaqueModel)


def _type_of(name: str) -> Any:
    return types.Array(types.float64, len(SHAPES[name]), "C") if name in SHAPES else types.int64


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _WorkspaceType

    def generic_resolve(self, workspace: Any, name: str) -> Any:
        return _type_of(name)


@lower_getattr_generic(_WorkspaceType)  # type: ignore[untyped-decorator]
def _attribute(context: Any, builder: Any, kind: Any, record: Any, name: str) -> Any:
    def field(name: str) -> Any:
        place = builder.gep(record, [cgutils.intp_t(getattr(Control, name).offset)])
        value = builder.load(builder.bitcast(place, cgutils.intp_t.as_pointer()))
        # Places and sizes stay put during a call, so LLVM may move these loads out of loops.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if name not in SHAPES:
        return field(name)
    data = builder.inttoptr(field(name if name in OUTSIDE_ARENA else "arena"), ir.DoubleType().as_pointer())
    shape = [field(length) if isinstance(length, str) else cgutils.intp_t(length) for length in SHAPES[name]]
    start = data if name in OUTSIDE_ARENA else builder.gep(data, [field(name)])
    return _view(context, builder, _type_of(name), start, shape)


def _view(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """An array of one or two axes that owns nothing. `numba.carray` does this only with reference counting."""
    array = context.make_array(kind)(context, builder)
    item_size = cgutils.intp_t(context.get_abi_sizeof(array.data.type.pointee))
    strides = [builder.mul(item_size, length) for length in shape[1:]] + [item_size]
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=item_size, meminfo=None)
    return array._getvalue()


@intrinsic  # type: ignore[untyped-decorator]
def workspace_at(typing_context: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], cgutils.voidptr_t)

    return _WORKSPACE(pointer), generate


@intrinsic  # type: ignore[untyped-decorator]
def vector_at(typing_context: Any, pointer: Any, length: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _view(context, builder, signature.return_type, arguments[0], [arguments[1]])

    return types.Array(pointer.dtype, 1, "C")(pointer, types.intp), generate


@intrinsic  # type: ignore[untyped-decorator]
def call_pointer(typing_context: Any, address: Any, t: Any, y: Any, states: Any, p: Any, work: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [cgutils.create_struct_proxy(signature.args[k])(context, builder, arguments[k]) for k in (2, 4, 5, 6)]
        kind = ir.FunctionType(ir.VoidType(), [ir.DoubleType(), *(array.data.type for array in arrays)])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [arguments[1], *(a.data for a in arrays)])
        return context.get_dummy_value()

    return types.void(address, types.float64, y, states, p, work, out), generate


def _code_and_values(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Code, list[Any]]:
    """Arrays become matrices, a vector with the number 1 for its rows."""

    def converted(kind: Any, argument: Any) -> Matrix | Value:
        if not isinstance(kind, types.Array):
            return Value(builder, argument)
        array = context.make_array(kind)(context, builder, argument)
        rows, columns = [1, *(Value(builder, each) for each in cgutils.unpack_tuple(builder, array.shape))][-2:]
        steps = (columns, 1) if kind.layout == "C" else (1, rows)
        return Matrix(Memory(builder, array.data), rows, columns, *steps)

    # A block of its own, as the entry block may still be open.
    builder.branch(block := builder.append_basic_block())
    builder.position_at_end(block)
    return Code(builder), list(map(converted, signature.args, arguments))


@intrinsic  # type: ignore[untyped-decorator]
def vector_sum(
    typing_context: Any, out: Any, base: Any, scale: Any, weights: Any, rows: Any, count: Any, width: Any
) -> Any:
    """`weighted_sum`, a vector at a time. LLVM does not vectorise the outer of two loops by itself."""

    def generate(context: Any, *call: Any) -> Any:
        code, (out, base, scale, weights, rows, count, width) = _code_and_values(context, *call)
        for terms in range(1, MOST_TERMS + 1):
            with code.if_any(count == terms):
                factors = [weights.memory[k] for k in range(terms)]
                with code.counting(width, VECTOR) as i:
                    first, *later = (w * rows.memory.stretch(rows.place(k, i), VECTOR) for k, w in enumerate(factors))
                    out.memory[i] = base.memory.stretch(i, VECTOR) + scale * sum(later, first)
        return context.get_dummy_value()

    return types.void(out, base, types.float64, weights, rows, types.intp, types.intp), generate


@intrinsic  # type: ignore[untyped-decorator]
def vector_largest(typing_context: Any, values: Any, width: Any) -> Any:
    """`largest`, which LLVM would vectorise only if it could ignore NaN everywhere."""

    def generate(context: Any, *call: Any) -> Any:
        code, (values, width) = _code_and_values(context, *call)
        found = code.variable(0.0, VECTOR)
        with code.counting(width, VECTOR) as i:
            found.set(greatest(values.memory.stretch(i, VECTOR), found), code.numbering(VECTOR) + i < width)
        return greatest(*map(found.lane, range(VECTOR))).llvm

    return types.float64(values, types.intp), generate


@intrinsic  # type: ignore[untyped-decorator]
def small_dot(typing_context: Any, left: Any, right: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code, (left, right, out) = _code_and_values(context, builder, signature, arguments)
        if signature.args[1].ndim == 1:
            right, out = right.transposed, out.transposed
        multiply(code, left, right, out, host().numbers_in_a_vector)
        return context.get_dummy_value()

    return (types.void(left, right, out), generate) if {left.layout, right.layout} <= {"C", "F"} else None

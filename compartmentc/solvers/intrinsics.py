"""The native forms of what the kernel cannot say in Numba's Python: its workspace, a call, and a vector sum.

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


@intrinsic  # type: ignore[untyped-decorator]
def vector_sum(
    typing_context: Any, out: Any, base: Any, scale: Any, weights: Any, rows: Any, count: Any, width: Any
) -> Any:
    """`weighted_sum`, a vector at a time. LLVM does not vectorise the outer of two loops by itself."""
    vector = ir.VectorType(ir.DoubleType(), VECTOR)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out, base, weights, rows = (
            context.make_array(signature.args[k])(context, builder, values[k]) for k in (0, 1, 3, 4)
        )
        zero = cgutils.intp_t(0)

        def place(array: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

        def repeated(number: Any) -> Any:
            first = builder.insert_element(vector(ir.Undefined), number, zero)
            return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, VECTOR)(None))

        def term(k: Any, i: Any) -> Any:
            index = builder.add(builder.mul(k, builder.extract_value(rows.shape, 1)), i)
            weight = builder.load(builder.gep(weights.data, [k]))
            return builder.fmul(repeated(weight), builder.load(place(rows, index), align=8))

        with cgutils.for_range_slice(builder, zero, values[6], cgutils.intp_t(VECTOR)) as (i, _):
            total = cgutils.alloca_once_value(builder, term(zero, i))
            done = builder.append_basic_block()
            for k in map(cgutils.intp_t, range(1, MOST_TERMS)):
                more = builder.append_basic_block()
                builder.cbranch(builder.icmp_signed("<", k, values[5]), more, done)
                builder.position_at_end(more)
                builder.store(builder.fadd(builder.load(total), term(k, i)), total)
            builder.branch(done)
            builder.position_at_end(done)
            change = builder.fmul(repeated(values[2]), builder.load(total))
            builder.store(builder.fadd(builder.load(place(base, i), align=8), change), place(out, i), align=8)
        return context.get_dummy_value()

    return types.void(out, base, types.float64, weights, rows, types.intp, types.intp), generate
